"""The fast projector for parallel beams: a sub-pixel Hough chain, then interpolation at the rays.

Interpolating linearly in every phase of the bins is Joseph's method, with each pixel moved to its
bin.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from boolprod.support import ONE, Array, blocks, require, share
from recon.geometry import Geometry, Grid, ParallelBeam
from recon.projectors._weights import interpolate
from recon.projectors.base import Projector
from recon.projectors.bins import parallel_bins

_BATCH_BINS = 1 << 22  # slices go through the chain together up to about this many bins
_BLOCK_RAYS = 1 << 15
_FARTHEST = 1 << 29  # voxels; fixed-point positions hold no more


class ParallelProjector(Projector):
    """`chain` takes one slice to its bins, (views, phases, places); a volume is a batch."""

    def __init__(self, geometry: ParallelBeam, grid: Grid, refinement: int) -> None:
        super().__init__(geometry, grid)
        cells = math.prod(grid.shape) + math.prod(geometry.data_shape)
        cells += 2 * refinement**2 * math.prod(grid.shape[-2:])
        require(
            4 * cells, f"projecting {grid.shape}", "use a coarser grid, or fewer slices at a time"
        )
        self._refinement, self._rows = refinement, _row_weights(geometry, grid)
        self.chain, first, spacing, self._lengths = parallel_bins(geometry, grid, refinement)
        start, step = -first / spacing, 1 / spacing
        if np.abs(start).max() + np.abs(step).max() * geometry.columns > _FARTHEST:
            raise ValueError(
                f"the detector reaches over {_FARTHEST:,} voxels from the grid; "
                "give pixel_size, voxel_size and offset in one unit"
            )
        self._places = np.rint(np.c_[start, step] * ONE).astype(np.int64)
        self._paths = math.prod(grid.voxel[-2:]) / geometry.pixel_size * np.abs(step)

    def _on(self, geometry: Geometry) -> "ParallelProjector":
        assert isinstance(geometry, ParallelBeam)
        return ParallelProjector(geometry, self._grid, self._refinement)

    def _batches(self, slices: Array, data: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield slices, room for their bins, and their rays as [slice, view, column]."""
        count = max(1, _BATCH_BINS // math.prod(self.chain.out_shape))
        bins = np.empty((min(count, len(slices)), *self.chain.out_shape), slices.dtype)
        for i in range(0, len(slices), count):
            yield slices[i : i + count], bins[: len(slices) - i], data[i : i + count]

    def _interpolate(self, bins: Array, data: Array, back: bool) -> None:
        views, count = data.shape[1], max(1, _BLOCK_RAYS // (len(data) * data.shape[2]))
        tables = self._places, self._lengths, self._paths
        share(
            lambda cut: interpolate(bins, data, *tables, cut.start, cut.stop, back),
            blocks(views, count),
        )

    def _stacks(self, images: Array, data: Array) -> Iterator[tuple[Array, Array]]:
        if len(self.in_shape) == 2:
            return iter([(images, data)])
        return zip(images, data.swapaxes(1, 2), strict=True)

    def _apply(self, x: Array, out: Array) -> None:
        for volume, sinograms in self._stacks(x, out):
            for slices, bins, data in self._batches(_mixed(self._rows, volume), sinograms):
                self._interpolate(self.chain(slices, out=bins), data, False)

    def _apply_transposed(self, y: Array, out: Array) -> None:
        for volume, sinograms in self._stacks(out, y):
            rows = (
                volume
                if self._rows is None
                else np.empty((len(sinograms), *volume.shape[1:]), y.dtype)
            )
            for slices, bins, data in self._batches(rows, sinograms):
                self._interpolate(bins, data, True)
                self.chain.T(bins, out=slices)
            if self._rows is not None:
                volume[...] = _mixed(self._rows.T, rows)


def _row_weights(geometry: ParallelBeam, grid: Grid) -> Any:
    """Return the matrix that interpolates slices at the detector's rows, or None if they agree."""
    if geometry.rows is None:
        return None
    slices, row = grid.shape[0], np.arange(geometry.rows)
    z = ((row - geometry.center_row) * geometry.row_size - grid.offset[2]) / grid.voxel[0]
    z = np.clip(z + (slices - 1) / 2, -1, slices)
    if slices == len(row) and np.abs(z - row).max() < 1e-9:
        return None
    near = np.floor(z).astype(int) + np.arange(2)[:, None]
    inside = (near >= 0) & (near < slices)
    entries = np.broadcast_to(row, near.shape)[inside], near[inside]
    return sparse.csr_array(((1 - np.abs(near - z))[inside], entries), shape=(len(row), slices))


def _mixed(weights: Any, slices: Array) -> Array:
    if weights is None:
        return slices
    mixed = weights.astype(slices.dtype) @ slices.reshape(len(slices), -1)
    return mixed.reshape(-1, *slices.shape[1:])
