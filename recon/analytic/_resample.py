"""The compiled loop that interpolates views at the bins of a Hough chain."""

import numpy as np

from boolprod.support import Array, Floats, Indices, jit
from recon.analytic._lines import ONE, SLACK, add_line, places_within


def resample(views: Array, first: Floats, spacing: Floats, lengths: Indices, bins: Array) -> None:
    """Set bins[view, phase, :length] by linear interpolation, and to zero off views[view]."""
    _resample(views, first, spacing, lengths, bins, np.zeros(views.shape[1] + SLACK, bins.dtype))


@jit(_nrt=False)
def _resample(
    views: Array, first: Floats, spacing: Floats, lengths: Indices, bins: Array, line: Array
) -> None:
    phases, columns = bins.shape[1], views.shape[1]
    for view in range(len(bins)):
        start, stride = first[view], abs(spacing[view])
        if spacing[view] > 0:
            for i in range(columns):
                line[i] = views[view, i]
        else:  # places must rise, so the view is mirrored
            start = columns - 1 - start
            for i in range(columns):
                line[i] = views[view, np.uint64(columns - 1 - i)]
        length = min(lengths[view], bins.shape[2])
        # In floats up to the first bin on the view, since fixed point cannot reach far.
        step = np.int64(min(stride * phases, columns) * ONE + 0.5) or 1
        for phase in range(phases):
            row, at = bins[view, phase], start + phase * stride
            for i in range(length):
                row[i] = 0
            skipped = max(np.ceil(-at / (stride * phases)), 0.0)
            at = max(at + skipped * stride * phases, 0.0)
            if skipped < length and at < columns - 1:
                place, begin = np.int64(at * ONE), np.int64(skipped)
                count = places_within(place, step, length - begin, columns)[1]
                add_line(line, place, step, row, begin, count)
