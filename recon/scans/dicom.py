"""DICOM radiographs, one in a file or many. Pydicom reads the header, and compressed images."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from recon.scans.libraries import Decoded, optional, parsing
from recon.scans.raw import RawStack
from recon.scans.stacks import Stack, rescaled


def dicom_stack(path: Path) -> Stack:
    """The images, with their angles, number, pixel and distances where the header has them."""
    pydicom = optional("pydicom", path, "DICOM")
    with parsing(path, "DICOM", "pydicom"):
        tags = pydicom.dcmread(path, defer_size=1024)
        if (pixels := tags.get_item(0x7FE00010, keep_deferred=True)) is None:
            raise ValueError("it holds no image of whole numbers")
        count, syntax = int(tags.get("NumberOfFrames") or 1), tags.file_meta.TransferSyntaxUID
        shape = (count, int(tags.Rows), int(tags.Columns))[count == 1 :]
        dtype = np.dtype(f"<{'ui'[tags.PixelRepresentation]}{tags.BitsAllocated // 8}")
        plain = syntax.is_little_endian and not (syntax.is_compressed or syntax.is_deflated)
        plain &= tags.get("SamplesPerPixel", 1) == 1 and tags.BitsStored == tags.BitsAllocated
        if plain and pixels.length < math.prod(shape) * dtype.itemsize:
            raise ValueError(f"{pixels.length:,} bytes of pixels for the shape {shape}")
        is_slice = tags.get("Modality") == "CT" and "AXIAL" in (tags.get("ImageType") or ())
        [offset], [slope] = _numbers(tags, "RescaleIntercept", 0), _numbers(tags, "RescaleSlope", 1)
        angle = _numbers(tags, "PositionerPrimaryAngle")
        increments = _numbers(tags, "PositionerPrimaryAngleIncrement")
        spacing = _numbers(tags, "ImagerPixelSpacing") or _numbers(tags, "PixelSpacing")
        ends = (_numbers(tags, f"DistanceSourceTo{end}") for end in ("Patient", "Detector"))
        distances = [value for end in ends for value in end] if "ImagerPixelSpacing" in tags else []
        number = _numbers(tags, "InstanceNumber")
    if is_slice:
        raise ValueError(f"{path} is a slice that is reconstructed already; name the projections")
    stack: Stack
    if plain:
        stack = RawStack(path, shape, dtype, pixels.value_tell)
    else:
        stack = Decoded(path, shape, dtype, _decode)
    stack = rescaled(stack, (offset, slope))
    if len(spacing) == 2 and min(spacing) > 0:
        stack.sides, stack.unit = (spacing[1], spacing[0]), "mm"
        if len(distances) == 2 and 0 < distances[0] <= distances[1]:
            stack.distances = distances[0], distances[1]
    stack.number = number[0] if number else None
    stack.degrees = _angles(angle[0], increments, count) if angle else None
    return stack


def _numbers(tags: Any, name: str, *default: float) -> list[float]:
    value = tags.get(name)
    values = [] if value is None or value == "" else np.ravel(value).astype(float).tolist()
    return values if values and np.isfinite(values).all() else list(default)


def _angles(first: float, increments: list[float], count: int) -> tuple[float, ...] | None:
    if count == 1:
        return (first,)
    if len(increments) == 1:
        return tuple(first + increments[0] * np.arange(count))
    if len(increments) != count:
        return None
    # Writers give either each frame's offset from the first angle, or its step from the last.
    steps = np.diff(increments)
    offsets = (steps > 0).all() or (steps < 0).all()
    return tuple(first + (np.array(increments) if offsets else np.cumsum(increments)))


def _decode(path: Path, index: int) -> np.ndarray:
    pixels = optional("pydicom.pixels", path, "DICOM")
    with parsing(path, "DICOM", "pydicom"):
        return pixels.pixel_array(path, index=index)
