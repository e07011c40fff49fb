"""How well the views of a sinogram mirror each other, and how smoothly its ends join.

Misfits are shares of what changes from view to view, with the noise taken off: 0 is a perfect fit,
and 1 is that of unrelated views. What stands still fits any angles, and so says nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates, spline_filter

# The most columns that are kept, and the most pairs of views that are compared.
COLUMNS, PAIRS = 192, 64
# The angles from the middle of a fan to its edge that a search starts from.
FANS = np.deg2rad([0, 4, -4, 9, -9, 15, -15, 22, -22])


class Mirror(NamedTuple):
    """Views `lag` apart mirror each other about `column`, in a beam that opens by 2 `fan`.

    `error` is the part of the `misfit` that noise may account for.
    """

    lag: float
    column: float
    fan: float
    misfit: float = 1.0
    error: float = 0.0


class Seam(NamedTuple):
    """The jump at a joint, as a share of what moves, and of all the detail."""

    misfit: float
    of_all: float


class Traces:
    """The smoothed slopes of a sinogram with even steps. Slopes ignore a flickering beam."""

    def __init__(self, sinogram: np.ndarray) -> None:
        views, run = len(sinogram), -(-sinogram.shape[1] // COLUMNS)
        binned = sinogram[:, : sinogram.shape[1] // run * run].reshape(views, -1, run).mean(axis=2)
        for coarseness in 1, 2, 3:  # as fine as the noise allows
            self._look(binned, coarseness)
            if self._noise.mean() < 0.03 * self._moving:
                break

    def _look(self, binned: np.ndarray, coarseness: int) -> None:
        views, columns = binned.shape
        # No detail may move by much more than its width from one view to the next.
        finest = max(1.5, columns * max(1 / 64, min(1 / views, 1 / 16)))
        self.scale = max(finest, min(coarseness * max(1.5, columns / 64), columns / 20))
        margin = int(1.4 * self.scale)
        slopes = gaussian_filter1d(binned, self.scale, axis=1, order=1, mode="nearest")
        self.slopes = slopes[:, margin:-margin]
        self.views, self.columns = self.slopes.shape
        self._blur = max(0.7, coarseness * views / 150)
        self._smooth = gaussian_filter1d(self.slopes, self._blur, axis=0, mode="nearest")
        self._spline = spline_filter(self._smooth, mode="nearest")
        # Sixth differences hold little but noise, which they raise 924 times.
        self._raw_noise = (np.diff(self.slopes, 6, axis=0) ** 2).mean(axis=0) / 924
        self._noise = self._raw_noise / (2 * np.sqrt(np.pi) * self._blur)
        self._moving = float((self._smooth.var(axis=0) - self._noise).mean())
        self._all = float((self._smooth**2).mean())

    @property
    def still(self) -> bool:
        """Whether all views are alike, but for noise."""
        return self._moving <= max(0.5 * self._noise.mean(), 1e-5 * self._all, 1e-24)

    def mirror(self, lag: float, *, parallel: bool = False) -> Mirror:
        """The best mirror near a half turn of `lag` views."""
        start = max(self._search(lag, fan) for fan in FANS[: 1 if parallel else None])[1]
        place, free = np.array(start[:3]), np.flatnonzero([True, True, not parallel])
        nudges = np.diag([0.1 * self._blur, 0.1, 1e-3])[free]
        best = start
        for _ in range(6):  # Gauss and Newton
            rays = self._rays(*place)
            if rays is None or abs(place[0] - lag) > 0.15 * lag or abs(place[2]) > 0.5:
                break
            a, b = self._pairs(rays, *place)
            noise = float(self._noise[rays[1][0].astype(int)].mean())
            moving = max((a * a + b * b).mean() / 2 - noise, 0.02 * self._moving)
            misfit = (((a - b) ** 2).mean() / 2 - noise) / moving
            samples = a.shape[1] / (2.5 * self.scale) * min(len(a), lag / (2.5 * self._blur))
            error = noise / moving * (0.1 + 3 / np.sqrt(samples))
            if best is start or misfit < best.misfit:
                best = Mirror(place[0], place[1], place[2], misfit, error)
            changes = [np.subtract(*self._pairs(rays, *place + n)) - (a - b) for n in nudges]
            steps = np.linalg.lstsq(np.reshape(changes, (len(free), -1)).T, (b - a).ravel())[0]
            place = place + steps @ nudges
        return best

    def share_opposed(self, column: float) -> float:
        """How much of what moves lies in the columns that have opposites about an axis."""
        moving = np.maximum(self._smooth.var(axis=0) - self._noise, 0)
        opposites = 2 * column - np.arange(self.columns)
        return float(moving[(opposites >= 0) & (opposites < self.columns)].sum() / moving.sum())

    def seam(self, gap: int, mirrored: bool) -> Seam:
        """The joint from the last views to the first, which follow after `gap` steps."""
        reach = max(3, int(self._blur * (6 if mirrored else 3)))
        times, joint, across = self._joint(gap, reach, mirrored)
        rough = _beyond_a_cubic(times)
        squares = float(((rough @ joint) ** 2).sum(axis=0).mean())
        # Only what is rougher than the rest of the scan counts.
        inside = _beyond_a_cubic(np.arange(2 * reach) / reach)
        starts = np.linspace(0, self.views - 2 * reach, 24).astype(int)
        usual = [((inside @ self.slopes[i : i + 2 * reach, across]) ** 2).sum(0) for i in starts]
        excess = squares - 1.5 * float(np.quantile(np.mean(usual, axis=1), 0.9))
        jump = max(excess, 0) / (2 * float((rough[:, :reach].sum(axis=1) ** 2).sum()))
        return Seam(jump / self._moving, jump / self._all)

    def repeats_first(self) -> bool:
        """Whether the last view is much nearer to the first than views are to their neighbours."""
        before, joint, after = (np.diff(self.slopes[[-2, -1, 0, 1]], axis=0) ** 2).sum(axis=1)
        return bool(joint < 0.3 * (before + after))

    def mirrors_first(self) -> bool:
        """Whether the last view of a half turn mirrors the first, for all that noise lets show."""
        # Less the noise, views j steps further apart differ by k (gap + j)^2, each about its axis.
        apart = [[self._difference(-1 - i, j - i) for i in range(j + 1)] for j in range(3)]
        nearest, second, third = map(np.mean, apart)
        noise = 2 * float(self._raw_noise.mean())
        scatter, excess = noise * np.sqrt(2.5 * self.scale / self.columns), nearest - noise
        rising = nearest < second < third
        if not rising or third - nearest < max(3 * scatter, excess / 2, 3e-4 * self._all):
            return True
        # With no gap they are as 0, 1 and 4; with one step as 1, 4 and 9.
        first_rise = second - nearest
        return bool(excess < first_rise / 8 + scatter or first_rise < 0.45 * (third - second))

    def _difference(self, late: int, early: int) -> float:
        """The mean square by which a view differs from the best mirror image of another."""
        a, b = self.slopes[None, late], self.slopes[None, early]
        across, twice = self._axis_at_seam(a, -b)
        return float(((a[:, across] - _mirrored(b, twice, across)) ** 2).sum()) / self.columns

    def _joint(self, gap: float, reach: int, mirrored: bool) -> tuple[np.ndarray, ...]:
        """The times of `reach` views on each side of a joint, their slopes, and their columns."""
        times = (np.arange(reach) + gap / 2) / reach
        times = np.concatenate([-times[::-1], times])
        last, first, across = self.slopes[-reach:], self.slopes[:reach], np.arange(self.columns)
        if mirrored:
            rough = _beyond_a_cubic(times)
            across, twice = self._axis_at_seam(rough[:, :reach] @ last, rough[:, reach:] @ first)
            first = _mirrored(first, twice, across)
        return times, np.vstack([last[:, across], first]), across

    def _axis_at_seam(self, late: np.ndarray, early: np.ndarray) -> tuple[np.ndarray, float]:
        """The columns seen on both sides, and twice the axis, that make a mirrored joint smooth."""
        twice = float(self._evidence(late, early).argmax())
        across = np.arange(self.columns)
        across = across[(twice - across >= 1) & (twice - across <= self.columns - 2)]
        if len(across) < 2:
            return np.arange(self.columns), self.columns - 1
        tried = twice + np.linspace(-1, 1, 81)
        costs = [((late[:, across] + _mirrored(early, t, across)) ** 2).sum() for t in tried]
        return across, float(tried[np.argmin(costs)])

    def _search(self, lag: float, fan: float) -> tuple[float, Mirror]:
        """The likeliest axis for one fan, to half a column."""
        across = np.arange(self.columns)
        delay = lag / np.pi * fan * (2 * across / (self.columns - 1) - 1)
        first, last = abs(delay[0]), self.views - 1 - lag - abs(delay[0])
        middle = Mirror(lag, (self.columns - 1) / 2, fan)
        if last - first < 2:
            return -1.0, middle
        # With each column delayed by its angle in the fan, a view holds parallel rays.
        times = np.linspace(first, last, min(PAIRS, int(last - first) + 1))[:, None] + delay
        a, b = (self._at(times + later, across, order=1) for later in (0, lag))
        evidence = self._evidence(a, -b)
        return float(evidence.max()), middle._replace(column=evidence.argmax() / 2)

    def _evidence(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For every whole 2 c, the log-likelihood that a[:, u] = b[:, 2 c - u]."""
        size, twice = 2 * self.columns, np.arange(2 * self.columns - 1)
        product = np.fft.irfft((np.fft.rfft(a, size) * np.fft.rfft(b, size)).sum(axis=0), size)
        first, stop = np.maximum(0, twice - self.columns + 1), np.minimum(self.columns, twice + 1)
        running = np.concatenate([[0], np.cumsum((a * a + b * b).sum(axis=0))])
        energy = running[stop] - running[first]
        alike = np.clip(2 * product[twice] / (energy + 1e-3 * running[-1] + 1e-300), 0, 1)
        return -np.log(1.01 - alike**2) * np.sqrt(energy) * (stop - first > 2 * self.scale)

    def _rays(self, lag: float, column: float, fan: float) -> list[np.ndarray] | None:
        """The views and columns of rays whose opposites were measured too."""
        across = np.arange(self.columns, dtype=float)
        across = across[np.abs(2 * column - across - (self.columns - 1) / 2) <= self.columns / 2]
        delay = abs(2 * lag / np.pi * fan) * len(across) / self.columns / 2
        first, last = delay + self._blur, self.views - 1 - lag - delay - self._blur
        if len(across) < 3 or last - first < 2:
            return None
        times = np.linspace(first, last, min(PAIRS, int(last - first) + 1))
        return list(np.meshgrid(times, across, indexing="ij"))

    def _pairs(
        self, rays: list[np.ndarray], lag: float, column: float, fan: float
    ) -> tuple[np.ndarray, np.ndarray]:
        times, across = rays
        delay = lag / np.pi * fan * 2 * (across - column) / (self.columns - 1)
        return self._at(times + delay, across), -self._at(times + lag - delay, 2 * column - across)

    def _at(self, times: np.ndarray, across: np.ndarray, order: int = 3) -> np.ndarray:
        """What moves, between the samples. Stripes are all in the means."""
        source, places = self._spline if order == 3 else self._smooth, (times, across)
        values = map_coordinates(
            source, np.broadcast_arrays(*places), order=order, mode="nearest", prefilter=False
        )
        return values - values.mean(axis=0)


def _mirrored(slopes: np.ndarray, twice: float, across: np.ndarray) -> np.ndarray:
    """Slopes at the columns `across` of the mirror image about `twice` / 2, by a cubic."""
    whole, t = int(twice // 1), twice % 1
    weights = (
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    )
    taps = (slopes.take(whole - across + i, axis=1, mode="clip") for i in range(-1, 3))
    return -np.tensordot(weights, np.array(list(taps)), 1)


def _beyond_a_cubic(times: np.ndarray) -> np.ndarray:
    """Orthonormal rows that measure the first few ways in which samples depart from a cubic."""
    degree = min(7, len(np.unique(times)) - 1)
    basis = np.linalg.qr(np.vander(times - times.mean(), degree + 1, increasing=True), "complete")[
        0
    ]
    return basis.T[4 : min(8, len(times))]
