"""Cells and their lines, how far the patterns stray from them, and the search for lines."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import draw, transform

from operators import cell_of_line, hough, line_of_cell, line_patterns, strongest_lines

SHAPES = [(1, 1), (1, 5), (4, 1), (2, 2), (7, 12), (13, 6), (16, 16)]
EXAMPLES = Path(__file__).parents[2] / "examples"


def stray(rows, pattern="dyadic", split="dt"):
    ideal = np.outer(np.arange(rows), np.linspace(0, 1, rows))
    return abs(line_patterns(rows, pattern, split=split) - ideal).max()


def off_line(shape, angle, distance, x, y):
    x, y = np.subtract(x, (shape[1] - 1) / 2), np.subtract((shape[0] - 1) / 2, y)
    return abs(x * np.cos(angle) + y * np.sin(angle) - distance)


def drawn(shape, *segments):
    image = np.zeros(shape)
    for (x0, y0), (x1, y1) in segments:
        image[draw.line(y0, x0, y1, x1)] = 1
    return image


def apart(ends, others):
    return min(abs(np.subtract(ends, order)).max() for order in (others, others[::-1]))


@pytest.mark.parametrize("split", ["dt", "ds"])
@pytest.mark.parametrize("levels", range(11))
def test_dyadic_lines_stray_a_sixth_of_a_pixel_per_level(levels, split):
    worst = stray(2**levels, split=split)
    assert worst < levels / 6 if levels % 2 else worst == pytest.approx(levels / 6)


def test_stray_at_any_size():
    for rows in [*range(1, 257), 600, 1000]:
        dt, ds = stray(rows), stray(rows, split="ds")
        assert stray(rows, "exact") <= 1 / 2 + 1e-9
        assert dt <= ds + 1e-9
        # Not theorems: the margins that the manual gives for these sizes.
        assert dt <= np.log2(rows) / 6 + 1 / 3
        assert ds <= np.log2(rows) / 6 + 1.1


def test_the_additions_that_the_docstring_of_hough_gives():
    assert hough((256, 256)).cost.additions == pytest.approx(4 * 256**2 * 8, rel=0.15)
    dt, ds = (hough((100, 100), split=split).cost.additions for split in ("dt", "ds"))
    assert 0.9 * dt < ds < dt


@pytest.mark.parametrize("pattern, split", [("dyadic", "dt"), ("dyadic", "ds"), ("exact", "dt")])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_cell_sums_the_pixels_along_its_line(shape, pattern, split):
    chain = hough(shape, pattern, split=split)
    pixels = chain.to_sparse().toarray().reshape(*chain.out_shape, *shape)
    bounds = [stray(rows, pattern, split) for rows in shape]
    for cell in np.ndindex(chain.out_shape):
        y, x = np.nonzero(pixels[cell])
        if not len(x):
            with pytest.raises(ValueError, match="must lie in"):
                line_of_cell(shape, cell)
            continue
        line = line_of_cell(shape, cell)
        across = max(abs(np.cos(line.angle)), abs(np.sin(line.angle)))
        off = off_line(shape, line.angle, line.distance, x, y)
        assert off.max() / across <= bounds[cell[0] in (1, 2)] + 1e-9
        assert 0 <= line.angle < np.pi and 0 <= line.theta < np.pi
        assert np.allclose(abs(x * np.cos(line.theta) + y * np.sin(line.theta) - line.rho), off)
        for end in line.ends:
            assert off_line(shape, line.angle, line.distance, *end) < 1e-9
            assert min(*end, shape[1] - 1 - end[0], shape[0] - 1 - end[1]) == pytest.approx(0)
        back = cell_of_line(shape, line.angle, line.distance)
        assert np.array_equal(pixels[back], pixels[cell]) or across == pytest.approx(0.5**0.5)
        assert back == cell or cell[1] in (0, shape[cell[0] in (1, 2)] - 1)


@pytest.mark.parametrize("shape", [(2, 2), (40, 40), (9, 200), (150, 31)])
def test_the_cell_of_any_line_is_close_to_it(shape):
    for x, y, turn in np.random.default_rng(0).random((500, 3)):
        angle = 20 * turn - 10
        x, y = (x - 0.5) * (shape[1] - 1), (y - 0.5) * (shape[0] - 1)
        distance = x * np.cos(angle) + y * np.sin(angle)
        line = line_of_cell(shape, cell_of_line(shape, angle, distance))
        assert off_line(shape, angle, distance, *np.transpose(line.ends)).max() <= 0.75


SEGMENTS = [
    ((20, 0), (20, 60)),  # on the four seams
    ((0, 45), (89, 45)),
    ((10, 0), (70, 60)),
    ((85, 0), (25, 60)),
    ((30, 0), (50, 60)),  # inside the four quadrants
    ((0, 5), (89, 40)),
    ((0, 55), (89, 20)),
    ((70, 0), (45, 60)),
]


@pytest.mark.parametrize("segment", SEGMENTS)
def test_a_thick_line_is_found_once(segment):
    image = drawn((61, 90), segment)
    image += 0.6 * (np.roll(image, 1, 0) + np.roll(image, 1, 1))
    ((line, _),) = strongest_lines(image, threshold=30)
    assert apart(line.ends, segment) <= 2


@pytest.mark.parametrize("segment", SEGMENTS)
def test_theta_and_rho_are_those_of_scikit_image_and_opencv(segment):
    image = drawn((61, 90), segment)
    ((line, _),) = strongest_lines(hough(image.shape, "exact")(image), 1, shape=image.shape)
    votes, thetas, rhos = transform.hough_line(image)
    i, j = np.unravel_index(votes.argmax(), votes.shape)
    ours = (line.theta, line.rho) if line.theta < np.pi / 2 else (line.theta - np.pi, -line.rho)
    assert np.allclose(ours, (thetas[j], rhos[i]), rtol=0, atol=[0.02, 1.5])
    cv2 = pytest.importorskip("cv2")
    rho, theta = cv2.HoughLines(np.uint8(image), 1, np.pi / 360, 30).ravel()[:2]
    assert np.allclose((line.theta, line.rho), (theta, rho), rtol=0, atol=[0.02, 1.5])


def test_crossing_and_parallel_lines_come_in_order_and_the_sums_are_kept():
    segments = [*SEGMENTS[1:5], ((0, 37), (89, 37))]
    image = drawn((61, 90), *segments)
    sums = hough(image.shape, "exact")(image)
    found = strongest_lines(sums, shape=image.shape, threshold=45)
    assert np.array_equal(sums, hough(image.shape, "exact")(image))
    assert [total for _, total in found] == [90, 90, 61, 61, 61]
    assert all(min(apart(line.ends, s) for line, _ in found) < 1e-9 for s in segments)


@pytest.mark.parametrize("shape", SHAPES)
def test_no_line_is_empty_or_comes_twice(shape):
    assert strongest_lines(np.zeros(shape, bool)) == []
    found = strongest_lines(-np.ones(shape), 50, threshold=-np.inf, min_angle=0, min_distance=0)
    assert found and all(total <= -1 for _, total in found)
    assert len({(round(f.angle, 6), round(f.distance, 6)) for f, _ in found}) == len(found)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: line_of_cell((4, 6), (4, 0, 0)), r"quadrant must lie in \[0, 4\)"),
        (lambda: line_of_cell((4, 6), (0, -1, 0)), "slope in quadrant 0 .* got -1"),
        (lambda: line_of_cell((4, 6), (0, 1.5, 0)), "three integers"),
        (lambda: cell_of_line((4, 6), 0, 3.1), "up to 3 pixels"),
        (lambda: cell_of_line((4, 6), np.nan, 0), "finite"),
        (lambda: strongest_lines(np.ones((4, 6, 3))), "grey"),
        (lambda: strongest_lines(np.ones((4, 6)), shape=(4, 6)), r"have shape \(4, 6, 9\)"),
        (lambda: strongest_lines([[np.nan]]), "finite"),
        (lambda: strongest_lines([[1j]]), "real"),
        (lambda: strongest_lines([[1]], -1), "count"),
        (lambda: strongest_lines([[1]], min_angle=-1), "from 0 up"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("dtype, dark, bright", [(np.uint8, 20, 200), (np.uint16, 900, 40000)])
def test_the_example_draws_on_a_named_picture(dtype, dark, bright, tmp_path, monkeypatch):
    picture = np.full((61, 90), dark, dtype)
    picture[:, 30:] = bright
    Image.fromarray(picture).save(tmp_path / "step.png")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["find_lines.py", "step.png", "-n", "1"])
    runpy.run_path(str(EXAMPLES / "find_lines.py"), run_name="__main__")
    y, x = np.nonzero((np.asarray(Image.open("lines.png")) == (255, 0, 0)).all(axis=2))
    assert len(set(y)) == 61 and set(x) <= {29, 30}


def test_a_thin_line_keeps_its_whole_sum_and_its_rank():
    image, y = np.zeros((600, 600)), np.arange(600)
    image[y, np.rint(50 + 100 * y / 599).astype(int)] = 1
    image[:500, 400] = 1  # a column loses nothing to the dyadic pattern
    for options in {"count": 1}, {"threshold": 550}:
        ((line, total),) = strongest_lines(image, **options)
        assert total == 600
        assert apart(line.ends, ((50, 0), (150, 599))) < 1e-6


@pytest.mark.parametrize("shape", [(256, 256), (90, 333), (301, 120)])
def test_thin_lines_of_any_slope_and_place_are_fitted(shape):
    random = np.random.default_rng(0)
    seams = np.arange(4)[:, None] * np.pi / 4 + [-0.002, 0.002]
    for angle in [*random.uniform(0, np.pi, 16), *seams.ravel()]:
        distance, (y, x) = random.uniform(-0.3, 0.3) * min(shape), np.indices(shape)
        across = max(abs(np.cos(angle)), abs(np.sin(angle)))
        image = off_line(shape, angle, distance, x, y) < across / 2
        ((line, total),) = strongest_lines(image, 1)
        assert total >= 0.95 * image.sum()
        # Beside a seam the pixels take a single step, which leaves the slope open.
        bound = 0.75 if angle in seams else 0.5
        assert off_line(shape, angle, distance, *np.transpose(line.ends)).max() <= bound
