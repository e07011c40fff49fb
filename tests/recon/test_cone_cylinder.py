"""FDK and SIRT on a measured cone-beam scan, from thmspllgr/CBCT-Reconstruction (MIT)."""

import h5py
import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

import recon
from recon.center import center_of
from recon.cli import main
from recon.prepare import Preparation

SOURCE, DETECTOR, PIXEL = 308.7, 149.0, 0.37026  # mm
DEGREES = np.arange(0, 360, 4)
BIN = 5


def read_counts(folder):
    """Counts [view, row, column], transposed, since the axis lies horizontal."""
    return np.array([np.asarray(Image.open(folder / f"Projection{a}.png")).T for a in DEGREES])


def read_views(folder):
    counts = read_counts(folder)
    # There are no flats and the tube flickers, so each view is measured against its own air.
    margins = counts[:, 100:250, np.r_[:60, 290:350]]
    air = np.percentile(gaussian_filter(margins, (0, 2, 2)), 75, axis=(1, 2), keepdims=True)
    return -np.log(counts / air).astype(np.float32)


def binned(views):
    count, rows, columns = views.shape
    return views.reshape(count, rows // BIN, BIN, columns // BIN, BIN).mean(axis=(2, 4))


def find_axis(views, sense, path):
    with h5py.File(path, "w") as file:
        file["exchange/data"], file["exchange/theta"] = views, sense * DEGREES
    notes = []
    with recon.open_scan(path) as scan:
        cone = recon.ConeBeam(scan.angles, views.shape[1:], SOURCE, DETECTOR, PIXEL)
        return center_of(scan, Preparation.decide(scan, print), cone, notes.append), " ".join(notes)


def middle_of_the_shadow(counts):
    """Over a turn, the mean shadow is symmetric about the axis: bisect its two flanks."""
    profile = gaussian_filter(-np.log(counts[:, 100:250]).mean(axis=(0, 1)), 1)
    air = np.median(profile[np.r_[20:60, 290:330]])
    middles = []
    for level in air + np.linspace(0.3, 0.6, 7) * (profile.max() - air):
        left, right = np.flatnonzero(profile > level)[[0, -1]]
        rise = np.interp(level, profile[[left - 1, left]], [left - 1, left])
        fall = np.interp(level, profile[[right + 1, right]], [right + 1, right])
        middles.append((rise + fall) / 2)
    return np.median(middles)


@pytest.mark.parametrize("sense", [-1, 1])
def test_axis_and_sense_from_the_raw_counts(shared_data, tmp_path, sense):
    counts = read_counts(shared_data / "cone_cylinder")
    center, notes = find_axis(counts, sense, tmp_path / "a.h5")
    assert abs(center - middle_of_the_shadow(counts)) <= 1
    assert ("reversed" in notes) == (sense == 1)
    assert "unsure" not in notes


def test_fdk_and_sirt_agree(shared_data, tmp_path, monkeypatch):
    views = read_views(shared_data / "cone_cylinder")
    sense = -1
    center, _ = find_axis(views, sense, tmp_path / "fine.h5")
    monkeypatch.chdir(tmp_path)
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = binned(views), sense * DEGREES
    (tmp_path / "scanner.toml").write_text(
        f"source_distance = {SOURCE}\ndetector_distance = {DETECTOR}\n"
        f"pixel_size = {PIXEL * BIN}\ncenter = {(center - (BIN - 1) / 2) / BIN}\n"
    )

    def reconstruct(method):
        line = f"reconstruct scan.h5 --geometry scanner.toml --no-log --method {method}"
        assert main([*line.split(), "-o", f"{method}.npy"]) == 0
        return np.load(f"{method}.npy")

    fdk, sirt = reconstruct("fbp"), reconstruct("sirt")
    # Every view sees this part. The object goes on past both ends of the detector.
    z, y, x = np.indices(fdk.shape) - (np.array(fdk.shape)[:, None, None, None] - 1) / 2
    seen = (np.hypot(y, x) < 0.42 * fdk.shape[2]) & (np.abs(z) < 0.35 * fdk.shape[0])
    # The two methods pass different noise from voxel to voxel, so compare them above that scale.
    fdk, sirt = (gaussian_filter(volume, 1)[seen] for volume in (fdk, sirt))
    correlation, scale = np.corrcoef(fdk, sirt)[0, 1], sirt.mean() / fdk.mean()
    difference = recon.metrics.nrmse(sirt, fdk)
    print(f"axis {center}, sense {sense}: {correlation=:.4f}, {scale=:.4f}, {difference=:.4f}")
    assert correlation >= 0.99
    assert abs(scale - 1) <= 0.03
    assert difference <= 0.08
