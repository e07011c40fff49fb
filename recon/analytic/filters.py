"""The filters of `fbp`: the ramp, times a smooth factor that damps high frequencies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from boolprod.support import Floats, Indices

FACTORS: dict[str, Callable[[Floats, float], Floats]] = {
    "ramp": lambda f, _: np.ones_like(f),
    "shepp-logan": lambda f, _: np.sinc(f),
    "cosine": lambda f, _: np.cos(np.pi * f),
    "hamming": lambda f, _: 0.54 + 0.46 * np.cos(2 * np.pi * f),
    "hann": lambda f, _: np.cos(np.pi * f) ** 2,
    "tikhonov": lambda f, weight: 1 / (1 + weight * f),  # Miqueles et al. (IV.9)
}


@dataclass(frozen=True)
class Filter:
    """A checked choice of filter. No filter at all is None."""

    name: str = "ramp"
    weight: float = 0.0  # of "tikhonov", in detector pixels
    order: int | None = None  # of the recursion that stands in for the ramp, if one was asked for

    def factor(self, frequencies: Floats) -> Floats:
        """Return the factor on the ramp, at cycles per detector pixel from -1/2 to 1/2."""
        return FACTORS[self.name](np.abs(frequencies), self.weight)

    def kernel(self, lags: Indices) -> Floats:
        """Return the band-limited filter at whole lags."""
        lags = np.abs(lags)
        if self.name == "ramp":
            return ramp_kernel(lags)
        period = 1 << max(16, (8 * int(lags.max())).bit_length())
        return ramp_kernel(lags) + _damping(self, period)[lags]


RAMP = Filter()


def ramp_kernel(lags: Indices) -> Floats:
    """Return the band-limited ramp at whole lags; sampling |f| instead would offset the image."""
    odd = lags % 2 == 1
    kernel = np.where(lags == 0, 0.25, 0.0)
    kernel[odd] = -1 / (np.pi * lags[odd]) ** 2
    return kernel


@lru_cache(8)
def _damping(filter: Filter, period: int) -> Floats:
    """Return the kernel less the ramp's. Its spectrum has no corner at 0, so it may be sampled."""
    frequencies = scipy.fft.rfftfreq(period)
    return scipy.fft.irfft(frequencies * (filter.factor(frequencies) - 1))
