"""The products before and after gridding, each in one pass where NumPy would take several."""

import numpy as np

from boolprod.support import Array, jit

RUN = 32  # a phase is the product of one within a run of frequencies, and one for the run


@jit
def weigh_terms(
    raw: Array,
    odd: int,
    response: Array,
    outer: Array,
    edges: Array,
    fine: Array,
    coarse: Array,
    out: Array,
) -> None:
    """Set out[view, k] from raw[view, 2 k + odd]: filtered, with its padding, and shifted."""
    for view in range(len(out)):
        for k in range(len(response)):
            out[view, k] = raw[view, np.uint64(2 * k + odd)] * response[k]
        for side in range(len(edges)):
            for k in range(len(response)):
                out[view, k] += outer[view, side] * edges[side, k]
        for run in range(coarse.shape[1]):
            phase = coarse[view, run]
            for k in range(fine.shape[1]):
                out[view, np.uint64(run * RUN + k)] *= fine[view, k] * phase


@jit
def crop_rows(lines: Array, gains: Array, out: Array) -> None:
    """Set out[line] to the middle of a periodic line, whose origin is first, times the gains."""
    middle, period = len(gains) // 2, lines.shape[1]
    for row in range(len(lines)):
        for i in range(middle):
            out[row, i] = lines[row, np.uint64(period - middle + i)] * gains[i]
        for i in range(len(gains) - middle):
            at = np.uint64(middle + i)
            out[row, at] = lines[row, i] * gains[at]


@jit
def crop_across(lines: Array, gains: Array, out: Array, first: int) -> None:
    """Do as `crop_rows`, but into the columns of `out` from `first` on."""
    middle, period = len(gains) // 2, lines.shape[1]
    for i in range(len(gains)):
        at, gain = np.uint64(i - middle + period * (i < middle)), gains[i]
        for k in range(len(lines)):
            cell = lines[k, at]
            out[i, np.uint64(first + k)] = complex(cell.real * gain, cell.imag * gain)
