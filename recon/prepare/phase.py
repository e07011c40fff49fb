"""Paganin's phase retrieval, for an object of one material."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.fft import dctn, idctn

from recon.scans.scan import Scan
from recon.support.units import millimetres

_WAVELENGTH = 1.239841984e-6  # in mm, of a photon of 1 keV


def blur_length(delta_beta: float, energy: float, propagation: float) -> float:
    """L, in mm, of the filter 1 / (1 + L^2 k^2), for an energy in keV and a distance in mm."""
    for name, value in ("delta_beta", delta_beta), ("energy", energy), ("propagation", propagation):
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be a positive number, got {value!r}")
    return math.sqrt(propagation * _WAVELENGTH / energy * delta_beta / (4 * math.pi))


def retrieve(frame: np.ndarray, blur: tuple[float, float]) -> np.ndarray:
    """Filter the transmission of line integrals [row, column]. `blur` is L in rows and columns."""
    down, across = (
        (length * np.pi * np.arange(size) / size) ** 2
        for length, size in zip(blur, frame.shape, strict=True)
    )
    # Cosines mirror the frame at its borders, so no side leaks into the opposite one.
    spectrum = dctn(np.exp(-np.clip(frame, -80, 80), dtype=np.float64), overwrite_x=True)
    spectrum /= 1 + down[:, None] + across
    # The filter rings a little, which beside an opaque part could pass below zero.
    return -np.log(np.maximum(idctn(spectrum, overwrite_x=True), np.exp(-min(frame.max(), 80))))


def bands(rows: slice, height: int, blur: float) -> list[tuple[slice, slice]]:
    """The bands that hold some rows, each with the rows that are filtered to give it.

    The detector alone decides them, so that no value depends on the slab.
    """
    margin = overlap(blur)
    step = height if height <= 4 * margin else 2 * margin
    return [
        (slice(i, min(i + step, height)), slice(max(0, i - margin), min(i + step + margin, height)))
        for i in range(rows.start // step * step, rows.stop, step)
    ]


def overlap(blur: float) -> int:
    """The rows beyond which the filter has under 1e-5 of its weight."""
    return math.ceil(12 * blur) + 16


def blur_for(
    scan: Scan,
    settings: Mapping[str, Any],
    unit: str | None,
    note: Callable[[str], None],
    delta_beta: float | None,
    energy: float | None,
    propagation: float | str | None,
) -> tuple[float, float] | None:
    """L in detector rows and columns, from the options, the file and the geometry's settings."""
    if delta_beta is None:
        if energy is not None or propagation is not None:
            raise ValueError(
                "--energy and --propagation are for phase retrieval; add --delta-beta, or drop them"
            )
        return None
    if "pixel_size" not in settings:
        raise ValueError(
            "phase retrieval needs the size of a pixel, which the scan does not give; "
            "pass --pixel-size and --unit"
        )
    if not (scale := millimetres(1, unit or "")):
        raise ValueError(
            f"phase retrieval needs the unit of the pixel size {settings['pixel_size']:g}, but it "
            f"is {repr(unit) if unit else 'not given'}; pass --unit, such as mm or um"
        )
    source, behind = settings.get("source_distance"), settings.get("detector_distance", 0)
    distance: float | None
    if propagation is not None:
        distance = _length(propagation, scale)
    else:
        distance = (source and behind * scale) or scan.propagation
    energy = scan.energy if energy is None else energy
    if energy is None or distance is None:
        flags = ["--energy KEV"] * (energy is None) + ["--propagation LENGTH"] * (distance is None)
        raise ValueError(
            "phase retrieval needs the energy and the distance from the sample to the detector, "
            f"and the scan does not give both; pass {' and '.join(flags)}"
        )
    # A cone acts as a parallel beam whose pixel and distance are both divided by the magnification.
    magnification = 1 + behind / source if source else 1
    length = blur_length(delta_beta, energy, distance) * math.sqrt(magnification) / scale
    pixel = settings["pixel_size"]
    blur = length / settings.get("row_size", pixel), length / pixel
    if max(blur) > 10 * max(scan.views.shape[1:]):
        raise ValueError(
            f"phase retrieval would blur over {max(blur):.3g} pixels, far beyond the detector; "
            "check --delta-beta, --energy (in keV), --propagation and --unit"
        )
    note(
        f"phase retrieval with delta/beta {delta_beta:g}, at {energy:g} keV and {distance:g} mm: "
        f"it smooths over {blur[1]:.3g} pixels"
    )
    return blur


def _length(given: float | str, scale: float) -> float:
    """In mm. A bare number is in the unit of the other lengths, which is `scale` mm."""
    parts = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", str(given))
    size = parts and (millimetres(1, parts[2]) if parts[2] else scale)
    if not parts or not size:
        raise ValueError(f"--propagation must be a length such as 50mm or 1.2m, but is {given!r}")
    return float(parts[1]) * size
