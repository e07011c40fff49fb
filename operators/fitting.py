"""Fitting a straight line to the pixels near a dyadic one, which strays from it."""

import itertools
import math
from functools import cache

import numpy as np

from boolprod.support import Array, Floats

_HALVINGS = 7  # of the step by which a line's ends move, from one pixel
_STEPS = 4  # each way, after each halving


class Band:
    """The pixels within `reach` columns of a line, side by side so that they are quick to sum.

    A line is given by its columns in the first and last row.
    """

    def __init__(self, image: Array, ends: tuple[int, int], reach: int) -> None:
        self._height = len(image)
        middle = np.rint(np.linspace(*ends, len(image))).astype(np.intp)
        columns = middle[:, None] + np.arange(-reach - 1, reach + 2)
        inside = (columns >= 0) & (columns < image.shape[1])
        pixels = np.where(inside, image[np.arange(len(image))[:, None], columns * inside], 0)
        may_miss = not inside.all(axis=1).any()
        rows = np.flatnonzero((inside if may_miss else pixels).any(axis=1))
        self._rows, self._pixels = rows.astype(float), pixels[rows].astype(float)
        self._origins = np.arange(len(rows)) * columns.shape[1] - columns[rows, 0].astype(float)
        self._inside = inside[rows] if may_miss else None

    def sums(self, ends: Floats) -> Floats:
        """Sum each row's nearest pixel. A line that misses the image gets minus infinity."""
        columns = (ends[:, 1:] - ends[:, :1]) / max(self._height - 1, 1) * self._rows
        columns += ends[:, :1]
        np.rint(columns, out=columns)
        columns += self._origins
        cells = columns.astype(np.intp)
        sums = self._pixels.take(cells, out=columns, mode="clip").sum(axis=1)
        if self._inside is None:
            return sums
        return np.where(self._inside.take(cells).any(axis=1), sums, -np.inf)


def best_ends(
    image: Array, start: tuple[int, int], slopes: tuple[float, float]
) -> tuple[tuple[float, float], float]:
    """Return the ends of the line with the greatest sum near a dyadic one, and that sum.

    The first end less the last stays within `slopes`. Of equal lines, one with whole ends wins, the
    nearest to the start; otherwise the middle one.
    """

    def allowed(ends: Floats) -> Floats:
        slope = ends[:, :1] - ends[:, 1:]
        return ends + (slope.clip(*slopes) - slope) * np.array([0.5, -0.5])

    reach = math.ceil(math.log2(len(image)) / 3) + 1
    tried = allowed(np.array(start) + _moves(reach))
    band = Band(image, start, math.ceil(abs(tried - start).max()) + 2 * _STEPS)
    sums = band.sums(tried)
    whole, whole_sum = tried[sums.argmax()], sums.max()
    for halving in range(1, _HALVINGS + 1):
        best, kept = tried[sums == sums.max()], sums[sums == sums.max()]
        middle = best[np.hypot(*(best - best.mean(axis=0)).T).argmin()]
        if halving < _HALVINGS:
            near = allowed(middle + 0.5**halving * _moves(_STEPS))
            tried, sums = np.r_[best, near], np.r_[kept, band.sums(near)]
    first, last = middle if kept[0] > whole_sum else whole
    return (float(first), float(last)), float(kept[0])


@cache
def _moves(reach: int) -> Floats:
    """Return the moves of two ends by up to so many steps each, the nearest first."""
    moves = np.array(list(itertools.product(range(-reach, reach + 1), repeat=2)), float)
    return moves[np.argsort(np.hypot(*moves.T), kind="stable")]
