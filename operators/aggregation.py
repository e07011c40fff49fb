"""The aggregation matrix: each line adds one partial sum from every strip."""

import numpy as np

import boolprod as bp
from boolprod.forms import Stencil
from boolprod.support import Indices, Shape, ranks, starts_of

_LARGEST_GROUP = 1 << 16  # lines; their sums then stay in the cache from one strip to the next
_SMALLEST_GROUP = 1 << 11


def aggregation(
    in_shape: Shape,
    plane: tuple[int, int],
    lines: int,
    planes: Indices,
    classes: Indices,
    bundles: Indices,
    offsets: Indices,
    slopes: Indices | None = None,
    wrap: bool = False,
) -> bp.Factor:
    """Return the factor `in_shape` -> (lines,) as a stencil, whose entries are never listed.

    The input consists of planes of shape `plane`, and bundle b reads those numbered
    ``planes[classes[b]]``. The tables are those of `boolprod.forms.Stencil`.
    """
    order = np.argsort(classes, kind="stable")
    classes, bundles = classes[order], bundles[order]
    # A class with many lines becomes several groups, which threads can take apart.
    size = int(np.clip(lines // 8, _SMALLEST_GROUP, _LARGEST_GROUP))
    before = starts_of(bundles[:, 1])
    before = before[:-1] - before[np.arange(len(classes)) - ranks(np.bincount(classes))]
    first = np.flatnonzero(np.diff(classes, prepend=-1) | np.diff(before // size, prepend=0))
    height, width = plane
    form = Stencil(
        height,
        width,
        np.where(planes < 0, -1, planes * height * width)[classes[first]],
        np.append(first, len(bundles)),
        bundles,
        offsets,
        np.zeros((0, 6), np.int64) if slopes is None else slopes[order],
        wrap,
    )
    return bp.Factor(in_shape, (lines,), (form,))
