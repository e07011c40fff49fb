"""Kernels of the fast projectors: the weights between a chain's sums and the data."""

import numpy as np

from boolprod.support import FRACTION, ONE, Array, Floats, Indices, jit, steps_inside


@jit
def interpolate(
    bins: Array,
    data: Array,
    places: Indices,
    lengths: Indices,
    paths: Floats,
    first: int,
    end: int,
    back: bool,
) -> None:
    """Interpolate the bins of some views at their rays, or spread the rays `back` onto the bins."""
    phases, columns, real = bins.shape[2], data.shape[2], bins.dtype.type
    # A row with a zero at each end spares the edges a case of their own.
    row, rays = np.empty(bins.shape[3] + 2, bins.dtype), np.empty(columns, bins.dtype)
    for item in range(len(bins)):
        for view in range(first, end):
            length, step = lengths[view], places[view, 1]
            for i in range(columns):
                rays[i] = data[item, view, i] * real(paths[view]) if back else 0
            for phase in range(phases):
                own = bins[item, view, phase]
                row[0] = row[length + 1] = 0
                for i in range(length):
                    row[i + 1] = 0 if back else own[i]
                start = places[view, 0] + ONE - phase * ONE // phases
                low, high = steps_inside(start, step, (length + 1) * ONE, columns)
                for i in range(low, high):
                    at, ray = start + i * step, np.uint64(i)
                    left, right = np.uint64(at >> FRACTION), np.uint64((at >> FRACTION) + 1)
                    part = real(np.int32(at >> 8 & 0xFFFFFF)) * real(2.0**-24)
                    if back:
                        row[left] += rays[ray] - part * rays[ray]
                        row[right] += part * rays[ray]
                    else:
                        rays[ray] += row[left] + part * (row[right] - row[left])
                for i in range(length if back else 0):
                    own[i] = row[i + 1]
            for i in range(0 if back else columns):
                data[item, view, i] = rays[i] * real(paths[view])


@jit
def weight(
    sums: Array,
    data: Array,
    starts: Indices,
    first: Indices,
    stride: int,
    squares: Floats,
    begin: int,
    end: int,
    back: bool,
) -> None:
    """Put each sum, times its path length, in its ray's place in the data; or fetch it `back`."""
    for bundle in range(begin, end):
        a, b, c = squares[bundle, 0], squares[bundle, 1], squares[bundle, 2]
        for i in range(starts[bundle + 1] - starts[bundle]):
            length = np.sqrt(a + i * (b + i * c))
            own, cell = np.uint64(starts[bundle] + i), np.uint64(first[bundle] + i * stride)
            if back:
                sums[own] = length * data[cell]
            else:
                data[cell] = length * sums[own]
