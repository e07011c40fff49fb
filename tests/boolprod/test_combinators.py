import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.linalg import block_diag

import boolprod as bp
from boolprod.forms import Runs, Stencil
from laws import apply, check_laws, planned_as_if_large
from random_chains import random_chain

quick = settings(max_examples=20, derandomize=True, deadline=None, database=None)
shapes = arrays.array_shapes(min_dims=0, max_dims=4, max_side=11)
seeds = st.integers(0, 2**32)


def assert_moves_like(chain, function):
    x = np.arange(1, np.prod(chain.in_shape, dtype=int) + 1).reshape(chain.in_shape)
    expected = np.asarray(function(x))
    np.testing.assert_array_equal(chain(x), expected, strict=True)
    taken = np.bincount(expected.ravel(), minlength=x.size + 1)[1:]
    np.testing.assert_array_equal(chain.T(np.ones_like(expected)).ravel(), taken)
    assert chain.cost.additions == 0


@pytest.mark.parametrize("mode", ["constant", "wrap", "edge", "reflect", "symmetric"])
@pytest.mark.parametrize("widths", [2, (0, 3), ((1, 0), (9, 50))])
@pytest.mark.parametrize("shape", [(1, 1), (3, 20)])
def test_pad(shape, widths, mode):
    assert_moves_like(bp.pad(shape, widths, mode), lambda x: np.pad(x, widths, mode))


def test_crop_reshape_and_flip():
    assert_moves_like(bp.crop((5, 9), ((1, 2), (0, 4))), lambda x: x[1:3, :5])
    assert_moves_like(bp.reshape((4, 6), (-1, 2, 2)), lambda x: x.reshape(6, 2, 2))
    for axis in None, 0, -1, (0, 2):
        assert_moves_like(bp.flip((3, 4, 20), axis), lambda x, axis=axis: np.flip(x, axis))


@settings(quick, max_examples=60)
@given(shapes, st.data())
def test_permute_and_select(shape, data):
    axes = data.draw(st.permutations(range(len(shape))))
    assert_moves_like(bp.permute(shape, axes), lambda x: x.transpose(axes))
    index = data.draw(arrays.basic_indices(shape, allow_newaxis=True))
    assert_moves_like(bp.select(shape, index), lambda x: x[index])
    if shape:
        fancy = data.draw(arrays.integer_array_indices(shape))
        assert_moves_like(bp.select(shape, fancy), lambda x: x[fancy])


def test_select_by_mask():
    mask = np.tri(30, dtype=bool)
    assert_moves_like(bp.select((30, 30), mask), lambda x: x[mask])
    for index in (mask,), ([2, 0, 0],), (None, 3, [1, 4]), (..., [1]), (True, [2]):
        assert_moves_like(bp.select((30, 30, 5), index), lambda x, index=index: x[index])


def test_views_of_huge_arrays_are_a_few_runs():
    shape = (1 << 10, 1 << 12, 1 << 12)
    for chain in bp.flip(shape, 0), bp.reshape(shape, -1), bp.permute(shape, (2, 0, 1)):
        (form,) = chain.factors[0]._forms
        assert isinstance(form, Runs)
        assert len(form.table) == 1


def matrix(matrices):
    return apply(matrices[1:], matrices[0])


def check(chain, expected):
    np.testing.assert_array_equal(chain.to_sparse().toarray(), expected)
    with planned_as_if_large():
        check_laws(chain, [factor.to_sparse() for factor in chain.factors])


@quick
@given(seeds, st.sampled_from([(), (3,)]), st.sampled_from([(), (2,), (2, 3)]))
def test_along(seed, before, after):
    chain, matrices = random_chain(seed, in_shape=(3, 8), out_shape=(17,))
    wide = bp.along(chain, (*before, 3, 8, *after), len(before))
    outer, inner = (np.eye(np.prod(axes, dtype=int), dtype=int) for axes in (before, after))
    assert wide.out_shape == (*before, 17, *after)
    assert wide.cost.additions == chain.cost.additions * len(outer) * len(inner)
    check(wide, np.kron(outer, np.kron(matrix(matrices), inner)))


@quick
@given(seeds)
def test_branches(seed):
    alike = [random_chain(seed + i, in_shape=(4, 9), out_shape=(2, 13)) for i in range(3)]
    chains, products = [c for c, _ in alike], [matrix(m) for _, m in alike]
    additions = sum(chain.cost.additions for chain in chains)
    assert bp.stack(chains).out_shape == (3, 2, 13)
    assert bp.stack(chains).cost.additions == additions
    assert bp.add(chains).cost.additions == additions + 2 * 26
    check(bp.stack(chains), np.vstack(products))
    check(bp.add(chains), sum(products))
    check(chains[0] + chains[1], products[0] + products[1])
    other, matrices = random_chain(seed + 3)
    check(bp.block_diagonal([chains[0], other]), block_diag(products[0], matrix(matrices)))


def test_branches_keep_their_stencils():
    chain, _ = random_chain(0, "stencil")
    count = sum(isinstance(form, Stencil) for f in chain.factors for form in f._forms)
    forms = [form for f in bp.block_diagonal([chain, chain]).factors for form in f._forms]
    assert sum(isinstance(form, Stencil) for form in forms) == 2 * count > 0


@pytest.mark.parametrize("combine", [bp.stack, bp.block_diagonal])
def test_waiting_is_free(combine):
    blur = bp.Factor.from_map((64, 600), (64, 600), lambda y, x: [(y, x), (y, x + 1)])
    short, long = bp.Chain([blur]), bp.Chain([blur] * 9)
    both = combine([short, long])
    summing = 3 * 64 * 600 * 1.1 if combine is bp.stack else 0
    assert both._program.work <= short._program.work + long._program.work
    assert both.T._program.work <= short.T._program.work + long.T._program.work + summing


def test_bad_arguments():
    one, two = bp.reshape(4, 4), bp.reshape(4, (2, 2))
    for build, message in [
        (lambda: bp.pad(3, -1), "widths must be"),
        (lambda: bp.pad((3, 3), (1, 2, 3)), "widths must be"),
        (lambda: bp.pad(3, 1, "mean"), "mode must be"),
        (lambda: bp.crop(3, 2), "cannot cut"),
        (lambda: bp.reshape(6, 4), "cannot reshape"),
        (lambda: bp.permute((2, 3), (0, 0)), "repeated axis"),
        (lambda: bp.select(3, [3]), "out of bounds"),
        (lambda: bp.along(one, (4, 5), 1), r"takes shape \(4,\)"),
        (lambda: bp.stack([one, two.T]), r"chain 2 takes shape \(2, 2\)"),
        (lambda: bp.add([one, two]), r"chain 2 gives shape \(2, 2\)"),
        (lambda: bp.stack([]), "at least one"),
    ]:
        with pytest.raises((ValueError, IndexError), match=message):
            build()


@settings(quick, max_examples=40)
@given(seeds)
def test_branches_of_mixed_forms_feed_a_stencil(seed):
    parts = [
        random_chain(seed + i, form, (20,), (9,)) for i, form in enumerate(["stencil", "mapped"])
    ]
    last, matrices = random_chain(seed, "stencil", in_shape=(18,))
    chain = bp.Chain([bp.stack([chain for chain, _ in parts]), bp.reshape((2, 9), 18), last])
    check(chain, matrix(matrices) @ np.vstack([matrix(own) for _, own in parts]))


@pytest.mark.parametrize(
    ("step", "factors"),
    [
        (lambda c, f: c + f, 3),
        (lambda c, f: f + c, 3),
        (lambda c, f: f @ c, 1501),
    ],
)
def test_a_chain_built_in_a_loop_makes_only_the_factors_of_its_result(step, factors, monkeypatch):
    shift = bp.Factor.from_map(7, 7, lambda i: [(i + 1) % 7])
    made, check = [], bp.Factor.__post_init__
    monkeypatch.setattr(bp.Factor, "__post_init__", lambda self: made.append(check(self)))
    chain, matrix = bp.Chain([shift]), np.roll(np.eye(7, dtype=int), 1, axis=1)
    for _ in range(1500):
        chain = step(chain, shift)
    assert len(chain.factors) == factors
    assert len(made) <= factors + 1
    expected = 1501 * matrix if factors == 3 else np.linalg.matrix_power(matrix, 1501)
    np.testing.assert_array_equal(chain(np.arange(7)), expected @ np.arange(7))


def test_horners_scheme_nests_sums_and_products():
    shift, same = bp.Factor.from_map(50, 50, lambda i: [i - 1]), bp.reshape(50, 50)
    chain = same
    for _ in range(39):
        chain = shift @ chain + same
    x = np.arange(50) ** 2
    np.testing.assert_array_equal(chain(x), np.convolve(x, np.ones(40, int))[:50])
