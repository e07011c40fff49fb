"""Zeiss Xradia: a .txrm container with the views, the flats and the geometry."""

from collections.abc import Callable
from contextlib import closing
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from recon.scans.found import Found, Listed, as_views
from recon.scans.scan import Guesses
from recon.scans.scanners.cone import set_cone
from recon.scans.scanners.ole import Container, Streams
from recon.scans.stacks import StoredFrames

_TYPES = {5: "<u2", 10: "<f4"}


def read_zeiss(path: Path) -> Found:
    with closing(Container(path)) as file:
        if mode := file.number("ImageInfo/AcquisitionMode", "<i4", 0):
            raise _unsupported(
                path, f"slices, a mosaic or single images (AcquisitionMode {mode:g})"
            )
        tiles = (file.number(f"ImageInfo/Mosiac{key}", "<i4", 1) for key in ("Rows", "Columns"))
        if file.number("ImageInfo/MosiacMode", "<i4", 0) or max(tiles) > 1:  # spelled so
            raise _unsupported(path, "a tiled scan (a mosaic)")
        planned = int(file.number("ImageInfo/NoOfImages", "<u4"))
        taken = min(planned, int(file.number("ImageInfo/ImagesTaken", "<u4", 0)) or planned)
        degrees = -file.values("ImageInfo/Angles", "<f4", taken)
        if taken < 2 or not np.ptp(degrees):
            raise _unsupported(path, "no rotation")
        found = Found("Zeiss TXRM", _views(file, taken), line_integrals=False)
        if taken < planned:
            found.notes.append(f"the scan stopped after {taken} of its {planned} views")
        if abs(abs(degrees[-1] - degrees[0]) - 360) < 90 / taken:
            taken -= 1
            found.views, found.stored = found.views.picked(np.arange(taken)), taken + 1
            found.notes.append("left out the last view, which repeats the first")
        found.angles = lambda: Listed("ImageInfo/Angles", degrees[:taken], "deg")
        found.references = _flats(file)
        _place(file, found, len(degrees))
        return found


def _unsupported(path: Path, what: str) -> ValueError:
    return ValueError(f"{path} holds {what}, which is not supported; name a circular scan's .txrm")


def _size(file: Container) -> tuple[int, int]:
    rows, columns = (int(file.number(f"ImageInfo/Image{k}", "<u4")) for k in ("Height", "Width"))
    return rows, columns


def _views(file: Container, taken: int) -> StoredFrames:
    if (kind := int(file.number("ImageInfo/DataType", "<u4"))) not in _TYPES:
        raise ValueError(
            f"DataType in {file.path} must be 5 (uint16) or 10 (float32), but is {kind}"
        )
    names = [f"ImageData{k // 100 + 1}/Image{k + 1}" for k in range(taken)]
    return as_views(Streams(file, names, _size(file), _TYPES[kind]), None)


def _flats(file: Container) -> Callable[[str], StoredFrames | None]:
    """The scan's references. A bad one is an error only if no option replaces it."""
    several = (f"MultiReferenceData/Image{k}" for k in count(1))
    names = list(takewhile(file.__contains__, several)) or ["ReferenceData/Image"]
    size, flats, fault = _size(file), None, ""
    if length := file.length(names[0]):
        # By their length, which is there even where their own DataType is not.
        dtype = "<u2" if length == 2 * size[0] * size[1] else "<f4"
        try:
            flats = as_views(Streams(file, names, size, dtype), None)
        except ValueError as error:
            fault = f"{error}, or pass --flats"

    def references(role: str) -> StoredFrames | None:
        if role == "flats" and fault:
            raise ValueError(fault)
        return flats if role == "flats" else None

    return references


def _place(file: Container, found: Found, views: int) -> None:
    if (pixel := float(f"{file.number('ImageInfo/PixelSize', '<f4') / 1000:.7g}")) <= 0:
        raise ValueError(f"ImageInfo/PixelSize in {file.path} must be positive, but is {pixel:g}")
    found.sample_pixel_size = pixel
    keys = [f"ImageInfo/{end}toRADistance" for end in "SD"]
    # Files that do not name their geometry show a parallel one by dummy distances.
    cone = abs(file.number(keys[0], "<f4", 0)) not in (0, 1)
    if file.number("ImageInfo/XrayGeometry", "<i4", cone) == 1:
        source, detector = (np.abs(file.values(key, "<f4", views)) for key in keys)
        near, far = float(np.median(source)), float(np.median(source + detector))
        if not near:
            raise ValueError(f"{keys[0]} in {file.path} must not be 0 for a cone; copy it again")
        if np.ptp(source) > 0.02 * near:
            raise _unsupported(file.path, "a scan whose source moves between views")
        set_cone(found, near, far, pixel * far / near, pixel * far / near)
    else:
        found.hints["beam"] = "parallel"
        found.set_pixel(pixel, pixel)
    if "ImageInfo/YPosition" in file:
        heights = file.values("ImageInfo/YPosition", "<f4", views) / 1000
        steady = abs(np.sign(np.diff(heights)).mean()) > 0.9
        if steady and np.ptp(heights) > 0.1 * pixel * found.views.shape[1]:
            raise _unsupported(file.path, "a helical scan (YPosition keeps moving)")
    shifts = (file.number(f"{g}/CenterShift", "<f4", 0) for g in ("ReconSettings", "AutoRecon"))
    found.guesses = Guesses(next(filter(None, shifts), 0.0))
    keys = [f"Alignment/{axis}-Shifts" for axis in "YX"]
    moves = np.array([file.values(k, "<f4", views) if k in file else np.zeros(views) for k in keys])
    if (np.abs(moves.T) >= found.views.shape[1:]).any():
        raise ValueError(
            f"the Alignment in {file.path} moves views off the detector; copy it again"
        )
    found.shifts = moves.T if moves.any() else None
