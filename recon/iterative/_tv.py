"""Total variation, by the primal-dual method of Chambolle and Pock."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from boolprod.support import Array
from recon.geometry.checks import checked_length
from recon.iterative.loop import Callback, iterate
from recon.iterative.problem import Bounds, Linear, Problem, dot, invert, met

# Step sizes set only the speed. These were the quickest over sizes, views and noise levels.
_RAY_STEP = 2.5
_EDGE_STEP = 0.4


def tv(
    A: Linear,
    data: ArrayLike,
    iterations: int = 200,
    *,
    weight: float = 1.0,
    start: ArrayLike | None = None,
    bounds: Bounds = (0.0, None),
    tolerance: float = 0.0,
    callback: Callback = None,
    progress: bool = False,
) -> Array:
    """Reconstruct by minimising ``|A(x) - data| + alpha * TV(x)``: for few views, or noisy ones.

    This is equation 6 of Polevoy et al. (2023). TV sums the length of the gradient, taken as the
    differences to the next voxel along every axis. The misfit is not squared, so the smoothing
    follows the scale of the data and the noise in them, with no estimate of either.

    Parameters
    ----------
    A, data, start, tolerance, callback, progress
        As in `sirt`.
    iterations : int
        Each applies A and its transpose once. More bring the image nearer to the minimum.
    weight : float
        Alpha, in units of 2 / ndim times the root mean square entry of A (without its empty rows
        and columns). Try 0.5 for finer detail, or 2 for flatter regions.
    bounds : (low, high) or None
        By default no value is negative.

    Returns
    -------
    ndarray, shape ``A.in_shape``
        In the unit of the data per unit of length: float64 for float64 data, otherwise float32.

    Examples
    --------
    >>> import numpy as np, recon
    >>> geometry = recon.ParallelBeam(np.arange(40) * np.pi / 40, 32)
    >>> data = recon.phantoms.disc(12, value=0.5).projections(geometry)
    >>> image = tv(recon.projector(geometry, 32), data)
    >>> round(float(image[10:22, 10:22].mean()), 2)
    0.5
    """
    weight = checked_length("weight", weight)
    axes = len(getattr(A, "in_shape", ()))
    problem = Problem(A, data, start, bounds, holds=(4 + axes, 3))
    steps = _steps(problem, weight)
    return iterate("TV", steps, problem.image, iterations, tolerance, callback, progress)


def _steps(problem: Problem, weight: float) -> Iterator[None]:
    image, lengths = problem.image, problem.ray_sums()
    hits = met(lengths)
    data_norm = math.sqrt(dot(problem.data * hits, problem.data))
    if not hits.any():
        return
    # The value of an even image with data of this size. Blank data leave only the start's.
    level = data_norm / math.sqrt(dot(lengths, lengths)) or float(np.abs(image).max())
    if not level:
        return
    # The objective is scaled by `radius`, which keeps the dual variables in the data's units.
    radius = level * math.sqrt(dot(lengths, lengths)) / _RAY_STEP
    # As a diagonal, A.T(A(1)) bounds A.T A, and 4 bounds the squared difference along an axis.
    per_voxel = problem.back(lengths)
    del lengths
    weight *= 2 / (image.squeeze().ndim or 1)
    alpha = radius * weight * _rms_entry(problem, hits, int(met(per_voxel).sum()))
    edge_step = _EDGE_STEP * alpha / level
    per_voxel += 4 * image.ndim * edge_step
    invert(per_voxel)

    rays, edges = np.zeros_like(problem.data), np.zeros((image.ndim, *image.shape), image.dtype)
    ahead = image.copy()
    while True:
        _ascend_rays(problem, rays, ahead, hits, radius)
        ahead *= edge_step / alpha
        _ascend_edges(edges, ahead)
        step = _transposed_gradient(edges, out=ahead)
        step *= alpha
        step += problem.back(rays)
        step *= per_voxel
        moved = np.subtract(image, step, out=step)
        problem.clip(moved)
        _extrapolate(image, moved)
        yield


def _rms_entry(problem: Problem, hits: Array, voxels: int) -> float:
    """Estimate it from random signs s, as the mean of |A.T(s)|^2 is the sum of squared entries."""
    random, total = np.random.default_rng(0), 0.0
    probes = min(32, 1 + (1 << 18) // max(hits.size, voxels))
    for _ in range(probes):
        signs = 2 * random.integers(2, size=hits.shape, dtype=np.int8) - 1
        image = problem.back(signs.astype(problem.dtype))
        total += dot(image, image) / probes
    return math.sqrt(total / np.count_nonzero(hits) / voxels)


def _ascend_rays(problem: Problem, rays: Array, image: Array, hits: Array, radius: float) -> None:
    """Add the residual to the misfit's dual variable, and keep that in its ball."""
    residual = problem.forward(image)
    residual -= problem.data
    residual *= hits
    rays += residual
    rays *= radius / max(radius, math.sqrt(dot(rays, rays)))


def _ascend_edges(edges: Array, image: Array) -> None:
    """Add the gradient to TV's dual variable, and keep that in unit balls. Overwrites `image`."""
    for axis, edge in enumerate(edges):
        along, values = edge.swapaxes(0, axis), image.swapaxes(0, axis)
        along[:-1] += values[1:]
        along[:-1] -= values[:-1]
    lengths = np.einsum("i...,i...->...", edges, edges, out=image)
    edges /= np.sqrt(np.maximum(lengths, 1, out=lengths), out=lengths)


def _transposed_gradient(edges: Array, out: Array) -> Array:
    out.fill(0)
    for axis, edge in enumerate(edges):
        out -= edge
        out.swapaxes(0, axis)[1:] += edge.swapaxes(0, axis)[:-1]
    return out


def _extrapolate(image: Array, moved: Array) -> None:
    """Put `moved` in `image`, and leave in `moved` the point as far again ahead."""
    change = moved - image
    np.copyto(image, moved)
    moved += change
