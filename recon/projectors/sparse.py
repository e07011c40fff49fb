"""A sparse matrix with a row for each ray, counted before it is stored."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from boolprod.support import Array, require, share
from recon.geometry import Geometry
from recon.geometry.base import view_blocks

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Rows = Callable[[slice, Array, Array, Array], None]


def ray_matrix(geometry: Geometry, width: int, rows: Rows, advice: str) -> "csr_array":
    """Collect the entries that ``rows(views, ends, columns, values)`` gives for blocks of views.

    It stores a ray's entries from that ray's place in `ends`, and moves the place past them.
    Given empty `columns`, it only moves the places.
    """
    from scipy.sparse import csr_array

    height = math.prod(geometry.data_shape)

    def visit(ends: Array, columns: Array, values: Array) -> None:
        by_view = ends.reshape(geometry.views, -1)
        blocks = view_blocks(geometry, 1 << 12)
        share(lambda views: rows(views, by_view[views].ravel(), columns, values), blocks)

    require(16 * height, f"a matrix of {height:,} rays", advice)
    starts = np.zeros(height + 1, np.int64)
    visit(starts[1:], np.empty(0, np.int32), np.empty(0))
    count = int(np.cumsum(starts, out=starts)[-1])
    index = np.dtype(np.int32 if max(count, height, width) < 1 << 31 else np.int64)
    require(count * (8 + index.itemsize), f"a matrix of {count:,} entries", advice)
    columns, values = np.empty(count, index), np.empty(count)
    visit(starts[:-1].copy(), columns, values)
    matrix = csr_array((values, columns, starts.astype(index)), (height, width))
    matrix.sort_indices()
    return matrix
