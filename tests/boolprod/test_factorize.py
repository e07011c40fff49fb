import numpy as np
import pytest
from scipy import sparse

import boolprod as bp
from boolprod.tools.factorizing.circuit import naive
from boolprod.tools.factorizing.pairing import Pairing
from boolprod.tools.factorizing.tables import tabulated


def dense(*shape, density=0.5, seed=0):
    return np.random.default_rng(seed).random(shape) < density


@pytest.mark.parametrize("effort", [0, 0.05])
@pytest.mark.parametrize(
    "matrix",
    [
        *(np.zeros(shape) for shape in [(0, 0), (0, 3), (3, 0), (3, 4)]),
        *(dense(*shape) for shape in [(1, 9), (9, 1), (5, 300), (300, 5), (20, 30), (2000, 16)]),
        dense(40, 40, density=0.05),
        np.kron(dense(6, 7), np.ones((2, 3))),
        np.ones((5, 6)),
        np.eye(4),
        np.tri(20),
    ],
)
def test_product_is_the_matrix_with_no_dead_cells_and_no_more_additions(matrix, effort):
    chain = bp.factorize(matrix, effort=effort)
    assert np.array_equal(chain.to_sparse().toarray(), matrix)
    assert chain.cost.additions <= matrix.sum() - matrix.any(axis=1).sum()
    assert chain.pruned().cost == chain.cost


def test_subset_sums_reach_their_optimum():
    i = np.arange(32)
    assert bp.factorize(i[:, None] & i == i).cost.additions == 80


@pytest.mark.parametrize("size", [32, 64])
def test_default_beats_one_greedy_run(size):
    matrix = dense(size, size)
    assert bp.factorize(matrix).cost.additions < bp.factorize(matrix, effort=0).cost.additions


def test_sparse_and_dense_give_the_same_shaped_chain():
    matrix, x = dense(12, 20), np.arange(20)
    a, b = (bp.factorize(m, (4, 5), (3, 4), seed=3) for m in (matrix, sparse.csc_array(matrix)))
    for f, g in zip(a.factors, b.factors, strict=True):
        assert (f.to_sparse() != g.to_sparse()).nnz == 0
    assert np.array_equal(a(x.reshape(4, 5)), (matrix @ x).reshape(3, 4))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"matrix": [[2]]}, ValueError, "0 or 1"),
        ({"in_shape": (3,)}, ValueError, "in_shape is"),
        ({"effort": -1}, ValueError, "effort"),
        ({"effort": "high"}, TypeError, "effort"),
        ({"seed": None}, TypeError, "seed"),
    ],
)
def test_bad_input_is_named(options, error, words):
    with pytest.raises(error, match=words):
        bp.factorize(**{"matrix": [[1]], **options})


def test_more_effort_saves_additions():
    counts = [bp.factorize(dense(48, 48), effort=e).cost.additions for e in (0, 0.02, 1)]
    assert counts[0] > counts[1] > counts[2]


@pytest.mark.parametrize("width", [2, 3, 5, 8])
def test_tables_keep_the_matrix_within_the_four_russians_bound(width):
    matrix = dense(300, 120)
    chain = bp.Chain(tabulated(naive(300, 120, *np.nonzero(matrix)), width).factors())
    strips = 120 // width
    assert np.array_equal(chain.to_sparse().toarray(), matrix)
    assert chain.cost.additions <= strips * (2**width - width - 1) + 300 * (strips - 1)


def test_pairing_within_strips_keeps_the_matrix_and_its_count():
    matrix = dense(30, 100)
    circuit = Pairing(naive(30, 100, *np.nonzero(matrix)), most_work=0).run(None)
    chain = bp.Chain(circuit.factors())
    assert np.array_equal(chain.to_sparse().toarray(), matrix)
    assert chain.cost.additions == circuit.additions < matrix.sum() - 30
