"""Views that stand in for those dropped from a scan with an offset detector.

There a view's weight falls steeply across the overlap, and only the views opposite cancel what the
filter makes of that slope. More weight on the views beside a gap would put it at the wrong angle.
"""

import copy

import numpy as np

from boolprod.support import Array, Indices, require
from recon.analytic.weights import source_coverage, width_seen
from recon.geometry.beams import Beam
from recon.support.values import working_type

_LEAST_STEPS = 2.5  # usual steps in a gap that is worth filling


def with_dropped_views(data: Array, geometry: Beam) -> tuple[Array, Beam]:
    """Return the scan with views interpolated across its bridged gaps, or as it is if none."""
    counts = dropped_views(geometry)
    if not counts.any():
        return data, geometry
    turn, dtype = source_coverage(geometry), working_type(data)
    views = len(data) + int(counts.sum())
    advice = "reconstruct a few slices at a time"
    require(views * data[0].size * dtype.itemsize, "filling in the dropped views", advice)
    filled, angles = np.empty((views, *data.shape[1:]), dtype), geometry.angles.tolist()
    filled[: len(data)] = data
    for gap in np.flatnonzero(counts):
        ends = gap, (gap + 1) % len(counts)
        before, after = (data[turn.which == end].mean(axis=0, dtype=dtype) for end in ends)
        for part in np.linspace(0, 1, counts[gap] + 2)[1:-1]:
            filled[len(angles)] = before + part * (after - before)
            angles.append(turn.directions[gap] + part * turn.gaps[gap])
    whole = copy.copy(geometry)
    whole.__setstate__({"angles": np.array(angles)})
    return filled, whole


def dropped_views(geometry: Beam) -> Indices:
    """Return how many views to put after each direction."""
    if width_seen(geometry) == geometry.columns:
        return np.zeros(0, np.int64)
    turn = source_coverage(geometry)
    gaps = np.sort(turn.gaps[~turn.holes])
    steps = turn.gaps / gaps[np.searchsorted(gaps.cumsum(), gaps.sum() / 2)]  # of half the arc
    return np.where((steps > _LEAST_STEPS) & ~turn.holes, np.rint(steps) - 1, 0).astype(np.int64)
