"""Sums over a sliding window, by doubling."""

from collections.abc import Sequence

import numpy as np

import boolprod as bp
from boolprod.support import ShapeLike, as_shape
from operators.separable import Axes, separable


def window_sums(shape: ShapeLike, window: int | Sequence[int], axis: Axes = None) -> bp.Chain:
    """Return the sums over every window that lies inside an array, with no subtraction.

    Parameters
    ----------
    shape : tuple of int
    window : int, or one for each of the axes
    axis : int or tuple of int, optional
        By default, all axes.

    Returns
    -------
    Chain
        An axis of n cells becomes n - window + 1. The window grows by its binary digits, doubling
        or gaining one cell, at under one addition a cell for each step. For a window of 2^k, a line
        takes ``k (n + 1) - 2 (2^k - 1)`` additions.

    Examples
    --------
    >>> window_sums(6, 3)([1, 2, 3, 4, 5, 6])
    array([ 6,  9, 12, 15])
    """
    widths = as_shape(window, "window")
    count = len(as_shape(shape)) if axis is None else np.size(axis)
    if len(widths) not in (1, count):
        raise ValueError(f"window must be one width or {count}, got {widths}")
    return separable(shape, axis, lambda n, k: _window(n, widths[k % len(widths)]))


def _window(n: int, width: int) -> bp.Chain:
    if not 1 <= width <= n:
        raise ValueError(f"a window must have from 1 to {n} cells, the axis's length, got {width}")
    if width == 1:
        return bp.reshape(n, n)
    if width % 2:
        return bp.add([_window(n - 1, width - 1) @ bp.crop(n, (0, 1)), bp.crop(n, (width - 1, 0))])
    count, half = n - width + 1, width // 2
    halves = bp.Factor.from_map(count + half, count, lambda i: [i, i + half])
    return bp.Chain([_window(n, half), halves] if half > 1 else [halves])
