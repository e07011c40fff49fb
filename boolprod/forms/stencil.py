"""Stencils: aggregation matrices, whose entries follow from a few numbers for many rows.

The input is seen as planes of ``height x width`` cells; in 2D a plane is one row. Outputs come in
groups, and every output of group g adds one cell from each plane ``planes[g, tap]``. A bundle is
`count` consecutive outputs of one group. Its output i reads, along either axis of the plane,

    floor(base + offset + i step + time (drift + i spread)),

with the offset and the time of its pattern and the tap. Without `slopes`, step is 1 along the width
and the rest is 0. Positions outside the plane add nothing, or wrap around. All but the time are
fixed-point numbers, so both directions agree exactly.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from boolprod.forms.runs import COLUMNS, DST, DST_STEP, LENGTH, ROWS, SRC, SRC_STEP
from boolprod.support.addresses import words
from boolprod.support.compiling import helper, inner
from boolprod.support.indices import FRACTION, ONE, Array, Indices, frozen, starts_of, steps_inside
from boolprod.support.limits import require

OUT, COUNT, PATTERN, BASE_V, BASE_U = range(5)
STEP_V, STEP_U, DRIFT_V, DRIFT_U, SPREAD_V, SPREAD_U = range(6)
_HEIGHT, _WIDTH, _WRAP, _TAPS, _FIRST, _GROUPS, _BUNDLES, _SLOPES, _OFFSETS, _OUTPUTS = range(10)
_FARTHEST = 1 << 28


@dataclass(frozen=True, eq=False)
class Stencil:
    """An aggregation matrix, or with `spreads` its transpose.

    Attributes
    ----------
    planes : (groups, taps)
        The flat cell at which each plane starts, or -1 for none.
    groups : (groups + 1,)
        Group g has the bundles ``groups[g]:groups[g + 1]``.
    bundles : (bundles, 5)
        First output (counted from `origin`), count, pattern, and the bases down and across.
    offsets : (patterns, taps, 3)
        The offsets down and across, and the time.
    slopes : (bundles, 6), or (0, 6) for none
        Step, drift and spread, each down and across.
    """

    height: int
    width: int
    planes: Indices
    groups: Indices
    bundles: Indices
    offsets: Indices
    slopes: Indices
    wrap: bool = False
    spreads: bool = False
    origin: int = 0

    def __post_init__(self) -> None:
        for name in "planes", "groups", "bundles", "offsets", "slopes":
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def __reduce__(self) -> tuple[Any, ...]:
        # Without `record`, whose addresses mean nothing in another process.
        return Stencil, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @property
    def area(self) -> int:
        return self.height * self.width

    @cached_property
    def outputs(self) -> tuple[int, int]:
        """The range of cells in which the bundles lie."""
        if not len(self.bundles):
            return self.origin, self.origin
        out, count = self.bundles[:, OUT], self.bundles[:, COUNT]
        return self.origin + int(out.min()), self.origin + int((out + count).max())

    @cached_property
    def record(self) -> Indices:
        """What the kernels read: sizes, and the addresses of the tables."""
        sizes = self.height, self.width, self.wrap, self.planes.shape[1]
        tables = self.groups, self.bundles, self.slopes, self.offsets
        addresses = [table.ctypes.data if table.size else 0 for table in tables]
        first, end = self.outputs
        return np.array([*sizes, first - self.origin, *addresses, end - first], np.int64)

    def taps(self) -> tuple[Indices, Indices]:
        """Return the (group, tap) pairs that have a plane and outputs."""
        group, tap = np.nonzero((self.planes >= 0) & (np.diff(self.groups) > 0)[:, None])
        return np.ascontiguousarray(group), np.ascontiguousarray(tap)

    def group_sizes(self) -> Indices:
        return np.diff(starts_of(self.bundles[:, COUNT])[self.groups])

    def hulls(self) -> list[tuple[int, int]]:
        """Return the ranges of output cells and of input cells that the entries lie in."""
        planes = self.planes[self.planes >= 0]
        inputs = (int(planes.min()), int(planes.max()) + self.area) if len(planes) else (0, 0)
        return [inputs, self.outputs] if self.spreads else [self.outputs, inputs]

    @cached_property
    def counts(self) -> tuple[int, int, int]:
        """The ones, the non-empty rows and the non-empty columns."""
        group, tap = self.taps()
        order = np.argsort(self.planes[group, tap])
        group, tap = group[order], tap[order]
        reached = np.zeros(self.outputs[1] - self.outputs[0], np.bool_)
        marks = np.zeros(self.area, np.int32)
        planes = self.planes[group, tap]
        ones, read = _count(self.record.ctypes.data, group, tap, planes, reached, marks)
        written = int(np.count_nonzero(reached))
        return (ones, read, written) if self.spreads else (ones, written, read)

    @property
    def ones(self) -> int:
        return self.counts[0]

    def transposed(self) -> "Stencil":
        return replace(self, spreads=not self.spreads)

    def moved(self, dst: int, src: int) -> "Stencil":
        outputs, inputs = (src, dst) if self.spreads else (dst, src)
        planes = np.where(self.planes < 0, -1, self.planes + inputs)
        return replace(self, planes=planes, origin=self.origin + outputs)

    def as_runs(self) -> Indices:
        group, tap = self.taps()
        where = self.record.ctypes.data, group, tap, self.planes[group, tap], self.outputs[0]
        count = _list(*where, np.zeros((0, COLUMNS), np.int64))
        require(4 * 8 * COLUMNS * count, "listing the entries of a stencil", "use a smaller chain")
        table = np.zeros((count, COLUMNS), np.int64)
        _list(*where, table)
        if self.spreads:
            table[:, [DST, SRC]] = table[:, [SRC, DST]]
        return table

    def check(self, out_size: int, in_size: int) -> None:
        self._check_tables()
        out, count = self.bundles[:, OUT], self.bundles[:, COUNT]
        outputs, inputs = (in_size, out_size) if self.spreads else (out_size, in_size)
        if ((out < 0) | (out > outputs) | (count < 1) | (count > _FARTHEST)).any():
            raise ValueError("a stencil has an empty or misplaced bundle")
        if self.origin < 0 or self.outputs[1] > outputs:
            raise ValueError(f"a stencil's bundle leaves its array of {outputs} cells")
        order = np.argsort(out, kind="stable")
        if (np.diff(out[order]) < count[order][:-1]).any():
            raise ValueError("two bundles of a stencil overlap")
        planes = np.unique(self.planes[self.planes >= 0])
        if len(planes) and int(planes[-1]) + self.area > inputs:
            raise ValueError(f"a stencil's plane leaves its array of {inputs} cells")
        in_order = np.sort(self.planes, axis=1)
        repeated = (np.diff(in_order, axis=1) == 0) & (in_order[:, 1:] >= 0)
        if repeated.any() or (np.diff(planes) < self.area).any():
            raise ValueError("the planes of a stencil overlap, or a group has one twice")
        self._check_reach()

    def _check_tables(self) -> None:
        bundles, groups = self.bundles, self.groups
        if not (
            0 < self.height < _FARTHEST
            and 0 < self.width < _FARTHEST
            and self.planes.ndim == 2
            and bundles.shape[1:] == (5,)
            and self.slopes.shape in ((0, 6), (len(bundles), 6))
            and self.offsets.shape[1:] == (self.planes.shape[1], 3)
            and groups.shape == (len(self.planes) + 1,)
            and (groups[0], groups[-1]) == (0, len(bundles))
            and (groups[1:] >= groups[:-1]).all()
            and ((bundles[:, PATTERN] >= 0) & (bundles[:, PATTERN] < len(self.offsets))).all()
        ):
            raise ValueError("the tables of a stencil do not fit together")

    def _check_reach(self) -> None:
        """Positions that overflowed would defeat the clipping that keeps kernels in bounds."""

        def largest(values: Indices) -> int:
            return max(int(values.max(initial=0)), -int(values.min(initial=0)))

        count, time = largest(self.bundles[:, COUNT]), largest(self.offsets[..., 2])
        step, drift, spread = (largest(self.slopes[:, i : i + 2]) for i in (0, 2, 4))
        reach = largest(self.bundles[:, BASE_V:]) + largest(self.offsets[..., :2])
        if reach + count * step + time * (drift + count * spread) > _FARTHEST * ONE:
            raise ValueError("a stencil reaches more than 2**28 cells from its planes")


@inner
def bundles_of(record: int, group: int) -> range:
    groups = words(words(record)[_GROUPS])
    return range(groups[group], groups[group + 1])


@inner
def plane_width(record: int) -> int:
    return words(record)[_WIDTH]


@inner
def stretch(record: int, bundle: int, tap: int, done: int) -> tuple[int, ...]:
    """Locate the next outputs of a bundle, after the first `done`, that lie in the tap's plane.

    Returns `done` for the next call, or -1 at the end; their first (counted from the stencil's
    first) and their count (none if negative); their position and step, down and across.
    """
    fields = words(record)
    row = words(fields[_BUNDLES] + 40 * bundle)
    offset = words(fields[_OFFSETS] + 24 * (row[PATTERN] * fields[_TAPS] + tap))
    v, u, time = row[BASE_V] + offset[0], row[BASE_U] + offset[1], offset[2]
    dv, du = 0, ONE
    if fields[_SLOPES]:
        slope = words(fields[_SLOPES] + 48 * bundle)
        v, u = v + time * slope[DRIFT_V], u + time * slope[DRIFT_U]
        dv, du = slope[STEP_V] + time * slope[SPREAD_V], slope[STEP_U] + time * slope[SPREAD_U]
    v, u = v + done * dv, u + done * du
    height, width = fields[_HEIGHT] << FRACTION, fields[_WIDTH] << FRACTION
    if fields[_WRAP]:
        v, u = _wrapped(v, height), _wrapped(u, width)
    left = row[COUNT] - done
    begin_v, end_v = steps_inside(v, dv, height, left)
    begin_u, end_u = steps_inside(u, du, width, left)
    begin, end = max(begin_v, begin_u), min(end_v, end_u)
    out = row[OUT] - fields[_FIRST] + done + begin
    after = done + end if fields[_WRAP] and end < left else -1
    return after, out, end - begin, v + begin * dv, u + begin * du, dv, du


@inner
def _wrapped(at: int, limit: int) -> int:
    at += limit * (at < 0)  # spares the division in the usual case
    return at if 0 <= at < limit else at % limit


def _steps(record: int, groups: Indices, *_: Any) -> int:
    """Bound the work on so many taps, each of which may reach every output."""
    fields = words(record)
    return 4 * len(groups) * fields[_OUTPUTS]


@helper(work=_steps)
def _count(
    record: int, groups: Indices, taps: Indices, planes: Indices, reached: Array, marks: Array
) -> tuple[int, int]:
    """Count the entries, and the cells of planes that are read; mark the outputs reached."""
    ones = read = stamp = 0
    width = plane_width(record)
    for k in range(len(groups)):
        stamp += k == 0 or planes[k] != planes[k - 1]
        for bundle in bundles_of(record, groups[k]):
            done = 0
            while done >= 0:
                done, out, count, v, u, dv, du = stretch(record, bundle, taps[k], done)
                for i in range(count):
                    cell = ((v + i * dv) >> FRACTION) * width + ((u + i * du) >> FRACTION)
                    ones += 1
                    read += marks[cell] != stamp
                    marks[cell], reached[out + i] = stamp, True
    return ones, read


@helper(work=_steps)
def _list(
    record: int, groups: Indices, taps: Indices, planes: Indices, first: int, table: Indices
) -> int:
    """Count the runs of a stencil, and write them if `table` has lines."""
    lines = 0
    width = plane_width(record)
    for k in range(len(groups)):
        for bundle in bundles_of(record, groups[k]):
            done = 0
            while done >= 0:
                done, out, count, v, u, dv, du = stretch(record, bundle, taps[k], done)
                length = max(count, 1) if dv == 0 and du == ONE else 1
                for i in range(0, count, length):
                    if len(table):
                        cell = ((v + i * dv) >> FRACTION) * width + ((u + i * du) >> FRACTION)
                        table[lines, DST], table[lines, SRC] = first + out + i, planes[k] + cell
                        table[lines, DST_STEP] = table[lines, SRC_STEP] = table[lines, ROWS] = 1
                        table[lines, LENGTH] = length
                    lines += 1
    return lines
