"""Kernels that sample cubic B-splines. A place reads from one cell before it to two after."""

from typing import Any

from boolprod.support import Array, inner, jit


@inner
def _taps(t: float) -> tuple[float, float, float, float]:
    """Six times the spline at the four cells round a fraction `t`."""
    u = 1 - t
    return u * u * u, 4 + t * t * (3 * t - 6), 4 + u * u * (3 * u - 6), t * t * t


@inner
def _sum(cells: Array, row: int, at: int, taps: tuple[float, float, float, float]) -> Any:
    low = taps[0] * cells[row, at - 1] + taps[1] * cells[row, at]
    return low + (taps[2] * cells[row, at + 1] + taps[3] * cells[row, at + 2])


@jit
def sample_lines(lines: Array, starts: Array, scales: Array, places: Array, out: Array) -> None:
    """Set out[v, i] to line v at ``starts[v] + scales[v] * places[i]``, if that is on the line."""
    for v in range(len(lines)):
        for i in range(len(places)):
            place = starts[v] + scales[v] * places[i]
            if 1 <= place < lines.shape[1] - 2:
                at = int(place)
                out[v, i] = _sum(lines, v, at, _taps(place - at)) / 6


@jit
def add_samples(cells: Array, rows: Array, columns: Array, out: Array) -> None:
    """Add to out[j, i] the surface at ``rows[j, i], columns[j, i]``."""
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            row, at = int(rows[j, i]), int(columns[j, i])
            down, taps = _taps(rows[j, i] - row), _taps(columns[j, i] - at)
            total = 0.0
            for k in range(4):
                total += down[k] * _sum(cells, row - 1 + k, at, taps)
            out[j, i] += total * (1 / 36)
