"""Planned Fourier gridding FBP on ducc0, which is under the GPL and so serves benchmarks only."""

from collections.abc import Callable

import ducc0
import numpy as np

import recon
from boolprod.support.threads import thread_count


def gridding_fbp(
    geometry: recon.ParallelBeam, threads: int | None = None, epsilon: float = 1e-3
) -> Callable[[np.ndarray], np.ndarray]:
    """Plan sinogram -> float32 image of columns x columns, for even views over half a turn.

    All that does not depend on the data is done here: the sorted points, one factor for each, and
    the buffers. Real data needs only the frequencies from zero up.
    """
    threads, columns = threads or thread_count(), geometry.columns
    size = ducc0.fft.good_size(2 * columns, True)
    lags = np.minimum(np.arange(size), size - np.arange(size))
    ramp = np.fft.rfft(np.sinc(lags) / 2 - np.sinc(lags / 2) ** 2 / 4).real
    frequencies = np.fft.rfftfreq(size)
    ramp *= np.sinc(frequencies) ** 2  # as linear interpolation damps them
    ramp[1 : (size + 1) // 2] *= 2
    ramp *= np.pi / (geometry.views * size * geometry.pixel_size)

    cos, sin = np.cos(geometry.angles)[:, None], np.sin(geometry.angles)[:, None]
    middle = geometry.center + (columns // 2 - (columns - 1) / 2) * (cos - sin)
    factors = (ramp * np.exp(2j * np.pi * frequencies * middle)).astype(np.complex64)
    points = np.stack([-sin * frequencies, cos * frequencies], axis=-1).reshape(-1, 2)
    plan = ducc0.nufft.plan(
        nu2u=True,
        coord=points.astype(np.float32),
        grid_shape=(columns, columns),
        epsilon=epsilon,
        nthreads=threads,
        periodicity=1.0,
    )
    padded = np.zeros((geometry.views, size), np.float32)
    spectra, image = np.empty_like(factors), np.empty((columns, columns), np.complex64)

    def reconstruct(sinogram: np.ndarray) -> np.ndarray:
        padded[:, :columns] = sinogram
        ducc0.fft.r2c(padded, axes=(1,), out=spectra, nthreads=threads)
        np.multiply(spectra, factors, out=spectra)
        return plan.nu2u(forward=False, points=spectra.ravel(), out=image).real.copy()

    return reconstruct
