"""Checking the tables that a user gives `Factor.from_stencil`."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from boolprod.forms.stencil.checks import FARTHEST
from boolprod.support.arrays import unmasked
from boolprod.support.indices import FRACTION, ONE, Array, Indices
from boolprod.support.shapes import Shape, cell_name

_NOISE = 2.0**-16  # of a fixed-point unit


class Given(NamedTuple):
    """Sound tables. Positions are fixed-point numbers, with a last axis of one or two."""

    plane: Shape
    # By pattern and tap. A table of one line serves every pattern.
    planes: Indices
    offsets: Indices
    times: Indices
    # By row.
    starts: Indices
    patterns: Indices | None  # None if each row has the line of its own number, or the only one
    counts: Indices | None
    motions: dict[str, Indices]  # those of steps, drifts and spreads that were given


def checked(
    in_shape: Shape,
    starts: ArrayLike,
    planes: ArrayLike,
    offsets: ArrayLike,
    patterns: ArrayLike | None,
    counts: ArrayLike | None,
    times: ArrayLike | None,
    **motions: ArrayLike | None,
) -> Given:
    starts = _numbers("starts", starts)
    if not starts.ndim or starts.shape[1:] not in ((), (1,), (2,)):
        raise ValueError(
            "starts must have shape (rows,), or (rows, 2) for planes of two axes, "
            f"got {starts.shape}"
        )
    rows, pair = len(starts), starts.shape[1:]
    plane = in_shape[-math.prod(pair) :]
    if len(plane) < math.prod(pair) or max(plane) >= FARTHEST:
        raise ValueError(
            f"for starts of shape {starts.shape}, a plane is the last {math.prod(pair)} of the "
            f"axes of in_shape, each below 2**28 cells, but in_shape is {in_shape}"
        )
    planes = _planes(planes, in_shape[: -len(plane)])
    taps = planes.shape[1]
    offsets = _by_tap("offsets", _fixed("offsets", offsets), taps, pair)
    moving = {name: table for name, table in motions.items() if table is not None}
    _check_company(moving, counts, times)
    if times is None:
        times = np.arange(taps) * bool(moving)
    times = _by_tap("times", _whole("times", times, 0, FARTHEST), taps, ())
    lines = _common_lines(planes=planes, offsets=offsets, times=times)
    if patterns is not None:
        why = f", since the tables of taps have {lines} lines"
        patterns = _by_row("patterns", _whole("patterns", patterns, 0, lines, why), rows, ())
    elif lines not in (1, rows):
        raise ValueError(
            f"the tables of taps have {lines} lines, but starts has {rows} rows; "
            "pass patterns to say which line each row takes"
        )
    if counts is not None:
        counts = _by_row("counts", _whole("counts", counts, 0, FARTHEST), rows, ())

    def by_row(name: str, table: ArrayLike) -> Indices:
        return _by_row(name, _fixed(name, table), rows, pair).reshape(rows, len(plane))

    return Given(
        plane,
        planes,
        offsets.reshape(len(offsets), taps, len(plane)),
        times,
        by_row("starts", starts),
        patterns,
        counts,
        {name: by_row(name, table) for name, table in moving.items()},
    )


def _check_company(motions: dict[str, Any], counts: Any, times: Any) -> None:
    for name in "steps", "spreads":
        if name in motions and counts is None:
            raise ValueError(f"{name} act between the outputs of a row, so they need counts")
    if times is not None and not motions.keys() - {"steps"}:
        raise ValueError("times multiply drifts and spreads, so they need one of those")


def _planes(given: ArrayLike, leading: Shape) -> Indices:
    count = math.prod(leading)
    why = f", since the axes before a plane, {leading}, hold {count} planes and -1 is none"
    planes = _whole("planes", given, -1, count, why)
    if planes.ndim not in (1, 2):
        raise ValueError(f"planes must have shape (taps,) or (patterns, taps), got {planes.shape}")
    planes = np.atleast_2d(planes)
    in_order = np.sort(planes, axis=1)
    twice = (in_order[:, 1:] == in_order[:, :-1]) & (in_order[:, 1:] >= 0)
    if twice.any():
        line, tap = np.argwhere(twice)[0]
        raise ValueError(
            f"a pattern reads each plane at most once, but line {line} of planes has plane "
            f"{in_order[line, tap]} twice; repeat the plane in a factor before this one, "
            "or use from_map"
        )
    return planes


def _common_lines(**tables: Array) -> int:
    lines = {len(table) for table in tables.values()} - {1}
    if len(lines) > 1:
        found = ", ".join(f"{name} has {len(table)}" for name, table in tables.items())
        raise ValueError(f"a table of taps has one line, or one for each pattern, but {found}")
    return lines.pop() if lines else 1


def _by_tap(name: str, table: Array, taps: int, pair: Shape) -> Array:
    line = (taps, *pair)
    if table.shape in ((), line):
        return np.broadcast_to(table, (1, *line))
    if table.shape[1:] != line:
        raise ValueError(
            f"{name} must have shape {line} or (patterns, {', '.join(map(str, line))}), since "
            f"planes has {taps} taps{' and starts two columns' * (pair == (2,))}, got {table.shape}"
        )
    return table


def _by_row(name: str, table: Array, rows: int, pair: Shape) -> Array:
    if table.shape not in (pair, (rows, *pair)):
        raise ValueError(
            f"{name} must have shape {(rows, *pair)}, with a row for each of starts, "
            f"or {pair} for all rows alike, got {table.shape}"
        )
    return np.broadcast_to(table, (rows, *pair))


def _numbers(name: str, given: ArrayLike) -> Array:
    try:
        table = unmasked(name, given, "fill them in, and mark a missing plane with -1")
    except ValueError as error:
        if name in str(error):
            raise
        raise ValueError(f"{name} must be a table with lines of equal length: {error}") from None
    if table.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be real numbers, got {table.dtype}")
    return table


def _check_range(name: str, table: Array, low: int, end: int, why: str = "") -> None:
    if table.size and not low <= table.min().item() <= table.max().item() < end:
        wide = table.astype(np.float64)
        at = cell_name(int(np.argmin((wide >= low) & (wide < end))), table.shape)
        raise ValueError(
            f"{name} must lie in [{low}, {end}){why}, but {name}{list(at) or ''} is {table[at]}"
        )


def _whole(name: str, given: ArrayLike, low: int, end: int, why: str = "") -> Indices:
    table = _numbers(name, given)
    if table.size and table.dtype.kind == "f":
        raise TypeError(f"{name} must be whole numbers, got {table.dtype}; use .astype(int)")
    _check_range(name, table, low, end, why)
    return table.astype(np.int64, copy=False)


def _fixed(name: str, given: ArrayLike) -> Indices:
    table = _numbers(name, given)
    _check_range(name, table, -FARTHEST, FARTHEST)
    if table.dtype.kind != "f":
        return np.asarray(table.astype(np.int64, copy=False) << FRACTION)
    # Rounded up, so that three steps of 1 / 3 reach the next cell.
    return np.asarray(np.ceil(table.astype(np.float64, copy=False) * ONE - _NOISE), np.int64)
