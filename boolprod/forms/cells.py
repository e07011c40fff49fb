"""Sets of flat cell numbers, held as intervals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from boolprod.forms.runs import DST, LENGTH, ROW, ROWS, SRC, STEP, hull, unrolled
from boolprod.support.compiling import helper
from boolprod.support.indices import Indices, Mask, frozen, ranks, steps_inside
from boolprod.support.limits import require


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of the sorted, separate intervals ``starts[i] <= cell < stops[i]``."""

    starts: Indices
    stops: Indices

    @classmethod
    def of(cls, starts: ArrayLike = (), stops: ArrayLike = (), gap: int = 0) -> "Cells":
        """Return the union of any intervals. With ``gap=-1``, those that only touch stay apart."""
        low, high = np.array(starts, np.int64, ndmin=1), np.array(stops, np.int64, ndmin=1)
        # A gap lies where all that has started has stopped, so the ends can be sorted apart.
        low, high = np.sort(low[high > low]), np.sort(high[high > low])
        first = np.ones(len(low), bool)
        first[1:] = low[1:] > high[:-1] + gap
        return cls(low[first], high[np.roll(first, -1)])

    @classmethod
    def listed(cls, cells: Indices) -> "Cells":
        """Return the set of some single cells."""
        if not len(cells) or (size := int(cells.max()) + 3) > 16 * len(cells):
            return cls.of(cells, cells + 1)
        marks = np.zeros(size, bool)
        marks[1:][cells] = True
        edges = np.flatnonzero(marks[1:] != marks[:-1])
        return cls(edges[::2], edges[1::2])

    def __or__(self, other: "Cells") -> "Cells":
        if not len(self.starts) or not len(other.starts):
            return self if len(self.starts) else other
        return Cells.of(np.r_[self.starts, other.starts], np.r_[self.stops, other.stops])

    @property
    def count(self) -> int:
        return int((self.stops - self.starts).sum())

    def find(self, low: Indices, high: Indices) -> Indices:
        """Return the number of the interval that holds each range whole, or -1."""
        at = np.searchsorted(self.starts, low, "right") - 1
        return np.where(high <= np.append(self.stops, 0)[at], at, -1)

    def meets(self, low: Indices, high: Indices) -> Mask:
        """Tell for each range whether it has a cell in the set."""
        return np.searchsorted(self.stops, low, "right") < np.searchsorted(self.starts, high)


def restricted(table: Indices, side: int, cells: Cells) -> Indices:
    """Return the entries of a table whose cell on one side is in `cells`, run by run."""
    low, high = hull(table, side)
    first = np.searchsorted(cells.stops, low, "right")
    counts = np.searchsorted(cells.starts, high) - first
    require(600 * counts.sum(dtype=float), "cutting this factor", "use a smaller size")
    table = np.c_[np.repeat(table, counts, axis=0), np.repeat(first, counts) + ranks(counts)]
    table = _rows_meeting(table, side, cells.starts[table[:, -1]], cells.stops[table[:, -1]])
    table, interval = table[:, :-1], table[:, -1]
    begin, end = steps_within(
        table[:, side],
        table[:, side + STEP],
        table[:, LENGTH],
        cells.starts[interval],
        cells.stops[interval],
    )
    for which in DST, SRC:
        table[:, which] += begin * table[:, which + STEP]
    table[:, LENGTH] = end - begin
    return table[end > begin]


def _rows_meeting(table: Indices, side: int, start: Indices, stop: Indices) -> Indices:
    """Return the rows that reach into each run's interval: whole ones together, others singly."""
    if (table[:, ROWS] == 1).all():
        return table
    along = (table[:, LENGTH] - 1) * table[:, side + STEP]
    lowest, span = table[:, side] + np.minimum(along, 0), np.abs(along)
    rows = lowest, table[:, side + ROW], table[:, ROWS]
    first, last = steps_within(*rows, start - span, stop)
    begin, end = steps_within(*rows, start, np.maximum(stop - span, start))
    begin, end = (np.where(end > begin, edge, last) for edge in (begin, end))
    edges = np.c_[first, begin, end, last]
    table, whole = np.repeat(table, 3, axis=0), np.tile([False, True, False], len(table))
    table[:, ROWS] = np.diff(edges).ravel()
    for which in DST, SRC:
        table[:, which] += edges[:, :3].ravel() * table[:, which + ROW]
    real = table[:, ROWS] > 0
    return unrolled(table[real], ~whole[real])


def steps_within(
    first: Indices, step: Indices, length: Indices, low: Indices | int, high: Indices | int
) -> tuple[Indices, Indices]:
    """Return the range of ``i < length`` with ``low <= first + i * step < high``."""
    arrays = np.broadcast_arrays(first, step, length, low, high)
    begin, end = np.empty((2, arrays[0].size), np.int64)
    _steps_within(begin, end, *(frozen(array).ravel() for array in arrays))
    return begin.reshape(arrays[0].shape), end.reshape(arrays[0].shape)


@helper
def _steps_within(
    begin: Indices,
    end: Indices,
    first: Indices,
    step: Indices,
    length: Indices,
    low: Indices,
    high: Indices,
) -> None:
    for k in range(len(first)):
        begin[k], end[k] = steps_inside(first[k] - low[k], step[k], high[k] - low[k], length[k])
