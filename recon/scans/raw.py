"""Plain samples after a header, and the .npy format."""

import math
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError

import numpy as np

from recon.scans.found import Found, as_views
from recon.scans.stacks import Stack, StoredFrames, check_length


class RawStack(Stack):
    """Images that are each contiguous. Plain reads, since a mapped file counts as memory."""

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
            if not old:  # NumPy would make room for the whole of the header that is claimed.
                check_length(path, int.from_bytes(file.read(4), "little"))
                file.seek(8)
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
