"""Telling a file's format by its content."""

import re
from pathlib import Path

from recon.scans.dicom import dicom_stack
from recon.scans.edf import edf_stack
from recon.scans.fits import fits_stack
from recon.scans.foreign import foreign
from recon.scans.found import Found, as_views
from recon.scans.mrc import mrc_stack, read_mrc, unstamped_order
from recon.scans.pictures import picture_stack
from recon.scans.png import PngImage, read_png
from recon.scans.raw import npy_stack, read_npy
from recon.scans.stacks import Stack

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MARKS = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "png": (b"\x89PNG\r\n\x1a\n",),
    "npy": (b"\x93NUMPY",),
    "matlab": (b"MATLAB 5.0",),
    "hdf5": (_HDF5,),
    "fits": (b"SIMPLE  =",),
}
# Marks so short that what follows them must fit too.
_PATTERNS = {
    "jpeg": re.compile(rb"\xff\xd8\xff[\xc0-\xfe]"),
    "bmp": re.compile(rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", re.DOTALL),
    "edf": re.compile(rb"\s*\{\s+[\w.-]+\s*=[^\n]*;"),
    "dicom": re.compile(rb".{128}DICM", re.DOTALL),
}
_IMAGES = {
    "jpeg": picture_stack,
    "bmp": picture_stack,
    "fits": fits_stack,
    "edf": edf_stack,
    "dicom": dicom_stack,
}


def kind_of(path: Path) -> str | None:
    """A name such as tiff, hdf5 or mrc, or None for a foreign file."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(212)
        for kind, marks in _MARKS.items():
            if head.startswith(marks):
                return kind
        if head[208:211] == b"MAP" and b"\0" in head[:16]:
            return "mrc"
        for power in range(9, 21):  # HDF5 may follow a block of the writer's own.
            file.seek(1 << power)
            if file.read(8) == _HDF5:
                return "hdf5"
    for kind, pattern in _PATTERNS.items():
        if pattern.match(head):
            return kind
    return "mrc" if unstamped_order(head, path.stat().st_size) else None


def read_array(path: Path, axes: str | None) -> Found:
    """A file that holds one array."""
    kind = kind_of(path)
    if kind == "tiff":
        from recon.scans.tiff import read_tiff

        return read_tiff(path, axes)
    if kind in _IMAGES:
        return Found(kind.upper(), as_views(_IMAGES[kind](path), axes))
    if kind not in ("png", "npy", "mrc"):
        raise foreign(path)
    return {"png": read_png, "npy": read_npy, "mrc": read_mrc}[kind](path, axes)


def image_stack(path: Path) -> Stack:
    """The images in one of several files that make up a stack."""
    kind = kind_of(path)
    if kind == "tiff":
        from recon.scans.tiff import tiff_stack

        return tiff_stack(path)
    if kind == "npy":
        stack, fortran = npy_stack(path)
        if fortran:
            raise ValueError(f"{path} is in Fortran order; save numpy.ascontiguousarray of it")
        return stack
    if kind in _IMAGES:
        return _IMAGES[kind](path)
    if kind == "mrc":
        return mrc_stack(path)[0]
    return PngImage(path) if kind == "png" else read_array(path, None).views.stack
