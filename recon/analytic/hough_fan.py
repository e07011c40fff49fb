"""A fan beam through the Hough chain of a parallel beam, by sorting its rays into parallel views.

The transpose of the fan's own projector will not do: its rays thin out as the distance from the
source, while the fan-beam formula needs the square of that distance.
"""

import math

import numpy as np

from boolprod.support import Array, Floats
from recon.analytic.hough import hough_parallel
from recon.analytic.job import Job
from recon.analytic.ramp import padded_columns
from recon.analytic.weights import fan_angles, redundancy, source_coverage
from recon.geometry import FanBeam, ParallelBeam

_MARGIN = 2  # columns of zeros past each end, so that a cubic spline always has enough


def hough_fans(job: Job[FanBeam]) -> Array:
    """Ray g of view t has the angle t - g and passes the axis at ``source_distance * sin g``."""
    from scipy.interpolate import make_interp_spline  # slow to import, and rarely needed

    geometry, source = job.geometry, job.geometry.source_distance
    columns, fade = padded_columns(geometry, job.pad_edges)
    weights, fan = redundancy(geometry, columns) * fade, fan_angles(geometry, columns)
    pixel = geometry.pixel_size / geometry.magnification
    half = math.ceil(source * math.sin(min(np.abs(fan).max(), math.pi / 2)) / pixel) + 1
    turns = np.arcsin(((np.arange(2 * half) - half + 0.5) * pixel / source).clip(-1, 1))
    across = (turns if geometry.curved else np.tan(turns)) * source / pixel + geometry.center
    knots = np.arange(columns[0] - _MARGIN, columns[-1] + _MARGIN + 1)
    directions, which, gap = _directions(geometry)
    count = max(1, round(math.pi / gap))
    angles = np.arange(2 * count) * math.pi / count
    images = job.zeros(6 * max(2 * count, geometry.views) * max(2 * half, len(knots)))
    parallel = ParallelBeam(angles[:count], 2 * half, pixel)

    for row, image in enumerate(images):
        views = np.zeros((len(directions), len(knots)))
        weighted = job.data[:, row, columns.clip(0, geometry.columns - 1)] * weights
        np.add.at(views[:, _MARGIN:-_MARGIN], which, weighted / np.bincount(which)[which, None])
        views = make_interp_spline(knots, views, axis=1)(across.clip(knots[0], knots[-1]))
        lines = [
            np.interp(angles + turn, directions, column, period=2 * math.pi)
            for turn, column in zip(turns, views.T, strict=True)
        ]
        both = np.transpose(lines)
        # The two senses of a line add up, since each has been weighted by its part in it.
        sinogram = (both[:count] + both[count:, ::-1])[:, None]
        image[:] = hough_parallel(
            Job(sinogram, parallel, job.grid, job.dtype, False, job.refinement, job.filter)
        )
    return images


def _directions(geometry: FanBeam) -> tuple[Floats, Array, float]:
    """Return the distinct angles, which of them each view has, and their usual spacing.

    A hole gets an empty view inside each of its ends.
    """
    turn = source_coverage(geometry)
    starts, widths = turn.directions[turn.holes], turn.gaps[turn.holes]
    empty = [starts + turn.ordinary, starts + widths - turn.ordinary]
    spacing = float(turn.gaps[~turn.holes].mean())
    return np.concatenate([turn.directions, *empty]), turn.which, spacing
