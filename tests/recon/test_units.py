"""Units of angle and of length mean the same wherever they are written."""

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from scipy.io import savemat

from recon import open_scan
from recon.support.units import millimetres

VIEWS = np.ones((4, 2, 9), np.uint16)
TURNS = np.array([0, 0.125, 0.25, 0.375])
IN_A_TURN = {
    "turns": 1,
    "revolutions": 1,
    "gon": 400,
    "arcmin": 21600,
    "arcsec": 1296000,
    "mdeg": 360000,
    "mrad": 2e3 * np.pi,
    "urad": 2e6 * np.pi,
    "µrad": 2e6 * np.pi,
    "Degrees": 360,
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", VIEWS)


def listed(text, name="list.txt", **options):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)
    return open_scan("scan.npy", angles=name, **options)


def text(head, row="{v}"):
    def write(values, unit):
        rows = (row.format(i=i, v=v, u=unit, t=i * i + 0.5) for i, v in enumerate(values))
        return listed("\n".join([head.format(u=unit), *rows]))

    return write


def attribute(values, unit):
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = VIEWS, values
        file["exchange/theta"].attrs["units"] = np.bytes_(unit.encode("latin-1"))
    return open_scan("scan.h5")


def matlab(values, unit):
    savemat("scan.mat", {"views": VIEWS, "p": {"angles": values, "angleUnit": unit}})
    return open_scan("scan.mat")


PLACES = {
    "title": text("angle ({u})"),
    "square brackets": text("n;theta [{u}]", "{i};{v}"),
    "slash": text("n,angle/{u}", "{i},{v}"),
    "spaces": text("n time (s) angle ({u})", "{i} {t} {v}"),
    "comment": text("# angles in {u}"),
    "declared": text("# unit: {u}\n# one full turn"),
    "cells": text("", "{v} {u}"),
    "attribute": attribute,
    "matlab": matlab,
    "option": lambda values, unit: listed(" ".join(map(str, values)), angle_unit=unit),
}
KNOWN_ONLY = {
    "second row": text("n,time,position\n,s,{u}", "{i},{t},{v}"),
    "variable": lambda values, unit: listed(f"theta_{unit} = {values.tolist()}"),
    "underscore": text("n,angle_{u}", "{i},{v}"),
    "file name": lambda values, unit: listed(" ".join(map(str, values)), f"theta_{unit}.txt"),
}


@pytest.mark.parametrize("place", PLACES | KNOWN_ONLY)
def test_every_unit_is_converted(place):
    for unit, turn in IN_A_TURN.items():
        scan = (PLACES | KNOWN_ONLY)[place](TURNS * turn, unit)
        assert_allclose(scan.angles, 2 * np.pi * TURNS, err_msg=unit)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("unit", ["furlongs", "steps"])
def test_a_unit_that_is_not_known_is_an_error(place, unit):
    with pytest.raises(ValueError, match=f"but is '{unit}'"):
        PLACES[place](TURNS, unit)


@pytest.mark.parametrize(
    "title",
    ["angle (0.01 deg)", "angle (pi rad)", "angle (half-turns)", "motor (counts)", "time (s)"],
)
def test_a_multiple_of_a_unit_or_a_time_is_no_angle(title):
    with pytest.raises(ValueError, match="--angle-unit"):
        listed(f"{title}\n0\n45\n90\n135")


@pytest.mark.parametrize(
    "head",
    [
        "Half a turn, rev 2",
        "angle (measured)",
        "angles (4 views)",
        "# within 5 arcsec",
        "Tooth (B)",
        "Angles, tooth",
        "angles (tooth)",
        "Angle(s)",
        "# pixel unit: mm",
    ],
)
def test_a_remark_is_no_unit(head):
    assert_allclose(listed(f"{head}\n0\n45\n90\n135").angles, 2 * np.pi * TURNS)


def test_a_word_in_brackets_is_a_remark_only_on_evidence():
    scan = text("n,theta (tooth)", "{i},{v}")(2 * np.pi * TURNS, "")
    assert_allclose(scan.angles, 2 * np.pi * TURNS)
    assert any("'tooth'" in note and "remark" in note for note in scan.notes)
    tilts = "\n-60\n-20\n20\n60"
    assert_allclose(listed("angles (scan)" + tilts).angles, np.deg2rad([-60, -20, 20, 60]))
    with pytest.raises(ValueError, match="but is 'tooth'"):
        listed("angles (tooth)" + tilts)
    for head in "angle [mil]", "# unit: (mil)", "angle (steps)", "angle (s)":
        with pytest.raises(ValueError, match="--angle-unit"):
            listed(f"{head}\n0\n45\n90\n135")


def test_grad_has_two_meanings():
    assert_allclose(listed("Winkel (Grad)\n0\n50\n100\n150").angles[1], np.deg2rad(50))
    assert_allclose(listed("angle (grad)\n0\n45\n90\n135").angles, 2 * np.pi * TURNS)
    with pytest.raises(ValueError, match="degrees or gons"):
        listed("angle (grad)\n0\n50\n100\n150")


def test_a_unit_in_the_names_of_the_views(tmp_path):
    (tmp_path / "views").mkdir()
    for gon in 0, 50, 100, 150:
        tifffile.imwrite(f"views/p_{gon}gon.tif", VIEWS[0])
    assert_allclose(open_scan("views").angles, 2 * np.pi * TURNS)


@pytest.mark.parametrize(
    "header",
    [
        "frame,rotation time (s),position (deg)",
        "frame,rotation time,position",
        "frame,time of rotation,position",
        "frame,rotation time (s),current position (deg)",
        "frame,rotation speed (deg/s),position (deg)",
        "frame,rotation (steps),position [°]",
        "frame,angle error (deg),stage (deg)",
        "frame,temperature (deg),angle",
        "frame  rotation time (s)  position (deg)",
    ],
)
def test_another_column_is_not_taken_for_the_angles(header):
    gap = "," if "," in header else " "
    rows = [gap.join(map(str, (i, 0.3 + i * i, 45.0 * i))) for i in range(4)]
    assert_allclose(listed("\n".join([header, *rows])).angles, 2 * np.pi * TURNS)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("frame,rotation,position (deg)", r"'rotation'.*'position \(deg\)'"),
        ("frame,rotation time (s),x (mm)", "no column of angles"),
        ("frame rotation time (s) position (deg)", "columns 2 and 3"),
    ],
)
def test_columns_in_doubt_are_named(header, message):
    gap = "," if "," in header else " "
    rows = [gap.join(map(str, (i, 0.3 + i * i, 10.0 + i))) for i in range(4)]
    with pytest.raises(ValueError, match=message):
        listed("\n".join([header, *rows]))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("frame,rotation time (s),position (deg)", "{i},{t},"),
        ("frame,rotation time (s),position", "{i},{t},"),
        ("time,angle", "{t},"),
    ],
)
def test_times_do_not_stand_in_for_an_empty_column(header, row):
    with pytest.raises(ValueError, match=r"holds no numbers|no column of angles"):
        text(header, row)(TURNS, "")


def test_a_row_of_units_under_titles_with_units():
    scan = text("frame,time (s),position (deg)\n-,s,-", "{i},{t},{v}")(TURNS * 360, "")
    assert_allclose(scan.angles, 2 * np.pi * TURNS)


def test_times_of_the_rotation_are_no_angles():
    savemat("scan.mat", {"views": VIEWS, "rotation_time": [1, 2, 4, 9]})
    with h5py.File("scan.h5", "w") as file:
        file["data"], file["rotation_time"] = VIEWS, [1, 2, 4, 9]
    np.savetxt("rotation_times.txt", [1, 2, 4, 9])
    for name in "scan.mat", "scan.h5", "scan.npy":
        assert open_scan(name).angle_source == "the default"


def test_lengths():
    sizes = {"Microns": 1e-3, "\u03bcm": 1e-3, "\\u00B5m": 1e-3, "inches": 25.4, "\u212b": 1e-7}
    sizes |= {"pm": 1e-9, "metres": 1e3, "ms": None, "pixels": None, "": None}
    assert {unit: millimetres(1, unit) for unit in sizes} == sizes
