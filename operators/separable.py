"""A one-dimensional algorithm, applied along several axes in turn."""

from collections.abc import Callable, Sequence

from numpy.lib.array_utils import normalize_axis_tuple

import boolprod as bp
from boolprod.support import ShapeLike, as_shape

Axes = int | Sequence[int] | None


def separable(shape: ShapeLike, axis: Axes, line: Callable[[int, int], bp.Chain]) -> bp.Chain:
    """Apply ``line(length, k)`` along the k-th of the given axes, or of all."""
    shape = as_shape(shape)
    axes = range(len(shape)) if axis is None else normalize_axis_tuple(axis, len(shape))
    steps: list[bp.Chain] = []
    for k, which in enumerate(axes):
        steps.append(bp.along(line(shape[which], k), shape, which))
        shape = steps[-1].out_shape
    return bp.Chain(steps or [bp.reshape(shape, shape)])
