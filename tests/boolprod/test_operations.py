"""The five operations and the types of the sums, against NumPy's ufuncs and SciPy's filters."""

import numpy as np
import pytest
from scipy import ndimage, sparse

import boolprod as bp
import operators
from boolprod.testing import check_chain
from laws import OPERATIONS, reduced
from random_chains import random_chain

TYPES = ["?", "u1", "i1", "u2", "i4", "u8", "f2", "f4", "f8"]
PAIRS = bp.Chain([bp.Factor.from_map(70, 72, lambda i: [i - 1, i - 2])])  # output 0 has no terms


def values(shape, dtype, seed=0):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind in "iu":
        return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)
    return (rng.integers(-4, 5, shape) * (rng.random(shape) < 0.7)).astype(dtype)


def allowed(op, dtype):
    return np.dtype(dtype).kind != "f" or "bitwise" not in op.__name__


@pytest.mark.parametrize(
    ("op", "dtype"), [(o, t) for o in OPERATIONS for t in TYPES if allowed(o, t)]
)
def test_every_operation_in_every_type(op, dtype):
    x = values(70, dtype)
    expected = reduced([PAIRS.to_sparse()], x, op)
    np.testing.assert_array_equal(PAIRS(x, dtype=dtype, op=op), expected, strict=True)
    out = np.ones(72, dtype)
    assert PAIRS(x, out, dtype=dtype if op is np.add else None, op=op) is out
    np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize(("op", "dtype"), [(np.maximum, "f4"), (np.add, "u1")])
def test_every_form_and_kernel_in_both_directions(op, dtype):
    turned = bp.permute((40, 70)), bp.flip(100), bp.Factor.from_map(200, 100, lambda i: [2 * i])
    folded = bp.Factor.from_map(3, (3, 300), lambda y, x: [y])
    chains = [(bp.Chain(A), [bp.Chain(A).to_sparse()]) for A in (*turned, folded)]
    for chain, matrices in chains + [random_chain(seed) for seed in range(25)]:
        for A, own in (chain, matrices), (chain.T, [m.T for m in matrices[::-1]]):
            x = values(A.in_shape, dtype)
            if dtype == "f4":
                x.flat[:: x.size // 2 + 1] = np.nan
            np.testing.assert_array_equal(A(x, dtype=dtype, op=op).ravel(), reduced(own, x, op))


@pytest.mark.parametrize("op", [np.minimum, np.bitwise_xor])
def test_a_batch_through_a_scattered_factor(op):
    matrix = sparse.random_array((60, 50), density=0.3, rng=0) != 0
    x = values((70, 50), "u1")
    expected = [reduced([matrix], item, op) for item in x]
    np.testing.assert_array_equal(bp.Factor.from_matrix(matrix)(x, op=op), expected)


@pytest.mark.parametrize("op", [np.maximum, np.minimum])
@pytest.mark.parametrize("place", [0, 33, 69])
def test_nan_propagates_from_either_term(op, place):
    x = np.arange(70.0)
    x[place] = np.nan
    assert np.flatnonzero(np.isnan(PAIRS(x, op=op))).tolist() == [place + 1, place + 2]


def test_dtype_converts_the_input_as_numpy_sum_does():
    x = np.array([[1.9, 300.0, -2.5]])
    total = bp.Factor.from_matrix([[1, 1, 1]])
    for dtype in np.int16, np.float32, np.complex64, ">f8", bool:
        expected = x.sum(axis=1, keepdims=True, dtype=np.dtype(dtype).newbyteorder("="))
        np.testing.assert_array_equal(total(x, dtype=dtype), expected, strict=True)


def test_counted_and_stages_take_both():
    chain, x = operators.window_sums(9, 4), values(9, "u1")
    expected = np.lib.stride_tricks.sliding_window_view(x, 4).max(axis=1)
    result, cost = chain.counted(x, op=np.maximum)
    np.testing.assert_array_equal(result, expected, strict=True)
    assert cost == chain.cost
    stages = chain.stages(x, dtype=np.int16, op=np.maximum)
    assert {stage.dtype for stage in stages} == {np.dtype(np.int16)}
    np.testing.assert_array_equal(stages[-1], expected)


@pytest.mark.parametrize(
    ("dtype", "options", "error", "text"),
    [
        ("f4", {"op": np.bitwise_or}, TypeError, "bitwise, and takes integers or bool"),
        ("i4", {"op": np.bitwise_xor, "dtype": float}, TypeError, "bitwise"),
        ("i4", {"op": np.multiply}, ValueError, "op must be one of np.add, .* got 'multiply'"),
        ("i4", {"op": max}, ValueError, "op must be one of .* the function np.maximum$"),
        ("i4", {"op": "add"}, ValueError, "op must be one of .* the function np.add$"),
        ("?", {"op": np.logical_or}, ValueError, "the function np.bitwise_or$"),
        ("c8", {"op": np.maximum}, TypeError, "needs real numbers"),
        ("c8", {"dtype": "f4"}, TypeError, "imaginary part"),
        ("i4", {"dtype": object}, TypeError, "choose another dtype"),
        ("u1", {"dtype": "u2", "out": np.zeros(72, "u8")}, TypeError, "type uint16.*dtype="),
    ],
)
def test_refusals(dtype, options, error, text):
    with pytest.raises(error, match=text):
        PAIRS(np.zeros(70, dtype), **options)


@pytest.mark.parametrize("op", OPERATIONS[1:])
def test_check_chain_in_another_operation(op):
    chain = operators.window_sums(400, 5)

    def windows(x):
        return op.reduce(np.lib.stride_tricks.sliding_window_view(x, 5), axis=1)

    check_chain(chain, op=op)
    check_chain(chain, windows, op=op)
    check_chain(chain, chain.to_sparse(), op=op)
    for cell, entry, text in (102, 0, "extra"), (300, 1, "missing"):
        matrix = chain.to_sparse().toarray()
        matrix[100, cell] = entry
        with pytest.raises(AssertionError, match=rf"(?s)\(100,\).*{text} input cell \({cell},\)"):
            check_chain(chain, matrix, op=op)


@pytest.mark.parametrize(
    ("op", "size", "terms"),
    [(np.maximum, 600, 500), (np.minimum, 2000, 90), (np.bitwise_or, 5000, 4000)],
)
def test_check_chain_finds_one_wrong_term_of_a_long_sum(op, size, terms):
    chain = bp.Chain([bp.Factor.from_matrix(np.arange(size)[None] < terms)])
    check_chain(chain, lambda x: op.reduce(x[:terms], keepdims=True), op=op)
    for seed in range(2):
        for end, text in (terms - 1, "extra"), (terms + 1, "missing"):
            with pytest.raises(AssertionError, match=rf"{text} input cell \({min(end, terms)},\)"):
                check_chain(chain, np.arange(size)[None] < end, op=op, seed=seed)


def test_check_chain_tells_the_operation_and_the_padding_apart():
    three = bp.Chain([bp.Factor.from_map(300, 300, lambda i: [i - 1, i, i + 1])])

    def dilation(value):
        return lambda x: ndimage.maximum_filter1d(x, 3, mode="constant", cval=value)

    check_chain(three, dilation(-np.inf), op=np.maximum)
    with pytest.raises(AssertionError, match="pad with that"):
        check_chain(three, dilation(0), op=np.maximum)
    with pytest.raises(AssertionError, match="differs from the reference"):
        check_chain(three, dilation(-np.inf), op=np.minimum)
    with pytest.raises(ValueError, match="op must be one of"):
        check_chain(three, op=np.subtract)
