"""MRC: plain samples, whose header gives their sign, the order of the axes and the pixel."""

import math
import struct
import warnings
from pathlib import Path

import numpy as np

from recon.scans.found import Found, Listed, as_views
from recon.scans.raw import RawStack
from recon.scans.stacks import AXES, Arranged, Stack, StoredFrames, check_length
from recon.support.units import millimetres

_IMOD, _SIGNED_BYTES, _HALF_BYTES = 1146047817, 1, 16
_AXIS_OF = {1: "column", 2: "row", 3: "frame"}


def read_mrc(path: Path, axes: str | None) -> Found:
    """An MRC stack, with its pixel size and the tilts of an FEI extended header."""
    stack, tilts = mrc_stack(path, as_stored=bool(axes))
    found = Found("MRC", as_views(stack, axes))
    if tilts is not None and np.ptp(tilts) > 0:
        found.angles = lambda: Listed(f"the header of {path}", tilts, "deg")
    return found


def mrc_stack(path: Path, as_stored: bool = False) -> tuple[Stack, np.ndarray | None]:
    """The images as [Z, Y, X], unless they are wanted `as_stored`, and their tilts."""
    import mrcfile

    check_length(path, 1024)
    with path.open("rb") as raw:
        head = raw.read(1024)
    order = ">" if head[212] == 0x11 else "<"
    extra, stamp, flags = struct.unpack_from(order + "92xi56xii", head)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # The extended header is read at once, so its claim is checked first.
            if not 0 <= extra <= path.stat().st_size - 1024:
                raise ValueError(f"an extended header of {extra:,} bytes")
            with mrcfile.open(path, header_only=True, permissive=True) as file:
                header, sizes = file.header, file.voxel_size
                if header.mode in (16, 101) or (stamp == _IMOD and flags & _HALF_BYTES):
                    raise OSError(f"{path} holds colours or 4-bit values; save it in mode 1 or 2")
                dtype = mrcfile.utils.data_dtype_from_header(header)
                fei = header.exttyp in (b"FEI1", b"FEI2")
                records = file.indexed_extended_header if fei else None
    except ValueError as error:
        raise ValueError(
            f"{path} is truncated or has a damaged MRC header ({error}); copy it again"
        ) from error
    if header.mode == 0 and stamp == _IMOD and not flags & _SIGNED_BYTES:
        dtype = np.dtype(np.uint8)
    shape = int(header.nz), int(header.ny), int(header.nx)
    mapping = int(header.maps), int(header.mapr), int(header.mapc)
    if as_stored or not any(mapping):
        mapping = 3, 2, 1
    single = shape[0] == 1 and mapping[0] == 3
    stack: Stack = RawStack(path, shape[single:], dtype, 1024 + extra)
    if mapping != (3, 2, 1):
        stack = _in_order(stack, mapping)
    # Writers that know no size leave 0 or 1.
    if 0 < float(sizes.x) < math.inf and float(sizes.x) != 1:
        sides = sizes.x, sizes.y if 0 < float(sizes.y) < math.inf else sizes.x
        width, height = (millimetres(side, "angstrom") or 0.0 for side in sides)
        stack.sides, stack.unit = (width, height), "mm"
    return stack, None if records is None else records["Alpha tilt"].astype(float)


def _in_order(stack: Stack, mapping: tuple[int, int, int]) -> Stack:
    told = f"mapc, mapr, maps = {', '.join(map(str, mapping[::-1]))}"
    if mapping == (3, -2, 1):  # IMOD's mark for rows that are stored from the top
        stack = Arranged(StoredFrames(stack, AXES[-stack.ndim :]), (True, False))
    elif sorted(mapping) == [1, 2, 3]:
        stack = Arranged(StoredFrames(stack, tuple(_AXIS_OF[n] for n in mapping[-stack.ndim :])))
    else:
        raise ValueError(
            f"an MRC header must name each of the axes 1, 2 and 3 once, but {stack.label} has "
            f"{told}; give the stored order with --axes, as in theta:y:x"
        )
    stack.notes = (f"put the axes in order, as the MRC header's {told} says; --axes overrides it",)
    return stack
