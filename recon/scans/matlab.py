"""MATLAB files before version 7.3, and the structure of the Helsinki tomography data sets."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from recon.scans.found import Found, Listed, as_references, as_views
from recon.scans.labels import unit_in_name
from recon.scans.mat_elements import check_elements
from recon.scans.names import is_about_angles, is_other_quantity, listing, role_of, words
from recon.scans.stacks import Stack, StoredFrames
from recon.support.units import millimetres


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
    arrays = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "uif" and value.size
    }
    images = [name for name, value in arrays.items() if value.ndim > 1]
    names = [data] if data else [name for name in images if not role_of(name.split(".")[-1])]
    if len(names) != 1 or names[0] not in arrays:
        raise ValueError(
            f"name the variable with the views by --data; the images in {path} are: "
            f"{listing(images)}"
        )
    name = names[0]
    views = as_views(Variable(path, name, arrays[name]), axes)

    def angles() -> Listed | None:
        ends = {n: n.split(".")[-1] for n, v in arrays.items() if v.ndim == 1}
        lists = [
            n for n, end in ends.items() if is_about_angles(end) and not is_other_quantity(end)
        ]
        if len(lists) > 1:
            raise ValueError(f"{path} has several lists of angles, {listing(lists)}; pass --angles")
        if not lists:
            return None
        return Listed(lists[0], arrays[lists[0]].astype(float), _angle_unit(lists[0], variables))

    def references(role: str) -> StoredFrames | None:
        named = [n for n in arrays if n != name and role_of(n.split(".")[-1]) == role]
        if len(named) > 1:
            raise ValueError(f"{path} has several {role}, {listing(named)}; pass --{role}")
        return as_references(Variable(path, named[0], arrays[named[0]]), views) if named else None

    found = Found("MATLAB", views, angles, references)
    if name.endswith(".sinogram"):
        prefix = name.removesuffix("sinogram") + "parameters."
        _add_helsinki(found, {n.removeprefix(prefix): v for n, v in variables.items()})
    return found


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
