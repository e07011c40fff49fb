"""RTK's CPU code on our cone beams, from NumPy arrays to NumPy arrays in our orientation.

RTK turns about its y axis: its (x, y, z) is our (X, Z, -Y). Run this file to check the mapping.
"""

from collections.abc import Callable
from typing import Any

import itk
import numpy as np
from itk import RTK as rtk

import recon
from boolprod.support.threads import thread_count
from recon.geometry import Grid

Work = Callable[[np.ndarray], np.ndarray]
IMAGE = itk.Image[itk.F, 3]


def rtk_fdk(geometry: recon.ConeBeam, shape: Any = None, voxel_size: Any = None) -> Work:
    """Return FDK with the plain ramp, for a full turn and a flat, centred detector."""
    scan = _Scan(geometry, shape, voxel_size)

    def fdk(data: np.ndarray) -> np.ndarray:
        step = rtk.FDKConeBeamReconstructionFilter[IMAGE].New()
        return scan.run(step, scan.volume(), scan.views(data)).swapaxes(0, 1)

    return fdk


def rtk_joseph(
    geometry: recon.ConeBeam, shape: Any = None, voxel_size: Any = None
) -> tuple[Work, Work]:
    """Return Joseph's forward projector and backprojector."""
    scan = _Scan(geometry, shape, voxel_size)

    def forward(volume: np.ndarray) -> np.ndarray:
        step = rtk.JosephForwardProjectionImageFilter[IMAGE, IMAGE].New()
        return scan.run(step, scan.views(), scan.volume(volume))

    def back(data: np.ndarray) -> np.ndarray:
        step = rtk.JosephBackProjectionImageFilter[IMAGE, IMAGE].New()
        return scan.run(step, scan.volume(), scan.views(data)).swapaxes(0, 1)

    return forward, back


class _Scan:
    def __init__(self, geometry: recon.ConeBeam, shape: Any, voxel_size: Any) -> None:
        if geometry.curved or geometry.pitch:
            raise ValueError("only circular scans on flat detectors are mapped to RTK")
        self.geometry, self.grid = geometry, Grid.of(geometry, shape, voxel_size)
        self.orbit, source = rtk.ThreeDCircularProjectionGeometry.New(), geometry.source_distance
        for angle in np.rad2deg(geometry.angles):
            self.orbit.AddProjection(source, source + geometry.detector_distance, float(angle))
        itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(thread_count())

    def volume(self, values: np.ndarray | None = None) -> Any:
        values = np.zeros(self.grid.shape, np.float32) if values is None else values
        sides, sizes = (np.array(a)[[2, 0, 1]] for a in (self.grid.voxel, self.grid.shape))
        return _image(values.swapaxes(0, 1), sides, (sizes - 1) / 2)

    def views(self, values: np.ndarray | None = None) -> Any:
        beam = self.geometry
        values = np.zeros(beam.data_shape, np.float32) if values is None else values
        return _image(
            values, [beam.pixel_size, beam.row_size, 1], [beam.center, beam.center_row, 0]
        )

    def run(self, step: Any, result: Any, given: Any) -> np.ndarray:
        step.SetInput(0, result)
        step.SetInput(1, given)
        step.SetGeometry(self.orbit)
        step.Update()
        return itk.array_from_image(step.GetOutput())


def _image(values: np.ndarray, sides: Any, middle: Any) -> Any:
    image = itk.image_from_array(np.ascontiguousarray(values, np.float32))
    image.SetSpacing([float(side) for side in sides])
    image.SetOrigin([-float(side * index) for side, index in zip(sides, middle, strict=True)])
    return image


def check() -> None:
    """Compare with our operators on a scan with no symmetry that could hide a flipped axis."""
    angles = 0.2 + np.linspace(0, 2 * np.pi, 90, endpoint=False)
    geometry = recon.ConeBeam(angles, (56, 72), 200, 100, 1.5, 36.2, row_size=1.4, center_row=26)
    shape, phantom = (40, 52, 60), recon.phantoms.ball(12, (9, -6, 4))
    data, image = phantom.projections(geometry), phantom.image(shape)
    forward, back = rtk_joseph(geometry, shape, 1)
    fdk = rtk_fdk(geometry, shape, 1)(data), recon.fbp(data, geometry, shape, 1)
    products = np.vdot(forward(image), data), np.vdot(image, back(data))
    for name, difference, most in [
        ("Joseph forward, against analytic sums", recon.metrics.nrmse(forward(image), data), 0.05),
        ("Joseph back, in the dot test", abs(products[0] / products[1] - 1), 1e-4),
        ("FDK, against ours", recon.metrics.nrmse(*fdk), 0.01),
    ]:
        print(f"RTK's {name}: {difference:.1e}")
        assert difference < most


if __name__ == "__main__":
    check()
