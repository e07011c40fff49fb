"""Sums along any family of shift-invariant patterns, by halving and sharing."""

import numpy as np
from numpy.typing import ArrayLike

import boolprod as bp
from boolprod.support import Indices, as_size, unmasked
from operators.strips import ROW, Part, Strip, check_split, first_half, strip_sums


def pattern_sums(
    patterns: ArrayLike, width: int, *, wrap: bool = False, split: str = "ds"
) -> bp.Chain:
    """Return the sums of an image along the given curves, each at every horizontal position.

    Every pattern is halved, halves that are equal up to a shift are summed once, and so on down
    to single rows. On digital lines this is the ASD2 algorithm.

    Parameters
    ----------
    patterns : array_like of int, shape (count, height)
        Placed at x, pattern p takes the pixels ``(y, x + patterns[p, y])``.
    width : int
        The image's columns.
    wrap : bool
        Whether patterns wrap around the image's sides, or pixels outside are zero.
    split : {"ds", "dt"}
        Rows are divided in the middle, or at the largest power of two below their count.

    Returns
    -------
    Chain
        (height, width) -> (count, width + ptp(patterns)), where column j holds the position
        ``x = j - patterns.max()``; with `wrap`, (count, width) and ``x = j``. With `wrap`, it takes
        `width` additions for each distinct part of two or more rows.

    Examples
    --------
    >>> pattern_sums([[0, 0], [0, 1]], 3)([[1, 2, 3], [10, 20, 30]])
    array([[ 0, 11, 22, 33],
           [10, 21, 32,  3]])
    """
    check_split(split)
    width, given = as_size(width, "width"), unmasked("patterns", patterns, "fill them in first")
    if given.ndim != 2 or not given.size or not width:
        raise ValueError(
            "patterns must have shape (count, height) and the image a width, all from 1 up, "
            f"got shape {given.shape} and width {width}"
        )
    if given.dtype.kind not in "iu":
        raise TypeError(
            f"patterns must be whole numbers, got {given.dtype}; use np.rint(...).astype(int)"
        )
    if max(int(given.max()), -int(given.min())) >= 1 << 31:
        raise ValueError("patterns must stay within 2**31 columns of the image")
    shifts = (0 if wrap else int(given.max())) - given.astype(np.int64)
    top = _shared(shifts, split)
    if len(top.strip.reach) < len(shifts) or not top.strip.parts:
        whole = Strip.of(top)
    else:  # all differ, so the last sums are made in their places
        whole = Strip.of(
            *(Part(s, p[top.pattern], at[top.pattern] + top.shift) for s, p, at in top.strip.parts)
        )
    return strip_sums(whole, width, wrap)


def _shared(shifts: Indices, split: str) -> Part:
    """Return the distinct patterns of these rows, and which of them each pattern is, moved."""
    count, rows = shifts.shape
    if rows == 1:
        return Part(ROW, np.zeros(count, np.int64), shifts[:, 0])
    upper, lower = (_shared(half, split) for half in np.hsplit(shifts, [first_half(rows, split)]))
    least = np.minimum(upper.shift, lower.shift)
    pair = np.unique(upper.pattern * count + lower.pattern, return_inverse=True)[1]
    gap = lower.shift - upper.shift
    _, first, which = np.unique((pair << 34) + gap, return_index=True, return_inverse=True)
    halves = (
        Part(s, pattern[first], (shift - least)[first]) for s, pattern, shift in (upper, lower)
    )
    return Part(Strip.of(*halves), which, least)
