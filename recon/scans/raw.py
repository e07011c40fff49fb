"""Formats that store plain samples after a header: .npy and MRC."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError

import numpy as np

from recon.scans.found import Found, Listed, as_views
from recon.scans.stacks import Stack, StoredFrames, check_length
from recon.units import millimetres


class RawStack(Stack):
    """Images that each lie in one piece. Plain reads, since a mapped file counts as memory."""

    def __init__(
        self, path: Path, shape: tuple[int, ...], dtype: np.dtype, offsets: int | Sequence[int]
    ) -> None:
        super().__init__(str(path), shape, dtype)
        size = math.prod(self.shape[1:]) * dtype.itemsize
        if isinstance(offsets, int):
            offsets = range(offsets, offsets + self.shape[0] * size, size)
        check_length(path, (offsets[-1] if isinstance(offsets, range) else max(offsets)) + size)
        self.files, self.offsets, self.swapped = (path.absolute(),), offsets, not dtype.isnative

    def fill(self, out: np.ndarray, first: int, top: int) -> None:
        with self.files[0].open("rb") as file:
            for index, image in enumerate(out, first):
                file.seek(self.offsets[index] + top * self.shape[2] * out.itemsize)
                if file.readinto(image.data.cast("B")) != image.nbytes:
                    raise OSError(f"{self.label} was truncated after it was opened; copy it again")
        if self.swapped:
            out.byteswap(inplace=True)


def npy_stack(path: Path) -> tuple[Stack, bool]:
    """The stored array, and whether it is the transpose of the saved one (Fortran order)."""
    with path.open("rb") as file:
        try:
            old = np.lib.format.read_magic(file) == (1, 0)
            read = np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0
            shape, fortran, dtype = read[not old](file)
        except (ValueError, SyntaxError, TokenError) as error:
            raise ValueError(f"{path} has a truncated or damaged header; copy it again") from error
        return RawStack(path, shape[::-1] if fortran else shape, dtype, file.tell()), fortran


def read_npy(path: Path, axes: str | None) -> Found:
    """A NumPy array of views, or one sinogram."""
    stack, fortran = npy_stack(path)
    views = as_views(stack, axes)
    return Found("NumPy array", StoredFrames(stack, views.axes[::-1]) if fortran else views)


def read_mrc(path: Path, axes: str | None) -> Found:
    """An MRC stack, with its pixel size and the tilts of an FEI extended header."""
    import mrcfile

    check_length(path, 1024)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # The extended header is read at once, so its claim is checked first.
            head = np.fromfile(path, np.uint8, 1024)
            extra = int(head[92:96].view(">i4" if head[212] == 0x11 else "<i4")[0])
            if not 0 <= extra <= path.stat().st_size - 1024:
                raise ValueError(f"an extended header of {extra:,} bytes")
            with mrcfile.open(path, header_only=True, permissive=True) as file:
                header, sizes = file.header, file.voxel_size
                dtype = mrcfile.utils.data_dtype_from_header(header)
                fei = header.exttyp in (b"FEI1", b"FEI2")
                records = file.indexed_extended_header if fei else None
    except ValueError as error:
        raise ValueError(
            f"{path} is truncated or has a damaged MRC header ({error}); copy it again"
        ) from error
    shape = int(header.nz), int(header.ny), int(header.nx)
    stack = RawStack(path, shape[1:] if shape[0] == 1 else shape, dtype, 1024 + extra)
    found = Found("MRC", as_views(stack, axes))
    # Writers that know no size leave 0 or 1.
    if 0 < float(sizes.x) < math.inf and float(sizes.x) != 1:
        found.hints, found.length_unit = {"pixel_size": millimetres(sizes.x, "angstrom")}, "mm"
    if records is not None and np.ptp(tilts := records["Alpha tilt"].astype(float)) > 0:
        found.angles = lambda: Listed(f"the header of {path}", tilts, "deg")
    return found
