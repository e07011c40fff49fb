"""Lengths in any real unit work, absurd ones are refused, and a misplaced grid gets a warning."""

import re

import numpy as np
import pytest

import recon
from recon.geometry.settings import lay_out
from recon.phantoms import ball, disc

pytestmark = pytest.mark.filterwarnings("error")
TURN = np.arange(60) * np.pi / 30
LENGTHS = {"source_distance": 60, "detector_distance": 30, "pixel_size": 1.5, "row_size": 1.5}


@pytest.mark.parametrize("length", [1e-320, 1e-45, 1e45, 1e300])
@pytest.mark.parametrize("name", ["source_distance", "pixel_size", "row_size", "voxel_size"])
def test_absurd_sides_are_refused_by_name(name, length):
    lengths = {**LENGTHS, "voxel_size": 1, name: length}
    voxel = lengths.pop("voxel_size")
    with pytest.raises(ValueError, match=name):
        recon.projector(recon.ConeBeam(TURN, (4, 8), **lengths), 8, voxel)


@pytest.mark.parametrize("name", ["detector_distance", "pitch", "center", "center_row"])
def test_absurd_distances_are_refused_by_name(name):
    with pytest.raises(ValueError, match=name):
        recon.ConeBeam(TURN, (4, 8), **{**LENGTHS, name: 1e300})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: recon.ParallelBeam(TURN, 8, 1e-45), "pixel_size must lie between"),
        (lambda: recon.projector(recon.ParallelBeam(TURN, 8, 1e-9), 8, 1e9), "voxel_size must"),
        (lambda: recon.projector(recon.ParallelBeam(TURN, 8), 8, offset=(1e300, 0)), "offset"),
        (lambda: recon.projector(recon.Rays((1e300, 0), (0, 1)), 8), "a ray's point"),
        (lambda: disc(1e300), "axes and centers"),
        (lambda: disc(1e-45), "half-axes"),
    ],
)
def test_absurd_ratios_and_shapes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("length", [1e-320, 1e300])
@pytest.mark.parametrize("method", ["fast", "exact"])
def test_a_direction_may_have_any_length(method, length):
    rays = recon.Rays((0.5, 0), (0, length))
    assert recon.projector(rays, 8, method=method)(np.ones((8, 8))) == pytest.approx(8)
    assert disc(1.3).projections(rays) == pytest.approx(2.4)


@pytest.mark.parametrize("unit", [1e-12, 1e-10, 1e9])
@pytest.mark.parametrize("kind", ["parallel", "fan", "cone"])
def test_results_do_not_depend_on_the_unit(kind, unit):
    def results(unit):
        geometry = {
            "parallel": recon.ParallelBeam(TURN, 16, unit),
            "fan": recon.FanBeam(TURN, 16, 60 * unit, 30 * unit, 1.5 * unit),
            "cone": recon.ConeBeam(TURN, (4, 16), 60 * unit, 30 * unit, 1.5 * unit),
        }[kind]
        data = (ball if kind == "cone" else disc)(5.3 * unit, value=1 / unit).projections(geometry)
        for method in ["direct", "hough"] + ["bst", "logpolar"] * (kind == "parallel"):
            yield recon.fbp(data, geometry, method=method) * unit
        for method in "fast", "exact":
            A = recon.projector(geometry, 16, method=method)
            yield A(np.ones(A.in_shape, "f4")) / unit

    for result, expected in zip(results(unit), results(1), strict=True):
        assert recon.metrics.nrmse(result, expected) < 0.01


@pytest.mark.parametrize("row", [2, 29])
def test_a_source_far_from_the_middle_row_gets_the_grid_that_holds_all(row):
    geometry = recon.ConeBeam(TURN, (32, 32), 100, 0, center_row=row)
    data = ball(5, (0, 0, 20 if row == 2 else -20)).projections(geometry, samples=2)
    with pytest.warns(UserWarning, match="the detector saw"):
        recon.projector(geometry, 32)
    with pytest.warns(UserWarning, match="the detector saw") as caught:
        recon.fbp(data, geometry)
    advice = eval(f"dict({re.search('shape=.*', str(caught[0].message))[0]})")
    assert recon.fbp(data, geometry, **advice).sum() == pytest.approx(4 / 3 * np.pi * 125, rel=0.05)
    notes = []
    lay_out(
        {"source_distance": 100, "detector_distance": 0, "center_row": row},
        TURN,
        32,
        32,
        notes.append,
    )
    assert "--shape 60x32x32" in notes[-1]


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize("detector", [64, (2, 64)])
def test_a_source_inside_the_grid_gets_a_warning(detector, method):
    kind, shape = (recon.FanBeam, (64, 64)) if detector == 64 else (recon.ConeBeam, (2, 64, 64))
    for source in 20, 44:  # the second only in the corners
        with pytest.warns(UserWarning, match="in front of the source") as caught:
            recon.projector(kind(TURN, detector, source, 0), shape, 1, method)
        assert caught[0].filename == __file__
    recon.projector(kind(TURN, detector, 46, 0), shape, 1, method)
