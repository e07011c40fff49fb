"""Pieces: the entries of a whole chain in one table, on the stages' cells laid end to end.

A piece is a run with further columns. For the other forms, the run's columns only give the ranges
that the piece writes and reads, and TABLE, FIRST and LAST lead to its entries.
"""

import numpy as np

from boolprod.forms import Scattered, Stencil
from boolprod.forms.runs import (
    COLUMNS,
    DST,
    DST_ROW,
    LENGTH,
    ROW,
    ROWS,
    SRC,
    SRC_STEP,
    STEP,
    cells_in,
)
from boolprod.plan.instructions import COLLECT, GATHER, LINE, SPREAD
from boolprod.support.compiling import inner, jit
from boolprod.support.indices import Indices, Mask

KIND, TABLE, FIRST, LAST, WORK = range(COLUMNS, COLUMNS + 5)
RUN = LINE  # a piece's kind is that of its instruction, but a run may also become a BLOCK
WIDTH = COLUMNS + 5
_PATIENCE, _ENDLESS = 1 << 12, 1 << 50


def of_runs(table: Indices, dst: int, src: int) -> Indices:
    pieces = np.zeros((len(table), WIDTH), np.int64)
    pieces[:, :COLUMNS] = table
    pieces[:, [DST, SRC]] += dst, src
    return pieces


def _of_ranges(kind: int, dst: tuple[Indices, Indices], src: tuple[Indices, Indices]) -> Indices:
    pieces = np.zeros((len(dst[0]), WIDTH), np.int64)
    pieces[:, KIND] = kind
    pieces[:, DST], pieces[:, ROWS], pieces[:, DST_ROW] = dst[0], dst[1] - dst[0], 1
    pieces[:, SRC], pieces[:, LENGTH], pieces[:, SRC_STEP] = src[0], src[1] - src[0], 1
    return pieces


def of_scattered(form: Scattered, dst: int, src: int, cuts: Indices) -> tuple[Indices, Indices]:
    """Return a piece for each tile, and their table: output cell, count, input cells, and so on."""
    order = np.argsort(form.dst, kind="stable")
    outputs, inputs = form.dst[order] + dst, form.src[order] + src
    tile = np.searchsorted(cuts, outputs, "right")
    new_row, new_piece = np.diff(outputs, prepend=-1) > 0, np.diff(tile, prepend=-1) > 0
    rows, heads = np.flatnonzero(new_row), np.flatnonzero(new_piece)
    reads = np.minimum.reduceat(inputs, heads), np.maximum.reduceat(inputs, heads) + 1
    pieces = _of_ranges(GATHER, (outputs[heads], np.maximum.reduceat(outputs, heads) + 1), reads)
    piece = np.cumsum(new_piece) - 1
    place = np.arange(len(outputs)) + 2 * np.cumsum(new_row)
    table = np.empty(place[-1] + 1, np.int64)
    table[place] = inputs - pieces[piece, SRC]
    table[place[rows] - 2] = outputs[rows] - pieces[piece[rows], DST]
    table[place[rows] - 1] = np.diff(rows, append=len(outputs))
    pieces[:, TABLE], pieces[:, FIRST] = table.ctypes.data, place[heads] - 2
    pieces[:, LAST] = np.append(pieces[1:, FIRST], len(table))
    pieces[:, WORK] = 2 * (pieces[:, LAST] - pieces[:, FIRST])
    return pieces, table


def of_stencil(form: Stencil, dst: int, src: int) -> Indices:
    """Return a piece for each group (FIRST) and tap (LAST)."""
    group, tap = form.taps()
    planes = form.planes[group, tap] + (dst if form.spreads else src)
    first, last = (np.full(len(tap), end + (src if form.spreads else dst)) for end in form.outputs)
    ranges = (first, last), (planes, planes + form.area)
    pieces = _of_ranges(SPREAD, *ranges[::-1]) if form.spreads else _of_ranges(COLLECT, *ranges)
    pieces[:, TABLE], pieces[:, FIRST], pieces[:, LAST] = form.record.ctypes.data, group, tap
    pieces[:, WORK] = (2 * form.group_sizes() + 16 * np.diff(form.groups))[group]
    return pieces


def work_of(pieces: Indices) -> Indices:
    """Estimate the time of each piece, in cells of a vector add."""
    return 16 + np.where(pieces[:, KIND] == RUN, cells_in(pieces), pieces[:, WORK])


def fragments(pieces: Indices, side: int, cuts: Indices, chosen: Mask) -> Indices:
    """Count the fragments that the cuts make of each chosen run, or give up with a huge count."""
    counts = np.ones(len(pieces), np.int64)
    _split(pieces, side, cuts, chosen, counts, pieces[:0])
    return counts


def shattered(pieces: Indices, counts: Indices, stages: Indices, allowance: int) -> Mask:
    """Tell which runs should stay whole, since their factor would fall into too many shards.

    Shards are fragments too small for vector instructions. Each factor may have one for every few
    hundred cells, as the edges of its blocks need, and `allowance` more.
    """
    level = np.searchsorted(stages, pieces[:, DST], "right")
    shards = counts > 4 + cells_in(pieces) // 16
    allowed = allowance + np.bincount(level, work_of(pieces)) / 256
    return shards & (np.bincount(level, counts * shards) > allowed)[level]


def split(pieces: Indices, side: int, cuts: Indices, counts: Indices) -> Indices:
    """Cut runs into their counts of fragments, in their places: one side then lies in one tile."""
    if not (counts > 1).any():
        return pieces
    result = np.empty((counts.sum(), WIDTH), np.int64)
    _split(pieces, side, cuts, counts > 1, counts.copy(), result)
    return result


@inner
def _fitting(low: int, high: int, stride: int, count: int, cuts: Indices) -> int:
    """Count how often the cells `low` to `high` can move by `stride` within their tile."""
    tile = np.searchsorted(cuts, low, side="right")
    if high >= cuts[tile]:
        return 0
    if stride == 0:
        return count
    room = cuts[tile] - 1 - high if stride > 0 else low - cuts[tile - 1]
    return min(count, room // abs(stride) + 1)


@jit
def _split(
    pieces: Indices, side: int, cuts: Indices, chosen: Mask, counts: Indices, result: Indices
) -> None:
    """Count fragments into `counts`, or write them if `result` has room."""
    total = 0
    for k in range(len(pieces)):
        length, rows = pieces[k, LENGTH], pieces[k, ROWS]
        step, stride = pieces[k, side + STEP], pieces[k, side + ROW]
        row = i = count = 0
        while row < rows:
            if count > _PATIENCE + length * rows // 16:
                count = _ENDLESS
                break
            at = pieces[k, side] + row * stride + i * step
            end = at + (length - 1) * step
            taken, cells = rows, length
            if chosen[k]:
                taken = 0 if i else _fitting(min(at, end), max(at, end), stride, rows - row, cuts)
            if not taken:
                taken, cells = 1, _fitting(at, at, step, length - i, cuts)
            if len(result):
                for column in range(WIDTH):
                    result[total, column] = pieces[k, column]
                for which in range(2):
                    result[total, which] += (
                        row * pieces[k, which + ROW] + i * pieces[k, which + STEP]
                    )
                result[total, LENGTH], result[total, ROWS] = cells, taken
            total, count, i = total + 1, count + 1, i + cells
            if i == length:
                row, i = row + taken, 0
        counts[k] = count
