"""check_chain passes sound chains, and says what is wrong with deliberately broken ones."""

import re

import adrt
import numpy as np
import pytest
from scipy import signal, sparse

import boolprod as bp
import operators
from boolprod.testing import check_chain

MATRIX = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 1]])


def chain_of(*matrices):
    return bp.Chain(bp.Factor.from_matrix(matrix) for matrix in matrices)


def fails(text):
    return pytest.raises(AssertionError, match=re.escape(text))


def onto_integers(x):
    total = np.zeros(3, int)
    total += MATRIX @ x
    return total


def spoiling_its_input(x):
    result = MATRIX @ x
    x[:] = 0
    return result


@pytest.mark.parametrize(
    "reference",
    [
        None,
        MATRIX,
        MATRIX.tolist(),
        MATRIX.astype(bool),
        sparse.coo_matrix(MATRIX),
        chain_of(MATRIX),
        lambda x: [x[0] + x[1], x[1] + x[2], x[0] + x[2] + x[3]],
        onto_integers,
        spoiling_its_input,
    ],
)
def test_every_kind_of_reference(reference):
    check_chain(chain_of(MATRIX), reference, additions=4)
    if reference is not None:
        with fails("missing input cell (3,)"):
            check_chain(chain_of(MATRIX * [1, 1, 1, 0]), reference)


@pytest.mark.parametrize(("i", "j"), list(np.ndindex(MATRIX.shape)))
def test_every_single_wrong_entry_is_named(i, j):
    broken = MATRIX.copy()
    broken[i, j] ^= 1
    kind = "extra" if broken[i, j] else "missing"
    with pytest.raises(
        AssertionError, match=rf"output cell \({i},\).*\n  {kind} .*\({j},\)[^\n]*$"
    ):
        check_chain(chain_of(broken), MATRIX)


def test_a_term_added_twice():
    with fails("extra input cell (0,): the chain adds it 2 times, the reference 1"):
        check_chain(chain_of([[1], [1]], [[1, 1]]), [[1]])


def test_long_lists_are_cut():
    with fails("(5,): the chain adds it 1 time, the reference 0\n  and more"):
        check_chain(chain_of(np.ones((1, 999))), np.zeros((1, 999)))


def test_one_moved_term_in_a_large_chain_against_float32():
    def reference(x, moved=False):
        sums = adrt.adrt(x.astype(np.float32)).swapaxes(-1, -2)
        sums[2, 17, 40] += moved * (x[100, 3] - x[cell])
        return sums

    chain = operators.hough((128, 128))
    cell = next(iter(chain.inputs_of((2, 17, 40))))
    check_chain(chain, reference)
    with fails("output cell (2, 17, 40)") as error:
        check_chain(chain, lambda x: reference(x, moved=True))
    assert "missing input cell (100, 3)" in str(error.value)
    assert f"extra input cell {cell}" in str(error.value)


def test_references_that_round_or_subtract():
    pairs = bp.Chain([bp.Factor.from_map(9999, 9998, lambda i: [(i,), (i + 1,)])])

    def by_totals(x):
        totals = np.cumsum(np.r_[0, x], dtype=np.float32)
        return totals[2:] - totals[:-2]

    check_chain(pairs, by_totals)
    check_chain(pairs, lambda x: signal.fftconvolve(x, [1, 1], "valid"))


@pytest.mark.parametrize("doublings", [23, 40, 60])
def test_large_entries_stay_exact(doublings):
    chain = chain_of(*[[[1], [1]], [[1, 1]]] * doublings)
    check_chain(chain, [[2**doublings]])
    with fails("missing input cell (0,)"):
        check_chain(chain, [[2**doublings + 1]])


@pytest.mark.parametrize(
    ("reference", "text"),
    [
        (lambda x: MATRIX @ x + 1, "for an input of zeros"),
        (lambda x: MATRIX @ x * np.nan, "gives nan"),
        (lambda x: MATRIX @ abs(x), "may not be linear"),
        (MATRIX * 1.001, "the reference 1.001"),
        (lambda x: x, "gives shape (3,), but the reference gives (4,)"),
        (MATRIX.T, "has shape (3, 4), but the reference has (4, 3)"),
    ],
)
def test_references_that_are_not_these_sums(reference, text):
    with fails(text):
        check_chain(chain_of(MATRIX), reference)


def test_dead_cells_do_not_break_the_identity():
    # Two inner cells are never read, one is never written, and an input and an output are idle.
    first = [[1, 1, 0], [1, 0, 0], [0, 1, 0], [0, 0, 0]]
    second = [[1, 0, 0, 1], [0, 0, 0, 0]]
    chain = chain_of(first, second)
    assert chain.cost.additions - chain.T.cost.additions != 2 - 1
    check_chain(chain, np.dot(second, first), additions=2)
    check_chain(chain_of(np.zeros((2, 3))), np.zeros((2, 3)), additions=0)


def test_a_single_number_as_output():
    total = bp.Chain([bp.Factor.from_matrix([[1, 1, 1]], out_shape=())])
    check_chain(total, np.sum, additions=2)
    check_chain(total.T, lambda x: np.full(3, x))


def test_a_wrong_transpose():
    chain, wrong = chain_of(MATRIX), MATRIX.copy()
    wrong[1] = 0, 1, 0, 1
    vars(chain)["T"] = chain_of(wrong.T)
    with fails("output cell (1,) and input cell (2,) is 1 in the chain, but 0 in its transpose"):
        check_chain(chain)


@pytest.mark.parametrize("name", ["chain", "transpose"])
def test_a_wrong_declared_count(name):
    chain = chain_of(MATRIX)
    vars(chain if name == "chain" else chain.T)["cost"] = bp.Cost(1, 3, 7)
    with fails(f"the {name} declares Cost(additions=1, copies=3, ones=7), but"):
        check_chain(chain)


def test_a_transpose_by_another_algorithm_breaks_the_identity():
    chain = chain_of([[1, 1]], [[1], [1]])
    vars(chain)["T"] = chain_of(np.ones((2, 2)))
    with fails("additions and copies must swap"):
        check_chain(chain)


def test_dead_cells_left_by_pruning_break_the_identity():
    chain = chain_of([[1], [1]], [[1, 0]])
    vars(chain)["pruned"] = lambda: chain
    with fails("without dead cells"):
        check_chain(chain)


@pytest.mark.parametrize("additions", [0, 3, 5])
def test_an_unexpected_count(additions):
    with fails(f"expected {additions} additions, but the chain has 4"):
        check_chain(chain_of(MATRIX), MATRIX, additions)


def test_bad_arguments():
    chain = chain_of(MATRIX)
    for arguments, text in [
        ((chain.factors[0],), "must be a Chain"),
        ((chain, 4), "a function of the input or a matrix"),
        ((chain, lambda x: None), "must return an array"),
        ((chain, None, 4.5), "whole number"),
    ]:
        with pytest.raises(TypeError, match=text):
            check_chain(*arguments)


def test_the_identity_is_checked_on_what_the_two_runs_tallied():
    chain = chain_of(MATRIX)
    # Declared and tallied counts agree in each direction, but not between the two.
    vars(chain.T)["cost"] = wrong = chain.T.cost + bp.Cost(1, 0, 1)
    vars(chain.T)["counted"] = lambda y: (chain.T(y), wrong)
    with fails("additions and copies must swap"):
        check_chain(chain)
