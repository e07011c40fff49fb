"""Backprojection by the slice theorem (Miqueles et al. 2018, section III).

The spectrum of a backprojection, along the direction of a view, is the view's spectrum over |f|.
In polar coordinates the area element |f| df cancels that pole, so the image is a plain sum of
plane waves, one for each sample of each spectrum, the constant term like any other. The waves are
summed by gridding: spread under a small window, inverse FFT, and division by the window's own
transform.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import scipy.fft
import scipy.special

from boolprod.support import Array, blocks, share
from recon.analytic._factors import RUN, crop_across, crop_rows, weigh_terms
from recon.analytic._gridding import MOST_CELLS, TABLE_BITS, WIDTHS, spread_band
from recon.analytic.filters import Filter
from recon.analytic.job import Job
from recon.analytic.ramp import padded_columns, ramp_filter
from recon.analytic.shadow import check_reach, voxel_centers
from recon.geometry import Grid, ParallelBeam

_OVERSAMPLING = 1.5
_BAND_ROWS = 48  # of the frequency grid, filled and transformed while they are in the cache
_BLOCK_ROWS = 128  # of views or of the image, transformed together
_GUARD = 40  # columns between the grid's shadow and the next copy of the detector
_CROSSOVER = 0.06  # cycles to a column; a lower one would need a wider guard


def bst_parallel(job: Job[ParallelBeam]) -> Array:
    """Reconstruct each row of the data as a slice of its own."""
    geometry, window = job.geometry, _window(job)
    height, periods = job.grid.shape[0], [_period(side, job.dtype) for side in job.grid.shape]
    images = job.empty(geometry.views * (len(window) + geometry.columns) + height * periods[1])
    series = _series(geometry, job.grid, window, job.dtype, job.pad_edges, job.filter)
    strides = np.where(np.array(job.grid.shape) > 1, job.grid.steps, 0)  # one voxel may be any size
    steps = series.directions * strides * periods * 2 / series.size
    steps = np.ascontiguousarray(steps[:, ::-1])
    spectra = [comb.zeros() for comb in series.combs]
    half = np.empty((height, periods[1] // 2 + 1), spectra[0].dtype)  # [y, x frequency]
    gains = [_gains(*axis, job.dtype) for axis in zip(job.grid.shape, periods, strict=True)]

    def fill_band(cut: slice) -> None:
        band = _gridded(spectra, steps, cut, periods)
        lines = scipy.fft.ifft(band, norm="forward", overwrite_x=True)
        crop_across(lines, gains[0], half, cut.start)

    def fill_rows(image: Array, cut: slice) -> None:
        crop_rows(scipy.fft.irfft(half[cut], periods[1], norm="forward"), gains[1], image[cut])

    for row, image in enumerate(images):
        share(partial(series.fill, job.data[:, row], spectra), blocks(geometry.views, _BLOCK_ROWS))
        share(fill_band, blocks(half.shape[1], _BAND_ROWS))
        share(partial(fill_rows, image), blocks(height, _BLOCK_ROWS))
    return images


@dataclass(frozen=True, eq=False)
class _Comb:
    """The even or the odd frequencies of the views, and the factors that they take."""

    odd: int
    response: Array
    edges: Array  # [side, frequency]: what any padding adds for an outer column of 1
    fine: Array  # [view, frequency in a run]
    coarse: Array  # [view, run]

    def zeros(self) -> Array:
        return np.zeros((len(self.fine), self.coarse.shape[1] * RUN), self.fine.dtype)

    def fill(self, raw: Array, outer: Array, views: slice, out: Array) -> None:
        phases = self.fine[views], self.coarse[views]
        weigh_terms(raw, self.odd, self.response, outer, self.edges, *phases, out)


@dataclass(frozen=True, eq=False)
class _Series:
    """Turns views into the Fourier series of their filtered selves, about the grid's middle.

    The period, `size`, holds every lag from the detector to the grid, so the corners are right too.
    Only low frequencies reach that far. For the rest half the period does, which is the even terms.
    """

    size: int
    weights: Array
    directions: Array  # [view, (Y, X)], in columns to a unit of length
    combs: list[_Comb]

    def fill(self, sinogram: Array, spectra: list[Array], views: slice) -> None:
        block, columns = sinogram[views], sinogram.shape[1]
        padded = np.zeros((len(block), self.size), self.weights.dtype)
        np.multiply(block, self.weights[views], out=padded[:, :columns])
        raw, outer = scipy.fft.rfft(padded), padded.take([0, columns - 1], axis=1)
        for comb, out in zip(self.combs, spectra, strict=True):
            comb.fill(raw, outer, views, out[views])


@lru_cache(2)
def _series(
    geometry: ParallelBeam,
    grid: Grid,
    window: range,
    dtype: np.dtype[Any],
    pad_edges: bool,
    filter: Filter | None,
) -> _Series:
    """Plan the views' side. It holds nothing for each sample, so another axis costs little."""
    # In float32 the ramp would also fit a recursion, which spectra have no use for.
    ramp, angles = ramp_filter(geometry, window, False, np.dtype(float), filter), geometry.angles
    size, kind = ramp.size, np.result_type(dtype, np.complex64)
    directions = np.column_stack([np.sin(angles), np.cos(angles)]) / geometry.pixel_size
    middle = [places[len(places) // 2] for places in voxel_centers(grid)]
    origins = ((directions * middle).sum(axis=1) + geometry.center - window.start) / size
    frequencies = scipy.fft.rfftfreq(size)
    gains = np.sinc(frequencies) ** 2 / size  # as linear interpolation damps: edges ring less
    gains[-1] /= 2  # the highest frequency is its own opposite
    high = _step(frequencies / (2 * _CROSSOVER))
    response = ramp.response * gains * (1 + high * (-1) ** np.arange(len(high)))
    edges = np.zeros((0, len(high)))
    if pad_edges:
        edges = _edge_spectra(geometry, window, filter, high) * gains
    combs = [
        _Comb(
            cut.start,
            response[cut].astype(kind),
            edges[:, cut].astype(kind, order="C"),
            _phases(np.outer(origins, 2 * np.arange(RUN)), kind),
            _phases(np.outer(origins, np.arange(len(high))[cut][::RUN]), kind),
        )
        for cut in (slice(0, None, 2), slice(1, np.count_nonzero(high < 1), 2))
    ]
    return _Series(size, ramp.weights.astype(dtype), directions, combs)


def _step(places: Array) -> Array:
    """Rise from 0 at 0 to 1 at 1, so smoothly that the Fourier transform is short."""
    rise = scipy.special.erf(6 * places.clip(0, 1) - 3)
    return (1 + rise / scipy.special.erf(3)) / 2


def _phases(turns: Array, kind: np.dtype[Any]) -> Array:
    phases = np.empty(turns.shape, kind)
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(phases.real.dtype)
    phases.real, phases.imag = np.cos(angles), np.sin(angles)
    return phases


def _edge_spectra(
    geometry: ParallelBeam, window: range, filter: Filter | None, high: Array
) -> Array:
    """Return the series of the padding on each side, which has the same shape in all views."""
    size = 2 * len(high) - 2
    lead = (size - len(window)) // 2
    period = range(window.start - lead, window.start - lead + size)
    columns, fade = padded_columns(geometry, True)
    sides = np.array([columns < 0, columns >= geometry.columns]) * fade
    ramp = replace(ramp_filter(geometry, period, True, np.dtype(float), filter), weights=sides)
    filtered = ramp(np.ones((1, 2, geometry.columns)), slice(None))[0]
    spectra = scipy.fft.rfft(np.roll(filtered, -lead, axis=1))
    # Only the step at the detector's edge keeps its detail: the far end's would wrap onto the grid.
    places = np.roll(period, -lead)
    beyond = np.abs(places - places.clip(0, geometry.columns - 1))
    near = 1 - _step((beyond - max(_GUARD, ramp.margin // 2)) / _GUARD)
    detail = scipy.fft.rfft(scipy.fft.irfft(spectra * high) * near)
    spectra *= 1 - high
    spectra[:, ::2] += 2 * detail[:, ::2]
    return spectra


def _window(job: Job[ParallelBeam]) -> range:
    """Return the columns, on the detector or past it, onto which the grid projects."""
    center, most = job.geometry.center, MOST_CELLS // 2
    if max(job.grid.shape) > most:
        raise ValueError(
            f"method 'bst' takes sides of up to {most:,} voxels, got shape {job.grid.shape}; "
            "reconstruct it in parts with offset, or use method='direct'"
        )
    reach = math.hypot(*(np.abs(places).max() for places in voxel_centers(job.grid)))
    reach /= job.geometry.pixel_size
    check_reach(reach, most)
    # Lags run equally far both ways, and fill an even period that is quick to transform.
    columns = job.geometry.columns
    lag = math.ceil(max(center, columns - 1 - center) + reach) + _GUARD
    lag = scipy.fft.next_fast_len(lag, real=True)
    return range(columns - lag, lag + 1)


def _gridded(spectra: list[Array], steps: Array, rows: slice, periods: list[int]) -> Array:
    """Return some rows of the grid [x frequency, y frequency]. No two bands share a sum."""
    real, period = spectra[0].real.dtype, periods[0]
    table, width = _table(real), WIDTHS[real.itemsize]
    # The spare columns also keep the rows under a window out of each other's cache sets.
    band = np.zeros((rows.stop - rows.start + 2 * width + 2, period + 2 * width, 2), real)
    for odd, terms in enumerate(spectra):
        parts = terms.view(real).reshape(*terms.shape, 2)
        spread_band(parts, steps, odd, table, rows.start, periods[1], band)
    cells = band.view(spectra[0].dtype)[width + 1 : -width - 1, :, 0]
    lead = width // 2 - 1
    cells[:, period : period + lead] += cells[:, :lead]
    cells[:, lead : lead + width] += cells[:, period + lead : period + lead + width]
    return cells[:, lead : lead + period]


def _period(side: int, dtype: np.dtype[Any]) -> int:
    least = max(math.ceil(_OVERSAMPLING * side), 4 * WIDTHS[dtype.itemsize])
    return scipy.fft.next_fast_len(least, real=True)


def _sharpness(width: int) -> float:
    """The parameter of a Kaiser-Bessel window that aliases least (Beatty et al. 2005)."""
    return math.pi * math.sqrt((width * (1 - 0.5 / _OVERSAMPLING)) ** 2 - 0.8)


@cache
def _table(dtype: np.dtype[Any]) -> Array:
    """Return the window as [fraction of a cell, (value, change to the next fraction), cell]."""
    width, count = WIDTHS[dtype.itemsize], 1 << TABLE_BITS[dtype.itemsize]
    away = np.arange(width) + 1 - width // 2 - np.arange(count + 1)[:, None] / count
    sharpness = _sharpness(width)
    values = np.i0(sharpness * np.sqrt(1 - (2 * away / width) ** 2)) / np.i0(sharpness)
    return np.stack([values[:-1], np.diff(values, axis=0)], axis=1).astype(dtype)


@lru_cache(32)
def _gains(side: int, period: int, dtype: np.dtype[Any]) -> Array:
    """Return one over the window's Fourier transform at each voxel along an axis."""
    width = WIDTHS[dtype.itemsize]
    sharpness, places = _sharpness(width), (np.arange(side) - side // 2) / period
    root = np.sqrt(sharpness**2 - (np.pi * width * places) ** 2)
    return (np.i0(sharpness) * root / (width * np.sinh(root))).astype(dtype)
