"""The lowest setting of the Hough method: the papers' HFBP, and with a depth their HFBP-L."""

import adrt
import numpy as np
import pytest

import recon
from operators.views import dyadic_views
from recon.geometry import Grid
from recon.projectors.bins import parallel_bins


def scan(views, columns):
    return recon.ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), columns)


def test_the_sums_are_those_of_the_dyadic_transform():
    image, ends = np.random.default_rng(0).random((16, 16)), np.array([5, 0, 15, 9])
    chain = dyadic_views((16, 16), ends / 15, np.array([True, True, True, False]), None)[0]
    expected = adrt.adrt(image)[2, :, ends[:3]], adrt.adrt(image.T)[2, :, ends[3:]]
    np.testing.assert_allclose(chain(image)[:, 0], np.concatenate(expected))


@pytest.mark.parametrize("shape", [(64, 64), (40, 53)])
def test_every_depth_gives_the_same_image(shape):
    geometry, disc = scan(90, 64), recon.phantoms.disc(8, (10, 5))
    data = disc.projections(geometry, samples=4).astype(float)
    first, *others = (
        recon.fbp(data, geometry, shape, method="hough", refinement=1, depth=depth)
        for depth in (None, *range(7))
    )
    for image in others:
        np.testing.assert_allclose(image, first, atol=1e-12)
    truth = disc.image(shape)
    assert first[truth == 1].mean() == pytest.approx(1, abs=0.03)
    near = recon.phantoms.disc(12, (10, 5)).image(shape)
    for axis in np.indices(shape):
        assert np.average(axis, weights=first * near) == pytest.approx(
            np.average(axis, weights=truth), abs=0.1
        )


@pytest.mark.parametrize("refinement", [1, 2])
def test_the_cost_falls_with_the_views(refinement):
    many, some, few = (
        parallel_bins(
            scan(views, 128), Grid.of(scan(views, 128)), refinement
        ).chain.T.cost.additions
        for views in (512, 64, 8)
    )
    assert many > 1.4 * some > 2 * few
