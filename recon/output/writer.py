"""Filling a volume by slabs, from any thread or process."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from boolprod.support import require
from recon.output.disk import explained, write_at
from recon.output.formats import chunk_path
from recon.output.volume import DTYPE, Shape

CUTS = ".cuts"


class Written(NamedTuple):
    """The receipt for slices `start` to `stop` - 1, which are on the disk."""

    start: int
    stop: int


@dataclass(frozen=True)
class SlabWriter:
    """Writes slabs in any order. It holds no open file, and pickles to a few hundred bytes."""

    target: Path
    data: Path
    shape: Shape
    offset: int | None

    def write(self, start: int, slab: np.ndarray) -> Written:
        """Write `slab` [z, y, x] from slice `start` on, and wait until it is on the disk.

        The wait takes no CPU and releases the GIL: call this beside the next slab's computation.
        Writing the same slab again, even at the same time, changes nothing.
        """
        nz, ny, nx = self.shape
        start = int(start)
        if slab.shape[1:] != (ny, nx) or not 0 <= start < start + len(slab) <= nz:
            raise ValueError(
                f"a slab of shape {slab.shape} at slice {start} does not fit the "
                f"volume {self.shape}"
            )
        slab = as_finite(slab, start, str(self.target))
        # A vertical cut touches every slice, so it is set aside now instead of being read back.
        edges = np.concatenate([slab[:, ny // 2], slab[:, :, nx // 2]], axis=1)
        cuts = [(edges_at(self, start), edges)]
        if start <= nz // 2 < start + len(slab):
            cuts.append((0, slab[nz // 2 - start]))
        with explained(self.target, "pass --resume"):
            try:
                if self.offset is None:
                    for z, image in enumerate(slab, start):
                        write_at(chunk_path(self.data, z), (0, image))
                else:
                    write_at(self.data, (self.offset + start * slab[0].nbytes, slab))
                write_at(self.data.with_suffix(CUTS), *cuts)
            except FileNotFoundError as error:
                raise FileNotFoundError(
                    f"{self.data.parent} is gone, or cannot be seen from this machine; keep it "
                    "during the run, on a file system that all workers share"
                ) from error
        return Written(start, start + len(slab))


def as_finite(slab: np.ndarray, start: int, name: str) -> np.ndarray:
    """Slices from `start` on in the type of an output, unless a value does not fit it."""
    with np.errstate(over="ignore"):
        slab = np.ascontiguousarray(slab, DTYPE)
    for z, image in enumerate(slab, start):
        if not np.isfinite(image).all():
            raise ValueError(
                f"slice {z} of {name} would hold NaN or infinity, as float32 ends at "
                "3.4e38; check the scan's values, and give the lengths in a unit nearer to "
                "the size of a pixel"
            )
    return slab


def edges_at(writer: SlabWriter, z: int) -> int:
    """The byte in the file of cuts at which a slice's central row and column begin."""
    _, ny, nx = writer.shape
    return (ny * nx + z * (ny + nx)) * DTYPE.itemsize


def read_edges(writer: SlabWriter, z: int) -> np.ndarray:
    """The central row of a written slice, and then its central column."""
    path = writer.data.with_suffix(CUTS)
    return np.fromfile(path, DTYPE, sum(writer.shape[1:]), offset=edges_at(writer, z))


def read_slice(writer: SlabWriter, z: int, rows: slice = slice(None)) -> np.ndarray:
    """A written slice [y, x], or some consecutive rows of it."""
    _, ny, nx = writer.shape
    start, stop, _ = rows.indices(ny)
    path, first = writer.data, (writer.offset or 0) + z * ny * nx * DTYPE.itemsize
    if writer.offset is None:
        path, first = chunk_path(writer.data, z), 0
    first += start * nx * DTYPE.itemsize
    return np.fromfile(path, DTYPE, (stop - start) * nx, offset=first).reshape(-1, nx)


def read_volume(writer: SlabWriter) -> np.ndarray:
    """A finished volume: a read-only map of its file, or a copy of its chunks."""
    if writer.offset is not None:
        return np.memmap(writer.target, DTYPE, "r", writer.offset, writer.shape)
    advice = "it is written whole, so read parts of it with zarr"
    require(math.prod(writer.shape) * DTYPE.itemsize, f"returning {writer.target}", advice)
    volume, published = np.empty(writer.shape, DTYPE), replace(writer, data=writer.target)
    for z, image in enumerate(volume):
        image[...] = read_slice(published, z)
    return volume


def read_cuts(writer: SlabWriter) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The central cuts [y, x], [z, x] and [z, y] of a volume whose slabs are all written."""
    nz, ny, nx = writer.shape
    values = np.fromfile(writer.data.with_suffix(CUTS), DTYPE)
    edges = values[ny * nx :].reshape(nz, nx + ny)
    return values[: ny * nx].reshape(ny, nx), edges[:, :nx], edges[:, nx:]
