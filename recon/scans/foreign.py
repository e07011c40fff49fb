"""The error for a file of no known format: what it may be, and what to do."""

from pathlib import Path

_UNPACK = "unpack it, and name what comes out"
_EXPORT = "export the projections as TIFF with the program that wrote it"
_ELECTRON = "read it with RosettaSciIO, and save the images with numpy.save"
_RAW = (
    "if it holds bare values, write numpy.save('views.npy', numpy.fromfile(FILE, TYPE)"
    ".reshape(VIEWS, ROWS, COLUMNS)) and name that"
)
_BY_MARK = {
    (b"PK\3\4",): ("a zip archive or .npz", _UNPACK),
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): ("compressed", _UNPACK),
    (b"7z\xbc\xaf", b"Rar!"): ("an archive", _UNPACK),
    (b"version https://git-lfs",): ("a Git LFS pointer", "fetch the data with git lfs pull"),
    (b"/annex/objects",): ("a git-annex pointer", "fetch the data with git annex get"),
    (b"<!doctype html", b"<!DOCTYPE html", b"<html"): ("a web page", "download the data again"),
    (b"\x0e\x03\x13\x01",): ("HDF4", "convert it with h4toh5"),
    (b"CDF\1", b"CDF\2"): ("netCDF 3", "convert it with nccopy -k nc4"),
    (b"NRRD",): ("NRRD", "read it with pynrrd, and save the images with numpy.save"),
}
_BY_SUFFIX = {
    (".tar",): ("an archive", _UNPACK),
    (".dm3", ".dm4", ".ser", ".emi"): ("from an electron microscope", _ELECTRON),
    (".mha", ".mhd", ".nii"): ("an ITK image", "save it as a TIFF stack with SimpleITK or Fiji"),
    (".txm", ".vgi", ".vgl", ".vol"): ("a reconstructed volume", "name the projections"),
    (".avi", ".mp4", ".gif", ".his", ".seq", ".spe", ".xrm"): ("a camera's own file", _EXPORT),
}
_KNOWN = "HDF5, TIFF, PNG, JPEG, BMP, FITS, EDF, DICOM, MRC, .npy or MATLAB"


def foreign(path: Path) -> ValueError:
    """Name the file's kind if it is a common one, and the way to a format that is read."""
    head = b""
    if path.is_file():
        with path.open("rb") as file:
            if not (head := file.read(512)):
                return ValueError(f"{path} is empty; copy it again")
    kinds = [kind for marks, kind in _BY_MARK.items() if head.lstrip().startswith(marks)]
    kinds += [kind for ends, kind in _BY_SUFFIX.items() if path.suffix.lower() in ends]
    if kinds:
        return ValueError(f"{path} is not {_KNOWN}, but seems to be {kinds[0][0]}; {kinds[0][1]}")
    if head and min(head) >= 9:
        return ValueError(
            f"{path} is not {_KNOWN}, but text; name the folder or the file with the images, "
            "and a list of angles as --angles"
        )
    return ValueError(f"{path} is not {_KNOWN}, or its start is damaged; {_EXPORT}, or, {_RAW}")
