"""The exact projector, against Chen's tables and against clipping every ray to every voxel."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy import cos, pi, sin

import boolprod as bp
import recon
from recon.projectors import exact as module

ANGLES = np.array([0.1, 0.8, 1.7, 2.5, 3.3, 4.4, 5.9])
GEOMETRIES = {
    "parallel": recon.ParallelBeam(ANGLES, 17, 0.6, center=7.3),
    "slices": recon.ParallelBeam(ANGLES, (5, 9), center_row=2.41),
    "tilted": recon.ParallelBeam(ANGLES, (8, 9), tilt=0.5),
    "steeply tilted": recon.ParallelBeam(ANGLES, (8, 9), tilt=-1.2),
    "fan": recon.FanBeam(ANGLES, 30, 9, 10, center=13.25),
    "curved fan": recon.FanBeam(ANGLES, 30, 9, 10, curved=True),
    "cone": recon.ConeBeam(ANGLES, (8, 12), 8, 6, row_size=1.7),
    "helix": recon.ConeBeam(ANGLES, (4, 12), 8, 6, pitch=2),
    "curved helix": recon.ConeBeam(ANGLES, (4, 12), 8, 6, curved=True, pitch=-2),
    "rays in 2D": recon.Rays(*np.random.default_rng(0).normal(0, 3, (2, 400, 2))),
    "rays in 3D": recon.Rays(*np.random.default_rng(0).normal(0, 2, (2, 400, 3))),
}
geometries = pytest.mark.parametrize("geometry", GEOMETRIES.values(), ids=GEOMETRIES)


def exact(geometry, shape, voxel=1, offset=None):
    return recon.projector(geometry, shape, voxel, "exact", offset=offset)


def clipped(geometry, shape, voxel=1, offset=0):
    """The dense matrix, for rays that lie on no face."""
    n = len(shape)
    sides = np.broadcast_to(voxel, n)[::-1]
    indices = np.indices(shape).reshape(n, -1).T - (np.array(shape) - 1) / 2
    middles = indices[:, ::-1] * sides * [1, -1, 1][:n] + offset
    points, along = (part.reshape(-1, 1, n) for part in geometry.rays())
    along = along / np.linalg.norm(along, axis=-1, keepdims=True)
    with np.errstate(divide="ignore"):
        ends = np.array([(middles + side - points) / along for side in (-sides / 2, sides / 2)])
    return np.maximum(ends.max(0).min(-1) - ends.min(0).max(-1), 0)


def assert_matrix(A, expected, atol=1e-11):
    """The stored matrix, the projection and its transpose are all `expected`."""
    matrix, rng = A.to_sparse(), np.random.default_rng(1)
    assert matrix.has_canonical_format
    np.testing.assert_allclose(matrix.toarray(), expected, rtol=0, atol=atol)
    x, y = rng.normal(size=A.in_shape), rng.normal(size=A.out_shape)
    np.testing.assert_allclose(A(x).ravel(), matrix @ x.ravel(), rtol=0, atol=1e-12)
    np.testing.assert_allclose(A.T(y).ravel(), matrix.T @ y.ravel(), rtol=0, atol=1e-12)


def ray_2d(s, phi):
    """Chen (5)."""
    return recon.Rays((-s * sin(phi), s * cos(phi)), (cos(phi), sin(phi)))


def ray_3d(s1, s2, phi1, phi2):
    """Chen (22) to (24), with Z reversed: his falls as the first index grows."""
    along = np.array([cos(phi2) * cos(phi1), cos(phi2) * sin(phi1), -sin(phi2)])
    first = np.array([-sin(phi1), cos(phi1), 0])
    second = np.array([-sin(phi2) * cos(phi1), -sin(phi2) * sin(phi1), -cos(phi2)])
    return recon.Rays(s1 * first + s2 * second, along)


def cone_ray(height):
    """Chen (44) and (46), for his tables 4 and 5."""
    t = pi / 12
    return ray_3d(4 * sin(t), 4 * cos(t) * sin(t) + height * cos(t), pi / 3, t)


TABLE_2 = {12: 1.1547, 13: 0.535899}
TABLE_3 = {2: 1.12132, 4: 0.292893, 13: 1.41421, 22: 0.292893, 24: 1.12132}
TABLE_4 = {1: 1.19543, 5: 0.712929, 20: 0.404656, 21: 0.0778492, 24: 1.19543, 28: 0.470462}
TABLE_5 = {1: 1.19543, 4: 0.404656, 5: 0.790778, 8: 1.19543, 12: 0.253912, 28: 0.21655}


@pytest.mark.parametrize(
    ("ray", "side", "table"),
    [
        (ray_2d(1, pi / 4), 3, {0: 0.585787, 1: 0.828427, 3: 0.828427}),
        (ray_2d(-2, -pi / 6), 4, TABLE_2),
        (recon.FanBeam([-pi / 2], 1, 4, 0, 4 * pi / 6, center=-1, curved=True), 4, TABLE_2),
        (ray_3d(0, 0, pi / 4, pi / 4), 3, TABLE_3),
        (cone_ray(0), 4, TABLE_4),
        (cone_ray(0.5), 4, TABLE_5),
    ],
    ids=["1", "2", "2 from a fan", "3", "4", "5"],
)
def test_chens_tables(ray, side, table):
    matrix = exact(ray, side).to_sparse()
    assert list(matrix.indices) == list(table)
    np.testing.assert_allclose(matrix.data, list(table.values()), rtol=0, atol=6e-6)


def test_chens_ambiguous_rays_go_to_the_higher_index():
    for ray, shape, voxels, length in [
        (ray_2d(1.5, 0), (5, 5), np.s_[1, :], 1),
        (ray_3d(1, 1, 0, 0), (4, 4, 4), np.s_[1, 1, :], 1),
        (ray_3d(-0.5, 2**0.5, 0, pi / 4), (3, 3, 3), np.s_[0, 2, 0], 2**0.5),
    ]:
        expected = np.zeros(shape)
        expected[voxels] = length
        assert_matrix(exact(ray, shape), expected.reshape(1, -1))


@geometries
@pytest.mark.parametrize("shape", [(5, 6, 7), (1, 1, 1), (4, 1, 9)])
def test_against_clipping_on_an_uneven_grid_off_centre(geometry, shape):
    n = geometry.ndim
    grid = shape[-n:], (0.7, 1.3, 0.9)[-n:], (0.41, -0.73, 0.27)[:n]
    expected = clipped(geometry, *grid)
    assert expected.any()
    assert_matrix(exact(geometry, *grid), expected)


@pytest.mark.parametrize("shape", [(300, 7), (5, 290), (270, 3, 4), (3, 270, 4), (3, 4, 270)])
def test_long_rays_in_many_blocks(shape, monkeypatch):
    monkeypatch.setattr(module, "_BLOCK", 32)
    monkeypatch.setattr(module, "_TASK", 5)
    rays = recon.Rays(
        *np.random.default_rng(2).uniform(-0.5, 0.5, (2, 90, len(shape))) * shape[::-1]
    )
    assert_matrix(exact(rays, shape), clipped(rays, shape))


@pytest.mark.parametrize("shape", [(4, 6), (4, 2, 6)])
@pytest.mark.parametrize(("side", "middle"), [(1, 0), (0.1, 0.3), (1e-6 / 3, 7e-4)])
@pytest.mark.parametrize("noise", [0, 2e-16])
def test_rays_on_faces_and_through_corners(shape, side, middle, noise):
    n, rng = len(shape), np.random.default_rng(3)
    nodes = itertools.product(*(range(-size // 2, size // 2 + 1) for size in shape[::-1]))
    steps = [step for step in itertools.product((-1, 0, 1, 2), repeat=n) if any(step)]
    points, along = np.array(list(itertools.product(nodes, steps)), float).swapaxes(0, 1)
    # Moved a little towards higher indices, no ray is in doubt.
    expected = clipped(recon.Rays(points + 1e-9 * np.array([1, -1, 1][:n]), along), shape)
    points = (points - 50 * along + noise * rng.normal(size=points.shape)) * side + middle
    rays = recon.Rays(points, along + noise * rng.normal(size=along.shape))
    A = exact(rays, shape, side, [middle] * n)
    assert_matrix(A, expected * side, atol=1e-8 * side)
    if side == 1:
        assert A.to_sparse().nnz == (expected > 1e-6).sum()


def test_quarter_turns_on_grid_lines_keep_the_mass():
    image = np.random.default_rng(4).random((6, 6))
    geometry = recon.ParallelBeam(np.arange(4) * pi / 2, 7, 0.1)
    columns, rows = np.r_[image.sum(0), 0], np.r_[image.sum(1), 0]
    expected = 0.1 * np.array([columns, rows[::-1], columns[::-1], rows])
    np.testing.assert_allclose(exact(geometry, 6, 0.1)(image), expected)


@pytest.mark.parametrize("slope", [1e-300, 1e-17, 1e-14, 1e-12, 1e-9, -1e-13, -1e-9])
def test_a_ray_almost_on_a_face_has_its_whole_length(slope):
    rays = recon.Rays((0, 0, 0), [(1, slope, 0), (slope, 1, slope), (-slope, slope, 1)])
    np.testing.assert_allclose(exact(rays, 8)(np.ones((8, 8, 8))), 8, rtol=1e-14)


def test_extreme_directions_and_points():
    points = [(0, 0.5), (0, 0.5), (1e308, -1e308), (0, 1e300), (0, -1e19)]
    along = [(1e-320, 0), (-1e308, 0), (1, 1), (1, -1e-300), (1, 0.5)]
    A = exact(recon.Rays(points, along), 4, 0.5)
    np.testing.assert_allclose(A(np.ones((4, 4))), [2, 2, 0, 0, 0])


@geometries
def test_a_nan_reaches_only_the_rays_that_meet_it(geometry):
    A = exact(geometry, (5, 6, 7)[-geometry.ndim :])
    image = np.ones(A.in_shape)
    image.flat[image.size // 2 + 3] = np.nan
    np.testing.assert_allclose(A(image).ravel(), A.to_sparse() @ image.ravel(), atol=1e-12)


@geometries
def test_dot_test_and_the_same_bits_for_any_threads(geometry):
    shape = (150, 261) if geometry.ndim == 2 else (40, 140, 33)
    A, rng = exact(geometry, shape, 8 / np.array(shape)), np.random.default_rng(5)
    x, y = rng.normal(size=(2, *A.in_shape)), rng.normal(size=(2, *A.out_shape))
    forward, back = A(x), A.T(y)
    assert np.vdot(forward, y) == pytest.approx(np.vdot(x, back), rel=1e-12, abs=0)
    np.testing.assert_allclose(A(x.astype("f4")), forward, atol=1e-5)
    np.testing.assert_allclose(A.T(y.astype("f4")), back, atol=1e-5)
    try:
        for threads in 1, 3, 7:
            bp.set_threads(threads)
            np.testing.assert_array_equal(A(x[1]), forward[1])
            np.testing.assert_array_equal(A.T(y[1]), back[1])
    finally:
        bp.set_threads(None)
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(list(pool.map(A.T, y)), back)


def test_what_cannot_fit_is_refused(monkeypatch):
    with pytest.raises(MemoryError, match=r"GB are free.*coarser"):
        exact(GEOMETRIES["cone"], 50000)
    A = exact(recon.ParallelBeam(np.linspace(0, pi, 40), 512), 512)
    monkeypatch.setattr("boolprod.support.limits.available", lambda: 10**6)
    with pytest.raises(MemoryError, match=r"entries needs.*stores no matrix"):
        A.to_sparse()
