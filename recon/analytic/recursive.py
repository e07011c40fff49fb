"""The ramp as a causal plus an anticausal recursive filter (Dolmatova et al. 2020, section 3).

Their difference equation is kept in partial fractions: a sum of sections with one real pole each,
between 0 and 1, and gains of one sign. Unlike the expanded polynomials, that form is stable in
float32 at any order. The ramp is zero at even lags, so a section steps over two columns, and stands
for two of their poles, p and -p. Low orders do better to spend most poles on the far tail, with
sections that take every column.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.special

from boolprod.support import Array, Floats, Indices
from recon.analytic._sweeps import LANES, SECTIONS, filter_lines

DEFAULT_ORDER = 24
MOST_ORDER = 100
_SAMPLES = 120  # lags at which the fit is made, spaced evenly in their logarithm
_STEPS = 200
_ALL_PAIRED = 16  # from this order on, no other choice of sections is tried


@dataclass(frozen=True, eq=False)
class Recursion:
    """At lag 1 + m * stride, on either side, a section adds gain * pole**m to the kernel."""

    middle: float  # the kernel at lag 0
    strides: Indices  # [group]
    sections: Array  # [group, (pole, gain), section], filled up with zeros

    def kernel(self, lags: Indices) -> Floats:
        """Return the impulse response."""
        kernel = np.where(lags == 0, self.middle, 0.0)
        for stride, (poles, gains) in zip(self.strides, self.sections.astype(float), strict=True):
            steps, rest = np.divmod(np.abs(lags) - 1, stride)
            met = (steps >= 0) & (rest == 0)
            kernel[met] += poles ** steps[met, None] @ gains
        return kernel

    def zeros(self, lines: int, columns: int) -> Array:
        """Return room for the input [line, column], in whole tiles."""
        return np.zeros([-(-n // LANES) * LANES for n in (lines, columns)], self.sections.dtype)

    def __call__(self, lines: Array, window: range) -> Array:
        """Filter an array from `zeros` into [line, window column]."""
        out = np.empty((len(lines), max(len(window), LANES)), lines.dtype)
        low, high = min(0, window.start), max(lines.shape[1], window.start + out.shape[1])
        scratch = np.zeros((2, high - low + 2, LANES), lines.dtype)
        middle, starts = lines.dtype.type(self.middle), (1 - low, 1 - low + window.start)
        filter_lines(lines, middle, self.strides, self.sections, *starts, scratch, out)
        return out[:, : len(window)]


@lru_cache(64)
def fitted_recursion(order: int, reach: int, dtype: np.dtype[Any]) -> Recursion:
    """Return the filter with `order` poles each way that is nearest the ramp up to lag `reach`."""
    pairs = range(order // 2 + 1) if order < _ALL_PAIRED else [order // 2]
    choices = [np.array([1] * (order - 2 * count) + [2] * count) for count in pairs]
    fits = [(strides, *_fit(strides, reach)) for strides in choices]
    strides, sums, rates, _ = min(fits, key=lambda fit: fit[-1])
    poles = np.minimum(np.exp(-rates).astype(dtype), np.nextafter(dtype.type(1), dtype.type(0)))
    gains = -sums * (1 - poles.astype(float))  # from the rounded poles: the kernel sums to zero
    groups = [np.flatnonzero(strides == stride) for stride in (1, 2)]
    groups = [same[i : i + SECTIONS] for same in groups for i in range(0, len(same), SECTIONS)]
    sections = np.zeros((len(groups), 2, SECTIONS), dtype)
    for section, group in zip(sections, groups, strict=True):
        section[:, : len(group)] = poles[group], gains[group]
    return Recursion(2 * sums.sum(), strides[[group[0] for group in groups]], sections)


def _fit(strides: Indices, reach: int) -> tuple[Floats, Floats, float]:
    """Return what each section sums to, its rate of decay, the slowest first, and the misfit.

    An object n columns wide comes out in proportion to the kernel's sum beyond lag n, so it is the
    relative error of those sums that is made least. The error of the kernel itself would neglect
    its tail, and offset the image. Fitting logarithms keeps every pole and gain in its range.
    """
    lags = np.unique(np.geomspace(1, reach, _SAMPLES).round())[:, None]
    tails = scipy.special.polygamma(1, lags // 2 + 0.5) / (2 * np.pi) ** 2
    steps = np.where(strides == 2, lags // 2, lags - 1)

    def misfit(logs: Floats) -> tuple[Floats, Floats]:
        sums, rates = np.exp(logs).reshape(2, -1)
        terms = sums * np.exp(-rates * steps) / tails
        return terms.sum(axis=1) - 1, np.hstack([terms, -terms * rates * steps])

    # The sums are a Laplace transform, and a quadrature of it is the first guess.
    ends = np.log(10 / (reach * len(strides) ** 2)), np.log(2 + len(strides) / 2)
    edges, width = np.linspace(*ends, len(strides) + 1, retstep=True)
    rates = np.exp(edges[:-1] + width / 2)
    sums = width * rates**2 / (2 * np.sinh(rates / 2)) / (2 * np.pi) ** 2
    logs, damping = np.log(np.concatenate([sums, rates * strides / 2])), 0.1
    errors, slopes = misfit(logs)
    # Levenberg-Marquardt. SciPy's takes longer to import than this does to run.
    for _ in range(_STEPS):
        normal = slopes.T @ slopes + damping * np.eye(len(logs))
        change = np.linalg.solve(normal, slopes.T @ errors)
        trial = logs - change / max(1, np.abs(change).max())
        if np.linalg.norm((tried := misfit(trial))[0]) < np.linalg.norm(errors):
            logs, (errors, slopes), damping = trial, tried, max(damping / 5, 1e-13)
        else:
            damping *= 4
    sums, rates = np.exp(logs).reshape(2, -1)
    return sums, rates, float(np.linalg.norm(errors))
