"""Hits, or zingers: pixels that a stray photon lit in one frame."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon.prepare.pixels import average

# Flats or darks that are compared with each other.
GROUP = 5
# A dip is the object's if, within so many columns, the next views have all but this share of it.
TRAVEL, SHARE = 2, 0.5
# The least that a hit adds to the light. Below it lies the noise behind a dense object.
FAINTEST = 0.05


def average_without_hits(frames: Iterable[np.ndarray], count: int) -> np.ndarray:
    """The float32 mean of `count` frames [row, column], without what is far from their median."""

    def cleaned() -> Iterator[np.ndarray]:
        stream = iter(frames)
        for part in np.array_split(np.arange(count), -(-count // GROUP)):
            with np.errstate(all="ignore"):
                group = np.array(list(islice(stream, len(part))), np.float32)
                for row in range(0, group.shape[1], 16):
                    _blank_outliers(group[:, row : row + 16])
            yield from group

    return average(cleaned())


def _blank_outliers(group: np.ndarray) -> None:
    ordered = np.sort(group, axis=0)
    middle = ordered[(len(group) - 1) // 2]  # the lower of two, since a hit only adds
    usual = _row_medians(ordered[-1] - ordered[0])
    group[np.abs(group - middle) > 6 * usual + 0.03 * np.abs(middle)] = np.nan


def mend_lone_flat(beam: np.ndarray, views: Iterable[np.ndarray]) -> None:
    """Level, in place, the peaks of a single flat that the views, above the dark, do not share."""
    with np.errstate(all="ignore"):
        around = _around(beam)
        peak = beam / around - 1
        hit = peak > 0.05 + 12 * _row_medians(np.abs(np.diff(beam, prepend=0)) / beam)
        if hit.any():
            shared = np.sort([view / _around(view) - 1 for view in views], axis=0)
            hit &= shared[len(shared) // 2] < peak / 4
            beam[hit] = around[hit]


def _around(frame: np.ndarray) -> np.ndarray:
    """The median of seven pixels along the row."""
    padded = np.pad(frame, ((0, 0), (3, 3)), mode="reflect")
    return np.array([np.sort(sliding_window_view(row, 7))[:, 3] for row in padded])


def without_zingers(values: np.ndarray) -> np.ndarray:
    """Line integrals [view, row, column], with their lone dips set to the median around them.

    That is of 3 views by 3 columns, so a hit may cover any number of pixels of its frame.
    """
    padded = np.pad(values, ((1, 1), (0, 0), (1, 1)), mode="reflect")
    before, after = padded[:-2], padded[2:]
    low, high = np.minimum(before, after), np.maximum(before, after)
    low, middle, high = (
        np.minimum(low, padded[1:-1]),
        np.clip(padded[1:-1], low, high),
        np.maximum(high, padded[1:-1]),
    )
    median = _middle(
        np.maximum(np.maximum(low[..., :-2], low[..., 2:]), low[..., 1:-1]),
        _middle(middle[..., :-2], middle[..., 1:-1], middle[..., 2:]),
        np.minimum(np.minimum(high[..., :-2], high[..., 2:]), high[..., 1:-1]),
    )
    depth = median - values
    beyond_noise = depth - 6 * _row_medians(np.abs(depth))
    view, row, column = found = np.nonzero((beyond_noise > 0) & (depth > FAINTEST))
    # Where the object changes fast, or little light comes through, the neighbours differ too.
    near = np.array([padded[view + i, row, column + j] for i in range(3) for j in range(3)])
    spread = np.sort(np.abs(near - median[found]), axis=0)[4]
    # A bright fringe moves on by a few columns, but is in the views before and after too.
    places = np.clip(column + np.arange(1 - TRAVEL, 2 + TRAVEL)[:, None], 0, padded.shape[2] - 1)
    floor = np.maximum(*(padded[view + i, row, places].min(axis=0) for i in (0, 2)))
    hit = (beyond_noise[found] > 2 * spread) & (floor - values[found] > SHARE * depth[found])
    result = values.copy()
    result[found] = np.where(hit, median[found], values[found])
    return result


def _middle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.clip(a, np.minimum(b, c), np.maximum(b, c))


def _row_medians(values: np.ndarray) -> np.ndarray:
    return np.sort(values)[..., values.shape[-1] // 2, None]
