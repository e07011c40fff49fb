"""Kernels of the exact projector.

A ray advances one voxel a step along its steepest axis, so a step crosses at most one face of each
other axis. `_walk` finds the parts between those faces; the projection, its transpose and the
matrix all take their weights from it. Images are flat, with a border one voxel wide.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from boolprod.support import Array, inner, jit

# The ray crosses the planes `first` to `stop` of `axis`, with `length` in each. On the two other
# axes it stands at `place + slope * plane`; an axis is mirrored if its slope is negative.
RAY = np.dtype(
    [(name, np.int32) for name in ("axis", "first", "stop", "number")]
    + [(name, np.float64) for name in ("length", "origin", "stride")]
    + [(name, np.float64, (2,)) for name in ("place", "slope", "side_stride")]
)
PLANES = 128  # in one walk
_ROUNDING = 2.0**-46  # of a coordinate, with room for the operations that made it
_SLIVER = 2.0**-40  # of a step: a shorter part is a corner, missed by rounding
_WHOLE = 2.0**52  # whole numbers above it are their own low bits, which vectorises anywhere
_STEPS = np.arange(float(PLANES))
_U = np.uint64


@intrinsic
def _times_plus(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return ``a * b + c`` for floats of one type, fused where the processor can."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        kind = args[0].type
        signature = ir.FunctionType(kind, [kind] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [kind], signature), args
        )

    return a(a, a, a), emit


@inner
def _clip(place: float, slope: float, size: int, first: int, stop: int) -> tuple[int, int]:
    """Keep the planes in which a ray is within 0 to `size` on another axis."""
    if not (place < size and place + slope * stop >= 0):
        return 0, 0
    if slope > 0:
        first = int(max(first, min(-place / slope - 1, stop)))
        stop = int(min(stop, (size - place) / slope + 1))
    # The walk's own arithmetic has the last word, since nothing checks its bounds.
    while first < stop and _times_plus(slope, first, place) < -1:
        first += 1
    while first < stop and _times_plus(slope, stop - 1, place) >= size:
        stop -= 1
    return first, stop


@jit
def describe(
    points: Array,
    directions: Array,
    corner: Array,
    steps: Array,
    shape: Array,
    strides: Array,
    numbers: Array,
    rays: Array,
) -> None:
    """Fill `rays` from points and directions on axes (row, view, column, XYZ)."""
    ndim = len(shape)
    at, along = np.empty(ndim), np.empty(ndim)
    for row in range(rays.shape[0]):
        for view in range(rays.shape[1]):
            for column in range(rays.shape[2]):
                ray = rays[row, view, column]
                largest = reach = norm = 0.0
                for k in range(ndim):
                    largest = max(largest, abs(directions[row, view, column, k]))
                axis = 0
                for k in range(ndim):
                    point = points[row, view, column, ndim - 1 - k]
                    part = directions[row, view, column, ndim - 1 - k] / largest
                    at[k], along[k] = point / steps[k] + corner[k], part / steps[k]
                    reach = max(reach, abs(point) + (abs(corner[k]) + shape[k]) * abs(steps[k]))
                    norm += part * part
                    if abs(along[k]) > abs(along[axis]):
                        axis = k
                first, stop, side = 0, shape[axis], 0
                origin = float(strides[axis])
                for k in range(ndim):
                    if k == axis:
                        continue
                    slope = along[k] / along[axis]
                    place, stride = at[k] - slope * at[axis], strides[k]
                    face = np.rint(place)
                    off = max(abs(place - face), abs(place + slope * shape[axis] - face))
                    if off <= min(_ROUNDING * reach / abs(steps[k]), 1e-6):
                        place, slope = face + 0.5, 0.0  # on a face: the higher index has it
                    if slope < 0:
                        origin += (shape[k] + 1) * stride
                        place, stride = shape[k] - place, -stride
                    slope = abs(slope)
                    place += slope * _SLIVER  # so a step that starts on a face starts past it
                    first, stop = _clip(place, slope, shape[k], first, stop)
                    origin += stride
                    if slope == 0:
                        origin += np.floor(place) * stride
                    else:
                        ray.place[side], ray.slope[side] = place, slope
                        ray.side_stride[side] = stride
                        side += 1
                for k in range(side, 2):
                    ray.place[k] = ray.slope[k] = ray.side_stride[k] = 0.0
                ray.axis, ray.first, ray.stop = axis, first, stop
                ray.number, ray.origin = numbers[row, view, column], origin
                ray.stride, ray.length = strides[axis], np.sqrt(norm) / abs(along[axis])


@inner
def _crossing(place: float, slope: float, run: float, plane: float) -> Any:
    """Return the voxel in which a step starts, and the share of the step before it leaves."""
    at = _times_plus(slope, plane, place)
    voxel = np.floor(at)
    share = _times_plus(voxel - at, run, run + _SLIVER)
    return voxel, share if share < 1 - _SLIVER else 1.0


@inner
def _whole(number: float) -> Any:
    return np.float64(number).view(np.uint64) & _U((1 << 52) - 1)


@inner
def _walk(ray: Any, first: int, count: int, cells: Array, shares: Array) -> int:
    """List the voxels of some steps, and their shares of a step; return the parts to a step.

    Part p of step i is at ``p * PLANES + i``. An empty part repeats a voxel that the ray meets.
    """
    origin, stride, start = ray.origin + _WHOLE, ray.stride, np.float64(first)
    place, slope, across = ray.place[0], ray.slope[0], ray.side_stride[0]
    place2, slope2, across2 = ray.place[1], ray.slope[1], ray.side_stride[1]
    run = 1 / slope
    rounded = (count + 7) & -8  # whole vectors
    if slope2 == 0:
        for i in range(rounded):
            plane = start + _STEPS[_U(i)]
            voxel, share = _crossing(place, slope, run, plane)
            cell = _times_plus(across, voxel, _times_plus(stride, plane, origin))
            cells[_U(i)], shares[_U(i)] = _whole(cell), share
            cells[_U(i + PLANES)] = _whole(cell + (across if share < 1 else 0.0))
            shares[_U(i + PLANES)] = 1 - share
        return 2
    run2 = 1 / slope2
    for i in range(rounded):
        plane = start + _STEPS[_U(i)]
        voxel, share = _crossing(place, slope, run, plane)
        voxel2, share2 = _crossing(place2, slope2, run2, plane)
        cell = _times_plus(across, voxel, _times_plus(stride, plane, origin))
        cell = _times_plus(across2, voxel2, cell)
        early = share if share < share2 else share2
        late = share if share > share2 else share2
        apart = late - early > _SLIVER
        turn = across if share < share2 else across2
        both = (across if share < 1 else 0.0) + (across2 if share2 < 1 else 0.0)
        cells[_U(i)], shares[_U(i)] = _whole(cell), early if apart else late
        cells[_U(i + PLANES)] = _whole(cell + (turn if apart else 0.0))
        shares[_U(i + PLANES)] = late - early if apart else 0.0
        cells[_U(i + 2 * PLANES)], shares[_U(i + 2 * PLANES)] = _whole(cell + both), 1 - late
    return 3


@inner
def _weighted_sum(image: Array, cells: Array, shares: Array, start: int, count: int) -> Any:
    a = b = c = d = image.dtype.type(0)  # four sums, so that none waits for the last addition
    fours = start + (count & -4)
    for i in range(start, fours, 4):
        a = _times_plus(shares[_U(i)], image[cells[_U(i)]], a)
        b = _times_plus(shares[_U(i + 1)], image[cells[_U(i + 1)]], b)
        c = _times_plus(shares[_U(i + 2)], image[cells[_U(i + 2)]], c)
        d = _times_plus(shares[_U(i + 3)], image[cells[_U(i + 3)]], d)
    for i in range(fours, start + count):
        a = _times_plus(shares[_U(i)], image[cells[_U(i)]], a)
    return (a + b) + (c + d)


@jit
def project(rays: Array, planes: int, images: Array, data: Array) -> None:
    """Set the data of some rays, a slab at a time so that neighbours find it in the cache."""
    cells, shares = np.empty(3 * PLANES, np.uint64), np.empty(3 * PLANES, images.dtype)
    totals = np.zeros((len(rays), len(images)))
    for start in range(0, planes, PLANES):
        for r in range(len(rays)):
            ray = rays[r]
            first = max(ray.first, start)
            count = min(ray.stop, start + PLANES) - first
            if count <= 0:
                continue
            parts = _walk(ray, first, count, cells, shares)
            for b in range(len(images)):
                for part in range(parts):
                    totals[r, b] += _weighted_sum(images[b], cells, shares, part * PLANES, count)
    for r in range(len(rays)):
        for b in range(len(images)):
            data[b, rays[r].number] = totals[r, b] * rays[r].length


@jit
def backproject(rays: Array, axis: int, start: int, stop: int, data: Array, images: Array) -> None:
    """Add the rays that advance along `axis` onto a slab of at most `PLANES` of its planes."""
    cells, shares = np.empty(3 * PLANES, np.uint64), np.empty(3 * PLANES, images.dtype)
    for r in range(len(rays)):
        ray = rays[r]
        first = max(ray.first, start)
        count = min(ray.stop, stop) - first
        if ray.axis != axis or count <= 0:
            continue
        parts = _walk(ray, first, count, cells, shares)
        for b in range(len(images)):
            value = images.dtype.type(data[b, ray.number] * ray.length)
            for part in range(parts):
                for i in range(count):
                    j = _U(part * PLANES + i)
                    images[b, cells[j]] = _times_plus(shares[j], value, images[b, cells[j]])


@jit
def entries(rays: Array, column_of: Array, ends: Array, columns: Array, lengths: Array) -> None:
    """Advance `ends` by each ray's entries, and store them there unless `columns` is empty."""
    cells, shares = np.empty(3 * PLANES, np.uint64), np.empty(3 * PLANES)
    for r in range(len(rays)):
        ray = rays[r]
        end = ends[ray.number]
        for first in range(ray.first, ray.stop, PLANES):
            count = min(ray.stop - first, PLANES)
            parts = _walk(ray, first, count, cells, shares)
            for i in range(count):
                for j in range(i, parts * PLANES, PLANES):
                    if shares[j] > 0 and column_of[cells[j]] >= 0:
                        if len(columns):
                            columns[end], lengths[end] = column_of[cells[j]], shares[j] * ray.length
                        end += 1
        ends[ray.number] = end
