"""Kernels of the mesh matrix, all in 3D: a polygon is a prism along Z."""

from typing import Any

import numpy as np

from boolprod.support import Array, inner, jit

PARALLEL = 1e-11  # the sine of the largest angle at which a ray runs along a face
NEAR = 1e-13  # of the largest coordinate: what is nearer to a face lies on it


@inner
def _dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def _row(array: Array, i: int) -> Any:
    return array[i, 0], array[i, 1], array[i, 2]


@inner
def _between(a: Any, b: Any) -> Any:
    return b[0] - a[0], b[1] - a[1], b[2] - a[2]


@inner
def _keep_if_face(
    corners: Array, at: Any, u: Any, v: Any, near: float, planes: Array, n: int
) -> int:
    """Add the plane of `u` and `v` through `at` to `n` planes, if all corners are on one side."""
    normal = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
    size = np.sqrt(_dot(normal, normal))
    if size <= PARALLEL * np.sqrt(_dot(u, u) * _dot(v, v)) or n == len(planes):
        return n
    above = below = False
    for i in range(len(corners)):
        height = _dot(normal, _between(at, _row(corners, i))) / size
        above, below = above or height > near, below or height < -near
        if above and below:
            return n
    if not (above or below):
        return n
    size = -size if above else size
    normal = normal[0] / size, normal[1] / size, normal[2] / size
    for i in range(n):
        change = _between(normal, _row(planes, i))
        if _dot(change, change) < PARALLEL**2:
            return n
    planes[n, 0], planes[n, 1], planes[n, 2] = normal
    planes[n, 3] = _dot(normal, at)
    return n + 1


@jit
def find_faces(
    corners: Array, starts: Array, ndim: int, near: float, planes: Array, face_starts: Array
) -> int:
    """Store each cell's outward unit normals and offsets, of which a flat cell has none.

    Return the first cell that has a corner inside the hull of the others, or -1.
    """
    for cell in range(len(starts) - 1):
        own = corners[starts[cell] : starts[cell + 1]]
        faces, n = planes[face_starts[cell] :][: 2 * len(own)], 0
        for i in range(len(own)):
            at = _row(own, i)
            for j in range(i):
                u = _between(at, _row(own, j))
                for k in range(j if ndim == 3 else 1):
                    v = _between(at, _row(own, k)) if ndim == 3 else (0.0, 0.0, 1.0)
                    n = _keep_if_face(own, at, u, v, near, faces, n)
        n = n if n > ndim else 0
        for i in range(len(own) if n else 0):
            depth = np.inf
            for j in range(n):
                depth = min(depth, faces[j, 3] - _dot(_row(faces, j), _row(own, i)))
            if depth > 1e6 * near:  # a node in the middle of an edge may have been a float32
                return cell
        face_starts[cell + 1] = face_starts[cell] + n
    return -1


@inner
def _meets(boxes: Array, node: int, point: Any, along: Any, near: float) -> bool:
    enter, leave = -np.inf, np.inf
    for k in range(3):
        low, high = boxes[node, 0, k] - near - point[k], boxes[node, 1, k] + near - point[k]
        if low > high or (along[k] == 0 and not low <= 0 <= high):
            return False
        if along[k] != 0:
            low, high = low / along[k], high / along[k]
            enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
    return enter <= leave


@inner
def _chord(planes: Array, first: int, stop: int, point: Any, along: Any, near: float) -> float:
    """The length inside all faces: the first exit less the last entry (Chen's C_up - C_low)."""
    enter, leave = -np.inf, np.inf
    for face in range(first, stop):
        normal = _row(planes, face)
        rate, depth = _dot(normal, along), planes[face, 3] - _dot(normal, point)
        if rate > PARALLEL:
            leave = min(leave, depth / rate)
        elif rate < -PARALLEL:
            enter = max(enter, depth / rate)
        elif depth < -near:
            return 0.0
        elif depth <= near:
            # On the face, the ray counts as moved to +Z, by far less to -Y, and less again to +X.
            outward = -normal[1] if abs(normal[1]) > PARALLEL else normal[0]
            if (normal[2] if abs(normal[2]) > PARALLEL else outward) > 0:
                return 0.0
    return leave - enter if near < leave - enter < np.inf else 0.0


@jit
def entries(
    points: Array,
    directions: Array,
    nearness: Array,
    mesh: tuple[Array, Array, Array, Array],
    ends: Array,
    columns: Array,
    lengths: Array,
) -> None:
    """Advance `ends` by each ray's entries, and store them there unless `columns` is empty."""
    planes, face_starts, boxes, order = mesh
    leaves = len(boxes) // 2
    for ray in range(len(points)):
        point, along, near = _row(points, ray), _row(directions, ray), nearness[ray]
        node = 1
        while node:
            if _meets(boxes, node, point, along, 2 * near):
                if node < leaves:
                    node *= 2
                    continue
                if node - leaves < len(order):
                    cell = order[node - leaves]
                    faces = face_starts[cell], face_starts[cell + 1]
                    length = _chord(planes, faces[0], faces[1], point, along, near)
                    if length > 0:
                        if len(columns):
                            columns[ends[ray]], lengths[ends[ray]] = cell, length
                        ends[ray] += 1
            while node & 1:
                node >>= 1
            node += node > 0
