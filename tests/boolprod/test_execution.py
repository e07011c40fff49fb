"""Sums and counts on the paths that small random chains seldom take, against NumPy and SciPy."""

import itertools
import math

import numpy as np
import pytest
from scipy import sparse

import boolprod as bp
import operators
from laws import planned_as_if_large
from random_chains import stencil

every_type = pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16", "i8", "u8"])


@pytest.fixture
def many_threads():
    bp.set_threads(6)
    yield
    bp.set_threads(None)


def mapped(in_shape, out_shape, index_map):
    """Return a link: a factor and its matrix, here from the map on whole arrays of indices."""
    rows, columns = [], []
    index = np.indices(out_shape).reshape(len(out_shape), -1)
    for term in index_map(*index):
        cells = np.array(np.broadcast_arrays(index[0], *term)[1:])
        rows.append(np.flatnonzero(((cells.T >= 0) & (in_shape > cells.T)).all(axis=1)))
        columns.append(np.ravel_multi_index(cells[:, rows[-1]], in_shape))
    entries = np.concatenate(rows), np.concatenate(columns)
    size = math.prod(out_shape), math.prod(in_shape)
    matrix = sparse.csr_array((np.ones(len(entries[0]), np.int64), entries), size)
    return bp.Factor.from_map(in_shape, out_shape, index_map), matrix


def listed(matrix, in_shape=None, out_shape=None):
    matrix = sparse.csr_array(matrix, dtype=np.int64)
    return bp.Factor.from_matrix(matrix, in_shape, out_shape), matrix


def product(matrices, x):
    for matrix in matrices:
        x = (matrix.astype(x.dtype) @ x.T).T
    return x


def whole_numbers(rng, shape, dtype, terms):
    """Return values that use all digits of the type, while any sum of `terms` of them is exact."""
    dtype = np.dtype(dtype)
    most = (1 << (62 if dtype.kind in "iu" else np.finfo(dtype).nmant)) // terms
    assert most > 8
    real, imaginary = rng.integers(-most * (dtype.kind != "u"), most, (2, *shape))
    return (real + 1j * imaginary if dtype.kind == "c" else real).astype(dtype)


def check(links, dtype="i8", batch=1, runs=2):
    """Run both directions on new values each time, so that nothing left by a run can pass."""
    rng = np.random.default_rng(0)
    chain, matrices = bp.Chain(link[0] for link in links), [link[1] for link in links]
    for direction, own in (chain, matrices), (chain.T, [m.T for m in matrices[::-1]]):
        terms = int(product(own, np.ones(own[0].shape[1])).max(initial=1))
        out = np.full((batch, *direction.out_shape), 77, dtype)
        for _ in range(runs):
            x = whole_numbers(rng, (batch, own[0].shape[1]), dtype, terms)
            result = direction(x.reshape(batch, *direction.in_shape), out=out).copy()
            np.testing.assert_array_equal(result.reshape(batch, -1), product(own, x))


@every_type
def test_rows_of_every_length_at_every_alignment(dtype):
    # Row y has y sums, and the odd width moves it along the vectors.
    shape = 48, 49
    link = mapped(shape, shape, lambda y, x: [(y, np.where(x < y, x + k, -1)) for k in (0, 1)])
    check([link], dtype, batch=8)


@every_type
@pytest.mark.parametrize("step", [1, 2, -1, -2, 3])
def test_strided_terms_alone_and_onto_others(step, dtype):
    first = 0 if step > 0 else 99
    for rows, count in itertools.product([3, 21], [1, 2, 3, 4, 6]):

        def terms(y, x, count=count):
            return [(y + k, first + step * x) for k in range(count)]

        check([mapped((30, 100), (rows, 29), terms)], dtype, runs=1)


@every_type
@pytest.mark.parametrize(("down", "across"), [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_turned_blocks_alone_and_onto_others(down, across, dtype):
    def cell(y, x):
        return 20 + down * (x - 10), 20 + across * (y - 10)

    for shape in (16, 24), (19, 13):
        check([mapped((41, 80), shape, lambda y, x: [cell(y, x)])], dtype)
        check([mapped((41, 80), shape, lambda y, x: [(y, x + 50), cell(y, x)])], dtype)


@every_type
def test_long_and_scattered_sums_keep_every_digit(dtype):
    check([mapped((5,), (5, 67), lambda y, x: [(y,)])], dtype)
    check([listed(np.random.default_rng(0).random((40, 90)) < 0.1)], dtype)


@every_type
@pytest.mark.parametrize("last", ["blocks", "margins", "stencil"])
def test_a_batch_through_a_mostly_scattered_chain(last, dtype):
    rng, shape = np.random.default_rng(3), (20, 18)
    scattered = listed(rng.random((360, 300)) < 0.2, out_shape=shape)
    links = {
        "blocks": lambda: mapped(shape, (19, 9), lambda y, x: [(y, 2 * x), (y + 1, 2 * x + 1)]),
        "margins": lambda: mapped(shape, (24, 30), lambda y, x: [(y - 2, x - 5)]),
        "stencil": lambda: stencil(rng, shape, (90,)),
    }
    check([scattered, links[last]()], dtype, batch=19)


@every_type
def test_stencils_on_wide_planes(dtype):
    """Their bundles are long enough for vectors, whichever way they run."""
    for seed in range(12):
        check([stencil(np.random.default_rng(seed), (3, 70), (200,))], dtype)


def test_a_run_of_very_many_additions_reaches_its_end():
    size, terms = 2048, 512
    chain = bp.Factor.from_map(size + terms, size, lambda i: [i + k for k in range(terms)])
    x = np.random.default_rng(0).integers(0, 99, (600, size + terms))
    sums = x.cumsum(axis=1) - x
    bp.set_threads(1)
    try:
        result = chain(x.astype(np.float32))
    finally:
        bp.set_threads(None)
    np.testing.assert_array_equal(result, sums[:, terms:] - sums[:, :size])


def blurred(shape):
    return mapped(shape, shape, lambda y, x: [(y, x), (y + 1, x - 1)])


def turned(shape):
    return mapped(shape, shape[::-1], lambda y, x: [(x, y)])


@pytest.mark.parametrize("batch", [1, 3, 24])
def test_threads_wait_for_what_they_read(batch, many_threads):
    shape = (520, 504) if batch < 24 else (200, 168)
    links = [blurred(shape), turned(shape), blurred(shape[::-1]), turned(shape[::-1])]
    check(links, "f4", batch, runs=12)  # a race shows only now and then


def test_threads_lose_no_term_of_a_stencil(many_threads):
    rng = np.random.default_rng(0)
    columns = rng.integers(0, 128, 2000)
    chain = operators.partial_fht(128, np.c_[columns, 0 * columns], depth=0)
    for image in rng.integers(1, 99, (100, 128, 128)):
        np.testing.assert_array_equal(chain(image), image.sum(axis=0)[columns])


@pytest.mark.parametrize("width", [300, 700, 1500, 5000])
def test_long_rows_keep_apart_while_they_are_needed(width):
    check([blurred((9, width))] * 4)


@pytest.mark.parametrize("seed", range(8))
def test_stages_that_grow_and_shrink_keep_apart(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([30, 100, 300, 900], 8)
    links = []
    for before, after in itertools.pairwise(sizes):
        links.append(listed(rng.random((after, before)) < 2 / min(before, after)))
    with planned_as_if_large():
        check(links)


@pytest.mark.parametrize("seed", range(4))
def test_a_stencil_that_nobody_reads_disturbs_nothing(seed):
    rng = np.random.default_rng(seed)
    unread, entries = stencil(rng, (120,), (120,))
    other, matrix = listed(rng.random((120, 120)) < 0.03)
    both = bp.block_diagonal([unread, other])
    second = listed(np.eye(120, 240, 120), both.out_shape)
    with planned_as_if_large():
        check([(both, sparse.block_diag([entries, matrix])), second, (other, matrix)])


def test_a_copy_that_lands_within_a_longer_term_is_added():
    def terms(i):
        short = [np.where((low <= i) & (i < low + 20), i + 3 * low, -1) for low in (40, 80, 120)]
        return [(i,), *((cell,) for cell in short)]

    check([mapped((600,), (200,), terms), mapped((200,), (20,), lambda i: [(i + 80,)])])


def test_a_sum_that_is_copied_twice_reaches_both_places():
    shape = 3, 300
    check([blurred(shape), mapped(shape, (2, *shape), lambda _, y, x: [(y, x)])])


def test_a_gap_is_cleared_though_other_terms_overlap_by_as_much():
    def terms(i):
        even = i % 2 == 0
        return [(np.where(even, i // 2, -1),), (np.where(even, 99 - i // 2, -1),)]

    check([mapped((100,), (64,), terms)])


def test_terms_that_differ_only_in_how_their_rows_advance():
    check([mapped((70, 12), (30, 9), lambda y, x: [(y, x), (2 * y + 1, x + 1)])])


def test_a_large_chain_is_tallied_as_declared():
    links = [blurred((300, 400))] * 3
    x = np.random.default_rng(0).integers(-9, 10, (300, 400))
    result, cost = bp.Chain(link[0] for link in links).counted(x)
    np.testing.assert_array_equal(result.ravel(), product([link[1] for link in links], x.ravel()))
    pairs = 3 * 299 * 399
    assert cost == bp.Cost(additions=pairs, copies=pairs, ones=pairs + 3 * x.size)
