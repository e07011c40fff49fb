"""The search for lines within a range of angles."""

import numpy as np
import pytest

from operators import hough, line_of_cell, strongest_lines
from operators.quadrants import slope_sums

PI = np.pi
RANGES = [(0, 0), (-0.2, 0.1), (3, 0.3), (0.7, 0.9), (PI / 4, PI / 2), (2, 3), (0.5, 0.3), (-5, -4)]


def inside(angle, low, high):
    return (angle - low + 1e-9) % PI <= (high - low) % PI + 2e-9


def thin(shape, angle, distance):
    y, x = np.indices(shape) - (np.array(shape)[:, None, None] - 1) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    return abs(x * cos - y * sin - distance) < max(abs(cos), abs(sin)) / 2


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 2), (13, 6), (9, 20)])
def test_a_range_is_the_full_search_without_the_other_cells(shape):
    image = np.random.default_rng(0).random(shape)
    sums, angles = hough(shape)(image), np.zeros(hough(shape).out_shape)
    for cell in np.argwhere(sums):
        angles[tuple(cell)] = line_of_cell(shape, cell).angle
    for ends in RANGES:
        expected = strongest_lines(sums * inside(angles, *ends), shape=shape)
        assert strongest_lines(sums, shape=shape, angles=ends) == expected
        fitted = strongest_lines(image, angles=ends)
        assert all(inside(line.angle, *ends) and 0 <= line.angle < PI for line, _ in fitted)
        assert not expected or fitted[0][1] >= 0.8 * expected[0][1]
    assert strongest_lines(image, angles=(-PI / 2, PI / 2)) == strongest_lines(image)


@pytest.mark.parametrize("ends", [(-0.1, 0.1), (3, 0.3), (0.7, 0.9), (1.5, 2.5), (0.9, 0.7)])
def test_an_image_gives_the_lines_of_the_full_search_that_lie_in_the_range(ends):
    drawn = [(0.04, -30), (3.09, 20), (0.8, 5), (1.6, 20), (2.0, -10), (2.7, 0)]
    image = np.any([thin((90, 120), *line) for line in drawn], axis=0)
    full = strongest_lines(image, threshold=70)
    assert len(full) == len(drawn)
    expected = [found for found in full if inside(found[0].angle, *ends)]
    assert expected and strongest_lines(image, angles=ends, threshold=70) == expected


@pytest.mark.parametrize("angle", [0.3, 1.0, 2.0, 2.9])
def test_a_fit_stays_in_the_range_even_between_two_slopes(angle):
    image = thin((90, 120), angle, 7)
    ((line, total),) = strongest_lines(image, 1, angles=(angle - 1e-4, angle + 1e-4))
    assert abs(line.angle - angle) <= 1e-4 and total >= 0.95 * image.sum()
    ((line, _),) = strongest_lines(image, 1, angles=(angle + 0.01, angle + 0.1))
    assert angle + 0.01 <= line.angle <= angle + 0.1


def test_a_few_slopes_take_a_few_of_the_additions():
    image, few = np.random.default_rng(0).integers(0, 9, (200, 150)), range(40, 50)
    chain, whole = slope_sums(200, 150, few), hough(image.shape)
    assert np.array_equal(chain(image[:, ::-1]), whole(image)[0, 40:50, :199])
    assert chain.cost.additions < whole.cost.additions / 15


@pytest.mark.parametrize(
    "angles, message",
    [(0.1, "two finite"), ((0, np.nan), "two finite"), ("ab", "two"), ((85, 95), "radians")],
)
def test_bad_ranges(angles, message):
    with pytest.raises(ValueError, match=message):
        strongest_lines(np.eye(4), angles=angles)
