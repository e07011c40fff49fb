"""The cells that runs touch on one side, found without listing them.

The cells are folded into a grid whose width is a stride that the runs share. A strided run is then
a rectangle or a few, and the union of rectangles comes from a sweep.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from boolprod.forms.cells import Cells
from boolprod.forms.runs import COLUMNS, DST, LENGTH, ROW, ROWS, STEP, hull
from boolprod.support.compiling import helper, inner
from boolprod.support.indices import Indices, ranks
from boolprod.support.limits import require

_CHUNK = 1 << 20  # intervals of one sweep
_FEW = 1 << 14  # intervals that cost nothing to list
_CANDIDATES = 3
_HEIGHT, _SPANNING, _COVERED = range(3)  # of a node in a tree of bands


class _Lattices(NamedTuple):
    """The cells ``start + i * step + j * stride`` for ``i < length`` and ``j < rows``."""

    start: Indices
    step: Indices
    length: Indices
    stride: Indices
    rows: Indices


class Rectangles(NamedTuple):
    top: Indices
    bottom: Indices
    left: Indices
    right: Indices

    def turned(self) -> "Rectangles":
        return Rectangles(self.left, self.right, self.top, self.bottom)


class Grid(NamedTuple):
    """The cells ``row * width + column`` of separate rectangles."""

    width: int
    rectangles: Rectangles

    def intervals(self) -> Indices:
        """Count the intervals of cells in each rectangle."""
        top, bottom, left, right = self.rectangles
        return np.where(right - left == self.width, 1, bottom - top)

    def cells(self) -> Cells:
        (top, bottom, left, right), counts = self.rectangles, self.intervals()
        require(80 * counts.sum(dtype=float), "listing the cells in use", "use a smaller size")
        starts = np.repeat(top * self.width + left, counts) + ranks(counts) * self.width
        sizes = (right - left) * (bottom - top) // counts
        return Cells.of(starts, starts + np.repeat(sizes, counts))


def count_touched(table: Indices, side: int, others: Cells) -> int:
    """Count the cells that a table of runs touches on one side, together with some others."""
    solid, lattices = _sorted_out(table, side, others)
    if len(lattices.start):
        solid, lattices = _by_residues(solid, lattices)
    if not len(lattices.start):
        return solid.count
    rectangles = _joined(_folded(solid, lattices)[1])
    edges, first, last = _bands(rectangles)
    at = np.r_[rectangles.left, rectangles.right]
    leaves = 1 << (len(edges) - 1).bit_length()
    tree = np.zeros((2 * leaves, 3), np.int64)
    tree[leaves : leaves + len(edges) - 1, _HEIGHT] = np.diff(edges)
    return int(_area(np.argsort(at), at, first.copy(), last.copy(), tree))


def touched(table: Indices, side: int, others: Cells) -> Cells | Grid:
    """Return the cells that a table of runs touches on one side, and some others."""
    solid, lattices = _sorted_out(table, side, others)
    if not len(lattices.start):
        return solid
    width, rectangles = _folded(solid, lattices)
    return Grid(width, _joined(_union(rectangles)))


def _sorted_out(table: Indices, side: int, others: Cells) -> tuple[Cells, _Lattices]:
    """Return the cells that are quickly listed, and the runs that reach beyond those."""
    # Most runs are plain intervals, which are set aside at little cost.
    plain = (table[:, ROWS] == 1) & (table[:, side + STEP] == 1)
    starts, sizes = table[:, side][plain], table[:, LENGTH][plain]
    others, table = others | Cells.of(starts, starts + sizes), np.asfortranarray(table[~plain])
    start, stop = hull(table, side)
    step, stride = np.abs(table[:, side + STEP]), np.abs(table[:, side + ROW])
    length, rows = np.where(step, table[:, LENGTH], 1), np.where(stride, table[:, ROWS], 1)
    swap = (length > 1) & ((rows == 1) | (stride < step))
    step, stride = np.where(swap, stride, step), np.where(swap, step, stride)
    length, rows = np.where(swap, rows, length), np.where(swap, length, rows)
    step, stride = np.where(length > 1, step, 1), np.where(rows > 1, stride, 1)
    # Rows that meet or overlap in step make one line.
    line = (stride <= step * length) & (stride % step == 0)
    rows[line], stride[line] = (stop - start - 1)[line] // step[line] + 1, step[line]
    length[line] = step[line] = 1
    gaps = stride > 1
    solid = others | Cells.of(start[~gaps], stop[~gaps])
    rest = np.flatnonzero(gaps)
    rest = rest[solid.find(start[rest], stop[rest]) < 0]
    lattices = _Lattices(*(column[rest] for column in (start, step, length, stride, rows)))
    if (_teeth(lattices) * lattices.rows).sum(dtype=float) > _FEW + 4 * len(solid.starts):
        return solid, lattices
    first, size = _intervals(lattices, lattices.rows)[:2]
    return solid | Cells.of(first, first + size), _Lattices(*(column[:0] for column in lattices))


def _intervals(lattices: _Lattices, rows: Indices) -> tuple[Indices, Indices, Indices, Indices]:
    """List the intervals of so many first rows: their starts, sizes, lattices and rows."""
    start, step, length, stride, _ = lattices
    teeth = _teeth(lattices)
    counts = rows * teeth
    require(400 * counts.sum(dtype=float), "counting the cells in use", "use a smaller size")
    of = np.repeat(np.arange(len(counts)), counts)
    row, tooth = np.divmod(ranks(counts), teeth[of])
    first = np.add(start[of], row * stride[of] + tooth * step[of], dtype=np.int64)
    return first, np.where(step == 1, length, 1)[of], of, row


def _by_residues(solid: Cells, lattices: _Lattices) -> tuple[Cells, _Lattices]:
    """Renumber the cells by their residues under a step that all share, which closes its gaps."""
    start, step, length, stride, rows = lattices
    shared = int(np.gcd.reduce(np.r_[step[length > 1], stride]))
    if shared == 1 or shared * len(solid.starts) >= _teeth(lattices).sum(dtype=float) / 2:
        return solid, lattices
    end = (start + step * (length - 1) + stride * (rows - 1)).max()
    apart = max(end, solid.stops.max(initial=0)) // shared + 2
    if len(solid.starts):
        residue = np.arange(shared)[:, None]
        ends = (residue * apart - (residue - end) // shared for end in (solid.starts, solid.stops))
        solid = Cells.of(*(end.ravel() for end in ends))
    start, step = start % shared * apart + start // shared, np.maximum(step // shared, 1)
    table = np.zeros((len(start), COLUMNS), np.int64)
    table[:, [DST, STEP, LENGTH, ROW, ROWS]] = np.c_[start, step, length, stride // shared, rows]
    return _sorted_out(table, DST, solid)


def _teeth(lattices: _Lattices) -> Indices:
    """Count the intervals of one row."""
    return np.where(lattices.step == 1, 1, lattices.length)


def _phases(lattices: _Lattices, width: int) -> Indices:
    """Count the rows until one lies straight below the first, on a grid of this width."""
    stride, rows = lattices.stride, lattices.rows
    return np.where(width % stride == 0, np.minimum(width // stride, rows), rows)


def _folded(solid: Cells, lattices: _Lattices) -> tuple[int, Rectangles]:
    """Return the width of a grid on which the cells make few rectangles, and those rectangles."""
    turned = _Lattices(*(lattices[k] for k in (0, 3, 4, 1, 2)))
    strides, which = np.unique(np.r_[lattices.stride, lattices.step], return_inverse=True)
    spared = np.r_[lattices.rows * _teeth(lattices), turned.rows * _teeth(turned)]
    weights = np.bincount(which, spared) * (strides > 1)
    common = strides[np.argsort(-weights)[:_CANDIDATES]].tolist()
    widths = {*common, *(math.lcm(*common[:k]) for k in range(1, len(common) + 1))}

    def needed(width: int) -> list[Indices]:
        straight, across = (_phases(one, width) * _teeth(one) for one in (lattices, turned))
        return [straight, np.where(turned.stride > 1, across, straight)]

    width = min((w for w in widths if 1 < w < 1 << 50), key=lambda w: np.min(needed(w), 0).sum())
    as_they_are, if_turned = needed(width)
    lattices = _Lattices(*np.where(if_turned < as_they_are, turned, lattices))
    phases = _phases(lattices, width)
    first, size, of, phase = _intervals(lattices, phases)
    first, size = np.r_[solid.starts, first], np.r_[solid.stops - solid.starts, size]
    height = np.r_[np.ones_like(solid.starts), -((phase - lattices.rows[of]) // phases[of])]
    # An interval is the end of one row of the grid, some whole rows, and the start of another.
    (top, left), (last, right) = np.divmod(first, width), np.divmod(first + size, width)
    long = np.flatnonzero(left + size > width)
    head = top, top + height, left, np.minimum(left + size, width)
    top, last, height, zero = top[long], last[long], height[long], np.zeros_like(long)
    body, tail = (top + 1, last, zero, zero + width), (last, last + height, zero, right[long])
    top, bottom, left, right = map(np.concatenate, zip(head, body, tail, strict=True))
    real = (bottom > top) & (right > left)
    return width, Rectangles(top[real], bottom[real], left[real], right[real])


def _joined(rectangles: Rectangles) -> Rectangles:
    return _joined_across(_joined_across(rectangles.turned()).turned())


def _joined_across(rectangles: Rectangles) -> Rectangles:
    """Join the rectangles that have the same rows, where they meet."""
    top, bottom, left, right = rectangles
    order = np.lexsort((left, bottom, top))
    top, bottom, left, right = (column[order] for column in rectangles)
    group = np.cumsum((np.diff(top, prepend=-1) != 0) | (np.diff(bottom, prepend=-1) != 0))
    width = int(right.max()) + 1
    if int(group[-1]) * width >> 62:
        return rectangles
    cells = Cells.of(group * width + left, group * width + right)
    joined, left = np.divmod(cells.starts, width)
    member = np.searchsorted(group, joined)
    return Rectangles(top[member], bottom[member], left, cells.stops - joined * width)


def _union(rectangles: Rectangles) -> Rectangles:
    """Return separate rectangles of the same cells, swept in the cheaper direction."""
    rectangles = _joined(rectangles)
    down, across = _bands(rectangles), _bands(rectangles.turned())
    if (across[2] - across[1]).sum() < (down[2] - down[1]).sum():
        return _swept(rectangles.turned(), *across).turned()
    return _swept(rectangles, *down)


def _bands(rectangles: Rectangles) -> tuple[Indices, Indices, Indices]:
    """Return the edges of the bands of rows, and the range of bands that each rectangle spans."""
    edges, band = np.unique(np.r_[rectangles.top, rectangles.bottom], return_inverse=True)
    return edges, band[: len(rectangles.top)], band[len(rectangles.top) :]


def _swept(rectangles: Rectangles, edges: Indices, first: Indices, last: Indices) -> Rectangles:
    width = int(rectangles.right.max()) + 1
    depth = np.cumsum(np.bincount(first, minlength=len(edges)) - np.bincount(last))
    chunks = np.flatnonzero(np.diff(np.cumsum(depth) // _CHUNK, prepend=-1, append=-1))
    parts = []
    for low, high in pairwise(chunks):
        begin = np.maximum(first, low)
        counts = np.maximum(np.minimum(last, high) - begin, 0)
        at = (np.repeat(begin, counts) + ranks(counts)) * width
        cells = Cells.of(*(at + np.repeat(side, counts) for side in rectangles[2:]))
        band, left = np.divmod(cells.starts, width)
        parts.append((edges[band], edges[band + 1], left, cells.stops - band * width))
    return Rectangles(*map(np.concatenate, zip(*parts, strict=True)))


@helper(work=lambda order, *_: 40 * len(order))
def _area(order: Indices, at: Indices, first: Indices, last: Indices, tree: Indices) -> int:
    """Sweep over the sides of rectangles, with a segment tree of the bands that they cover.

    `at` has all the left sides, and then all the right ones.
    """
    leaves, area, before = len(tree) >> 1, 0, 0
    for node in range(leaves - 1, 0, -1):
        tree[node, _HEIGHT] = tree[2 * node, _HEIGHT] + tree[2 * node + 1, _HEIGHT]
    for side in order:
        area, before = area + tree[1, _COVERED] * (at[side] - before), at[side]
        k, change = (side, 1) if side < len(first) else (side - len(first), -1)
        low, high = leaves + first[k], leaves + last[k]
        above_low, above_high = low, high - 1
        while above_low:
            if low < high and low & 1:
                _update(tree, low, change)
                low += 1
            if low < high and high & 1:
                high -= 1
                _update(tree, high, change)
            _update(tree, above_low, 0)
            _update(tree, above_high, 0)
            low, high, above_low, above_high = low >> 1, high >> 1, above_low >> 1, above_high >> 1
    return area


@inner
def _update(tree: Indices, node: int, change: int) -> None:
    tree[node, _SPANNING] += change
    below = 0
    if 2 * node < len(tree):
        below = tree[2 * node, _COVERED] + tree[2 * node + 1, _COVERED]
    tree[node, _COVERED] = tree[node, _HEIGHT] if tree[node, _SPANNING] > 0 else below
