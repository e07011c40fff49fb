"""Stripes: what a detector pixel adds to every view alike, and reconstruction turns into a ring."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Stripes up to this many columns wide are found.
WIDEST = 5


def stripes_in(profiles: Iterable[np.ndarray]) -> np.ndarray:
    """What stands out in the same column of most profiles: a row's means over parts of a scan."""
    return np.median([_peaks(profile.astype(np.float64)) for profile in profiles], axis=0)


def _peaks(profile: np.ndarray) -> np.ndarray:
    """Narrow, sharp peaks and dips. Steps, slopes and smooth hills are the object's."""
    if len(profile) < 4:
        return np.zeros(len(profile))
    reach = min(WIDEST, max(1, len(profile) // 16))
    # On a slope a median hides whatever is smaller than the rise, so level the ground first.
    smooth = np.pad(running_median(profile, reach), reach, mode="edge")
    slope = (smooth[2 * reach :] - smooth[: -2 * reach]) / (2 * reach)
    slope = np.pad(running_median(slope, 2 * reach), 2 * reach)
    # Only by the slope that both sides share: more would turn a corner into a peak.
    left, right = slope[: -4 * reach], slope[4 * reach :]
    slope = np.clip(left, np.minimum(right, 0), np.maximum(right, 0))
    level = profile - (np.cumsum(slope) - slope / 2)
    roughness = np.pad(np.abs(np.diff(profile, 3)), (2, 1), mode="edge")
    limit = np.convolve(roughness, np.ones(2 * reach + 1), mode="same")
    return np.clip(level - running_median(level, reach), -limit, limit)


def running_median(values: np.ndarray, reach: int) -> np.ndarray:
    # A mirror at the ends would make a dip of an object's edge that lies near the detector's.
    windows = sliding_window_view(np.pad(values, reach, mode="edge"), 2 * reach + 1)
    return np.sort(windows)[:, reach]
