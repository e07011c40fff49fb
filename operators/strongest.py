"""The strongest straight lines of an image, from the peaks of its Hough sums."""

import bisect
import math
import numbers
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from boolprod.support import Array, ShapeLike, unmasked
from operators.fitting import best_ends, line_sums
from operators.lines import Cell, Line, Quadrant, line_of_cell, nearest_cell, placed
from operators.quadrants import hough, image_shape

_LEAST_KEPT = 0.25  # of a thin line's sum, by the best dyadic line
_SPARE_CELLS = 16


def strongest_lines(
    data: ArrayLike,
    count: int = 10,
    *,
    shape: ShapeLike | None = None,
    threshold: float = 0.0,
    min_angle: float = math.radians(10),
    min_distance: float = 5.0,
) -> list[tuple[Line, float]]:
    """Return the lines with the greatest sums, strongest first, each without its neighbours.

    Parameters
    ----------
    data : array_like
        An (H, W) image of bright lines on zero, such as an edge map. Its dyadic sums point to
        the lines, and each is then fitted to the pixels, to a fraction of one. With `shape`,
        the output of ``hough(shape)`` for any pattern.
    count : int
        The most lines to return.
    shape : (int, int), optional
        The image's (H, W), when `data` holds its sums.
    threshold : float
        Only sums above this count.
    min_angle, min_distance : float
        A line hides the weaker ones, in any quadrant, that are within `min_angle` radians of it
        and also pass within `min_distance` pixels of it somewhere between its ends.

    Returns
    -------
    list of (Line, float)
        Each line with its sum. A sum takes one pixel per row or column, not per unit of length.

    Examples
    --------
    >>> [(line.ends, total) for line, total in strongest_lines(np.eye(8), 1)]
    [(((0.0, 0.0), (7.0, 7.0)), 8.0)]
    """
    if not isinstance(count, numbers.Integral) or count < 0:
        raise ValueError(f"count must be a whole number from 0 up, got {count!r}")
    if not (min_angle >= 0 and min_distance >= 0):
        raise ValueError(
            f"min_angle and min_distance must be from 0 up, got {min_angle} and {min_distance}"
        )
    if math.isnan(threshold):
        raise ValueError("threshold must be a number, got nan; -inf lets every sum count")
    given, fit = unmasked("data", data), shape is None
    sums, shape = _own_sums(given, shape)
    cells = _Cells(sums, shape, min_angle, min_distance)
    found: list[tuple[Line, float]] = []
    # A thin line loses much of its dyadic sum, so weaker cells get a look too.
    spare = _SPARE_CELLS * fit
    while count and (len(found) < count or spare):
        bar = found[count - 1][1] if len(found) >= count else threshold
        best = cells.best.max()
        if best <= bar or len(found) >= count:
            if not spare or best <= min(bar, _LEAST_KEPT * bar):
                break
            spare -= 1
        line = start = cells.strongest()
        total = float(sums[line.cell])
        if fit:
            line, total = _fitted(given, start, lambda cell: sums[cell] > -np.inf)
        for seen in {start, line, line_of_cell(shape, line.cell)}:
            cells.hide(seen)
        if total > threshold:
            bisect.insort(found, (line, total), key=lambda pair: -pair[1])
    return found[:count]


class _Cells:
    """The sums of the lines that are still to be found; all others are minus infinity."""

    def __init__(self, sums: Array, shape: tuple[int, int], angle: float, distance: float) -> None:
        self._sums, self._shape, self._near = sums, shape, (angle, distance)
        self._planes = [(Quadrant(index, *shape), plane) for index, plane in enumerate(sums)]
        self._offsets = np.arange(sums.shape[2])
        for quadrant, plane in self._planes:  # cells without pixels are no lines
            plane[quadrant.rows :] = -np.inf
            plane[self._offsets >= quadrant.columns + np.arange(len(plane))[:, None]] = -np.inf
        self.best = sums.max(axis=2)

    def strongest(self) -> Line:
        index, slope = divmod(int(self.best.argmax()), self.best.shape[1])
        return line_of_cell(self._shape, (index, slope, int(self._sums[index, slope].argmax())))

    def hide(self, line: Line) -> None:
        for quadrant, plane in self._planes:
            slopes, low, high = quadrant.near(line, *self._near)
            hidden = (low[:, None] <= self._offsets) & (self._offsets <= high[:, None])
            plane[slopes] = rest = np.where(hidden, -np.inf, plane[slopes])
            self.best[quadrant.index, slopes] = rest.max(axis=1)


def _fitted(image: Array, line: Line, is_free: Callable[[Cell], bool]) -> tuple[Line, float]:
    """Return the straight line with the greatest sum near a cell's, unless that one is taken."""
    index, slope, offset = line.cell
    shape = image_shape(image.shape)
    quadrant = Quadrant(index, *shape)
    turned, cell_ends = quadrant.turned(image), (offset, offset - slope)
    (first, last), total = best_ends(turned, cell_ends)
    if (first, last) != cell_ends:
        # The line may have crossed into the next quadrant.
        (x, y), angle = quadrant.to_image(0, first), float(quadrant.angle(first - last))
        own, start, lean = placed(shape, angle, quadrant.distance(x, y, angle))
        if is_free(cell := nearest_cell(own, start, lean)):
            whole = math.hypot(start - cell[2], lean - own.lean(cell[1])) < 1e-9
            return line_of_cell(shape, cell) if whole else own.line(cell, start, lean), total
    return line, float(line_sums(turned, np.array([cell_ends]))[0])


def _own_sums(given: Array, shape: ShapeLike | None) -> tuple[np.ndarray, tuple[int, int]]:
    """Return sums in floating point that may be overwritten, and the image's shape."""
    if given.dtype.kind not in "buif":
        raise TypeError(f"data must be real numbers, got {given.dtype}")
    if not np.isfinite(given).all():
        raise ValueError("data must be finite, got NaN or infinity; use np.nan_to_num")
    dtype = np.float32 if given.dtype == np.float32 else np.float64
    if shape is None:
        if given.ndim != 2:
            raise ValueError(
                f"an image must have shape (H, W), got {given.shape}; make a colour picture grey, "
                "or pass shape=(H, W) with the sums of hough"
            )
        return hough(given.shape)(given.astype(dtype, copy=False)), image_shape(given.shape)
    shape = image_shape(shape)
    expected = 4, max(shape), sum(shape) - 1
    if given.shape != expected:
        raise ValueError(
            f"the sums of a {shape} image have shape {expected}, got {given.shape}; "
            "leave shape out for an image"
        )
    return given.astype(dtype), shape
