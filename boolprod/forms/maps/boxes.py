"""Boxes of output cells, refined until the indices of a term are affine on each.

A box is the cells ``origin + sum(i[d] * stride[d])`` for ``i[d] < counts[d]``. A value on boxes is
an array with a column for each: its first row holds it at the origin, and the others its steps.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from boolprod.support.indices import Indices, Mask, ranks

_FAR = 1 << 61
_ROOM = 1 << 23  # numbers


class TooMany(Exception):
    """A refinement would make more boxes than are allowed, or than there is room for."""

    def __init__(self, count: float, room: float) -> None:
        self.count, self.room = count, room


@dataclass
class Boxes:
    """Boxes, and the values that are carried along as they are refined."""

    owner: Indices  # by box: the first box that it is a part of
    counts: Indices  # by dimension and box
    values: dict[Any, Indices]  # "cell" is the flat output cell
    most: float

    def constant(self, at: Indices | int) -> Indices:
        value = np.zeros((1 + len(self.counts), len(self.owner)), np.int64)
        value[0] = at
        return value

    def divided(self, value: Indices, divisor: Indices) -> tuple[Indices, Indices]:
        """Refine the boxes, and return the quotient and the remainder. Divisors are by owner."""
        self.values["open"] = value
        while True:
            value, by = self.values["open"], of_owners(divisor, self.owner)
            # Whole multiples of the divisor in a step are affine as they are.
            quotient: Indices = (value + (by - 1) // 2) // by
            quotient[0] = value[0] // by
            rest = np.subtract(value, quotient * by, dtype=np.int64)
            low, high = extremes(rest, self.counts)
            if not ((low < 0) | (high >= by)).any():
                del self.values["open"]
                return quotient, rest
            first, last = low // by + 1, high // by
            by = np.broadcast_to(by, low.shape)
            if not self._fold(rest, by, last >= first):
                self._cut(rest, by, first, last)

    def negative(self, value: Indices) -> Indices:
        """Refine the boxes, and return 1 on those where a value is below 0."""
        return self.constant(self._settled(value, _FAR)[0] < 0)

    def keep_within(self, value: Indices, size: int) -> Indices:
        """Drop the cells where a value is outside ``range(size)``, and return it on the others."""
        return self._settled(value, size, drop=True)

    def _settled(self, value: Indices, size: int, drop: bool = False) -> Indices:
        """Refine until on no box the value passes 0 or `size`."""
        self.values["open"] = value
        while True:
            low, high = extremes(self.values["open"], self.counts)
            if drop and not (inside := (high >= 0) & (low < size)).all():
                self.take(np.flatnonzero(inside))
                low, high = low[inside], high[inside]
            first = (low >= 0).astype(np.int64) + (low >= size)
            last = (high >= size).astype(np.int64) - (high < 0)
            if not (last >= first).any():
                return self.values.pop("open")
            self._cut(self.values["open"], np.broadcast_to(size, low.shape), first, last)

    def take(self, boxes: Indices) -> None:
        self.owner, self.counts = self.owner[boxes], self.counts.take(boxes, axis=1)
        self.values = {key: value.take(boxes, axis=1) for key, value in self.values.items()}

    def _allow(self, count: float) -> None:
        room = _ROOM / (len(self.values) + 4) / (len(self.counts) + 1)
        if count > min(self.most, room):
            raise TooMany(count, room)

    def _split(self, parts: Indices, dimension: Indices, begin: Indices) -> None:
        """Make so many parts of each box. `begin` lists where they start along its dimension."""
        parent = np.repeat(np.arange(len(parts)), parts)
        end = np.append(begin[1:], 0)
        end[np.cumsum(parts) - 1] = self.counts[dimension, np.arange(len(parts))]
        if not (real := end > begin).all():
            parent, begin, end = parent[real], begin[real], end[real]
        self.take(parent)
        dimension = dimension[parent]
        for d in np.flatnonzero(np.bincount(dimension)):
            chosen = dimension == d
            np.copyto(self.counts[d], end - begin, where=chosen)
            moved = begin * chosen
            for value in self.values.values():
                value[0] += moved * value[1 + d]

    def _fold(self, rest: Indices, by: Indices, unsettled: Mask) -> bool:
        """Where a remainder repeats along a dimension, make its periods a further dimension."""
        d, box = np.nonzero((np.abs(rest[1:]) * self.counts >= 2 * by) & unsettled)
        periods = by[box] // np.gcd(rest[1 + d, box], by[box])
        repeats = self.counts[d, box] >= 2 * periods
        if not repeats.any():
            return False
        box, one = np.unique(box[repeats], return_index=True)
        d, period = d[repeats][one], periods[repeats][one]
        whole = self.counts[d, box] // period

        # What is left after the last whole period becomes a box by itself.
        parts, dimension = np.ones_like(self.owner), np.zeros_like(self.owner)
        ragged = whole * period < self.counts[d, box]
        parts[box], dimension[box] = 1 + ragged, d
        self._allow(parts.sum())
        box = (np.cumsum(parts) - parts)[box]
        begin = np.zeros(parts.sum(), np.int64)
        begin[box[ragged] + 1] = (whole * period)[ragged]
        self._split(parts, dimension, begin)

        if (self.counts[:, box].min(axis=0) > 1).any():
            self.counts = np.vstack([self.counts, np.ones_like(self.owner)])
            self.values = {k: np.vstack([v, 0 * self.owner]) for k, v in self.values.items()}
        free = self.counts[:, box].argmin(axis=0)
        self.counts[d, box], self.counts[free, box] = period, whole
        for value in self.values.values():
            value[1 + free, box] = value[1 + d, box] * period
        return True

    def _cut(self, value: Indices, by: Indices, first: Indices, last: Indices) -> None:
        """Cut each box along one dimension, where a value passes ``first * by`` to ``last * by``.

        Where an edge is diagonal, the layers that it goes through come off one by one.
        """
        box = np.flatnonzero(last >= first)
        value, counts, by = value.take(box, axis=1), self.counts.take(box, axis=1), by[box]
        first, last, each = first[box], last[box], np.arange(len(box))
        edges, spans = last - first + 1, np.abs(value[1:]) * (counts - 1)
        d = self._cheapest(box, value[1:], spans, edges, by)
        step, count, low = value[1 + d, each], counts[d, each], extremes(value, counts)[0]
        blur = spans.sum(axis=0) - spans[d, each]  # what the other dimensions add
        # Mirrored so that the value rises: `low` is then its least in the first layer.
        high = low + blur + spans[d, each]
        low, first = np.where(step < 0, -1 - high, low), np.where(step < 0, -last, first)
        step, everywhere = np.abs(step), (edges > 1) & (blur >= by) | (edges >= count)
        edges[everywhere] = 1
        self._allow(edges.sum(dtype=float))

        of = np.repeat(each, edges)
        gap = (first[of] + ranks(edges)) * by[of] - low[of] - 1
        step, top = step[of], count[of] - 1
        start = np.where(everywhere[of], 1, np.maximum((gap - blur[of]) // step + 1, 1))
        cuts = np.where(everywhere[of], top, np.minimum(gap // step + 1, top)) - start + 1
        self._allow(len(self.owner) + cuts.sum(dtype=float))
        parts, dimension = np.ones_like(self.owner), np.zeros_like(self.owner)
        parts[box] += np.add.reduceat(cuts, np.cumsum(edges) - edges)
        dimension[box] = d
        begin, total = np.zeros(parts.sum(), np.int64), np.arange(cuts.sum())
        begin[total + np.repeat(box[of] + 1, cuts)] = np.repeat(start, cuts) + ranks(cuts)
        self._split(parts, dimension, begin)

    def _cheapest(
        self, box: Indices, steps: Indices, spans: Indices, edges: Indices, by: Indices
    ) -> Indices:
        """Choose the dimension that leads to the fewest boxes, but spare long and dense ones."""
        if len(steps) == 1:
            return np.zeros_like(box)
        counts, strides = self.counts.take(box, axis=1), self.values["cell"][1:].take(box, axis=1)
        blur = spans.sum(axis=0) - spans
        layers = np.minimum((blur / np.maximum(np.abs(steps), 1) + 1) * edges, counts)
        worth = np.minimum(counts, 1024) * np.where(strides <= 4, 4, 1) + np.log2(counts)
        cost = layers * np.clip(blur / by, 1, edges) * worth
        return np.where(spans > 0, cost, np.inf).argmin(axis=0)


def of_owners(constants: Indices, owner: Indices) -> Indices:
    """Return a constant for each box, from one for each owner or a single one for all."""
    return constants[owner] if constants.ndim else constants


def extremes(value: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """Return the least and the greatest that a value is on each box."""
    spans = value[1:] * (counts - 1)
    low = value[0] + np.minimum(spans, 0).sum(axis=0)
    return low, low + np.abs(spans).sum(axis=0)
