"""The inverse Hough transform, against the images that made the sums and against dense algebra."""

import adrt
import numpy as np
import pytest

from operators import hough
from recon import inverse_hough

PATTERNS = [("dyadic", "dt"), ("dyadic", "ds"), ("exact", "dt")]


def random(shape):
    return np.random.default_rng(0).random(shape)


@pytest.mark.parametrize("pattern, split", PATTERNS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (6, 1), (2, 2), (3, 40), (33, 17)])
def test_noisy_sums_give_the_least_squares_image(shape, pattern, split):
    chain = hough(shape, pattern, split=split)
    sums, matrix = chain(random(shape)) + random(chain.out_shape), chain.to_sparse().astype(float)
    expected = np.linalg.solve((matrix.T @ matrix).toarray(), matrix.T @ sums.ravel())
    result = inverse_hough(sums, shape, pattern=pattern, split=split)
    assert abs(result - expected.reshape(shape)).max() <= 1e-7 * abs(expected).max()


def test_the_sums_of_adrt_come_back_in_few_iterations():
    image = random((256, 256))
    result = inverse_hough(adrt.adrt(image).swapaxes(-1, -2), image.shape, iterations=50)
    assert abs(result - image).max() < 1e-7


def test_a_narrow_image_takes_few_iterations_too():
    image = random((2, 200))
    result = inverse_hough(hough(image.shape)(image), image.shape, iterations=40)
    assert abs(result - image).max() < 1e-7


@pytest.mark.parametrize("tolerance, bound", [(1e-2, 1e-2), (1e-10, 1e-10), (0, 1e-12)])
def test_the_tolerance_bounds_the_error(tolerance, bound):
    image = random((33, 17))
    result = inverse_hough(hough(image.shape)(image), image.shape, tolerance=tolerance)
    assert abs(result - image).max() < bound


@pytest.mark.parametrize("given, result", [("u2", "f8"), ("i8", "f8"), ("f4", "f4"), (">f8", "f8")])
def test_types(given, result):
    image = np.rint(255 * random((9, 12)))
    back = inverse_hough(hough(image.shape)(image).astype(given), image.shape)
    assert back.dtype == result and abs(back - image).max() < 1e-4


def test_each_image_of_a_batch_has_its_own_scale():
    scales = np.array([[1e-200, 0], [-1, 1e200]])[..., None, None]
    images = scales * random((2, 2, 9, 12))
    sums = hough((9, 12))(images)
    kept = sums.copy()
    assert (abs(inverse_hough(sums, (9, 12)) - images) <= 1e-7 * abs(scales)).all()
    assert np.array_equal(sums, kept)
    assert inverse_hough(sums[:0], (9, 12)).shape == (0, 2, 9, 12)


@pytest.mark.parametrize("iterations", [0, 1, 3])
def test_running_out_of_iterations_is_a_warning(iterations):
    sums = hough((9, 12))([random((9, 12)), np.zeros((9, 12))])
    with pytest.warns(RuntimeWarning, match=f"in {iterations} iterations for 1 of 2 images"):
        inverse_hough(sums, (9, 12), iterations=iterations)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"shape": (3, 4)}, r"have shape \(4, 4, 6\)"),
        ({"shape": (0, 3)}, "from 1 up"),
        ({"sums": np.ones((4, 4, 3))}, "swapaxes"),
        ({"sums": np.full((4, 3, 4), np.nan)}, "finite"),
        ({"sums": np.ones((4, 3, 4), complex)}, "real"),
        ({"sums": np.ma.masked_all((4, 3, 4))}, "mask"),
        ({"pattern": "straight"}, "pattern must"),
        ({"split": "middle"}, "split must"),
        ({"tolerance": -1}, "tolerance"),
        ({"iterations": 2.5}, "iterations"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        inverse_hough(**{"sums": np.ones((4, 3, 4)), "shape": (2, 3), **change})
