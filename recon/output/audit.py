"""Checking an unfinished run's state against its files, which can vouch for most of it."""

import io
from typing import Any

import numpy as np

from recon.output.formats import Format, chunk_path
from recon.output.publish import is_swapped
from recon.output.state import Slabs, State
from recon.output.volume import DTYPE
from recon.output.writer import CUTS, SlabWriter, edges_at, read_edges, read_slice


def check_files(state: State, form: Format, writer: SlabWriter, size: int, slabs: Slabs) -> None:
    """Refuse a state whose files cannot hold what it records, as after a broken copy."""
    data, (nz, ny, nx) = writer.data, writer.shape
    image = ny * nx * DTYPE.itemsize
    edges = [0, *(z for slab in sorted(slabs) for z in slab), nz]
    if edges != sorted(edges) or any(start == stop for start, stop in slabs):
        raise state.damaged("its slabs overlap, are empty or lie outside the volume")
    if is_swapped(data):
        raise state.damaged("its volume was finished, and has since been moved")
    needed = {data.with_suffix(CUTS): edges_at(writer, edges[-2]) if slabs else 0}
    if form.locate is None:
        needed |= {chunk_path(data, z): 0 for z in range(nz)}
        needed |= {chunk_path(data, z): image for slab in slabs for z in range(*slab)}
    else:
        needed[data] = size
    for path, least in needed.items():
        if not path.is_file() or path.stat().st_size < least:
            raise state.damaged(f"{path.relative_to(state.folder)} is missing or cut short")
    found: tuple[int | None, int] = None, 0
    if form.locate is not None:
        with data.open("rb") as file:
            try:
                found = form.locate(_Sealed(file, form.signature)), data.stat().st_size
            except Exception as error:  # Each reader fails in its own way.
                raise state.damaged(f"the header of {data.name} cannot be read") from error
    for key, stated, true in zip(("offset", "size"), (writer.offset, size), found, strict=True):
        if stated != true:
            raise state.damaged(f"state.json has {key} {stated}, but that of {data.name} is {true}")


def shows_values(state: State, writer: SlabWriter, slices: range) -> bool:
    """Whether the files prove that these slices were written, and refuse if they disagree.

    A slice's cuts are written after its values are on the disk, and a hole reads as zeros. So cuts
    that are not all zeros are proof, and their row must be that of the slice.
    """
    _, ny, nx = writer.shape
    shown = True
    for z in slices:
        edges = read_edges(writer, z)
        if not edges.any() or not np.isfinite(edges).all():
            shown = False
        elif read_slice(writer, z, slice(ny // 2, ny // 2 + 1)).tobytes() != edges[:nx].tobytes():
            raise state.damaged(f"slice {z} is not as it was written")
    return shown


class _Sealed(io.RawIOBase):
    """A shell as its format's reader needs it: with the signature that the file still lacks."""

    def __init__(self, file: io.BufferedReader, signature: bytes) -> None:
        self._file, self._signature = file, signature

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        view, missing = memoryview(buffer).cast("B"), self._signature[self._file.tell() :]
        count = self._file.readinto(view)
        view[: min(len(missing), count)] = missing[:count]
        return count
