"""Maps of every kind give their matrix, in few runs, at sizes that no listing could reach."""

import gc
import math
import weakref

import numpy as np
import pytest

import boolprod as bp
from boolprod.forms import Runs, coverage, pruning
from boolprod.forms.cells import Cells
from boolprod.forms.coverage import count_touched, touched
from boolprod.forms.runs import DST, entries, hull
from random_chains import matrix_of_map


def random_expression(rng, rank, depth):
    """Return the source of an index, in which T is a table and k the number of the term."""
    if depth == 0 or rng.random() < 0.1:
        return f"i[{rng.integers(rank)}]"
    a, b, c = (random_expression(rng, rank, rng.integers(depth)) for _ in range(3))
    n, m, bits = rng.integers(-9, 10), rng.choice([1, 2, 3, 4, 7, 16, 25, -3]), rng.integers(4)
    test = rng.choice(["<", "<=", "==", "!=", ">", ">="])
    forms = [
        *(f"{a} {sign} {b}" for sign in "+-+-"),
        *(f"{a} {sign} {n}" for sign in "+*&|^"),
        *(f"({a} + {n} * {b} + k) {sign} {m}" for sign in ["//", "%", "%"]),
        f"({a} + k * {b}) % (T[i[0]] + 1)",
        f"{a} ^ (1 << i[0] % 4)",
        f"{a} >> {bits} & 1",
        f"({a} >> {bits} & 1) * {b}",
        f"{a} << {bits}",
        f"({a} >> {bits} << {bits + 1}) | ({b} & {m})",
        f"{a} ^ ({b} & 3) << {bits}",
        f"2 * {a} {rng.choice(list('&|^'))} {b} % {m}",
        f"{a} * {b}",
        f"{a} + k",
        f"~{a}",
        f"abs({a} - {n})",
        f"T[{a} % 64]",
        f"np.clip({a}, {n}, {b})",
        f"np.minimum({a}, {b})",
        f"np.where({a} {test} {b} + {n}, {c} + k, -1)",
        f"np.where({a} & {1 << bits}, {b}, {c})",
        f"np.where(({a} {test} {n}) {rng.choice(list('&|^'))} ({b} > 3), {b}, {c})",
        f"np.select([{a} < 3, {b} {test} 9], [{b}, {c}], {n})",
    ]
    return f"({rng.choice(forms)})"


def check_random_map(seed):
    rng = np.random.default_rng(seed)
    limits = [(300,), (6, 60), (60, 6), (30, 30), (5, 9, 20), (20, 4, 3, 3)][rng.integers(6)]
    out_shape = tuple(int(rng.integers(1, limit + 1)) for limit in limits)
    in_shape = tuple(rng.integers(2, 40, rng.integers(1, 4)).tolist())
    cells = [
        "".join(
            f"{random_expression(rng, len(limits), 3)} + {rng.integers(2)} * k, " for _ in in_shape
        )
        for _ in range(rng.integers(1, 3))
    ]
    source = " + ".join(f"[({cell}) for k in range({rng.integers(1, 4)})]" for cell in cells)
    index_map = eval(f"lambda *i: {source}", {"np": np, "T": rng.integers(0, 20, 300)})
    ones = [
        (row, int(np.ravel_multi_index([int(i) for i in cell], in_shape)))
        for row, index in enumerate(np.ndindex(*out_shape))
        for cell in index_map(*index)
        if all(0 <= i < size for i, size in zip(cell, in_shape, strict=True))
    ]
    if len(set(ones)) < len(ones):
        with pytest.raises(ValueError, match="twice"):
            bp.Factor.from_map(in_shape, out_shape, index_map)
        return
    factor = bp.Factor.from_map(in_shape, out_shape, index_map)
    found = factor.to_sparse().tocoo()
    assert sorted(zip(found.row.tolist(), found.col.tolist(), strict=True)) == sorted(ones), source
    rows, columns = (len({one[side] for one in ones}) for side in (0, 1))
    assert factor.cost == bp.Cost(len(ones) - rows, len(ones) - columns, len(ones)), source


def check_random_coverage(seed):
    rng = np.random.default_rng(seed)
    count, strides = rng.integers(1, 12), rng.choice([0, 1, 1, 2, 3, 4, 6, 12, 24, 50, -1, -12], 4)
    table = np.c_[np.zeros((count, 2), int), rng.choice(strides, (count, 4))]
    table *= rng.choice([1, 1, 2, 3])
    table = np.c_[table, rng.choice([1, 2, 3, 5, 12, 30], (count, 2))]
    table[:, DST] = rng.integers(0, 60, count) - hull(table, DST)[0]
    others = rng.integers(0, 200, rng.choice([0, 5, 50]))
    expected = np.union1d(entries(table)[0], others)
    assert count_touched(table, DST, Cells.listed(others)) == len(expected)
    cells = touched(table, DST, Cells.listed(others))
    cells = cells if isinstance(cells, Cells) else cells.cells()
    listed = [np.arange(*ends) for ends in zip(cells.starts, cells.stops, strict=True)]
    np.testing.assert_array_equal(np.concatenate(listed), expected)


def check_random_pruning(seed):
    rng = np.random.default_rng(seed)

    def strided():
        steps, shifts = rng.choice([1, 1, 2, 3, -1], (2, 2)), rng.integers(-3, 9, (2, 2))
        (a, b), (c, d) = steps + np.array([[0, 0], [rng.integers(2), 0]])
        (e, f), (g, h) = shifts
        factor = bp.Factor.from_map(
            (30, 36), (30, 36), lambda y, x: [(a * y + e, b * x + f), ((c * y + g) % 40, d * x + h)]
        )
        return factor.T if rng.random() < 0.5 else factor

    try:
        factors = [strided() for _ in range(3)]
    except ValueError:  # a cell is named twice
        return
    matrices = [factor.to_sparse() for factor in factors]
    for i, factor in enumerate(bp.Chain(factors).pruned().factors):
        fed = wanted = np.ones(30 * 36)
        for matrix in matrices[:i]:
            fed = matrix @ fed
        for matrix in matrices[:i:-1]:
            wanted = matrix.T @ wanted
        expected = matrices[i].multiply(fed > 0).multiply(wanted[:, None] > 0)
        assert not (factor.to_sparse() != expected).nnz


@pytest.mark.parametrize("few", [0, 1 << 14])
def test_strided_chains_are_pruned_to_their_paths(few, monkeypatch):
    monkeypatch.setattr(pruning, "_FEW", few)
    monkeypatch.setattr(coverage, "_FEW", few)
    for seed in range(30):
        check_random_pruning(seed)


def test_a_huge_chain_is_pruned_to_every_other_row_and_column():
    blur = bp.Factor.from_map((N, 512), (N, 512), lambda y, x: [(y, x), (y + 1, x + 1)])
    halve = bp.Factor.from_map((N, 512), (N // 2, 256), lambda y, x: [(2 * y, 2 * x)])
    assert bp.Chain([blur, halve]).pruned().cost.additions == N // 2 * 256


def test_random_maps_agree_with_python():
    for seed in range(100):
        check_random_map(seed)


@pytest.mark.parametrize("few", [-(1 << 14), 1 << 14])
def test_the_cells_of_strided_runs_agree_with_a_listing(few, monkeypatch):
    monkeypatch.setattr(coverage, "_FEW", few)
    for seed in range(100):
        check_random_coverage(seed)


N, BIT = 1 << 20, 1 << 17
DISC = [(y, x) for y in range(7) for x in range(7) if math.hypot(y - 3, x - 3) <= 3]
# The input's shape, the output's, the map, its ones, rows and columns, and the most runs.
HUGE = {
    "subset sums": (
        N * N,
        N * N,
        lambda i: [i, np.where(i & BIT, i ^ BIT, -1)],
        (3 * N * N // 2, N * N, N * N, 2),
    ),
    "butterfly": (N * N, N * N, lambda i: [i & ~BIT, i | BIT], (2 * N * N, N * N, N * N, 4)),
    "a zero bit put in": (
        N * N,
        N * N // 2,
        lambda i: [i >> 17 << 18 | i & BIT - 1],
        (N * N // 2, N * N // 2, N * N // 2, 1),
    ),
    "down-sampling": (
        (2 * N, 2048),
        (N, 1024),
        lambda y, x: [(2 * y, 2 * x), (2 * y + 1, 2 * x + 1)],
        (2048 * N, 1024 * N, 2048 * N, 2),
    ),
    "up-sampling": (
        (N, N),
        (2 * N, 2 * N),
        lambda y, x: [(y // 2, x >> 1)],
        (4 * N * N, 4 * N * N, N * N, 4),
    ),
    "valid disc": (
        (N + 6, N + 6),
        (N, N),
        lambda y, x: [(y + a, x + b) for a, b in DISC],
        (29 * N * N, N * N, (N + 6) ** 2 - 4 * 5, 29),
    ),
    "overlap-add": (
        (N, 1024),
        256 * (N + 3),
        lambda t: [(t // 256 - k, t % 256 + 256 * k) for k in range(4)],
        (1024 * N, 256 * (N + 3), 1024 * N, 4),
    ),
    "time first": (
        (N * N, 8),
        (N * N, 8),
        lambda t, d: [(t, d), (t - np.arange(1, 9)[d], d)],
        (16 * N * N - 36, 8 * N * N, 8 * N * N, 16),
    ),
}


@pytest.mark.parametrize("name", HUGE)
def test_huge_maps_give_few_runs(name):
    *declaration, (ones, rows, columns, most) = HUGE[name]
    factor = bp.Factor.from_map(*declaration)
    assert factor.cost == bp.Cost(ones - rows, ones - columns, ones)
    assert factor.T.cost == bp.Cost(ones - columns, ones - rows, ones)
    (form,) = factor._forms
    assert isinstance(form, Runs)
    assert len(form.table) <= most
    assert bp.Chain([factor, factor.T]).pruned().cost.ones == 2 * ones


def test_a_cell_named_twice_is_found_in_a_huge_map():
    with pytest.raises(ValueError, match=r"input cell \(5, 7\) twice for output cell \(5, 7\)"):
        bp.Factor.from_map((N, N), (N, N), lambda y, x: [(y, x), (10 - y, 14 - x)])


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (lambda x: np.clip(x - 3, 0, None), lambda x: max(x - 3, 0)),
        (lambda x: np.clip(x, a_min=None, a_max=9), lambda x: min(x, 9)),
        (lambda x: (x - 3).clip(min=1, max=9), lambda x: min(max(x - 3, 1), 9)),
        (lambda x: np.round(x) + np.floor(x).astype(int), lambda x: 2 * x),
        (lambda x: (x > 4).astype(int) + np.zeros_like(x), lambda x: int(x > 4)),
        (lambda x: round(x), lambda x: x),
        (lambda x: x + np.rint(2.2), lambda x: x + 2),
        (lambda x: x - np.uint64(3), lambda x: x - 3),
    ],
)
def test_numpy_spellings_stay_symbolic(index, expected):
    factor = bp.Factor.from_map(30, 20, lambda x: [index(x)])
    matrix = matrix_of_map((30,), (20,), lambda x: [(expected(x),)])
    np.testing.assert_array_equal(factor.to_sparse().toarray(), matrix)
    assert bp.Factor.from_map(4 * N * N, N * N, lambda x: [index(x)]).cost.ones >= N * N - 3


def test_floats_may_be_whole_numbers():
    factor = bp.Factor.from_map(9, 20, lambda x: [np.floor(x / 3)])
    np.testing.assert_array_equal(factor(np.arange(9)), np.arange(20) // 3)
    factor = bp.Factor.from_map(9, 20, lambda x: [round(x * 0.3)])
    assert factor(np.arange(9)).tolist() == [round(x * 0.3) for x in range(20)]
    for index in lambda x: x / 3, lambda x: x + np.nan, lambda x: x + 2.0**60:
        with pytest.raises(TypeError, match="whole numbers"):
            bp.Factor.from_map(9, 20, index)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.uint32, np.uint64])
@pytest.mark.parametrize("axis", [0, 1])
def test_unsigned_tables_do_not_wrap(dtype, axis):
    def shifted(table):
        return lambda *i: [
            (i[0], (i[1] - table[i[axis]]) % 300),
            (i[0] + 1, np.where(i[1] > 5, table[i[axis]], -1)),
        ]

    table = np.arange(40) * 6
    factor = bp.Factor.from_map((4, 300), (4, 40), shifted(table.astype(dtype)))
    expected = matrix_of_map((4, 300), (4, 40), shifted(table))
    np.testing.assert_array_equal(factor.to_sparse().toarray(), expected)


@pytest.mark.parametrize("big", [2**40, 2**56, 2**62 + 1])
def test_large_numbers_give_what_numpy_gives(big):
    factor = bp.Factor.from_map(97, 500, lambda i: [(i * big + big) // 3 % 97])
    np.testing.assert_array_equal(factor(np.arange(97)), (np.arange(500) * big + big) // 3 % 97)


def test_large_numbers_may_cancel():
    factor = bp.Factor.from_map(97, 500, lambda i: [((i + 2**58) // 2 - 2**57) * 2**20 % 97])
    np.testing.assert_array_equal(factor(np.arange(97)), np.arange(500) // 2 * 2**20 % 97)


def test_a_slow_form_says_why():
    table = np.random.default_rng(0).integers(0, 900, 900)
    factor = bp.Factor.from_map((3, 900), (3, 900), lambda y, x: [(y, table[x])])
    for same in factor, factor.T, bp.along(factor, (2, 3, 900), 1).factors[0]:
        assert "looks up a table with axis 1, the longest" in same._note
    assert bp.stack([factor, factor]).factors[-1]._note == factor._note
    assert not bp.Factor.from_map((3, 900), (3, 900), lambda y, x: [(y, x - table[y])])._note


def test_a_shift_for_each_column_is_stored_as_runs_and_turned():
    n, shift = 300, np.random.default_rng(0).integers(0, 50, 300)
    factor = bp.Factor.from_map((n, n), (n, n), lambda t, c: [((t + shift[c]) % n, c)])
    assert "scattered" not in factor.explain() and factor.explain().endswith("Nothing is slow.")
    rows = (np.arange(n)[:, None] + shift) % n
    bp.testing.check_chain(bp.Chain([factor]), lambda x: np.take_along_axis(x, rows, 0))


def test_a_repeat_among_many_strides_is_found():
    def multiples(i):
        return [(i + 1) * d - 1 for d in range(1, 100)]

    n = 1 << 17
    assert bp.Factor.from_map(n, n, multiples).cost.ones == sum(n // d for d in range(1, 100))
    with pytest.raises(ValueError, match="twice"):
        bp.Factor.from_map(n, n, lambda i: [*multiples(i), 100 * i - 900])


def test_a_map_that_needs_arrays_does_not_keep_its_caller_alive():
    def declare():
        large, table = np.zeros(1), np.arange(100)[::-1]
        bp.Factor.from_map(100, 100, lambda i: [table[i]])
        return weakref.ref(large)

    declare()  # whatever is compiled or imported at first may hold frames of its own
    gc.disable()
    try:
        assert declare()() is None
    finally:
        gc.enable()
