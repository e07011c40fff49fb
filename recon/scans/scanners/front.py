"""Finding the file in which a scanner describes a scan."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from recon.scans.formats import kind_of
from recon.scans.found import Found
from recon.scans.names import listing
from recon.scans.scanners.nikon import read_nikon
from recon.scans.scanners.phoenix import read_phoenix
from recon.scans.scanners.skyscan import is_skyscan, read_skyscan
from recon.scans.scanners.views import entries, numbered
from recon.scans.scanners.zeiss import read_zeiss

_READERS: dict[str, Callable[[Path], Found]] = {
    ".xtekct": read_nikon,
    ".xtekhelixct": read_nikon,
    ".log": read_skyscan,
    ".pca": read_phoenix,
    ".txrm": read_zeiss,
}


def _describes(path: Path) -> bool:
    if (suffix := path.suffix.lower()) not in _READERS or not path.is_file():
        return False
    with suppress(PermissionError):
        return suffix != ".log" or is_skyscan(path)
    return False


def descriptions_in(folder: Path) -> list[Path]:
    """One file for each scan in a folder, without those that its reconstructions left."""
    paths = entries(folder)
    found = list(filter(_describes, paths))
    found = [
        p for p in found if not re.search(r"(?i)(drift|warm_?up[^.]*)\.txrm$", p.name)
    ] or found
    if len(found) < 2:
        return found
    # Not the log of a whole stack of scans either, which has no views of its own.
    found = [p for p in found if not re.search("(?i)_rec(on)?$", p.stem)] or found
    if own := [p for p in found if p.suffix.lower() == ".txrm" or numbered(paths, p.stem)]:
        return own
    shortest = min(found, key=lambda path: len(path.stem))
    return (
        [shortest]
        if all(p.stem.startswith(f"{shortest.stem}_") for p in found if p != shortest)
        else found
    )


def _around(folder: Path) -> list[Path]:
    """Descriptions above a folder of views, or within a folder that has no scan of its own."""
    paths = entries(folder)
    if above := [p for p in descriptions_in(folder.resolve().parent) if numbered(paths, p.stem)]:
        # A folder of slices may be named alike, and must not stand for the scan beside it.
        return [p for p in above if not numbered(entries(p.parent), p.stem)]
    every = (kind_of(p) for p in paths if os.access(p, os.R_OK))
    kinds = list(islice((kind for kind in every if kind not in (None, "jpeg", "bmp")), 2))
    if len(kinds) > 1 or set(kinds) - {"png", "tiff"}:  # one image is a preview
        return []
    return [p for inner in paths if inner.is_dir() for p in descriptions_in(inner)]


def read_scanner(path: Path, data: str | None) -> Found | None:
    """The scan of a laboratory scanner, if `path` is its folder or its description.

    With any `data`, even an empty one, a folder is left to be read as plain images.
    """
    if data is not None:
        if _describes(path):
            raise ValueError(f"{path} names its own views; drop --data, or pass it with the folder")
        return None
    found = descriptions_in(path) or _around(path) if path.is_dir() else [path] * _describes(path)
    if len(found) > 1:
        raise ValueError(
            f"{path} holds several scans, or the parts of a stacked one, which are reconstructed "
            f"one at a time; name one of: {listing(map(str, found))}"
        )
    if not found:
        return None
    if not found[0].stat().st_size:
        raise ValueError(f"{found[0]} is empty; copy it again")
    return _READERS[found[0].suffix.lower()](found[0])


def fit_to_options(found: Found, angles: object, turned: object, transposed: object) -> None:
    """Let the caller's word on the rotation stand, and refuse one on the order of the axes."""
    assert found.guesses
    if transposed:
        raise ValueError(
            f"a {found.format} has a vertical axis and views in the usual order; drop --axes and "
            "--horizontal-axis, or name the images with --data"
        )
    if angles is not None or turned:
        found.guesses = replace(found.guesses, sense=False)
    if found.stored and isinstance(angles, str) and angles.strip().lower().endswith(":inclusive"):
        found.views = replace(found.views, picks=None)
        found.notes = [note for note in found.notes if not note.startswith("left out")]
