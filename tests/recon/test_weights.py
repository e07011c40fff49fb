"""Each ray counts by how often its line was measured."""

import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import recon
from recon.analytic.dropped import with_dropped_views
from recon.analytic.weights import angular_weights, redundancy, warn_of_missing_lines, width_seen


def weights(degrees):
    return np.rad2deg(angular_weights(np.deg2rad(degrees).astype(float), np.pi)[0])


@pytest.mark.parametrize(
    ("degrees", "expected"),
    [
        ([30], [180]),
        ([0, 180], [90, 90]),
        ([0, 60, 120, 180], [30, 60, 60, 30]),
        ([0, 60, 120, 180 - 1e-9], [30, 60, 60, 30]),
        ([90, 0, 130, 30], [50, 40, 45, 45]),
        (np.arange(0, 720, 10), [2.5] * 72),
        (np.arange(-60, 61, 2), [2] * 61),
        ([*range(0, 40, 2), *range(90, 130, 2)], [2] * 40),
    ],
)
def test_known_weights(degrees, expected):
    np.testing.assert_allclose(weights(np.array(degrees, float)), expected)


def test_sparse_and_random_views_are_not_taken_for_wedges():
    dense_then_sparse = np.concatenate([np.arange(0, 90, 0.25), np.arange(90, 180, 6)])
    assert weights(dense_then_sparse).sum() == pytest.approx(180)
    assert weights(np.random.default_rng(0).uniform(0, 360, 200)).sum() == pytest.approx(180)


@pytest.mark.parametrize(("stop", "closed"), [(181, False), (300, False), (360, True), (500, True)])
def test_full_turns_are_recognised(stop, closed):
    assert angular_weights(np.deg2rad(np.arange(0.0, stop, 2)), 2 * np.pi)[1] is closed


def without(degrees, *gaps):
    return np.array([d for d in degrees if not any(low <= d <= high for low, high in gaps)])


def beam(kind, degrees, center=None):
    angles = np.deg2rad(degrees)
    if kind == "parallel":
        return recon.ParallelBeam(angles, 64, center=center)
    if kind == "fan":
        return recon.FanBeam(angles, 64, 200, 100, 1.5, center)
    return recon.ConeBeam(angles, (8, 64), 200, 100, 1.5, center)


def inside(geometry, method, radius, at, **options):
    """Return the values well inside a disc of value 1, and the warnings."""
    cone = geometry.ndim == 3
    body = recon.phantoms.ball(radius, (*at, 0)) if cone else recon.phantoms.disc(radius, at)
    data, shape = body.projections(geometry, samples=2), (3, 96, 96)[-geometry.ndim :]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        image = recon.fbp(data, geometry, shape, method=method, **options)
    y, x = np.indices((96, 96)) - 47.5
    image = gaussian_filter(image[1] if cone else image, 1)
    return image[np.hypot(x - at[0], y + at[1]) < radius - 5], [str(w.message) for w in caught]


TURN, SHORT, HALF = np.arange(360), np.arange(210), np.arange(180)
SEVERAL = [(10, 12), (50, 53), (100, 102), (140, 141), (230, 233), (357, 359)]
every_method = pytest.mark.parametrize(
    ("kind", "method"),
    [("parallel", method) for method in ("bst", "hough", "direct", "logpolar")]
    + [(kind, method) for kind in ("fan", "cone") for method in ("direct", "hough")],
)
every_beam = pytest.mark.parametrize("kind", ["parallel", "fan", "cone"])


@every_method
@pytest.mark.parametrize(
    ("degrees", "center", "radius", "at", "warned"),
    [
        (without(TURN, (100, 102)), 55, 40, (0, 0), False),
        (without(TURN, (100, 111)), 8.3, 40, (0, 0), True),
        (without(SHORT, (100, 109)), None, 24, (0, 0), True),
        (without(TURN, (20, 59), (100, 129)), None, 14, (8, 5), False),
    ],
    ids=["offset", "offset with a hole", "short with a hole", "holes that are filled"],
)
def test_dropped_views_keep_the_values(kind, method, degrees, center, radius, at, warned):
    values, said = inside(beam(kind, degrees, center), method, radius, at)
    assert np.abs(values - 1).max() < 0.03
    assert [("never measured" in message) for message in said] == [True] * warned


@every_beam
@pytest.mark.parametrize(
    ("degrees", "center", "radius", "at", "warned"),
    [
        (-without(TURN, *SEVERAL), 8.3, 38, (3, 2), False),
        (without(SHORT, *SEVERAL), 33.25, 14, (8, 5), False),
        (without(np.arange(1080), (100, 140), (470, 472)), 55, 38, (3, 2), False),
        (without(np.arange(720) * 1.001, (100, 103), (460, 464)), 55, 38, (3, 2), False),
        (without(TURN, (100, 139)), 55, 40, (0, 0), True),
        (without(TURN, (100, 109), (280, 289)), None, 24, (0, 0), True),
        (without(TURN, *((a, a + 14) for a in range(0, 360, 72))), 31.5, 14, (8, 5), False),
        (np.arange(280), 45, 12, (4, 2), True),
        (np.arange(280), 18, 12, (4, 2), True),
    ],
)
def test_any_order_of_any_views_keeps_the_values(kind, degrees, center, radius, at, warned):
    degrees = np.random.default_rng(0).permutation(np.r_[degrees, degrees[:9]])
    values, said = inside(beam(kind, degrees, center), None, radius, at)
    assert np.abs(values - 1).max() < 0.03
    assert bool(said) == warned


@pytest.mark.parametrize("method", ["bst", "hough", "direct", "logpolar"])
@pytest.mark.parametrize("center", [None, 35.25])
def test_gaps_in_a_half_turn_are_bridged(method, center):
    holes = [(a, a + 7) for a in range(10, 180, 30)]
    values, said = inside(beam("parallel", without(HALF, *holes), center), method, 24, (0, 0))
    assert np.abs(values - 1).max() < 0.01
    assert "span 132.0 degrees, in 6 pieces" in said[0]


@every_beam
def test_edge_padding_leaves_an_offset_scan_with_gaps_alone(kind):
    values, _ = inside(beam(kind, without(TURN, *SEVERAL), 55), None, 40, (0, 0), pad="edge")
    assert np.abs(values - 1).max() < 0.03


def test_a_short_scan_has_parkers_weights():
    geometry, columns = beam("fan", np.arange(0.5, 200)), np.arange(64)
    t, g = geometry.angles[:, None], np.arctan((columns - 31.5) * 1.5 / 300)
    half = np.deg2rad(10)
    rise, fall = t / (half + g), (np.pi + 2 * half - t) / (half - g)
    parker = np.sin(np.pi / 4 * np.minimum(np.minimum(rise, fall), 2)) ** 2
    np.testing.assert_allclose(redundancy(geometry, columns), parker, atol=1e-9)


def test_far_from_a_hole_opposite_rays_weigh_alike():
    parts = redundancy(beam("fan", np.arange(10, 350)), np.arange(64))
    np.testing.assert_allclose(parts[80], 0.5)


@every_beam
@pytest.mark.parametrize(
    ("degrees", "width"),
    [(without(TURN, *SEVERAL), 111), (without(TURN, (100, 139)), 111), (SHORT, 64), ([0, 90], 64)],
)
def test_the_field_of_view_follows_the_lines_measured(kind, degrees, width):
    assert width_seen(beam(kind, degrees, 55)) == width


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["parallel", "fan"])
@pytest.mark.parametrize(
    "degrees",
    [
        np.arange(100) * 137.50776,
        np.random.default_rng(0).uniform(0, 360, 200),
        np.arange(0, 3600, 10) * 1.0001 % 360,
        np.r_[0:90:0.25, 90:360:10],
    ],
    ids=["golden", "random", "ten turns", "dense, then sparse"],
)
def test_uneven_views_have_no_holes(kind, degrees):
    warn_of_missing_lines(beam(kind, np.asarray(degrees) % 360, 55))


def test_dropped_views_of_an_offset_scan_are_interpolated_in_angle():
    geometry = beam("fan", without(TURN, (100, 109)), 55)
    data, whole = with_dropped_views(np.outer(geometry.angles, np.ones(64)), geometry)
    np.testing.assert_allclose(np.sort(np.rad2deg(whole.angles)), TURN)
    np.testing.assert_allclose(data[:, 0], whole.angles)


@pytest.mark.parametrize(
    "degrees", [np.r_[0:180, 180:360:2], np.r_[0:60:0.25, 60:360:3]], ids=["halves", "dense"]
)
def test_an_offset_scan_may_be_denser_on_one_side(degrees):
    geometry = beam("parallel", degrees, 6.3)
    image = recon.fbp(recon.phantoms.disc(44, (6, -4)).projections(geometry), geometry, (112, 112))
    y, x = np.indices(image.shape) - 55.5
    assert np.abs(image[np.hypot(x - 6, y - 4) < 40] - 1).max() < 0.03


@pytest.mark.parametrize("degrees", [HALF, np.arange(235)], ids=["half a turn", "235 degrees"])
@pytest.mark.parametrize("center", [15, 48.5])
def test_an_object_beyond_the_short_side_needs_a_full_turn(degrees, center):
    geometry = beam("parallel", degrees, center)
    [said] = inside(geometry, None, 22, (2, 1))[1]
    assert "past the short side" in said
    values, said = inside(geometry, None, 11, (2, 1))
    assert np.abs(values - 1).max() < 0.03
    assert not said


@pytest.mark.filterwarnings("error")
def test_noise_a_background_or_a_bad_column_is_no_cut_object():
    geometry, noise = beam("parallel", HALF, 15), np.random.default_rng(0).normal(size=(180, 9, 64))
    rod = recon.phantoms.disc(11).projections(geometry)
    for data in noise, rod + 9, rod + 20 * (np.arange(64) == 0):
        recon.fbp(data, geometry)
