"""Fitting a straight line to the pixels near a dyadic one, which strays from it."""

import itertools
import math

import numpy as np

from boolprod.support import Array, Floats

_HALVINGS = 7  # of the step by which a line's ends move, from one pixel


def line_sums(image: Array, ends: Floats) -> Floats:
    """Sum each row's nearest pixel, for lines given by their columns in the first and last row.

    A line that misses the image gets minus infinity.
    """
    rows = np.arange(len(image))
    lean = (ends[:, 1:] - ends[:, :1]) / max(len(image) - 1, 1)
    columns = np.rint(ends[:, :1] + lean * rows).astype(np.int64)
    inside = (columns >= 0) & (columns < image.shape[1])
    sums = image[rows, columns * inside].sum(axis=1, dtype=np.float64, where=inside)
    return np.where(inside.any(axis=1), sums, -np.inf)


def best_ends(image: Array, start: tuple[int, int]) -> tuple[tuple[float, float], float]:
    """Return the ends of the line with the greatest sum near a dyadic one, and that sum.

    Of equal lines, one with whole ends wins, the nearest to the start; otherwise the middle one.
    """
    tried = _around(np.array(start, float), math.ceil(math.log2(len(image)) / 3) + 1, 1)
    sums = line_sums(image, tried)
    whole, whole_sum = tried[sums.argmax()], sums.max()
    for halving in range(1, _HALVINGS + 1):
        best = tried[sums == sums.max()]
        middle = best[np.hypot(*(best - best.mean(axis=0)).T).argmin()]
        tried = np.r_[best, _around(middle, 4, 0.5**halving)]
        sums = line_sums(image, tried)
    first, last = middle if (total := line_sums(image, middle[None])[0]) > whole_sum else whole
    return (float(first), float(last)), float(total)


def _around(ends: Floats, reach: int, step: float) -> Floats:
    """Return the ends moved by up to so many steps each, the nearest first."""
    moves = np.array(list(itertools.product(range(-reach, reach + 1), repeat=2)))
    return ends + step * moves[np.argsort(np.hypot(*moves.T), kind="stable")]
