"""From a user's rows to a stencil: finding its patterns, bundles, classes and groups."""

import numpy as np

from boolprod.forms.stencil import Stencil
from boolprod.forms.stencil.arguments import Given
from boolprod.forms.stencil.tables import (
    BASE_U,
    BUNDLE_COLUMNS,
    COUNT,
    DRIFT_U,
    NO_SLOPES,
    OFFSET_COLUMNS,
    OFFSET_U,
    OUT,
    PATTERN,
    SLOPE_COLUMNS,
    SPREAD_U,
    STEP_U,
    TIME,
)
from boolprod.support.indices import ONE, Indices, ranks, stable_order, starts_of

_LARGEST_GROUP = 1 << 16  # outputs; their sums then stay in the cache from one tap to the next
_SMALLEST_GROUP = 1 << 11
_ACROSS = {"steps": STEP_U, "drifts": DRIFT_U, "spreads": SPREAD_U}


def stencils_of(given: Given, wrap: bool) -> tuple[int, tuple[Stencil, ...]]:
    """Return the count of outputs, and their stencil unless it has no entries."""
    rows = len(given.starts)
    outputs = rows if given.counts is None else int(given.counts.sum())
    if not (outputs and given.planes.size and all(given.plane)):
        return outputs, ()
    if given.patterns is None and len(given.offsets) > 1:
        given = _from_first_tap(given, wrap)
    planes, class_of = distinct(given.planes)
    offsets, pattern_of = distinct(_offsets(given))
    line = _lines(given, class_of, pattern_of)
    if given.counts is None:
        out = first = _first_rows(given, line)
    else:
        first = np.flatnonzero(given.counts)
        out = starts_of(given.counts)[first]
    # A class is the bundles that read the same planes.
    classes = class_of.take(line[first], mode="clip")
    order = stable_order(classes)
    first, classes = first[order], classes[order]
    bundles = np.zeros((len(first), BUNDLE_COLUMNS), np.int64)
    bundles[:, OUT], bundles[:, COUNT] = out[order], np.diff(out, append=outputs)[order]
    bundles[:, PATTERN] = pattern_of.take(line[first], mode="clip")
    _put(bundles, BASE_U, given.starts[first])
    groups = groups_of(classes, bundles[:, COUNT])
    height, width = (1, *given.plane)[-2:]
    planes = np.where(planes < 0, -1, planes * height * width)[classes[groups[:-1]]]
    slopes = _slopes(given, first)
    return outputs, (Stencil(height, width, planes, groups, bundles, offsets, slopes, wrap),)


def groups_of(classes: Indices, counts: Indices) -> Indices:
    """Cut bundles, sorted by class, into groups. Threads can take those of a large class apart."""
    before = starts_of(counts)
    size = int(np.clip(before[-1] // 8, _SMALLEST_GROUP, _LARGEST_GROUP))
    before = before[:-1] - before[np.arange(len(classes)) - ranks(np.bincount(classes))]
    first = np.flatnonzero(np.diff(classes, prepend=-1) | np.diff(before // size, prepend=0))
    return np.append(first, len(classes))


def _put(table: Indices, across: int, positions: Indices) -> None:
    """Write positions of one or two axes. The column down comes just before that across."""
    table[..., across + 1 - positions.shape[-1] : across + 1] = positions


def _from_first_tap(given: Given, wrap: bool) -> Given:
    """Move each row's first offset to its start, so that rows of one shape share a pattern."""
    starts, offsets = given.starts + given.offsets[:, 0], given.offsets - given.offsets[:, :1]
    if wrap:
        offsets %= np.array(given.plane) * ONE
    return given._replace(starts=starts, offsets=offsets)


def _offsets(given: Given) -> Indices:
    shape = np.broadcast_shapes(given.offsets.shape[:-1], given.times.shape)
    table = np.zeros((*shape, OFFSET_COLUMNS), np.int64)
    _put(table, OFFSET_U, given.offsets)
    table[..., TIME] = given.times
    return table


def distinct(table: Indices) -> tuple[Indices, Indices]:
    """Return the distinct lines in the order of their first use, and which of them each line is."""
    flat = np.ascontiguousarray(table).reshape(len(table), -1)
    packed = flat.view(np.dtype((np.void, flat[0].nbytes))).ravel()
    _, first, which = np.unique(packed, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return table[first[order]], np.argsort(order)[which]


def _lines(given: Given, class_of: Indices, pattern_of: Indices) -> Indices:
    """Return each row's line in the tables of taps: of equal lines, always the first."""
    both = class_of * len(pattern_of) + pattern_of
    _, first, which = np.unique(both, return_index=True, return_inverse=True)
    if given.patterns is None:
        return np.broadcast_to(first[which], len(given.starts))
    return given.patterns if len(first) == len(which) else first[which][given.patterns]


def _first_rows(given: Given, line: Indices) -> Indices:
    """Return the rows that begin a bundle: all but those one cell across from the row before."""
    *down, across = given.starts.T
    new = np.ones(len(line), bool)
    new[1:] = np.diff(across) != ONE
    for same in line, *down, *(c for table in given.motions.values() for c in table.T):
        new[1:] |= same[1:] != same[:-1]
    return np.flatnonzero(new)


def _slopes(given: Given, rows: Indices) -> Indices:
    if not given.motions:
        return NO_SLOPES
    slopes = np.zeros((len(rows), SLOPE_COLUMNS), np.int64)
    slopes[:, STEP_U] = ONE
    for name, table in given.motions.items():
        _put(slopes, _ACROSS[name], table[rows])
    return slopes
