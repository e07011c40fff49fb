"""From detector counts to line integrals: darks, flats, the log, and the repair of bad pixels."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np


def average(frames: Iterable[np.ndarray]) -> np.ndarray:
    """The float32 mean of the values that are finite; NaN where none is.

    Frames are added one by one, so that a pixel's mean does not depend on the shape around it.
    """
    total, count = np.zeros(()), np.zeros((), np.int32)
    for frame in frames:
        if not total.ndim:
            total = np.zeros(frame.shape)
        if frame.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
            frame, count = np.where(finite, frame, 0), count + finite
        else:
            count += 1
        total += frame
    with np.errstate(all="ignore"):
        return np.divide(total, count, out=total).astype(np.float32)


def take_log(
    counts: np.ndarray, beam: np.ndarray, dark: np.ndarray | None, out: np.ndarray
) -> None:
    """Set `out` to log(beam / (counts - dark)), which is not finite at a bad pixel."""
    with np.errstate(all="ignore"):
        np.copyto(out, counts, casting="unsafe")
        if dark is not None:
            out -= dark
        np.divide(beam, out, out=out)
        np.log(out, out=out)


def repair(values: np.ndarray) -> int:
    """Fill what is not finite, in place, linearly from its detector row; return the count.

    A row with no good pixel becomes zero.
    """
    good = np.isfinite(values)
    if good.all():
        return 0
    holes, flat, columns = np.flatnonzero(~good), values.flat, values.shape[-1]
    opens = (np.diff(holes, prepend=-2) > 1) | (holes % columns == 0)
    first, last, run = holes[opens], holes[np.roll(opens, -1)], np.cumsum(opens) - 1
    has_left, has_right = first % columns > 0, last % columns < columns - 1
    left = np.where(has_left, flat[first - has_left], 0)
    right = np.where(has_right, flat[last + has_right], left)
    left = np.where(has_left, left, right)
    part = (holes - first[run] + 1) / (last - first + 2)[run]
    flat[holes] = left[run] * (1 - part) + right[run] * part
    return holes.size


def runs(labels: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each run of one label other than 0."""
    ends = np.flatnonzero(np.diff(labels.astype(int), prepend=0, append=0)).tolist()
    return [(start, stop) for start, stop in pairwise(ends) if labels[start]]


def bin_into(values: np.ndarray, out: np.ndarray, tall: int, wide: int) -> None:
    """Set `out` to the means of `tall` x `wide` pixels of [view, row, column]."""
    rows = values[:, ::tall].copy()
    for i in range(1, tall):
        rows += values[:, i::tall]
    stop = out.shape[2] * wide
    out[...] = rows[..., :stop:wide]
    for i in range(1, wide):
        out += rows[..., i:stop:wide]
    out /= tall * wide
