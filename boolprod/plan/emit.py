"""The instructions of the scheduled tiles: several terms summed in one pass, no cell left stale."""

import numpy as np

from boolprod.forms.runs import DST, DST_ROW, DST_STEP, LENGTH, ROWS, SRC, SRC_ROW, SRC_STEP
from boolprod.plan.graph import Nodes
from boolprod.plan.instructions import (
    BLOCK,
    BLOCK_WORDS,
    LINE,
    LINE_WORDS,
    LOCAL,
    MOST_SOURCES,
    SPACES,
    TABLE_WORDS,
    head,
)
from boolprod.plan.pieces import FIRST, KIND, LAST, RUN, TABLE
from boolprod.plan.tasks import Tasks
from boolprod.support.compiling import inner, jit
from boolprod.support.indices import Array, Indices

# A piece gives at most two sums and a clearing, and a tile one more clearing.
_PIECE_WORDS = 3 * (BLOCK_WORDS + MOST_SOURCES)
_MOST_MARKS = 1 << 24


def in_emit_order(pieces: Indices, nodes: Nodes) -> tuple[Indices, Indices]:
    """Order each node's pieces: its contiguous lines by clusters that overlap, then the rest.

    Returns the order, and each piece's cluster or -1. Within a cluster, terms keep their order.
    """
    node = np.repeat(np.arange(len(nodes.level)), np.diff(nodes.pieces))
    lines = (pieces[:, KIND] == RUN) & (pieces[:, ROWS] == 1) & (pieces[:, DST_STEP] == 1)
    chosen = np.flatnonzero(lines)
    chosen = chosen[np.argsort(pieces[chosen, DST], kind="stable")]
    low = pieces[chosen, DST]
    reach = np.maximum.accumulate(low + pieces[chosen, LENGTH])
    cluster = np.full(len(pieces), -1)
    cluster[chosen] = np.cumsum(low >= np.append(0, reach[:-1]))
    order = np.lexsort((np.where(lines, cluster, len(pieces) + 1), node))
    return order, cluster[order]


@jit
def emit(
    nodes: Nodes,
    start: Indices,
    pieces: Indices,
    cluster: Indices,
    homes: Indices,
    origins: Indices,
    tasks: Tasks,
    places: Indices,
) -> tuple[Indices, Indices]:
    """Return the code of one phase, and where each task's code starts.

    `homes` is the lasting place of each node. `origins` is the place that each piece reads when
    its source is not in the task's own scratch.
    """
    words = largest = 0
    for node in tasks.steps:
        words += LINE_WORDS + _PIECE_WORDS * (nodes.pieces[node + 1] - nodes.pieces[node])
        largest = max(largest, nodes.size[node])
    code, marks = np.empty(words, np.int64), np.empty(min(largest, _MOST_MARKS), np.uint8)
    bounds, step_of = np.zeros(len(tasks.starts), np.int64), np.zeros(len(start), np.int64)
    sources = np.empty(len(pieces), np.int64)
    at = np.int64(0)  # a literal would have the functions below compiled twice
    for task in range(len(bounds) - 1):
        for step in range(tasks.starts[task], tasks.starts[task + 1]):
            node = tasks.steps[step]
            step_of[node] = step + 1
            first, end = nodes.pieces[node], nodes.pieces[node + 1]
            rest = first
            for k in range(first, end):
                source, sources[k] = nodes.source[k], origins[k]
                if source >= 0 and step_of[source] > tasks.starts[task]:
                    place = places[step_of[source] - 1]
                    if place >= 0:
                        sources[k] = (place + pieces[k, SRC] - start[source]) * SPACES + LOCAL
                rest += cluster[k] >= 0
            home = homes[node] if places[step] < 0 else places[step] * SPACES + LOCAL
            # The place of the chain's cell c in this tile is base + c * SPACES.
            base = home - start[node] * SPACES
            low, high = start[node], start[node] + nodes.size[node]
            covered = rest == first and _covers(pieces, first, end, low, high, marks)
            if not covered:
                at = _lines(code, at, pieces, cluster, sources, first, rest, base, low, high)
            at = _others(code, at, pieces, sources, rest, end, base, high - low if covered else 0)
        bounds[task + 1] = at
    return code[:at].copy(), bounds


@inner
def _clear(code: Indices, at: int, base: int, low: int, high: int) -> int:
    if high <= low:
        return at
    code[at], code[at + 1], code[at + 2] = head(LINE, 0, False), base + low * SPACES, high - low
    return at + LINE_WORDS


@inner
def _lines(
    code: Indices,
    at: int,
    pieces: Indices,
    cluster: Indices,
    sources: Indices,
    first: int,
    end: int,
    base: int,
    done: int,
    high: int,
) -> int:
    """Sum contiguous lines, a few at a time, and clear the cells from `done` to `high` between."""
    k = first
    while k < end:
        onto = k > first and cluster[k] == cluster[k - 1]
        step, stop, cell = pieces[k, SRC_STEP], k + 1, pieces[k, DST]
        while stop < min(end, k + MOST_SOURCES) and cluster[stop] == cluster[k]:
            if pieces[stop, SRC_STEP] != step:
                break
            cell, stop = min(cell, pieces[stop, DST]), stop + 1
        while True:  # over the stretches in which the same lines are present
            words = LINE_WORDS if step == 1 else BLOCK_WORDS
            until, count = 1 << 62, 0
            for i in range(k, stop):
                low, beyond = pieces[i, DST], pieces[i, DST] + pieces[i, LENGTH]
                count += low <= cell < beyond
                if cell < beyond:
                    until = min(until, beyond if low <= cell else low)
            if until == 1 << 62:
                break
            if count:
                at = _clear(code, at, base, done, until if onto else cell)
                done = max(done, until)
                code[at] = head(LINE if step == 1 else BLOCK, count, onto)
                code[at + 1], code[at + 2] = base + cell * SPACES, until - cell
                code[at + 3], code[at + 4] = 1, step  # a block's steps; sources overwrite a line's
                code[at + 5], code[at + 6], code[at + 7] = 1, 0, 0  # a single row
                at += words
                for i in range(k, stop):
                    if pieces[i, DST] <= cell < pieces[i, DST] + pieces[i, LENGTH]:
                        code[at], at = sources[i] + (cell - pieces[i, DST]) * step * SPACES, at + 1
            cell = until
        k = stop
    return _clear(code, at, base, done, high)


@inner
def _alike(pieces: Indices, first: int, end: int) -> int:
    """Return the end of the runs from `first` that write the same cells with the same strides."""
    stop = first + 1
    while stop < min(end, first + MOST_SOURCES) and pieces[stop, KIND] == RUN:
        for column in (DST, DST_STEP, SRC_STEP, DST_ROW, SRC_ROW, LENGTH, ROWS):
            if pieces[stop, column] != pieces[first, column]:
                return stop
        stop += 1
    return stop


@inner
def _covers(pieces: Indices, k: int, end: int, low: int, high: int, marks: Array) -> bool:
    """Tell whether the leading runs write each cell of a tile once, which spares clearing it."""
    left, first = high - low, k
    while k < end and left > 0 and pieces[k, KIND] == RUN:
        left -= pieces[k, LENGTH] * pieces[k, ROWS]
        k = _alike(pieces, k, end)
    if left != 0 or high - low > len(marks):
        return False
    marks[: high - low] = 0
    while first < k:
        for row in range(pieces[first, ROWS]):
            cell = pieces[first, DST] - low + row * pieces[first, DST_ROW]
            for i in range(pieces[first, LENGTH]):
                if marks[cell + i * pieces[first, DST_STEP]]:
                    return False
                marks[cell + i * pieces[first, DST_STEP]] = 1
        first = _alike(pieces, first, end)
    return True


@inner
def _others(
    code: Indices,
    at: int,
    pieces: Indices,
    sources: Indices,
    k: int,
    end: int,
    base: int,
    fresh: int,
) -> int:
    """Add the remaining pieces onto the tile; those that write its first `fresh` cells set them."""
    while k < end:
        code[at + 1], stop = base + pieces[k, DST] * SPACES, k + 1
        if pieces[k, KIND] == RUN:
            stop = _alike(pieces, k, end)
            code[at] = head(BLOCK, stop - k, fresh <= 0)
            for i, column in enumerate((LENGTH, DST_STEP, SRC_STEP, ROWS, DST_ROW, SRC_ROW)):
                code[at + 2 + i] = pieces[k, column]
            for i in range(k, stop):
                code[at + BLOCK_WORDS + i - k] = sources[i]
            at, fresh = at + BLOCK_WORDS + stop - k, fresh - pieces[k, LENGTH] * pieces[k, ROWS]
        else:
            code[at], code[at + 2] = head(pieces[k, KIND], 0, True), sources[k]
            code[at + 3], code[at + 4] = pieces[k, TABLE], pieces[k, FIRST]
            code[at + 5], at = pieces[k, LAST], at + TABLE_WORDS
        k = stop
    return at
