"""From an index map to runs: symbolically where it is affine, else cell by cell in blocks."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NoReturn

import numpy as np

from boolprod.forms.cells import steps_within
from boolprod.forms.compact import find_runs, fused, joined
from boolprod.forms.maps.affine import Affine, Listed, Pieces
from boolprod.forms.maps.cellwise import RULE, Cellwise
from boolprod.forms.runs import lines
from boolprod.support.indices import Indices, ranks
from boolprod.support.limits import require
from boolprod.support.shapes import Shape, cell_name

IndexMap = Callable[..., Any]

_BLOCK = 1 << 15  # terms evaluated at once
_LONG_AXIS = 8
_MOST_TERMS = 1 << 36  # an hour of evaluation
_ADVICE = "make its map affine in the last axis, or use a smaller size"


class _NotAffine(Exception):
    pass


def runs_of_map(in_shape: Shape, out_shape: Shape, index_map: IndexMap) -> Indices:
    """Return the table of runs of an index map."""
    if not callable(index_map):
        raise TypeError(f"index_map must be a function of the output indices, got {index_map!r}")
    if not math.prod(out_shape):
        return lines([], [], [])
    declaration = _Declaration(in_shape, out_shape, index_map)
    # One cell shows a malformed map before broadcasting can hide it, and gives the count of terms.
    declaration.listed(np.zeros(1, np.int64))
    try:
        return declaration.symbolic()
    except _NotAffine:
        pass
    return declaration.gathered(math.prod(out_shape), 16 * _BLOCK, declaration.cell_by_cell)


@dataclass
class _Declaration:
    in_shape: Shape
    out_shape: Shape
    index_map: IndexMap
    found: int = 0  # terms in the last call

    @property
    def terms(self) -> int:
        return max(self.found, 1)

    def gathered(
        self, count: int, terms: int, evaluate: Callable[[Indices, Cellwise], Indices]
    ) -> Indices:
        """Join the runs of `count` rows or cells, evaluated in blocks of so many terms."""
        size, check = max(1, terms // self.terms), Cellwise(self.indices, self.out_shape)
        starts = range(0, count, size)
        tables: dict[int, Indices] = {}

        def listed(start: int) -> int:
            if start not in tables:
                tables[start] = fused(evaluate(np.arange(start, min(count, start + size)), check))
            return tables[start].nbytes

        # A few blocks from all over tell at once if the whole is out of reach.
        sample = [listed(start) for start in starts[len(starts) // 6 :: len(starts) // 3 + 1]]
        require(3 * len(starts) * min(sample), "listing this factor", _ADVICE)
        if count * self.terms > _MOST_TERMS:
            raise ValueError(
                f"a map is evaluated for at most 2**36 terms, but that of shape {self.out_shape} "
                f"needs {count * self.terms:,}; {_ADVICE}"
            )
        for total in accumulate(map(listed, starts)):
            require(3 * total, "listing this factor", _ADVICE)
        check.finish()
        return fused(np.concatenate([tables[start] for start in starts]))

    def cells(self, indices: list[Any]) -> list[tuple[Any, ...]]:
        """Call the map, and return one tuple of indices for each term."""
        result = self.index_map(*(i if isinstance(i, Affine) else i.view(Listed) for i in indices))
        rank = len(self.in_shape)
        if result is None:
            raise TypeError("index_map must return a list of input cells, got None")
        one_cell = isinstance(result, tuple) and rank > 1
        one_cell = one_cell and not any(isinstance(part, list | tuple) for part in result)
        if one_cell or not isinstance(result, list | tuple | Iterator):
            result = [result]
        cells = [tuple(cell) if isinstance(cell, list | tuple) else (cell,) for cell in result]
        for cell in cells:
            if len(cell) != rank:
                raise ValueError(
                    f"a cell of input shape {self.in_shape} has {rank} indices, "
                    f"but index_map returned one with {len(cell)}"
                )
        self.found = len(cells)
        return cells

    def refuse_repeat(self, dst: int, src: int) -> NoReturn:
        raise ValueError(
            f"index_map names input cell {cell_name(src, self.in_shape)} twice for output cell "
            f"{cell_name(dst, self.out_shape)}; a Boolean factor adds a cell at most once"
        )

    def cell_by_cell(self, dst: Indices, check: Cellwise) -> Indices:
        src = self.listed(dst, check)
        return find_runs(np.broadcast_to(dst, src.shape)[src >= 0], src[src >= 0])

    def listed(self, dst: Indices, check: Cellwise | None = None) -> Indices:
        """Return the input cell of each term for the given output cells, or -1."""
        indices = self.indices(dst)
        if check is not None:
            check.block(dst, indices)
        src = np.zeros((self.found, len(dst)), np.int64)
        valid = np.ones(src.shape, bool)
        for axis, size in enumerate(self.in_shape):
            index = indices[axis :: len(self.in_shape)]
            src, valid = src * size + index, valid & (index >= 0) & (index < size)
        src = np.where(valid, src, -1)
        ordered = np.sort(src, axis=0)
        for term, i in np.argwhere((ordered[1:] == ordered[:-1]) & (ordered[1:] >= 0))[:1]:
            self.refuse_repeat(dst[i], ordered[term, i])
        return src

    def indices(self, dst: Indices) -> Indices:
        """Return a row for each index of each term, with a column for each output cell."""
        indices = list(np.unravel_index(dst, self.out_shape)) if self.out_shape else []
        try:
            cells = self.cells(indices)
        except Exception as error:
            error.add_note(
                "index_map is called with one NumPy array of indices for each axis of "
                f"{self.out_shape}, and must work cell by cell: "
                "choose with np.where, not with if, min or max"
            )
            raise
        result = np.empty((len(cells) * len(self.in_shape), len(dst)), np.int64)
        for row, index in zip(result, (np.asarray(i) for c in cells for i in c), strict=True):
            if index.dtype.kind not in "biu":
                raise TypeError(
                    f"index_map must return whole numbers of at most 64 bits, got {index.dtype}; "
                    "divide with // or convert with .astype(int)"
                )
            if index.shape not in ((), (1,), row.shape):
                raise ValueError(
                    f"{RULE}, with one index for each output cell that it is given, "
                    f"got shape {index.shape}; return several terms as a list"
                )
            row[:] = index
        return result

    def symbolic(self) -> Indices:
        shape = self.out_shape
        if not shape:
            raise _NotAffine
        long = [axis for axis, size in enumerate(shape) if size >= _LONG_AXIS]
        axis = long[-1] if long else len(shape) - 1
        stride = math.prod(shape[axis + 1 :])

        def by_rows(rows: Indices, check: Cellwise) -> Indices:
            starts = rows // stride * stride * shape[axis] + rows % stride
            table = self.along(axis, starts, period=1)
            # The running index allows nothing across cells, but the other indices are arrays.
            cells = starts + stride * check.rng.integers(shape[axis], size=len(rows))
            check.block(cells, self.indices(cells))
            return table

        return self.gathered(math.prod(shape) // shape[axis], _BLOCK, by_rows)

    def along(self, axis: int, starts: Indices, period: int) -> Indices:
        """Return the runs of the rows along `axis` that begin at the output cells `starts`."""
        size, stride = self.out_shape[axis], math.prod(self.out_shape[axis + 1 :])
        phase = np.repeat(np.arange(period), len(starts))
        row = np.arange(len(phase))
        dst, left = np.tile(starts, period) + phase * stride, -((phase - size) // period)
        found: list[Indices] = []
        while len(row):
            pieces = Pieces(left)
            first, step, begin, end = self.affine_terms(axis, dst, period, pieces)
            if period == 1 < pieces.period <= min(size // 8, 64):
                return self.along(axis, starts, pieces.period)
            if len(found) >= 64 and pieces.length.sum() < 4096:
                raise _NotAffine  # such short pieces are found faster cell by cell
            for where, i, src in _repeats(first, step, begin, end):
                self.refuse_repeat(dst[where] + i * stride * period, src)
            term, piece = np.nonzero(end > begin)
            first, step, begin, end = (a[term, piece] for a in (first, step, begin, end))
            at = dst[piece] + begin * stride * period
            runs = lines(at, first + begin * step, end - begin, stride * period, step)
            found.append(np.column_stack([runs, term * len(phase) + row[piece]]))
            more = pieces.length < left
            dst, left = dst + pieces.length * stride * period, left - pieces.length
            row, dst, left = row[more], dst[more], left[more]
        return _like_runs_together(np.concatenate(found), len(phase))

    def affine_terms(self, axis: int, dst: Indices, period: int, pieces: Pieces) -> list[Indices]:
        """Return, by term and piece: the first source cell, its step, and the steps in range."""
        indices: list[Any] = list(np.unravel_index(dst, self.out_shape))
        indices[axis] = running = Affine(indices[axis], period, pieces)
        try:
            cells = [[running.lift(index) for index in cell] for cell in self.cells(indices)]
        except Exception as error:  # a real fault shows again when the map is given arrays
            raise _NotAffine from error
        first, step, begin = (np.zeros((len(cells), len(dst)), np.int64) for _ in range(3))
        end = begin + pieces.length
        for which, size in enumerate(self.in_shape):
            at = np.array([cell[which].first for cell in cells], np.int64).reshape(end.shape)
            by = np.array([cell[which].step for cell in cells], np.int64).reshape(end.shape)
            if at.size and max(at.max(), -int(at.min()), by.max(), -int(by.min())) > 1 << 50:
                raise _NotAffine
            low, high = steps_within(at, by, pieces.length, 0, size)
            begin, end = np.maximum(begin, low), np.minimum(end, high)
            first, step = first * size + at, step * size + by
        if (pieces.length < 1).any():
            raise _NotAffine
        # The step of a single cell is arbitrary, and may be huge.
        single = end - begin == 1
        first = np.where(single, first + begin * (step - 1), first)
        return [first, np.where(single, 1, step), begin, end]


def _repeats(
    first: Indices, step: Indices, begin: Indices, end: Indices
) -> Iterator[tuple[int, int, int]]:
    """Yield a (piece, cell of the piece, source cell) that two terms share, if there is one."""
    live = end > begin
    sloped = live & (end - begin > 1)
    steepest = np.where(sloped, step, -(1 << 62)).max(axis=0, initial=-(1 << 62))
    steepest = np.where(sloped.any(axis=0), steepest, 1)
    # Parallel terms can meet only where they start alike, which sorting shows at once.
    start = np.where(live, first + begin * (step - steepest), (1 << 62) + np.indices(live.shape)[0])
    alike = (np.diff(np.sort(start, axis=0), axis=0) == 0).any(axis=0)
    suspects = np.flatnonzero(alike | (sloped & (step != steepest)).any(axis=0))
    if not len(suspects):
        return
    first, step, begin, end = (a[:, suspects] for a in (first, step, begin, end))
    for term in range(1, len(first)):
        common = np.minimum(end[:term], end[term])
        low, high = steps_within(first[:term] - first[term], step[:term] - step[term], common, 0, 1)
        low = np.maximum(low, np.maximum(begin[:term], begin[term]))
        for other, piece in np.argwhere(low < high)[:1]:
            i = low[other, piece]
            yield suspects[piece], i, first[term, piece] + i * step[term, piece]


def _like_runs_together(table: Indices, rows: int) -> Indices:
    """Join the pieces of each term and row, then put the first run of every row first, and so on.

    The last column numbers the pairs of term and row. Neighbours then stack into larger runs.
    """
    table = joined(table.take(np.argsort(table[:, -1], kind="stable"), axis=0))
    pair = table[:, -1]
    rank = ranks(np.unique(pair, return_counts=True)[1])
    return table[:, :-1].take(np.lexsort((rank, pair // rows)), axis=0)
