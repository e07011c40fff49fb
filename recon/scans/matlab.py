"""MATLAB files, and the structure of the Helsinki data sets. The views of 7.3 are read as HDF5."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recon.scans.found import Found, Listed, as_references, as_views
from recon.scans.hdf5 import find_stack, follow
from recon.scans.labels import unit_in_name
from recon.scans.mat_elements import check_elements
from recon.scans.names import is_about_angles, is_other_quantity, listing, role_of, words
from recon.scans.opening import open_file
from recon.scans.stacks import Stack, StoredFrames
from recon.support.units import millimetres

_HDF5 = b"MATLAB 7.3"


def _variables(path: Path) -> dict[str, Any]:
    """Every variable, with the fields of a structure as name.field."""
    from scipy.io import loadmat

    def flatten(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in table.items():
            if isinstance(value, dict):
                yield from flatten(value, f"{prefix}{name}.")
            elif not name.startswith("__"):
                yield prefix + name, value

    with path.open("rb") as file:
        try:
            check_elements(file, path.stat().st_size)
            file.seek(0)
            return dict(flatten(loadmat(file, simplify_cells=True), ""))
        except MemoryError:
            raise
        except Exception as error:  # SciPy has no one error for a damaged file.
            raise ValueError(
                f"{path} is truncated or damaged; copy it again. MATLAB: {error}"
            ) from error


class Variable(Stack):
    """The format allows no partial read, so the array is held until it is closed or pickled."""

    def __init__(self, path: Path, name: str, array: np.ndarray) -> None:
        super().__init__(f"{name} in {path}", array.shape, array.dtype)
        self.files, self.name = (path.absolute(),), name
        self.array: np.ndarray | None = array

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"array": None}

    def close(self) -> None:
        self.array = None

    def fill(self, out: np.ndarray, first: int, top: int) -> None:
        if (array := self.array) is None:
            array = self.array = _variables(self.files[0])[self.name]
        out[:] = array.reshape(self.shape)[first : first + len(out), top : top + out.shape[1]]


def read_matlab(path: Path, data: str | None, axes: str | None) -> Found:
    """The one array of views, with the angles, flats and darks that are named as such."""
    variables = _variables(path)
    arrays = _arrays(variables)
    images = [name for name, value in arrays.items() if value.ndim > 1]
    names = [data] if data else [name for name in images if not role_of(name.split(".")[-1])]
    if len(names) > 1:  # Beside a stack, a matrix is something else, such as Euler angles.
        names = [name for name in names if arrays[name].ndim > 2] or names
    if len(names) != 1 or names[0] not in arrays:
        raise ValueError(
            f"name the variable with the views by --data; the images in {path} are: "
            f"{listing(images)}"
        )
    name = names[0]
    views = as_views(Variable(path, name, arrays[name]), axes)

    def references(role: str) -> StoredFrames | None:
        named = [n for n in arrays if n != name and role_of(n.split(".")[-1]) == role]
        if len(named) > 1:
            raise ValueError(f"{path} has several {role}, {listing(named)}; pass --{role}")
        return (
            as_references(Variable(path, named[0], arrays[named[0]]), found.views)
            if named
            else None
        )

    found = Found("MATLAB", views, lambda: _named_angles(path, variables), references)
    if name.endswith(".sinogram"):
        prefix = name.removesuffix("sinogram") + "parameters."
        _add_helsinki(found, {n.removeprefix(prefix): v for n, v in variables.items()})
    return found


def is_matlab(path: Path) -> bool:
    """Whether it is a MATLAB file of version 5 to 7, or of 7.3, which is HDF5."""
    return _start(path) in (b"MATLAB 5.0", _HDF5)


def _start(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(10)


def turn_to_views(found: Found, count: int | None, upright: bool) -> None:
    """Find the axis of the views, which in MATLAB is often the last, by the `count` of angles.

    Version 7.3 stores the axes in reverse, and `upright` undoes that within an image too.
    """
    stack, reverse = found.views.stack, found.format.endswith("7.3")
    if found.views.picks is not None or found.series:
        return
    first, *middle, last = stack.shape[-stack.ndim :]
    turned = first != last and (count == last if count else middle == [first])
    image = ["x", "y"] if reverse and upright else ["y", "x"]
    image = image if middle else ["x"]
    usual, other = ":".join(["theta", *image]), ":".join([*image, "theta"])
    found.views = as_views(stack, other if turned else usual)
    if turned:
        reason = f"there are {count} angles" if count else "its images are then square"
        found.notes.append(f"took {stack.label} as {other}, since {reason}; --axes overrides it")
    elif middle and count in (None, last):
        found.notes.append(f"took {stack.label} as {usual}; pass --axes {other} if it is not")


def angles_in(path: Path) -> Listed:
    """The angles in a file of their own: the list that is named so, or else the only one."""
    variables = _small_datasets(path) if _start(path) == _HDF5 else _variables(path)
    if not (listed := _named_angles(path, variables)):
        lists = {n: a for n, v in _arrays(variables).items() if (a := _as_list(v)) is not None}
        if len(lists) != 1:
            raise ValueError(
                f"{path} must hold one list of angles, but holds {listing(variables)}; "
                "pass others as --angles"
            )
        [(name, values)] = lists.items()
        listed = Listed(name, values, unit_in_name(path.stem))
    return replace(listed, label=str(path), files=(path,))


def _small_datasets(path: Path) -> dict[str, Any]:
    with open_file(path) as file:
        members = {name: follow(file, name) for name in file}
        small = (n for n, d in members.items() if 0 < (getattr(d, "size", 0) or 0) <= 1 << 20)
        return {name: np.squeeze(file[name][()]) for name in small if find_stack(file, name)}


def _arrays(variables: dict[str, Any]) -> dict[str, np.ndarray]:
    return {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "uif" and value.size
    }


def _as_list(array: np.ndarray) -> np.ndarray | None:
    """A vector, or the one of three Euler angles that changes."""
    if array.ndim == 2 and 3 in array.shape:
        changing = [row for row in (array.T if array.shape[1] == 3 else array) if np.ptp(row)]
        return changing[0].astype(float) if len(changing) == 1 else None
    return array.astype(float) if array.ndim == 1 else None


def _named_angles(path: Path, variables: dict[str, Any]) -> Listed | None:
    lists = {
        name: values
        for name, array in _arrays(variables).items()
        if is_about_angles(end := name.split(".")[-1]) and not is_other_quantity(end)
        if (values := _as_list(array)) is not None
    }
    if len(lists) > 1:
        raise ValueError(f"{path} has several lists of angles, {listing(lists)}; pass --angles")
    return next((Listed(n, a, _angle_unit(n, variables)) for n, a in lists.items()), None)


def _angle_unit(name: str, variables: dict[str, Any]) -> str:
    """What a text such as angleUnit beside the angles says, or else their name."""
    parent, _, own = name.rpartition(".")
    for other, value in variables.items():
        place, _, field = other.rpartition(".")
        about = is_about_angles(field) or "angular" in words(field)
        named = about and {"unit", "units"} & set(words(field)) and not is_other_quantity(field)
        if named and place == parent and isinstance(value, str):
            return value
    return unit_in_name(own)


def _add_helsinki(found: Found, parameters: dict[str, Any]) -> None:
    keys = "distanceSourceOrigin", "distanceSourceDetector", "pixelSizePost"
    unit = str(parameters.get("distanceUnit", "mm"))
    if not all(isinstance(parameters.get(key), int | float) for key in keys):
        return
    if millimetres(1, unit) is None:
        found.notes.append(f"ignored the distances, whose unit {unit!r} is not known")
    source, total, pixel = (millimetres(parameters[key], unit) for key in keys)
    if source and total and pixel and 0 < source <= total and pixel > 0:
        found.hints = {
            "beam": "fan" if found.views.shape[1] == 1 else "cone",
            "source_distance": source,
            "detector_distance": round(total - source, 9),
            "pixel_size": pixel,
        }
        found.length_unit, found.line_integrals = "mm", True
