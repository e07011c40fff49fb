"""Whole dyadic lines at a list of slopes, as the papers' Hough FBP takes them."""

import numpy as np

import boolprod as bp
from boolprod.support import Floats, Indices, Mask, Shape
from operators.partial import partial_fht


def dyadic_views(
    shape: Shape, slopes: Floats, swapped: Mask, depth: int | None
) -> tuple[bp.Chain, Floats, Indices]:
    """Return the sums along the dyadic line nearest to each slope, with their origins and lengths.

    Arguments and results are those of `subpixel_hough` and `subpixel_bins` at a refinement of 1.
    Each of the four types of lines is a pruned `partial_fht` of the given depth, on the image
    padded to a power of two, so that every depth gives the same sums.
    """
    size = 1 << (max(shape) - 1).bit_length()
    ends = np.rint(np.abs(slopes) * (size - 1)).astype(np.int64)
    heights, widths = np.where(swapped, shape[1], shape[0]), np.where(swapped, shape[0], shape[1])
    types = 2 * swapped + (slopes < 0)
    length = int((widths + ends).max())
    branches = []
    for kind in np.unique(types).tolist():
        turn = bp.permute(shape, (1, 0) if kind & 2 else (0, 1))
        if kind & 1:  # read from the bottom up, a negative slope is a positive one
            turn = bp.flip(turn.out_shape, 0) @ turn
        square = bp.pad(turn.out_shape, [(0, size - n) for n in turn.out_shape]) @ turn
        end, x = np.meshgrid(ends[types == kind], np.arange(length), indexing="ij")
        branches.append(partial_fht(size, np.c_[x.ravel(), end.ravel()], depth) @ square)
    stacked = bp.stack(branches)
    rows = bp.reshape(stacked.out_shape, (len(slopes), 1, length))
    in_order = bp.select(rows.out_shape, np.argsort(np.argsort(types, kind="stable")))
    # The middle row stands for the line, since a dyadic slope is only near the true one.
    middle = (heights - 1) / 2
    origins = (np.abs(slopes) - ends / max(size - 1, 1) + 2 * np.minimum(slopes, 0)) * middle
    return bp.Chain([stacked, rows, in_order]).pruned(), origins, widths + ends
