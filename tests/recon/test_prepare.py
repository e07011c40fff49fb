import json
import pickle
import tracemalloc
from dataclasses import asdict, dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import recon
from recon.prepare import Preparation, preparation
from recon.prepare.pixels import repair
from recon.scans import Scan

ALL = slice(None)


@dataclass
class Stack:
    values: np.ndarray
    whole_frames: bool = False

    def __post_init__(self):
        self.shape, self.dtype, self.reads = self.values.shape, self.values.dtype, 0

    def read(self, rows=ALL, frames=ALL):
        self.reads += 1
        return self.values[frames, rows].copy(order="K")


def scan_of(views, flats=None, darks=None, **more):
    stacks = [None if x is None else Stack(np.asarray(x)) for x in (views, flats, darks)]
    angles = np.linspace(0, np.pi, len(views), endpoint=False)
    return Scan(stacks[0], angles, *stacks[1:], **more)


def prepared(scan, **options):
    notes = []
    values, repairs = Preparation.decide(scan, notes.append, **options).read(scan, ALL)
    return values, repairs, "\n".join(notes)


def projections(phantom, views=30, columns=64):
    geometry = recon.ParallelBeam(np.linspace(0, np.pi, views, endpoint=False), columns)
    return phantom.projections(geometry)[:, None]


def flawed_scan(shape=(21, 13, 37)):
    rng = np.random.default_rng(0)
    views = rng.integers(200, 900, shape).astype(np.uint16)
    views[rng.random(shape) < 0.02] = 0
    flats = rng.uniform(900, 1100, (11, *shape[1:])).astype(np.float32)
    flats[:, 3, 5] = 0
    return scan_of(views, flats, rng.integers(90, 110, (3, *shape[1:])).astype(np.uint16))


def test_inverts_beers_law_with_averaged_references():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, 3, (4, 2, 5))
    flats, darks = rng.uniform(900, 1100, (3, 2, 5)), rng.uniform(90, 110, (2, 2, 5))
    views = darks.mean(0) + (flats.mean(0) - darks.mean(0)) * np.exp(-truth)
    values, repairs, notes = prepared(scan_of(views, flats, darks))
    assert (values.dtype, repairs) == (np.float32, 0)
    assert_allclose(values, truth, atol=1e-5)
    assert "took the log" in notes


@pytest.mark.parametrize("dtype", ["<u2", ">u2", "i4", "f2", "f8"])
def test_unsigned_counts_do_not_wrap_and_bad_pixels_are_counted(dtype):
    rows = [90, 100, 600, 600], [1100, 1100, 100, 1100], [100] * 4
    values, repairs, _ = prepared(scan_of(*(np.array([[row]], dtype) for row in rows)))
    assert repairs == 3
    assert_allclose(values, np.full((1, 1, 4), np.log(2)), rtol=1e-6)


def test_view_and_flat_both_below_the_dark_are_bad():
    values, repairs, _ = prepared(scan_of([[[90, 600]]], [[[20, 1100]]], [[[100, 100]]]))
    assert repairs == 1
    assert_allclose(values, np.log(2), rtol=1e-6)


def test_one_bad_flat_frame_does_not_spoil_the_pixel():
    values, repairs, notes = prepared(scan_of([[[100, 100]]], [[[np.nan, 100]], [[400, 100]]]))
    assert repairs == 0
    assert_allclose(values, [[[np.log(4), 0]]], atol=1e-6)
    assert "no darks" in notes


def test_repair_interpolates_along_the_row():
    rng = np.random.default_rng(0)
    values = rng.random((40, 3, 12))[..., ::2]
    values[rng.random(values.shape) < 0.5] = np.inf
    values[0, 0] = np.nan
    expected, bad = np.zeros(values.shape), np.count_nonzero(~np.isfinite(values))
    for index in np.ndindex(40, 3):
        if (good := np.flatnonzero(np.isfinite(values[index]))).size:
            expected[index] = np.interp(range(6), good, values[index][good])
    assert repair(values) == bad
    assert_allclose(values, expected)


OBJECTS = {
    "small": recon.phantoms.disc(8, (10, 5), 0.05),
    "faint": recon.phantoms.disc(24, value=0.002),
    "dense": recon.phantoms.disc(24, value=0.1),
    "wider than the detector": recon.phantoms.disc(48, value=0.01),
    "cut on one side": recon.phantoms.disc(25, (15, 15), 0.02),
}


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("name", OBJECTS)
def test_tells_line_integrals_from_transmission(name, noise):
    truth = projections(OBJECTS[name])
    truth += np.random.default_rng(0).normal(0, noise, truth.shape)
    for views, words in (truth, "for line integrals"), (np.exp(-truth), "transmission"):
        values, _, notes = prepared(scan_of(views))
        assert_allclose(values, truth, atol=1e-5)
        assert words in notes


@pytest.mark.parametrize("value", [1e-4, 1, 100])
def test_line_integrals_of_any_size(value):
    truth = projections(recon.phantoms.disc(24, value=value))
    assert_array_equal(prepared(scan_of(truth))[0], truth)


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_counts_without_flats_ignore_a_hot_pixel(dtype):
    truth = projections(OBJECTS["small"])
    views = (100 + 20000 * np.exp(-truth)).round().astype(dtype)
    views[:, 0, 1] = 65535
    values, _, notes = prepared(scan_of(views, darks=np.full((2, 1, 64), 100)))
    assert_allclose(values[..., 2:], truth[..., 2:], atol=1e-4)
    assert "no flats: took the views for counts with an open beam of 20000," in notes


def test_flats_can_be_ignored():
    truth = projections(OBJECTS["small"])
    scan = scan_of(5000 * np.exp(-truth), np.full((1, 1, 64), 9000))
    assert_allclose(prepared(scan, flats=False)[0], truth, atol=1e-5)


def test_flats_left_beside_corrected_views_are_not_applied_again():
    truth = projections(OBJECTS["small"])
    for views in truth, np.exp(-truth):
        scan = scan_of(views, np.full((1, 1, 64), 9000), np.full((1, 1, 64), 100))
        values, _, notes = prepared(scan)
        assert_allclose(values, truth, atol=1e-5)
        assert "corrected already" in notes


def test_the_user_and_then_the_file_overrule_the_guess():
    dark, bright = (0.5 * np.exp(sign * projections(OBJECTS["small"])) for sign in (-1, 1))
    assert_array_equal(prepared(scan_of(dark), log=False)[0], dark)
    assert_array_equal(prepared(scan_of(dark, line_integrals=True))[0], dark)
    forced = prepared(scan_of(bright, line_integrals=True), log=True)[0]
    assert_allclose(forced, -np.log(bright), atol=1e-6)


def test_views_below_the_dark_are_refused():
    with pytest.raises(ValueError, match=r"above the dark.*-95.*--no-log"):
        prepared(scan_of(np.full((2, 2, 8), 5), darks=np.full((1, 2, 8), 100)))


def test_binning_averages_squares_and_moves_the_axis():
    scan = flawed_scan()
    fine, repairs, _ = prepared(replace(scan, views=Stack(scan.views.values)))
    coarse, fewer, notes = prepared(scan, binning=3)
    assert_allclose(coarse, fine[:, :12, :36].reshape(21, 4, 3, 12, 3).mean((2, 4)), rtol=1e-5)
    assert 0 < fewer < repairs
    assert "drops" in notes
    assert (Preparation(binning=3).binned(4), Preparation(binning=4).unbinned(1)) == (1, 5.5)


def test_a_single_row_is_binned_along_its_columns():
    values = prepared(scan_of([[[0.0, 2, 4, 6]]]), log=False, binning=2)[0]
    assert_array_equal(values, [[[1, 5]]])


@pytest.mark.parametrize("binning", [0, -1, 1.5, 38])
def test_impossible_binning(binning):
    with pytest.raises(ValueError, match=f"from 1 to the 37 columns.*got {binning}"):
        prepared(flawed_scan(), binning=binning)


MORE = [{}, {"rings": True}, {"zingers": True}, {"zingers": True, "phase_blur": (0.3, 2)}]


@pytest.mark.parametrize("more", MORE)
@pytest.mark.parametrize("binning", [1, 2])
def test_the_same_bits_however_it_is_cut(more, binning, monkeypatch):
    scan, steps = flawed_scan(), Preparation(binning=binning, **more)
    whole, repairs = steps.read(scan, ALL)
    monkeypatch.setattr(preparation, "BLOCK", 100)
    monkeypatch.setattr(preparation, "PORTION", 300)
    for tall, many in (1, 21), (5, 21), (4, 1), (13, 8):
        parts, total = np.full_like(whole, np.nan), 0
        for row in range(0, whole.shape[1], tall):
            for view in range(0, 21, many):
                rows, views = slice(row, row + tall), slice(view, view + many)
                parts[views, rows], count = steps.read(scan, rows, views)
                total += count
        assert_array_equal(parts, whole)
        assert total == repairs


def test_overlapping_bands_and_wide_stripes_do_not_depend_on_the_slab():
    scan = flawed_scan((24, 130, 37))
    scan.views.values[..., 10:20] *= 3
    for steps in Preparation(phase_blur=(1, 1), binning=3), Preparation(rings=True, binning=1):
        whole = steps.read(scan, slice(43))[0]
        parts = [steps.read(scan, slice(a, b))[0] for a, b in [(0, 1), (1, 19), (19, 43)]]
        assert_array_equal(np.concatenate(parts, axis=1), whole)


@pytest.mark.parametrize("more", MORE[2:])
def test_peak_bytes_counts_the_overlap(more):
    scan, steps = flawed_scan((60, 200, 256)), Preparation(**more)
    tracemalloc.start()
    steps.read(scan, slice(79, 81))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= steps.peak_bytes(scan, 2)


def test_blocks_of_views_read_the_flats_once_and_keep_nothing_of_a_dead_scan():
    scan = flawed_scan()
    for view in range(5):
        Preparation().read(scan, ALL, slice(view, view + 1))
    assert scan.flats.reads == 1
    key = id(scan)
    del scan
    assert key not in preparation._kept


def test_ring_removal_takes_the_stripes_and_leaves_the_object():
    truth = projections(recon.phantoms.shepp_logan(256), 180, 256) / 50
    stripes = np.zeros(256, np.float32)
    stripes[[20, 70, 71, 100, 140, 141, 142, 180]] = 0.1, -0.1, -0.1, 0.05, 0.1, 0.1, 0.1, -0.05
    cleaned = prepared(scan_of(truth + stripes), rings=True)[0]
    assert np.linalg.norm((cleaned - truth)[0]) < 0.25 * np.linalg.norm(stripes)
    disc = projections(recon.phantoms.disc(100), 20, 256)
    assert_allclose(prepared(scan_of(disc), rings=True)[0], disc, atol=0.005 * disc.max())


def test_travels_as_json_and_as_a_pickle():
    scan = scan_of(np.full((2, 2, 8), 500))
    steps = Preparation.decide(scan, print, rings=True, binning=np.int64(2))
    assert Preparation(**json.loads(json.dumps(asdict(steps)))) == steps
    assert pickle.loads(pickle.dumps(steps)) == steps


@pytest.mark.parametrize("dead", [False, True])
@pytest.mark.parametrize("views", [600, 10])
@pytest.mark.parametrize("binning", [1, 2])
def test_peak_bytes_is_a_bound(binning, views, dead):
    counts = np.full((600, 8, 512), 0 if dead else 500, np.uint16)
    scan = scan_of(counts, counts[:40] + 900, counts[:5] // 9)
    steps = Preparation(rings=True, binning=binning)
    tracemalloc.start()
    steps.read(scan, ALL, slice(views))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= steps.peak_bytes(scan, 8 // binning, views)


@pytest.mark.parametrize("radius", [24, 28, 30, 31, 32, 35])
def test_ring_removal_spares_an_edge_near_the_end_of_the_detector(radius):
    views = projections(recon.phantoms.disc(radius))
    assert_allclose(prepared(scan_of(views), log=False, rings=True)[0], views, atol=0.05)


def test_line_integrals_with_air_on_one_side_take_no_log():
    geometry = recon.ParallelBeam(np.linspace(0, 2 * np.pi, 30), 64, center=55)
    views = 0.02 * recon.phantoms.disc(24).projections(geometry)[:, None]
    values, _, notes = prepared(scan_of(views))
    assert_array_equal(values, views)
    assert "at one side" in notes


@pytest.mark.parametrize("logged", [False, True])
def test_placeholder_flats_leave_the_choice_to_the_views(logged):
    true = 0.02 * projections(recon.phantoms.disc(24))
    scan = scan_of(true if logged else np.exp(-true), np.ones((1, 1, 64)), np.zeros((1, 1, 64)))
    assert_allclose(prepared(scan)[0], true, atol=1e-6)


def test_a_flat_without_beam_is_left_out():
    flats = np.array([1100, 101], "u2").reshape(2, 1, 1).repeat(8, axis=2)
    scan = scan_of(np.full((3, 1, 8), 600, "u2"), flats, np.full((1, 1, 8), 100, "u2"))
    values, _, notes = prepared(scan)
    assert_allclose(values, np.log(2), rtol=1e-6)
    assert "left out 1 of 2 flats" in notes
