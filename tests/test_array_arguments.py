"""Every array argument of recon and operators may be read-only, and none may hide a mask."""

from functools import partial

import numpy as np
import pytest

import operators
import recon
from recon import metrics, phantoms

ANGLES = np.arange(12) * np.pi / 6
PARALLEL, FAN = recon.ParallelBeam(ANGLES, 8), recon.FanBeam(ANGLES, 8, 40, 10)
CONE, STACK = recon.ConeBeam(ANGLES, (3, 8), 40, 10), recon.ParallelBeam(ANGLES, (3, 8))
SQUARE, TRIANGLES = np.array([(0.0, 0), (4, 0), (4, 4), (0, 4)]), np.array([(0, 1, 2), (0, 2, 3)])
A = recon.projector(PARALLEL, 8)


def rows(*shape):
    """Equal along the first axis, so that a broadcast view can hold them."""
    return np.ones(shape) * np.exp(-((np.arange(shape[-1]) - (shape[-1] - 1) / 2) ** 2) / 4)


def project(geometry, method, back, x):
    operator = recon.projector(geometry, 8, method=method)
    return (operator.T if back else operator)(x)


def calls():
    for geometry in PARALLEL, STACK, FAN, CONE:
        name, data = f"{type(geometry).__name__} {geometry.ndim}D", rows(*geometry.data_shape)
        parallel = isinstance(geometry, recon.ParallelBeam)
        for method in ["direct", "hough"] + ["bst", "logpolar"] * parallel:
            yield f"fbp {name} {method}", partial(recon.fbp, geometry=geometry, method=method), data
        for method in "fast", "exact":
            both = partial(project, geometry, method)
            yield f"projector {name} {method}", partial(both, False), rows(*[8] * geometry.ndim)
            yield f"projector {name} {method} T", partial(both, True), data
    for name in "sirt", "sart", "cgls", "mlem", "tv":
        method = partial(getattr(recon, name), A, iterations=2)
        yield f"{name} data", method, rows(12, 8)
        yield f"{name} start", lambda x, m=method: m(rows(12, 8), start=x), rows(8, 8)
    for name in "nrmse", "stress", "ssim":
        metric = getattr(metrics, name)
        yield f"{name} image", partial(metric, reference=np.eye(8)), rows(8, 8)
        yield f"{name} reference", partial(metric, np.eye(8)), rows(8, 8)
    pair, beam = np.array([1.0, 2]), recon.Rays((0, 1), (1, 0))
    yield from [
        ("find_center", partial(recon.find_center, angles=ANGLES), rows(12, 8)),
        ("find_center angles", partial(recon.find_center, rows(12, 8)), ANGLES),
        ("ParallelBeam", lambda x: recon.ParallelBeam(x, 8).angles, ANGLES),
        ("FanBeam", lambda x: recon.FanBeam(x, 8, 40, 10).angles, ANGLES),
        ("ConeBeam", lambda x: recon.ConeBeam(x, (3, 8), 40, 10).angles, ANGLES),
        ("Rays points", lambda x: recon.Rays(x, (0, 1)).points, SQUARE),
        ("Rays directions", lambda x: recon.Rays((0, 1), x).directions, SQUARE + 1),
        ("projector subset", lambda x: A.subset(x).geometry.angles, np.arange(3)),
        ("mesh_matrix vertices", lambda x: recon.mesh_matrix(beam, x, TRIANGLES).data, SQUARE),
        ("mesh_matrix cells", lambda x: recon.mesh_matrix(beam, SQUARE, x).data, TRIANGLES),
        ("poisson_noise", lambda x: phantoms.poisson_noise(x, 100, seed=0), rows(12, 8)),
        ("Phantom", lambda x: phantoms.Phantom([1], x, [(2, 2)]).image(8), pair[None]),
        ("disc", lambda x: phantoms.disc(2, x).image(8), pair),
        ("hough", operators.hough((8, 8)), rows(8, 8)),
        ("strongest_lines", lambda x: operators.strongest_lines(x)[0][1], rows(8, 8)),
        ("inverse_hough", partial(recon.inverse_hough, shape=(2, 3)), rows(4, 3, 4)),
        ("line_of_cell", lambda x: operators.line_of_cell((8, 8), x).ends, np.arange(3)),
        ("pattern_sums", lambda x: operators.pattern_sums(x, 3)(np.eye(3)), TRIANGLES),
        ("partial_fht", lambda x: operators.partial_fht(8, x)(np.eye(8)), TRIANGLES[:, 1:]),
    ]


every_call = pytest.mark.parametrize(
    ("call", "array"), [pytest.param(call, array, id=name) for name, call, array in calls()]
)


@every_call
@pytest.mark.filterwarnings("ignore:.*the axis")
def test_read_only_arrays_give_the_usual_result(call, array, tmp_path):
    np.save(tmp_path / "array.npy", array)
    frozen, expected = array.copy(), call(array.copy())
    frozen.flags.writeable = False
    repeated = np.broadcast_to(array[:1] if (array == array[:1]).all() else array, array.shape)
    for given in frozen, np.load(tmp_path / "array.npy", mmap_mode="r"), repeated:
        np.testing.assert_allclose(call(given), expected, atol=1e-12)


@every_call
def test_masked_values_are_refused(call, array):
    with pytest.raises(TypeError, match="masked"):
        call(np.ma.array(array, mask=np.arange(array.size) == 0))
