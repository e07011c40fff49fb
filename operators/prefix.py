"""Prefix sums and summed-area tables, by the scheme of Brent and Kung."""

from typing import Any

import numpy as np

import boolprod as bp
from boolprod.support import ShapeLike
from operators.separable import Axes, separable


def prefix_sums(shape: ShapeLike, axis: Axes = None) -> bp.Chain:
    """Return `numpy.cumsum` along the given axes; along all, the default, a summed-area table.

    A line of n cells takes ``2 n - popcount(n) - bit_length(n)`` additions, which is
    ``2 n - 2 - log2(n)`` for a power of two, at a depth of 2 log2(n). The transpose gives suffix
    sums.

    Examples
    --------
    >>> prefix_sums((2, 3))([[1, 2, 3], [4, 5, 6]])
    array([[ 1,  3,  6],
           [ 5, 12, 21]])
    """
    return separable(shape, axis, lambda n, _: _scan(n))


def _scan(n: int) -> bp.Chain:
    """Scan the sums of pairs, which gives the odd cells, and add the even ones to those."""
    if n < 2:
        return bp.reshape(n, n)
    pairs = bp.Factor.from_map(n, n // 2, lambda i: [2 * i, 2 * i + 1])
    both = bp.stack([_scan(n // 2) @ pairs, bp.reshape(n, n)])  # n // 2 cells, then the input

    def mend(i: Any) -> list[Any]:
        return [(i - 1) // 2, np.where(i % 2 == 0, n // 2 + i, -1)]

    return bp.Chain([both, bp.Factor.from_map(both.out_shape, n, mend)])
