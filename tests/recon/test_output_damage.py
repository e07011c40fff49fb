"""No change to the state of an unfinished run leads to a wrong volume."""

import copy
import json
import os
import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from noisy_scan import SUFFIXES, read_volume
from recon.output import open_output

VOLUME = np.arange(7 * 2 * 3, dtype=np.float32).reshape(7, 2, 3) + 1


def run(path, slabs=None, volume=VOLUME):
    options = {"settings": {"center": 3.5}, "inputs": [path.with_name("scan")], "resume": True}
    with open_output(path, volume.shape, **options) as output:
        for slab in slabs or output.missing():
            output.record(output.writer.write(slab.start, volume[slab]), {"repairs": 1})
        if not slabs:
            output.finish()


def begin(path, signed, volume=VOLUME):
    """The folder of an unfinished run, its header and its lines; unsigned, as 0.1.0 wrote them."""
    path.with_name("scan").write_text("frames")
    run(path, [range(4, 6), range(2)], volume)
    folder = path.with_name(f"{path.name}.partial")
    texts = [
        (folder / "state.json").read_text(),
        *(folder / "done.jsonl").read_text().splitlines()[1:],
    ]
    entries = [json.loads(text) for text in texts]
    for entry in [] if signed else entries:
        del entry["checksum"]
    store(folder, entries)
    return folder, entries


def store(folder, entries):
    (folder / "state.json").write_text(json.dumps(entries[0]))
    (folder / "done.jsonl").write_text("\n".join(map(json.dumps, entries[1:])))


def variants(value):
    """Copies of a JSON value with one field changed or one key renamed."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            for inner in variants(value[key]):
                changed = copy.copy(value)
                changed[key] = inner
                yield changed
            if isinstance(value, dict):
                yield {k + "x" * (k == key): v for k, v in value.items()}
    elif isinstance(value, int | float):
        yield from (value + 1, value - 1, value - 4, None)
    else:
        yield from (8, value[:-1] + "_" if value else "x")


def files(folder):
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file() and p.name != "lock"}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("signed", [True, False])
def test_every_changed_field(tmp_path, suffix, signed, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    path = tmp_path / f"out{suffix}"
    folder, entries = begin(path, signed)
    shutil.copytree(folder, tmp_path / "spare")
    for changed in variants(entries):
        store(folder, changed)
        before = files(folder)
        try:
            run(path)
        except ValueError as error:
            assert "start again with --overwrite" in str(error)
            assert files(folder) == before
            continue
        # Only a line with no checksum may pass, and what it wrongly claimed was done again.
        assert not signed and changed[0] == entries[0]
        assert_array_equal(read_volume(path), VOLUME)
        shutil.rmtree(path) if path.is_dir() else path.unlink()
        shutil.copytree(tmp_path / "spare", folder)
    store(folder, entries)
    run(path)
    assert_array_equal(read_volume(path), VOLUME)


def test_slices_of_zeros_resume_without_a_checksum_and_twice(tmp_path):
    volume = VOLUME * (np.arange(7) > 0)[:, None, None]
    begin(tmp_path / "out.npy", False, volume)
    run(tmp_path / "out.npy", [range(1)], volume)
    run(tmp_path / "out.npy", None, volume)
    assert_array_equal(np.load(tmp_path / "out.npy"), volume)


def test_values_lost_in_a_copy_are_noticed(tmp_path):
    folder, [header, *_] = begin(tmp_path / "out.npy", True)
    data = folder / header["data"]
    data.write_bytes(data.read_bytes()[:128].ljust(header["size"], b"\0"))
    with pytest.raises(ValueError, match="slice 4 is not as it was written"):
        run(tmp_path / "out.npy")
