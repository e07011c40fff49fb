"""Views moved by the shifts that the scanner recorded for each."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from recon.prepare.hits import average_without_hits
from recon.scans.scan import Frames, Scan

_EVERYTHING = slice(None)
_LEAST = 0.05  # pixels; smaller shifts would only blur


def aligned(scan: Scan, note: Callable[[str], None]) -> Scan:
    """The scan with its shifts applied. Flats do not move with a view, so they divide it first."""
    if scan.shifts is None or (most := np.abs(scan.shifts).max()) < _LEAST:
        return scan
    divided = "" if scan.flats is None else "divided the views by the flats and "
    note(f"{divided}moved the views by the shifts in the file, of up to {most:.3g} pixels")
    views = _Moved(scan.views, scan.shifts, scan.flats, scan.darks)
    level = scan.open_beam if scan.flats is None else 1.0
    return replace(scan, views=views, flats=None, darks=None, shifts=None, open_beam=level)


@dataclass(frozen=True, eq=False)
class _Moved:
    """`Frames` that are interpolated linearly, and continued by their edges."""

    views: Frames
    shifts: np.ndarray
    flats: Frames | None
    darks: Frames | None
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.views.shape

    @property
    def whole_frames(self) -> bool:
        return self.views.whole_frames

    def read(self, rows: slice = _EVERYTHING, frames: slice = _EVERYTHING) -> np.ndarray:
        count, height, width = self.shape
        chosen, lines = range(count)[frames], np.arange(height)[rows]
        out = np.empty((len(chosen), len(lines), width), np.float32)
        if not out.size:
            return out
        reach = int(np.abs(self.shifts[:, 0]).max()) + 1
        band = slice(max(0, lines.min() - reach), min(height, lines.max() + reach + 1))
        dark = np.float32(0) if self.darks is None else _mean(self.darks, band)
        beam = np.float32(1) if self.flats is None else _mean(self.flats, band) - dark
        beam = np.where(beam > 0, beam, np.float32(np.nan))
        for image, view in zip(out, chosen, strict=True):
            values = (self.views.read(band, slice(view, view + 1))[0] - dark) / beam
            down, right = self.shifts[view]
            values = _moved(values, lines - band.start, down, 0)
            image[...] = _moved(values, np.arange(width), right, 1)
        return out


def _mean(frames: Frames, rows: slice) -> np.ndarray:
    count = frames.shape[0]
    each = (frames.read(rows, slice(i, i + 1))[0] for i in range(count))
    return average_without_hits(each, count)


def _moved(values: np.ndarray, places: np.ndarray, shift: float, axis: int) -> np.ndarray:
    whole, part = divmod(-float(shift), 1)
    before = values.take(places + int(whole), axis, mode="clip")
    if not part:
        return before
    return (1 - part) * before + part * values.take(places + int(whole) + 1, axis, mode="clip")
