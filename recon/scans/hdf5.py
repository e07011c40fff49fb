"""What the HDF5 layouts share: opening, attributes, links and stacks of frames."""

from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (importing it registers Blosc, Zstd, LZ4 and bitshuffle)
import numpy as np

from recon.scans.found import Listed, as_references, as_views
from recon.scans.labels import unit_in_name
from recon.scans.opening import being_written, in_use, locate, open_file, open_linked
from recon.scans.presence import files_on_the_way, inspect
from recon.scans.stacks import Stack, StoredFrames, parse_axes
from recon.support.text import decode
from recon.support.units import millimetres


def text_attribute(dataset: h5py.HLObject, name: str) -> str:
    """The attribute in lower case, however it is stored; a list is joined by colons."""
    value = dataset.attrs.get(name, "")
    if isinstance(value, h5py.Empty):
        return ""
    # h5py escapes the bytes that are not UTF-8, such as a degree sign in Latin-1.
    parts = [
        v if isinstance(v, bytes) else str(v).encode(errors="surrogateescape")
        for v in np.ravel(value)
    ]
    return ":".join(decode(part.strip(b"\0")).strip() for part in parts).lower()


def unit_of(dataset: h5py.Dataset) -> str:
    """Its @units, as they are written."""
    names = (name for name in dataset.attrs if str(name).lower() in ("units", "unit"))
    return next(filter(None, (text_attribute(dataset, name) for name in sorted(names)[::-1])), "")


def follow(group: h5py.Group, name: str) -> h5py.HLObject | None:
    """The object at `name`, or None if it is absent or its link leads nowhere."""
    try:
        return group.get(name)
    except (RuntimeError, OSError, ValueError):  # links in a circle, or to a damaged file
        return None


def broken_link(file: h5py.File, name: str) -> str | None:
    """What is wrong, if the path `name` runs into a link that leads nowhere.

    A target that is only in use raises OSError.
    """
    parts = [part for part in name.split("/") if part]
    for end in range(1, len(parts) + 1):
        path = "/" + "/".join(parts[:end])
        if isinstance(found := follow(file, path), h5py.Group):
            continue
        if found is not None or (link := file.get(path, getlink=True)) is None:
            return None
        if isinstance(link, h5py.HardLink):
            return f"{path} in {file.filename} is damaged"
        target = link.path
        if isinstance(link, h5py.ExternalLink):
            target += f" in {link.filename}"
        try:
            # An older HDF5 keeps to itself why it cannot open a linked file.
            if place := locate(getattr(link, "filename", ""), file, "HDF5_EXT_PREFIX"):
                open_linked(place, file).close()
            file[path]
        except (KeyError, RuntimeError, OSError, ValueError) as error:
            what = f"the file behind the link from {path} to {target}"
            if busy := in_use(error.__cause__ or error, what):
                raise busy from error
        return f"{path} links to {target}, which is missing or damaged"
    return None


class Hdf5Stack(Stack):
    """A dataset whose values are all there. It is opened again by the first read."""

    def __init__(self, file: h5py.File, name: str) -> None:
        dataset = file[name]
        super().__init__(name, dataset.shape or (1,), dataset.dtype)
        self.path, self.stored_shape = Path(file.filename), dataset.shape
        files, grain = inspect(dataset, f"{name} in {self.path.name}")
        self.files = (*files_on_the_way(file, name), *files)
        growing = (p for p in dict.fromkeys(self.files) if file.swmr_mode and being_written(p))
        self.notes = tuple(
            f"{path.name} is still open for writing: read what it holds so far, which may not "
            "be the whole scan"
            for path in growing
        )
        images, lines, _ = (1, 1, 1, *grain)[-3:]
        self.grain = images, lines, self.shape[2]
        self.opened: tuple[h5py.File, h5py.Dataset] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"opened": None}

    def close(self) -> None:
        opened, self.opened = self.opened, None
        if opened:
            opened[0].close()

    def _open(self) -> tuple[h5py.File, h5py.Dataset]:
        # On another machine, or later, a source may be gone, and would read as its fill value.
        if gone := [file for file in self.files if not file.exists()]:
            raise FileNotFoundError(f"{self.label} needs {gone[0]}, which is missing; restore it")
        file = open_file(self.path, self.files)
        try:
            return file, self.dataset_in(file)
        except OSError:
            file.close()
            raise

    def dataset_in(self, file: h5py.File) -> h5py.Dataset:
        """The dataset in the file as it is now, unless it has changed."""
        dataset = follow(file, self.label)
        shape, stored = getattr(dataset, "shape", None), self.stored_shape
        # A writer that was at work may have added frames.
        grown = self.notes and shape and shape[1:] == stored[1:] and shape > stored
        if shape != stored and not grown:
            raise OSError(f"{self.path} changed after it was opened; open the scan again")
        return dataset

    def fill(self, out: np.ndarray, first: int, top: int) -> None:
        _, dataset = self.opened = self.opened or self._open()
        self.read_from(dataset, out, first, top)

    def read_from(self, dataset: h5py.Dataset, out: np.ndarray, first: int, top: int) -> None:
        """`fill`, for a caller that holds the file."""
        where = slice(first, first + len(out)), slice(top, top + out.shape[1]), slice(None)
        try:
            dataset.read_direct(out.reshape(out.shape[-self.ndim :]), where[-self.ndim :])
        except OSError as error:
            raise in_use(error, f"a source of {self.label} in {self.path}") or OSError(
                f"{self.label} in {self.path} is damaged or needs an unknown compression "
                f"filter; copy or export it again. HDF5: {error}"
            ) from error


def find_stack(file: h5py.File, name: str) -> Hdf5Stack | None:
    """The numeric dataset at `name`, or None if it is absent or empty."""
    if fault := broken_link(file, name):
        raise ValueError(f"{fault}; restore it")
    if (dataset := follow(file, name)) is None:
        return None
    if not isinstance(dataset, h5py.Dataset):
        raise ValueError(f"{name} must be an array of real numbers, but is a group")
    return Hdf5Stack(file, name) if dataset.size else None


def find_views(file: h5py.File, name: str, axes: str | None) -> StoredFrames | None:
    """Views in the order that the caller gives, or else the dataset's @axes."""
    if (stack := find_stack(file, name)) is None:
        return None
    if axes:
        return as_views(stack, axes)
    declared = text_attribute(file[name], "axes")
    # Elsewhere, @axes names datasets of coordinates, and says nothing of the order.
    if name.startswith("/exchange") or "theta" in declared.split(":"):
        return as_views(stack, declared, f"@axes of {name}")
    return as_views(stack, None)


def find_references(file: h5py.File, name: str, views: StoredFrames) -> StoredFrames | None:
    """Flats or darks, in the order of their @axes or in one that fits the views."""
    if (stack := find_stack(file, name)) is None:
        return None
    if name.startswith("/exchange") and (declared := text_attribute(file[name], "axes")):
        return StoredFrames(stack, parse_axes(declared, stack.ndim, f"@axes of {name}"))
    return as_references(stack, views)


def find_list(file: h5py.File, name: str) -> Listed | None:
    """A number for each frame, with its @units as they are written."""
    if (stack := find_stack(file, name)) is None:
        return None
    if sorted(stack.shape)[1] > 1:
        raise ValueError(f"{name} must hold a number a frame, but has shape {stack.stored_shape}")
    dataset = file[name]
    unit = unit_of(dataset) or unit_in_name(name.rpartition("/")[2])
    return Listed(name, np.ravel(dataset[()]).astype(np.float64), unit, stack.files)


def find_length(file: h5py.File, name: str, notes: list[str]) -> float | None:
    """The magnitude in mm of a length that is the same for all frames, if it has a unit."""
    dataset = follow(file, name)
    if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "uif":
        return None
    if not dataset.size or dataset.size > 1 << 20:
        return None
    values = np.abs(np.ravel(dataset[()]).astype(np.float64))
    if not np.isfinite(values).all() or np.ptp(values) > 1e-3 * values[0]:
        return None
    length = millimetres(values[0], unit := unit_of(dataset))
    if length is None and values[0]:
        fault = f"whose unit {unit!r} is not known" if unit else "which has no @units of length"
        notes.append(f"ignored {name} = {values[0]:g}, {fault}")
    return length
