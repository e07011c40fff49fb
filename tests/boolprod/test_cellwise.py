"""A map gets the same verdict at every size."""

import numpy as np
import pytest

import boolprod as bp


def spike(n):
    return (np.arange(n) == n // 2 + 1).astype(int)


ACROSS_CELLS = {
    "reversed": lambda i, n: i[::-1],
    "flip": lambda i, n: np.flip(i),
    "roll": lambda i, n: np.roll(i, 1),
    "cumsum": lambda i, n: np.cumsum(i >= 0) - 1,
    "max": lambda i, n: i.max() - i,
    "min": lambda i, n: i - np.asarray(i).min(),
    "len": lambda i, n: (i + 1) % len(i),
    "arange": lambda i, n: np.arange(i.size),
    "first": lambda i, n: i - i[0],
    "a table's max": lambda i, n: i + spike(n)[i].max(),
    "a table's roll": lambda i, n: i + np.roll(spike(n)[i], 1),
}


@pytest.mark.parametrize("name", ACROSS_CELLS)
@pytest.mark.parametrize("n", [5, 64, 600_000])
def test_a_map_that_looks_across_cells_is_refused(name, n):
    with pytest.raises(ValueError, match="cell by cell"):
        bp.Factor.from_map(n, n, lambda i: [ACROSS_CELLS[name](i, n)])


@pytest.mark.parametrize("name", ACROSS_CELLS)
@pytest.mark.parametrize("shape", [(5, 9), (2000, 700), (3, 600_000)])
def test_likewise_on_either_of_two_axes(name, shape):
    across = ACROSS_CELLS[name]
    for index_map in (
        lambda y, x: [(y, across(x, shape[1]))],
        lambda y, x: [(across(y, shape[0]), x)],
    ):
        with pytest.raises(ValueError, match="cell by cell"):
            bp.Factor.from_map(shape, shape, index_map)


@pytest.mark.parametrize("n", [1, 2, 7, 600_000])
def test_arrays_may_be_used_in_any_way_that_keeps_cells_apart(n):
    table = np.random.default_rng(0).integers(0, n, (n, 3))
    factor = bp.Factor.from_map(n, n, lambda i: [np.zeros(len(i), int) + table[i].max(axis=1)])
    np.testing.assert_array_equal(factor(np.arange(n)), table.max(axis=1))
