"""How far a reconstruction is from the truth."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter

from boolprod.support import Array, Floats
from recon.geometry.checks import checked_length
from recon.support.values import check_finite, real_array

__all__ = ["nrmse", "ssim", "stress"]

_WINDOW = 7
_BLOCK = 1 << 21  # cells that are held in float64 at once


def nrmse(image: ArrayLike, reference: ArrayLike) -> float:
    """Return ``|image - reference| / |reference|`` in the L2 norm, as in Polevoy et al. (2023).

    Parameters
    ----------
    image, reference : array_like
        Of one shape. The reference is the truth, and is not all zeros.

    Examples
    --------
    >>> nrmse([3, 5], [3, 4])
    0.2
    """
    error = norm = 0.0
    for x, y in _slabs(*_checked(image, reference)):
        error, norm = error + _dot(x - y, x - y), norm + _dot(y, y)
    return _relative(error, norm)


def stress(image: ArrayLike, reference: ArrayLike) -> float:
    """Return the standardised residual sum of squares: the NRMSE at the image's best scale.

    That is the sine of the angle between the two as vectors: 0 if they are proportional, 1 at most.

    Parameters
    ----------
    image, reference : array_like
        Of one shape. The reference is not all zeros.

    Examples
    --------
    >>> stress([6, 8], [3, 4]), stress([1, 0], [3, 4])
    (0.0, 0.8)
    """
    pair = _checked(image, reference)
    power = product = error = norm = 0.0
    for x, y in _slabs(*pair):
        power, product = power + _dot(x, x), product + _dot(x, y)
    scale = product / power if power else 0.0
    for x, y in _slabs(*pair):  # 1 - cos^2 would lose half the digits of a small result
        error, norm = error + _dot(scale * x - y, scale * x - y), norm + _dot(y, y)
    return _relative(error, norm)


def ssim(image: ArrayLike, reference: ArrayLike, data_range: float | None = None) -> float:
    """Return the mean structural similarity of Wang et al. (2004): 1 for equal images.

    It equals scikit-image's `structural_similarity` with its defaults: uniform windows of side 7
    that lie wholly inside, sample covariances, K1 = 0.01 and K2 = 0.03.

    Parameters
    ----------
    image, reference : array_like
        Of one shape, with every side at least 7. A volume gets windows in 3D.
    data_range : float, optional
        The span of possible values; by default the reference's, from its least to its greatest.

    Examples
    --------
    >>> board = np.indices((16, 16)).sum(axis=0) % 2
    >>> ssim(board, board), round(ssim(board / 2, board), 2)
    (1.0, 0.64)
    """
    image, reference = _checked(image, reference)
    if min(image.shape) < _WINDOW:
        raise ValueError(
            f"SSIM needs every side to be at least {_WINDOW}, got shape {image.shape}; "
            "compare a thin volume slice by slice"
        )
    if data_range is None:
        data_range = float(reference.max()) - float(reference.min())
        if not data_range:
            raise ValueError("the reference is constant, so it sets no range; pass data_range")
    span = checked_length("data_range", data_range)
    c1, c2, cells = (0.01 * span) ** 2, (0.03 * span) ** 2, _WINDOW**image.ndim
    inside = (slice(_WINDOW // 2, -(_WINDOW // 2)),) * image.ndim
    total, sample = 0.0, cells / (cells - 1)
    for x, y in _slabs(image, reference, overlap=_WINDOW - 1):
        mean_x, mean_y = uniform_filter(x, _WINDOW)[inside], uniform_filter(y, _WINDOW)[inside]
        product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
        covariance = sample * (uniform_filter(x * y, _WINDOW)[inside] - product)
        variances = sample * (uniform_filter(x * x + y * y, _WINDOW)[inside] - squares)
        total += np.sum(
            (2 * product + c1) * (2 * covariance + c2) / ((squares + c1) * (variances + c2))
        )
    return float(total / math.prod(side - _WINDOW + 1 for side in image.shape))


def _checked(image: ArrayLike, reference: ArrayLike) -> tuple[Array, Array]:
    advice = "index both arrays with the cells to compare"
    x, y = np.atleast_1d(
        real_array("image", image, advice), real_array("reference", reference, advice)
    )
    if x.shape != y.shape or not x.size:
        raise ValueError(
            f"image and reference must have one shape, not empty, got {x.shape} and {y.shape}"
        )
    for name, array in ("image", x), ("reference", y):
        check_finite(name, array, f"repair them, or {advice}")
    return x, y


def _slabs(x: Array, y: Array, overlap: int = 0) -> Iterator[tuple[Floats, Floats]]:
    """Yield both in float64, in slabs along the first axis that share `overlap` layers."""
    step = max(_BLOCK // x[0].size, 2 * overlap, 1)
    for start in range(0, len(x) - overlap, step):
        layers = slice(start, start + step + overlap)
        yield x[layers].astype(np.float64), y[layers].astype(np.float64)


def _dot(x: Floats, y: Floats) -> float:
    return float(np.sum(x * y))


def _relative(error: float, norm: float) -> float:
    if not norm:
        raise ValueError("the reference is all zeros, so no error can be relative to it")
    return math.sqrt(error / norm)
