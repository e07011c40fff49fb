import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from recon.output.picture import write_preview


def preview(path, volume, voxel_size=(1, 1, 1)):
    z, y, x = (size // 2 for size in volume.shape)
    write_preview(path, (volume[z], volume[:, y], volume[:, :, x]), voxel_size)
    with Image.open(path) as picture:
        assert picture.format == "PNG"
        return np.asarray(picture)[40:]  # Below the captions.


def panels(picture):
    boxes = ndimage.find_objects(ndimage.label(picture < 255)[0])
    return [picture[box] for box in boxes]


def test_the_cuts_share_one_scale_of_length(tmp_path):
    picture = preview(tmp_path / "p.png", np.zeros((4, 16, 32)), (2, 1, 1))
    assert [panel.shape for panel in panels(picture)] == [(256, 512), (128, 512), (128, 256)]


def test_one_slice_is_one_panel(tmp_path):
    picture = preview(tmp_path / "p.png", np.zeros((1, 8, 8)), (100, 1, 1))
    assert [panel.shape for panel in panels(picture)] == [(512, 512)]


def test_outliers_do_not_set_the_grey_scale(tmp_path):
    volume = np.tile(np.linspace(0, 1, 64, dtype=np.float32), (1, 64, 1))
    volume[0, 0, :4] = 1e9, np.nan, np.inf, -np.inf
    row = preview(tmp_path / "p.png", volume)[256, 12:524]
    assert row[[0, 128, 256, 511]] == pytest.approx([0, 64, 128, 255], abs=2)


def test_a_speck_on_an_even_ground_is_seen(tmp_path):
    volume = np.zeros((1, 64, 64))
    volume[0, 8:10, 40:42] = 1e-6
    picture = preview(tmp_path / "p.png", volume)
    assert picture[72, 12 + 328] == 255 and picture[328, 12 + 72] == 0


def test_an_existing_picture_is_kept(tmp_path):
    preview(tmp_path / "p.png", np.full((2, 2, 2), np.nan))
    with pytest.raises(FileExistsError):
        preview(tmp_path / "p.png", np.ones((2, 2, 2)))
