import numpy as np
import pytest
from scipy import ndimage, signal

from operators import mask_sums


def radii(radius, axes=2):
    return np.sqrt(((np.indices((2 * radius + 1,) * axes) - radius) ** 2).sum(axis=0))


def random_case(seed):
    rng = np.random.default_rng(seed)
    axes, mode = 1 + seed % 4, ("same", "same", "valid")[seed % 3]
    shape = rng.integers(1, (60, 24, 9, 6)[axes - 1], axes)
    sides = rng.integers(1, shape + 1 if mode == "valid" else (40, 12, 7, 5)[axes - 1], axes)
    bank = [(), (), (5,), (2, 3), (1,)][seed % 5]
    masks = rng.random((*bank, *sides)) < rng.choice([0.1, 0.5, 0.9, 1])
    return masks, rng.integers(1, 1000, shape), mode


def by_scipy(masks, x, mode):
    if masks.ndim > x.ndim:
        return np.array([by_scipy(mask, x, mode) for mask in masks])
    if mode == "same":
        return ndimage.correlate(x, masks.astype(int), mode="constant")
    return signal.correlate(x, masks.astype(int), "valid", "direct")


@pytest.mark.parametrize("seed", range(30))
def test_sums_equal_scipy_in_no_more_than_the_naive_additions(seed):
    masks, x, mode = random_case(seed)
    A = mask_sums(masks, x.shape, mode)
    np.testing.assert_array_equal(A(x), by_scipy(masks, x, mode), strict=True)
    terms = by_scipy(masks, np.ones_like(x), mode)
    assert A.cost.additions <= (terms - 1).clip(0).sum()


def test_other_operations_take_the_identity_outside():
    rng = np.random.default_rng(0)
    mask, x = rng.random((8, 9)) < 0.7, rng.integers(-99, 99, (20, 30))
    A, limits = mask_sums(mask, x.shape), np.iinfo(x.dtype)
    windows = np.lib.stride_tricks.sliding_window_view
    for op, identity in (np.maximum, limits.min), (np.minimum, limits.max), (np.bitwise_xor, 0):
        padded = np.pad(x, [(4, 3), (4, 4)], constant_values=identity)
        assert (A(x, op=op) == op.reduce(windows(padded, mask.shape)[..., mask], axis=-1)).all()


@pytest.mark.parametrize(
    ("masks", "most"),
    [
        (radii(30) <= 30, 81),
        (np.rint(radii(30)) == np.arange(10, 31)[:, None, None], 485),
        (np.random.default_rng(0).permutation(31 * 31).reshape(31, 31) < 458, 152),
    ],
    ids=["disc", "rings", "random"],
)
def test_additions_for_each_position(masks, most):
    assert mask_sums(masks, (1200, 1600)).cost.additions <= most * 1200 * 1600


def test_a_bank_of_velocities_beats_halving():
    track = 15 + np.rint(np.outer(np.arange(-15, 16), np.arange(16)) / 15).astype(int)
    along = track[..., None] == np.arange(31)
    masks = along[:, None, :, :, None] & along[:, :, None, :]
    A = mask_sums(masks, (16, 1200, 1600), "valid")
    assert A.out_shape == (31, 31, 1, 1170, 1570)
    assert A.cost.additions <= 3183 * 1170 * 1570


def test_a_ball_saves_ten_times():
    ball = radii(7, 3) <= 7
    assert 10 * mask_sums(ball, (32,) * 3, "valid").cost.additions <= (ball.sum() - 1) * 18**3


def test_empty_masks_banks_and_arrays():
    x = np.ones((4, 5), int)
    assert mask_sums(np.zeros((3, 3)), x.shape)(x).tolist() == (0 * x).tolist()
    assert mask_sums([[[0]], [[1]]], x.shape)(x).tolist() == [(0 * x).tolist(), x.tolist()]
    assert mask_sums(np.ones((0, 3, 3)), x.shape)(x).shape == (0, 4, 5)
    assert mask_sums(np.ones((3, 3)), (0, 5))(x[:0]).shape == (0, 5)


@pytest.mark.parametrize(
    ("masks", "mode", "error", "words"),
    [
        ([[1, 255]], "same", ValueError, r"masks\[0, 1\] is 255"),
        ([[1, np.nan]], "same", ValueError, "only 0 and 1"),
        ([["1"]], "same", TypeError, "0 and 1"),
        ([np.ones((3, 3)), np.ones((5, 5))], "same", ValueError, r"one shape, got .*\(5, 5\).*pad"),
        ([1, 1], "same", ValueError, "axes of length 1"),
        (np.ones((0, 2)), "same", ValueError, "sides from 1"),
        (np.ones((5, 2)), "valid", ValueError, "does not fit"),
        ([[1]], "full", ValueError, "'same' or 'valid'"),
    ],
)
def test_bad_arguments_are_named(masks, mode, error, words):
    with pytest.raises(error, match=words):
        mask_sums(masks, (4, 5), mode)
