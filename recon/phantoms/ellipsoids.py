"""The loops behind `Phantom`: where lines cross ellipsoids.

Each part is 5 rows of 3: the map of (X, Y, Z) onto the unit ball, the centre, and the value.
"""

import math

import numpy as np
from numpy.typing import NDArray

from boolprod.support import Floats, Indices, inner, jit

Vector = tuple[float, float, float]
_CHUNK = 512  # rays that stay in the cache while all the parts pass over them


@inner
def _row(parts: Floats, part: int, row: int) -> Vector:
    return parts[part, row, 0], parts[part, row, 1], parts[part, row, 2]


@inner
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def _crossing(to_ball: tuple[Vector, ...], point: Vector, way: Vector) -> tuple[float, float]:
    """Return the middle and the half-length of the t with ``point + t way`` inside."""
    p = _dot(to_ball[0], point), _dot(to_ball[1], point), _dot(to_ball[2], point)
    d = _dot(to_ball[0], way), _dot(to_ball[1], way), _dot(to_ball[2], way)
    # The cross product keeps its digits for a distant point; the usual discriminant does not.
    cross = p[1] * d[2] - p[2] * d[1], p[2] * d[0] - p[0] * d[2], p[0] * d[1] - p[1] * d[0]
    speed = _dot(d, d)
    room = speed - _dot(cross, cross)
    along_cylinder = math.inf if _dot(p, p) < 1 else 0.0
    half = math.sqrt(max(room, 0.0)) / speed if speed > 0 else along_cylinder
    return -_dot(p, d) / speed, half


@jit(_nrt=False)
def add_chords(parts: Floats, rays: Floats, total: Floats) -> None:
    """Add to `total` the line integrals along `rays`, with rows X, Y, Z, dX, dY, dZ.

    The directions are scaled to unit length in place.
    """
    for start in range(0, len(total), _CHUNK):
        stop = start + _CHUNK
        x, y, z = rays[0][start:stop], rays[1][start:stop], rays[2][start:stop]
        u, v, w = rays[3][start:stop], rays[4][start:stop], rays[5][start:stop]
        sums = total[start:stop]
        for i in range(len(sums)):
            scale = 1 / (abs(u[i]) + abs(v[i]) + abs(w[i]))  # so that no square overflows
            way = u[i] * scale, v[i] * scale, w[i] * scale
            scale = 1 / math.sqrt(_dot(way, way))
            u[i], v[i], w[i] = way[0] * scale, way[1] * scale, way[2] * scale
        for part in range(len(parts)):
            to_ball = _row(parts, part, 0), _row(parts, part, 1), _row(parts, part, 2)
            center, value = _row(parts, part, 3), parts[part, 4, 0]
            for i in range(len(sums)):
                point = x[i] - center[0], y[i] - center[1], z[i] - center[2]
                sums[i] += 2 * value * _crossing(to_ball, point, (u[i], v[i], w[i]))[1]


def draw_rows(
    parts: Floats,
    z: Floats,
    y: Floats,
    x: float,
    step: float,
    first: int,
    rows: NDArray[np.float32],
) -> None:
    """Fill the image's rows from number `first` on.

    `z` and `y` hold the sample points, on axes (voxel, sample). Along a row they lie at
    ``x + k step``, and those within a part are counted from the ends of its chord.
    """
    scratch = np.zeros(rows.shape[1] + 2, np.int64), np.zeros(rows.shape[1])
    _draw(parts, z, y, x, step, first, rows, 1e-15 * np.abs(parts[:, 4, 0]).sum(), scratch)


@jit(_nrt=False)
def _draw(
    parts: Floats,
    z: Floats,
    y: Floats,
    x: float,
    step: float,
    first: int,
    rows: NDArray[np.float32],
    rounding: float,
    scratch: tuple[Indices, Floats],
) -> None:
    width, samples, (changes, total) = rows.shape[1], y.shape[1], scratch
    end = float(width * samples)
    for row in range(len(rows)):
        k, j = divmod(first + row, len(y))
        for part in range(len(parts)):
            to_ball = _row(parts, part, 0), _row(parts, part, 1), _row(parts, part, 2)
            center, left, right = _row(parts, part, 3), width, 0
            for a in range(z.shape[1]):
                for b in range(samples):
                    point = x - center[0], y[j, b] - center[1], z[k, a] - center[2]
                    middle, half = _crossing(to_ball, point, (step, 0.0, 0.0))
                    low, high = max(middle - half, 0.0), min(middle + half, end)
                    if low < high:
                        for sign, place in (1, math.ceil(low)), (-1, math.ceil(high)):
                            i, before = divmod(place, samples)
                            changes[i] += sign * (samples - before)
                            changes[i + 1] += sign * before
                            left, right = min(left, i), max(right, i + 2)
            count, weight = 0, parts[part, 4, 0] / (z.shape[1] * samples * samples)
            for i in range(left, right):
                count += changes[i]
                changes[i] = 0
                if i < width:
                    total[i] += weight * count
        for i in range(width):
            # 1 - 0.8 - 0.2 is not to come out negative.
            rows[row, i] = total[i] if abs(total[i]) > rounding else 0.0
            total[i] = 0.0
