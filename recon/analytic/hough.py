"""Backprojection as the derived transpose of a sub-pixel Hough chain.

The chain's transpose hands each pixel one bin of every view. All that is left to do here is to
say where the bins lie on the detector, and to interpolate the views at those places.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import boolprod as bp
from boolprod.support import Array, Floats, Indices, blocks, share
from recon.analytic._resample import resample
from recon.analytic.job import Job
from recon.analytic.ramp import ramp_filter
from recon.analytic.shadow import FARTHEST
from recon.geometry import Grid, ParallelBeam
from recon.projectors.bins import parallel_bins

_BLOCK_SAMPLES = 1 << 17  # views are filtered and resampled in blocks that stay in the cache
_BATCH_BINS = 1 << 22  # slices go through the chain together up to about this many bins


@dataclass(frozen=True, eq=False)
class HoughBackprojector:
    """A chain, and where its bins lie: bin k of a view is at column first + k * spacing."""

    chain: bp.Chain
    first: Floats  # counted from the start of the window
    spacing: Floats
    lengths: Indices
    window: range  # the detector columns that the image needs

    def __call__(self, views: Callable[[slice], Array], out: Array) -> None:
        """Backproject into out[row, y, x]; `views` gives a block as [row, view, window column]."""
        bins = np.empty((len(out), *self.chain.out_shape), out.dtype)
        count = max(1, _BLOCK_SAMPLES // (len(out) * len(self.window)))

        def fill(block: slice) -> None:
            places = (self.first[block], self.spacing[block], self.lengths[block])
            for row, samples in enumerate(views(block)):
                resample(np.ascontiguousarray(samples), *places, bins[row, block])

        share(fill, blocks(len(self.first), count))
        self.chain.T(bins, out=out)


def hough_parallel(job: Job[ParallelBeam]) -> Array:
    """Reconstruct each row of the data as a slice of its own."""
    geometry, sinograms = job.geometry, job.data.swapaxes(0, 1)
    images = job.zeros(geometry.views * sum(job.grid.shape) * job.refinement)
    backproject = hough_backprojector(geometry, job.grid, job.refinement, job.depth)
    ramp = ramp_filter(geometry, backproject.window, job.pad_edges, job.dtype, job.filter)
    count = max(1, _BATCH_BINS // math.prod(backproject.chain.out_shape))
    for batch in blocks(len(images), count):
        backproject(partial(ramp, sinograms[batch]), out=images[batch])
    return images


def hough_backprojector(
    geometry: ParallelBeam, grid: Grid, refinement: int, depth: int | None
) -> HoughBackprojector:
    """Plan the backprojection onto one slice."""
    chain, first, major, lengths = parallel_bins(geometry, grid, refinement, depth)
    ends = np.concatenate([first, first + major * lengths])
    ends = ends.clip(-FARTHEST * geometry.columns, (FARTHEST + 1) * geometry.columns)
    window = range(int(np.floor(ends.min())) - 1, int(np.ceil(ends.max())) + 2)
    return HoughBackprojector(chain, first - window.start, major / refinement, lengths, window)
