"""HDF5 files that a writer holds, or that cannot be locked, directly and behind links."""

import errno
import os
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from recon import open_scan

VIEWS = np.arange(1, 61, dtype=np.uint16).reshape(4, 3, 5)
WAYS = ["direct", "link", "virtual", "link to virtual"]
WRITER = """
import sys, h5py, numpy as np
files = [h5py.File(f"{name}.h5", "w", libver="latest") for name in ("swmr", "plain")]
for file in files:
    views = np.arange(1, 61, dtype="u2").reshape(4, 3, 5)
    file.create_dataset("exchange/data", data=views, chunks=(1, 3, 5), maxshape=(None, 3, 5))
    file.flush()
files[0].swmr_mode = True
data = files[0]["exchange/data"]
print(flush=True)
for line in sys.stdin:
    data.resize(5, 0)
    data[4] = 7
    data.flush()
    print(flush=True)
"""


@pytest.fixture(scope="module")
def writer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-c", WRITER], cwd=folder, **pipes) as process:
        process.stdout.readline()
        yield folder, process


def reached(source, way, folder):
    if way == "direct":
        return source
    if way == "link to virtual":
        source = reached(source, "virtual", folder)
    with h5py.File(folder / f"{way}.h5", "w") as file:
        if way == "virtual":
            layout = h5py.VirtualLayout(VIEWS.shape, VIEWS.dtype)
            layout[:] = h5py.VirtualSource(str(source), "exchange/data", (9, 3, 5))[:4]
            file.create_virtual_dataset("exchange/data", layout)
        else:
            file["exchange/data"] = h5py.ExternalLink(str(source), "exchange/data")
    return folder / f"{way}.h5"


@pytest.mark.parametrize("way", WAYS)
def test_a_swmr_file_is_read_with_a_note(writer, tmp_path, way):
    with open_scan(reached(writer[0] / "swmr.h5", way, tmp_path)) as scan:
        assert_array_equal(scan.views.read()[:4], VIEWS)
        assert any("swmr.h5 is still open for writing" in note for note in scan.notes)


def test_frames_that_come_later_are_left_out(writer):
    with open_scan(writer[0] / "swmr.h5") as scan:
        writer[1].stdin.write(b"\n")
        writer[1].stdout.readline()
        assert_array_equal(scan.views.read(), VIEWS)


@pytest.mark.parametrize("way", WAYS)
def test_a_plain_writer_is_named(writer, tmp_path, way):
    with pytest.raises(OSError, match=r"another program is writing .*plain\.h5"):
        open_scan(reached(writer[0] / "plain.h5", way, tmp_path))
    # A copy is as a writer that died leaves it: marked, and not locked.
    shutil.copy(writer[0] / "plain.h5", tmp_path / "left.h5")
    with pytest.raises(OSError, match=r"left\.h5.* stopped without closing it.*h5clear"):
        open_scan(reached(tmp_path / "left.h5", way, tmp_path))


def test_a_swmr_file_that_was_cut_is_not_read_as_zeros(writer, tmp_path):
    (tmp_path / "cut.h5").write_bytes((writer[0] / "swmr.h5").read_bytes()[:-10])
    with pytest.raises((ValueError, OSError), match=r"truncated|damaged"):
        open_scan(tmp_path / "cut.h5")


@pytest.mark.parametrize("way", WAYS)
def test_a_file_system_without_locks(tmp_path, monkeypatch, way):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["exchange/data"] = VIEWS
    path, start = reached(tmp_path / "scan.h5", way, tmp_path), h5py.File.__init__

    def refuse_locks(self, name, *arguments, **options):
        if isinstance(name, str | os.PathLike) and options.get("locking") is not False:
            raise OSError(errno.ENOLCK, f"unable to lock file, errno = {errno.ENOLCK}")
        start(self, name, *arguments, **options)

    monkeypatch.setattr(h5py.File, "__init__", refuse_locks)
    with open_scan(path) as scan:
        assert_array_equal(scan.views.read(), VIEWS)
