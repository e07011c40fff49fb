"""Chen's projector: each voxel is weighted by the length of the ray inside it."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from boolprod.support import Array, require, share, thread_count
from recon.geometry import Geometry, Grid
from recon.geometry.base import view_blocks
from recon.projectors import _exact
from recon.projectors.base import MEMORY_ADVICE, Projector
from recon.projectors.sparse import ray_matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BLOCK = 1 << 18  # rays described at once
_TASK = 1 << 12  # rays that a thread takes at once


class ExactProjector(Projector):
    """Exact line integrals of an image that is constant in each voxel, with no stored matrix.

    A ray takes O(N). A voxel holds its faces towards lower indices, so a ray along a face, to
    within rounding, counts once: in the voxel with the higher index (Chen, section 4.1). A call
    needs one more copy of the image, and gives the same bits for any number of threads.
    """

    def __init__(self, geometry: Geometry, grid: Grid) -> None:
        super().__init__(geometry, grid)
        if max(grid.shape) > 1 << 30 or math.prod(self.out_shape[1:]) > 1 << 30:
            raise ValueError(
                "a side of the grid and the rays of a view must number 2^30 at most, "
                f"got {grid.shape} and {self.out_shape[1:]}; {MEMORY_ADVICE}"
            )
        # Odd sides keep the voxels of a ray out of each other's cache sets.
        self._padded = tuple((n + 2) | 1 for n in grid.shape)
        self._inside = (slice(None), *(slice(1, n + 1) for n in grid.shape))
        require(
            4 * (2 * math.prod(self._padded) + math.prod(self.out_shape)),
            f"an exact projector from {grid.shape} to {self.out_shape}, in float32,",
            MEMORY_ADVICE,
        )

    def _on(self, geometry: Geometry) -> "ExactProjector":
        return ExactProjector(geometry, self._grid)

    def _apply(self, x: Array, out: Array) -> None:
        padded = self._blank(len(x), x.dtype)
        padded[self._inside] = x
        images, planes = padded.reshape(len(x), -1), max(self.in_shape)
        for views, rays in self._blocks():
            data = np.empty((len(x), len(rays)), x.dtype)
            share(
                partial(_exact.project, planes=planes, images=images, data=data),
                (rays[i : i + _TASK] for i in range(0, len(rays), _TASK)),
            )
            out[:, views] = data.reshape(len(x), -1, *self.out_shape[1:])

    def _apply_transposed(self, y: Array, out: Array) -> None:
        padded = self._blank(len(y), y.dtype)
        for views, rays in self._blocks():
            data = y[:, views].copy().reshape(len(y), -1)
            for axis in np.flatnonzero(np.bincount(rays["axis"])).tolist():
                self._spread(rays, axis, data, padded.reshape(len(y), -1))
        out[...] = padded[self._inside]

    def _spread(self, rays: Array, axis: int, data: Array, images: Array) -> None:
        """Backproject the rays of one axis. Each thread owns a slab across that axis.

        A voxel receives its rays in their order, wherever the slabs are cut.
        """
        size, threads = self.in_shape[axis], thread_count()
        slabs = min(threads * -(-size // (threads * _exact.PLANES)), -(-size // 8))
        cuts = (size * i // slabs for i in range(slabs + 1))
        share(lambda slab: _exact.backproject(rays, axis, *slab, data, images), pairwise(cuts))

    def to_sparse(self) -> "csr_array":
        """Return the lengths as a float64 SciPy CSR array, of flat rays by flat voxels.

        Examples
        --------
        >>> from recon import Rays, projector
        >>> projector(Rays((0, 0), (1, 1)), 2, method="exact").to_sparse().toarray().round(3)
        array([[0.   , 1.414, 1.414, 0.   ]])
        """
        width = math.prod(self.in_shape)
        column_of = self._blank(1, np.dtype(np.int64))
        column_of -= 1
        column_of[self._inside] = np.arange(width).reshape(self.in_shape)

        def rows(views: slice, ends: Array, columns: Array, lengths: Array) -> None:
            _exact.entries(self._rays(views), column_of.ravel(), ends, columns, lengths)

        advice = "call the projector, which stores no matrix, or take a subset of its views"
        return ray_matrix(self.geometry, width, rows, advice)

    def _blank(self, batch: int, dtype: np.dtype) -> Array:
        shape = (batch, *self._padded)
        require(math.prod(shape) * dtype.itemsize, f"a working image of {shape}", MEMORY_ADVICE)
        return np.zeros(shape, dtype)

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        return ((views, self._rays(views)) for views in view_blocks(self.geometry, _BLOCK))

    def _rays(self, views: slice) -> Array:
        """Describe the rays of some views, by detector row: a row stays near one slice."""
        ndim, shape = self.geometry.ndim, np.array(self.in_shape)
        by_view = (views.stop - views.start, *(1, 1, *self.out_shape[1:])[-2:])
        numbers = np.arange(math.prod(by_view)).reshape(by_view).swapaxes(0, 1).copy()
        points, directions = (
            np.require(part.reshape(*by_view, ndim).swapaxes(0, 1), None, ["C", "W"])
            for part in self.geometry.rays(views)
        )
        corner = self._grid.in_voxels(np.zeros(ndim), np.zeros(ndim))[0] + 0.5
        strides = np.array([math.prod(self._padded[k + 1 :]) for k in range(ndim)])
        rays = np.empty(numbers.shape, _exact.RAY)
        _exact.describe(points, directions, corner, self._grid.steps, shape, strides, numbers, rays)
        return rays.ravel()
