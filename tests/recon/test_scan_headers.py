"""What a header says is honoured or refused by name, and a false claim is refused at once."""

import pickle
import struct
import tracemalloc
import zlib
from itertools import permutations

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps
from scipy.io import savemat

from recon import open_scan
from recon.geometry.settings import hinted, lay_out

VIEWS = np.random.default_rng(0).integers(1, 60000, (5, 6, 7)).astype(np.uint16)
SIGNED = {"imagej": True, "metadata": {"cf": 0, "c0": -32768.0, "c1": 1.0}}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_frames(frames, expected):
    frames = pickle.loads(pickle.dumps(frames))
    assert frames.dtype == expected.dtype
    assert_array_equal(frames.read(), expected)
    assert_array_equal(frames.read(slice(1, 3), slice(1, 4)), expected[1:4, 1:3])


def assert_tiffs(folder, expected, **options):
    """As pages, as a folder, and as flats and darks."""
    (folder / "views").mkdir()
    for index, view in enumerate(VIEWS):
        tifffile.imwrite(f"views/p{index}.tif", view, **options)
    tifffile.imwrite("pages.tif", VIEWS, **options)
    for name in "views", "pages.tif":
        scan = open_scan(name, flats="views/p*.tif", darks="pages.tif")
        for frames in scan.views, scan.flats, scan.darks:
            assert_frames(frames, expected)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"photometric": "miniswhite"}, 65535 - VIEWS),
        ({"photometric": "miniswhite", "compression": "zlib"}, 65535 - VIEWS),
        (SIGNED, (VIEWS.astype(int) - 32768).astype(np.int16)),
        ({"imagej": True, "metadata": {"cf": 0, "c0": 3, "c1": 0.5}}, VIEWS / np.float32(2) + 3),
        ({"ome": True}, VIEWS),
    ],
)
def test_the_values_that_a_tiff_means(tmp_path, options, expected):
    assert_tiffs(tmp_path, expected, **options)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_as_pillow_shows_it(tmp_path, orientation):
    images = [Image.fromarray(view) for view in VIEWS]
    for image in images:
        image.getexif()[274] = orientation
    upright = np.array([ImageOps.exif_transpose(image) for image in images])
    tags = [(274, "H", 1, orientation, False)]
    assert_tiffs(tmp_path, upright, extratags=tags, rowsperstrip=2, compression="zlib")


def test_a_tiff_with_no_photometric_tag_is_not_inverted(tmp_path):
    tifffile.imwrite("a.tif", VIEWS[0], byteorder="<")
    data, tag = (tmp_path / "a.tif").read_bytes(), struct.pack("<HHI", 262, 3, 1)
    (tmp_path / "a.tif").write_bytes(data.replace(tag, struct.pack("<HHI", 263, 3, 1)))
    assert_array_equal(open_scan("a.tif").views.read()[:, 0], VIEWS[0])


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (VIEWS.astype("f4"), {"photometric": "miniswhite"}, "WhiteIsZero"),
        (VIEWS[..., :2], {"photometric": "minisblack", "planarconfig": "contig"}, "2 channels"),
        (VIEWS[:2], {"imagej": True, "metadata": {"axes": "CYX"}}, "2 channels"),
        (np.stack([VIEWS] * 2, 1), {"imagej": True}, "2 channels by 5 slices"),
        (np.stack([VIEWS] * 2), {"ome": True, "metadata": {"axes": "CZYX"}}, "2 channels by 5"),
        (VIEWS, {"imagej": True, "metadata": {"cf": 5}}, "no straight line"),
        (VIEWS.astype("u1"), {"colormap": np.eye(3, 256, dtype="u2") * 999}, "palette"),
    ],
)
def test_tags_that_cannot_be_honoured(array, options, message):
    tifffile.imwrite("a.tif", array, **options)
    with pytest.raises(ValueError, match=message):
        open_scan("a.tif")


@pytest.mark.parametrize(
    ("options", "sides"),
    [
        ({"imagej": True, "resolution": (4, 2), "metadata": {"unit": "mm"}}, (0.25, 0.5)),
        ({"ome": True, "metadata": {"PhysicalSizeX": 2, "PhysicalSizeY": 3}}, (0.002, 0.003)),
        ({"resolution": (300, 100)}, (1, 3)),
        ({"resolution": (300, 150), "extratags": [(274, "H", 1, 6, False)]}, (2, 1)),
    ],
)
def test_unequal_pixel_sides(tmp_path, options, sides):
    tifffile.imwrite("pages.tif", VIEWS, **options)
    (tmp_path / "views").mkdir()
    for index, view in enumerate(VIEWS):
        tifffile.imwrite(f"views/p{index}.tif", view, **options)
    for name in "pages.tif", "views":
        assert open_scan(name).geometry_hints == {"pixel_size": sides[0], "row_size": sides[1]}


def patch(path, at, form, *values):
    with open(path, "r+b") as file:
        file.seek(at)
        file.write(struct.pack(form, *values))


@pytest.mark.parametrize(
    ("stamp", "flags", "dtype"), [(1146047817, 0, "u1"), (1146047817, 1, "i1"), (0, 0, "i1")]
)
def test_the_sign_of_mrc_bytes(stamp, flags, dtype):
    mrcfile.write("a.mrc", VIEWS.astype("i1"))
    patch("a.mrc", 152, "=ii", stamp, flags)
    assert_frames(open_scan("a.mrc").views, VIEWS.astype(dtype))


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_the_axes_of_an_mrc(order):
    mrcfile.write("a.mrc", VIEWS.transpose(order).copy(), voxel_size=(20, 30, 50))
    patch("a.mrc", 64, "=3i", *(3 - axis for axis in order[::-1]))
    scan = open_scan("a.mrc", flats="a.mrc")
    assert_frames(scan.views, VIEWS)
    assert_frames(scan.flats, VIEWS)
    assert scan.geometry_hints == {"pixel_size": 2e-6, "row_size": 3e-6}


def test_mrc_axes_that_are_no_order():
    mrcfile.write("a.mrc", VIEWS)
    patch("a.mrc", 64, "=3i", 1, 1, 3)
    with pytest.raises(ValueError, match="mapc, mapr, maps = 1, 1, 3"):
        open_scan("a.mrc")
    assert_frames(open_scan("a.mrc", axes="theta:y:x").views, VIEWS)


def hdf5(datasets):
    with h5py.File("a.h5", "w") as file:
        for name, value in datasets.items():
            file[name] = value[0] if isinstance(value, tuple) else value
            if isinstance(value, tuple):
                file[name].attrs["units"] = value[1]
    return open_scan("a.h5")


def voxel(scan, **flags):
    settings = hinted(scan.geometry_hints, flags, "mm", print, scan.sample_pixel_size)
    return lay_out(settings, scan.angles, *scan.views.shape[1:], print).voxel


@pytest.mark.parametrize("source", [None, (-50, "m"), (-10, "mm")])
@pytest.mark.parametrize(
    "flags", [{}, {"beam": "parallel"}, {"source_distance": 5, "detector_distance": 20}]
)
def test_the_voxel_is_the_pixel_at_the_sample_whatever_the_beam(source, flags):
    datasets = {
        "instrument/detector/data": VIEWS,
        "instrument/detector/x_pixel_size": (6.5, "um"),
        "instrument/detector/distance": (30, "mm"),
        "sample/rotation_angle": (np.arange(5) * 72, "deg"),
        "sample/x_pixel_size": (0.65, "um"),
    } | ({"instrument/source/distance": source} if source else {})
    scan = hdf5({f"entry/{name}": value for name, value in datasets.items()})
    assert_allclose(voxel(scan, **flags), 0.00065)


@pytest.mark.parametrize(
    "datasets",
    [
        {"detection_system/objective/resolution": ([0.65], "microns")},
        {"detection_system/objective/magnification": ["10x"]},
        {
            "detector/objective/magnification": 20.0,
            "detector/binning_x": 2,
            "detector/binning_y": 2,
        },
        {"detector/actual_pixel_size_x": (0.65, "um"), "detector/objective/magnification": 10},
    ],
)
def test_the_pixel_behind_an_objective(datasets):
    datasets = datasets | {"detector/pixel_size_x": (6.5e-6, "m")}
    instrument = {f"measurement/instrument/{name}": value for name, value in datasets.items()}
    assert_allclose(voxel(hdf5({"exchange/data": VIEWS} | instrument)), 0.00065)


def matlab(value, compressed, old, new):
    def write(path):
        savemat(path, {"a": value}, appendmat=False)
        data = path.read_bytes()
        head, body = (
            data[:128],
            data[128:].replace(struct.pack("=2i", *old), struct.pack("=2i", *new), 1),
        )
        assert body != data[128:]
        if compressed:
            body = zlib.compress(body)
            body = struct.pack("=II", 15, len(body)) + body
        path.write_bytes(head + body)

    return write


def tiff(compression):
    def write(path):
        tifffile.imwrite(path, VIEWS[0].astype("f8"), compression=compression, metadata=None)
        with tifffile.TiffFile(path, mode="r+") as file:
            for name in "ImageWidth", "ImageLength", "RowsPerStrip":
                file.pages[0].tags[name].overwrite(16000)

    return write


def png(path):
    Image.fromarray(VIEWS[0]).save(path, "PNG")
    patch(path, 16, ">II", 16000, 16000)


def one_short_chunk(path):
    with h5py.File(path, "w") as file:
        shape = (2, 16000, 16000)
        data = file.create_dataset("data", shape, "f4", chunks=shape, compression="gzip")
        data.id.write_direct_chunk((0, 0, 0), zlib.compress(bytes(99)))


def no_chunks(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", (1 << 24, 16, 1 << 24), "u2", chunks=(1, 1, 1))


CLAIMS = {
    f"mat {name} {compressed}": matlab(value, compressed, old, new)
    for compressed in (False, True)
    for name, (value, old, new) in {
        "cell": (np.full((1, 3), 1.0, object), (1, 3), (20000, 20000)),
        "struct": ({"b": 1.0}, (1, 1), (20000, 20000)),
        "empty struct": ({}, (1, 1), (20000, 20000)),
        "text": ("", (0, 0), (40000, 40000)),
        "bytes": (np.ones((2, 3)), (9, 48), (9, 2**31 - 8)),
    }.items()
} | {
    "npy": lambda path: path.write_bytes(b"\x93NUMPY\2\0\xff\xff\xff\xf0{"),
    "tiff": tiff(None),
    "tiff zlib": tiff("zlib"),
    "tiff zstd": tiff("zstd"),
    "png": png,
    "hdf5 short": one_short_chunk,
    "hdf5 empty": no_chunks,
}


@pytest.mark.parametrize("name", CLAIMS)
def test_a_small_file_that_claims_gigabytes_is_refused_before_they_are_taken(tmp_path, name):
    CLAIMS[name](tmp_path / "scan")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"damaged|never written"):
            open_scan("scan")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_blank_frames_compress_well_and_are_read():
    blank = np.zeros((2, 1500, 1500), np.uint16)
    savemat(
        "a.mat",
        {"views": blank, "notes": {"cells": np.array(["a", 1], object)}},
        do_compression=True,
    )
    Image.fromarray(blank[0]).save("a.png", compress_level=9)
    for codec in "zlib", "lzw", "zstd", "packbits":
        tifffile.imwrite(f"{codec}.tif", blank, compression=codec, rowsperstrip=1500)
    for name in "a.mat", "a.png", "zlib.tif", "lzw.tif", "zstd.tif", "packbits.tif":
        assert not open_scan(name).views.read().any()


def test_a_given_pixel_size_keeps_the_shape_of_the_scans_pixel():
    tifffile.imwrite("a.tif", VIEWS, imagej=True, resolution=(2, 4), metadata={"unit": "um"})
    assert voxel(open_scan("a.tif"), pixel_size=6) == pytest.approx((3, 6, 6))
    assert voxel(open_scan("a.tif"), pixel_size=6, row_size=5) == pytest.approx((5, 6, 6))


def test_one_binning_holds_for_both_sides():
    about = {"pixel_size_x": (6.5, "um"), "binning_x": 2, "objective/magnification": 10}
    about = {f"measurement/instrument/detector/{name}": value for name, value in about.items()}
    assert hdf5({"exchange/data": VIEWS, **about}).geometry_hints == {"pixel_size": 0.0013}
