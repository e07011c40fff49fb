"""The fast Hough transform stopped early and aggregated (Polevoy et al. 2023), in 2D and 3D."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import boolprod as bp
from boolprod.support import Indices, unmasked
from operators.joining import Half, join
from operators.partial_cost import best_depth, checked_depth, levels_of


def partial_fht(size: int, lines: ArrayLike, depth: int | None = None) -> bp.Chain:
    """Return the sums along chosen dyadic lines: partial sums, then their aggregation.

    This is the chain of Polevoy et al. (2023) to the letter: padding to twice the width, `depth`
    factors that join strips in pairs (B_1 .. B_k), and one that adds a partial sum from each strip
    (S). It adds padding zeros and patterns that no line uses; `Chain.pruned` drops both.

    Parameters
    ----------
    size : int
        The side of the image or volume, a power of two: the paper's 2^n.
    lines : array_like of int, shape (q, 2) or (q, 4)
        Rows (x, a) on ``image[y, x]``, or (x, y, a, b) on ``volume[z, y, x]``. A line starts at x
        (and y), below 2 size, in the first row or plane. It ends a (and b), below size, further
        back, wrapping around the padded array. Lines may repeat.
    depth : int, optional
        The paper's k: partial sums span 2^k rows. By default the depth with the fewest additions.

    Returns
    -------
    Chain
        (size, size) or (size, size, size) -> (q,), with the additions of `partial_fht_additions`.

    Examples
    --------
    >>> partial_fht(4, [(3, 0), (3, 3)])(np.arange(16).reshape(4, 4))
    array([36, 30])
    """
    levels = levels_of(size)
    size, (starts, slopes) = 1 << levels, _checked_lines(lines, 1 << levels)
    count, across = starts.shape
    if depth is None:
        depth = best_depth(size, count, across + 1)
    depth = checked_depth(depth, levels)
    padding = bp.Factor.from_map(
        (size,) * (across + 1), _shape(size, 0, across), lambda z, *rest: [(z, *rest[across:])]
    )
    joins = [_join(size, level, across) for level in range(1, depth + 1)]
    return bp.Chain([padding, *joins, _aggregate(size, depth, starts, slopes)])


def _shape(size: int, level: int, across: int) -> tuple[int, ...]:
    """The axes of the partial sums (R_level): (strip, a, x), or (strip, b, a, y, x)."""
    return size >> level, *[1 << level] * across, *[2 * size] * across


def _join(size: int, level: int, across: int) -> bp.Factor:
    """Join strips in pairs: B_level, equations (33) and (73)."""

    def half(which: int, strip: Any, *slopes: Any) -> Half:
        shifts = [(a + 1) // 2 if which else 0 for a in slopes]
        return Half((2 * strip + which, *(a // 2 for a in slopes)), shifts)

    return join(_shape(size, level - 1, across), _shape(size, level, across), half, across, True)


def _aggregate(size: int, depth: int, starts: Indices, slopes: Indices) -> bp.Factor:
    """Add a partial sum from each strip: S, equations (38) and (76)."""
    across, strips = starts.shape[1], size >> depth
    sizes, shape = (size,) * across, _shape(size, depth, across)
    distinct, pattern = np.unique(np.ravel_multi_index(tuple(slopes.T), sizes), return_inverse=True)
    slope = np.stack(np.unravel_index(distinct, sizes), axis=1)
    offsets = np.zeros((len(distinct), 1, across), int)
    while offsets.shape[1] < strips:  # the recursion of Algorithms 4 and 12, on all slopes at once
        halves = np.stack([offsets, offsets - (slope[:, None] + 1) // 2], axis=2)
        offsets, slope = halves.reshape(len(slope), 2 * offsets.shape[1], across), slope // 2
    planes = np.ravel_multi_index((np.arange(strips), *slope.T[..., None]), shape[:-across])
    return bp.Factor.from_stencil(shape, starts, planes, offsets, pattern, wrap=True)


def _checked_lines(lines: ArrayLike, size: int) -> list[Indices]:
    given = unmasked("lines", lines, "leave those lines out")
    if given.shape == (0,):
        given = given.reshape(0, 2)
    if given.ndim != 2 or given.shape[1] not in (2, 4):
        raise ValueError(
            f"lines must have shape (q, 2) for (x, a) or (q, 4) for (x, y, a, b), got {given.shape}"
        )
    if given.size and given.dtype.kind not in "iu":
        raise TypeError(f"lines must be integers, got {given.dtype}; round them with .astype(int)")
    names = ["x", "a"] if given.shape[1] == 2 else ["x", "y", "a", "b"]
    limits = np.repeat([2 * size, size], len(names) // 2)
    for row, column in np.argwhere((given < 0) | (given >= limits))[:1]:
        raise ValueError(
            f"{names[column]} must lie in [0, {limits[column]}) at size {size}, "
            f"but line {row} has {names[column]} = {given[row, column]}"
        )
    # In the order of the axes: (y, x) and (b, a).
    return [half[:, ::-1] for half in np.hsplit(given.astype(np.int64, copy=False), 2)]
