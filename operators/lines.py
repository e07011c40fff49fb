"""From the cells of `hough` to straight lines and back."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boolprod.support import Array, ShapeLike, unmasked
from operators.quadrants import image_shape

Cell = tuple[int, int, int]
Point = tuple[float, float]


@dataclass(frozen=True)
class Line:
    """The straight line that one cell of `hough` stands for.

    Attributes
    ----------
    cell : (int, int, int)
        Quadrant, slope, offset: ``sums[line.cell]`` is the line's sum. For a line that was fitted
        to an image, the nearest cell.
    ends : ((float, float), (float, float))
        Where it leaves the rectangle of pixel centres, as (x, y): column, then row.
    angle, distance : float
        Its points have ``X cos(angle) + Y sin(angle) = distance``, in pixels from the image's
        centre, with X to the right and Y up. The angle is in radians, from 0 (a column) through
        pi / 2 (a row) to below pi.
    theta, rho : float
        The same line as OpenCV gives it: ``x cos(theta) + y sin(theta) = rho`` from the top left
        pixel, with y down and theta in [0, pi). scikit-image has the same equation with theta in
        [-pi / 2, pi / 2): from pi / 2 up, its pair is ``(theta - pi, -rho)``.

    Examples
    --------
    >>> line = line_of_cell((5, 5), (0, 0, 0))  # the last column
    >>> line.angle, line.distance, line.theta, line.rho
    (0.0, 2.0, 0.0, 4.0)
    """

    cell: Cell
    ends: tuple[Point, Point]
    angle: float
    distance: float
    theta: float
    rho: float


def line_of_cell(shape: ShapeLike, cell: ArrayLike) -> Line:
    """Return the straight line of one cell of ``hough(shape)``, whatever its pattern.

    Parameters
    ----------
    shape : (int, int)
        The image's (H, W).
    cell : (int, int, int)
        Quadrant, slope, offset. A cell that sums no pixel is an error.

    Examples
    --------
    >>> line_of_cell((3, 5), (0, 2, 4)).ends
    ((0.0, 0.0), (2.0, 2.0))
    """
    height, width = shape = image_shape(shape)
    given = unmasked("cell", cell, "fill them in first")
    if given.shape != (3,) or given.dtype.kind not in "iu":
        raise ValueError(f"cell must be three integers (quadrant, slope, offset), got {cell!r}")
    index, slope, offset = given.tolist()
    _check_index("quadrant", index, 4, shape)
    quadrant = Quadrant(index, height, width)
    _check_index(f"the slope in quadrant {index}", slope, quadrant.rows, shape)
    _check_index(f"the offset at slope {slope}", offset, quadrant.columns + slope, shape)
    return quadrant.line((index, slope, offset), offset, quadrant.lean(slope))


def cell_of_line(shape: ShapeLike, angle: float, distance: float) -> Cell:
    """Return the cell of ``hough(shape)`` for a straight line.

    Inside the image, the cell's line is within 3/4 pixel of the given one. Columns, rows and lines
    at 45 degrees have a cell in two quadrants; one of them is returned.

    Parameters
    ----------
    shape : (int, int)
        The image's (H, W).
    angle, distance : float
        As in `Line`, with any angle. A line that misses the image is an error.

    Examples
    --------
    >>> cell_of_line((5, 5), 0.0, 2.0)
    (0, 0, 0)
    """
    height, width = image_shape(shape)
    if not (math.isfinite(angle) and math.isfinite(distance)):
        raise ValueError(f"angle and distance must be finite, got {angle} and {distance}")
    cos, sin = math.cos(angle), math.sin(angle)
    reach = (width * abs(cos) + height * abs(sin)) / 2
    if abs(distance) > reach:
        raise ValueError(
            f"at angle {angle:g}, a line meets a {height} x {width} image up to {reach:g} pixels "
            f"from its centre, got distance {distance:g}"
        )
    return nearest_cell(*placed((height, width), angle, distance))


def placed(
    shape: tuple[int, int], angle: float, distance: float
) -> "tuple[Quadrant, float, float]":
    """Return the quadrant of a line, and there its column in row 0 and its lean."""
    (height, width), cos, sin = shape, math.cos(angle), math.sin(angle)
    quadrant = Quadrant(min(int(angle % math.pi / (math.pi / 4)), 3), height, width)
    x, y = (width - 1) / 2 + distance * cos, (height - 1) / 2 - distance * sin
    row, column = quadrant.from_image(x, y)
    lean = min(abs(cos), abs(sin)) / max(abs(cos), abs(sin))
    return quadrant, column + lean * row, lean


def nearest_cell(quadrant: "Quadrant", start: float, lean: float) -> Cell:
    slope = round(lean * (quadrant.rows - 1))
    # The two lines are made to meet in the middle of the part that is seen.
    middle = sum(quadrant.visible(start, lean)) / 2
    offset = round(start + (quadrant.lean(slope) - lean) * middle)
    return quadrant.index, slope, min(max(offset, 0), quadrant.columns - 1 + slope)


def _check_index(name: str, value: int, limit: int, shape: tuple[int, int]) -> None:
    if not 0 <= value < limit:
        raise ValueError(f"{name} must lie in [0, {limit}) for a {shape} image, got {value}")


@dataclass(frozen=True)
class Quadrant:
    """The image as a quadrant sees it, where a line is ``column = offset - lean * row``."""

    index: int
    height: int
    width: int

    @property
    def rows(self) -> int:
        return self.height if self.index in (0, 3) else self.width

    @property
    def columns(self) -> int:
        return self.height + self.width - self.rows

    def to_image(self, row: float, column: float) -> Point:
        right, bottom = self.width - 1, self.height - 1
        x = (right - column, row, row, right - column)[self.index]
        y = (row, bottom - column, column, bottom - row)[self.index]
        return float(x), float(y)

    def from_image(self, x: float, y: float) -> Point:
        right, bottom = self.width - 1, self.height - 1
        return ((y, right - x), (x, bottom - y), (x, y), (bottom - y, right - x))[self.index]

    def turned(self, image: Array) -> Array:
        """Return a view of the image as [row, column]."""
        return (image[:, ::-1], image[::-1].T, image.T, image[::-1, ::-1])[self.index]

    def line(self, cell: Cell, offset: float, lean: float) -> Line:
        first, last = (
            self.to_image(row, min(max(offset - lean * row, 0), self.columns - 1))
            for row in self.visible(offset, lean)
        )
        (x, y), angle = first, float(self.angle(lean * max(self.rows - 1, 1)))
        theta = -angle % math.pi
        rho = x * math.cos(theta) + y * math.sin(theta)
        return Line(cell, (first, last), angle, self.distance(x, y, angle), theta, rho)

    def distance(self, x: float, y: float, angle: float) -> float:
        right, up = x - (self.width - 1) / 2, (self.height - 1) / 2 - y
        return right * math.cos(angle) + up * math.sin(angle)

    def lean(self, slope: Any) -> Any:
        return slope / max(self.rows - 1, 1)

    def angle(self, slope: Any) -> Any:
        turn = np.arctan(self.lean(slope))
        return (turn, np.pi / 2 - turn, np.pi / 2 + turn, np.pi - turn)[self.index] % np.pi

    def visible(self, offset: float, lean: float) -> Point:
        """Return the rows at which a line enters and leaves the image."""
        last = self.rows - 1
        if not lean:
            return 0, last
        enters, leaves = (offset - (self.columns - 1)) / lean, offset / lean
        return min(max(enters, 0), last), min(max(leaves, 0), last)

    def near(
        self, line: Line, among: range, angle: float, distance: float
    ) -> tuple[np.ndarray, ...]:
        """Return the slopes close to a line's, and at each the range of offsets close to it."""
        slack = 1e-9  # so that a line hides itself, and its twin across a seam, at zero
        gap = abs(self.angle(np.arange(among.start, among.stop)) - line.angle)
        slopes = among.start + np.flatnonzero(np.minimum(gap, np.pi - gap) <= angle + slack)
        lean, ends = self.lean(slopes), [self.from_image(*end) for end in line.ends]
        through = [column + lean * row for row, column in ends]
        margin = (distance + slack) * np.hypot(1, lean)
        return slopes, np.minimum(*through) - margin, np.maximum(*through) + margin
