"""OLE2 containers. olefile reads a stream whole, so images are read from their sectors here."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import olefile

from recon.scans.stacks import Stack, check_length, check_room

# A short stream itself, or the runs of a long one: their ends in it, and their places in the file.
Place = bytes | tuple[np.ndarray, np.ndarray]


@contextmanager
def _damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # Each bad table fails in its own way.
        raise ValueError(f"{path} is truncated or damaged; copy it again. OLE: {error}") from error


class Container:
    """The streams of a file, by names in any case."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, path.stat().st_size
        with path.open("rb") as file:
            head = file.read(76)
        with _damage(path):
            # olefile believes these counts, and would go round a looped chain as often.
            shift, small, tables, minis, more = struct.unpack("<30xHH10xI16xI4xI", head)
            if shift not in (9, 12) or small != 6 or max(tables, minis, more) << shift > self.size:
                raise ValueError("its header does not fit its length")
            self.ole = olefile.OleFileIO(str(path))
        try:
            with _damage(path):
                self.streams = dict(self._walk(self.ole.root, ""))
                if any(entry.size > self.size for entry in (self.ole.root, *self.streams.values())):
                    raise ValueError("a stream is longer than the file")
        except BaseException:
            self.close()
            raise
        self.next = np.array(self.ole.fat, np.uint32)
        self.breaks = np.flatnonzero(self.next != np.arange(1, len(self.next) + 1))

    def _walk(self, folder: olefile.olefile.OleDirectoryEntry, prefix: str) -> Iterator[tuple]:
        for entry in folder.kids:
            if entry.entry_type == olefile.STGTY_STREAM:
                yield prefix + entry.name.lower(), entry
            elif not prefix:
                yield from self._walk(entry, f"{entry.name.lower()}/")

    def close(self) -> None:
        self.ole.close()

    def __contains__(self, name: str) -> bool:
        return name.lower() in self.streams

    def length(self, name: str) -> int:
        """The bytes in a stream, or 0 if there is none."""
        return int(self.streams[name.lower()].size) if name in self else 0

    def values(self, name: str, dtype: str, count: int) -> np.ndarray:
        """The first numbers of a stream, which must be finite."""
        data = self._bytes(name, count * np.dtype(dtype).itemsize)
        if not np.isfinite(values := np.frombuffer(data, dtype, count)).all():
            raise ValueError(f"{name} in {self.path} is not finite; copy the file again")
        return values.astype(np.float64)

    def number(self, name: str, dtype: str, default: float | None = None) -> float:
        if default is not None and not self.length(name):
            return default
        return float(self.values(name, dtype, 1)[0])

    def _entry(self, name: str, size: int) -> olefile.olefile.OleDirectoryEntry:
        if name not in self or self.length(name) < size:
            raise ValueError(f"{self.path} lacks {name}, or a part of it; copy the file again")
        return self.streams[name.lower()]

    def _bytes(self, name: str, size: int) -> bytes:
        self._entry(name, size)
        with _damage(self.path):
            if len(data := self.ole.openstream(name).read(size)) < size:
                raise ValueError(f"{name} breaks off")
        return bytes(data)

    def place(self, name: str, size: int) -> Place:
        """Where a stream of exactly `size` bytes lies."""
        entry, side = self._entry(name, size), self.ole.sectorsize
        if entry.size != size:
            raise ValueError(
                f"{name} in {self.path} has {entry.size:,} bytes, but the size and type of an "
                f"image make {size:,}; copy the file again"
            )
        if size < self.ole.minisectorcutoff:
            return self._bytes(name, size)
        sector, ends, starts = entry.isectStart, [0], []
        while ends[-1] < size:
            run = np.searchsorted(self.breaks, sector)
            if run == len(self.breaks):
                raise ValueError(f"{self.path} is truncated or damaged in {name}; copy it again")
            last = int(self.breaks[run])
            starts.append((sector + 1) * side)
            ends.append(min(size, ends[-1] + (last + 1 - sector) * side))
            sector = int(self.next[last])
        if len(set(starts)) < len(starts):
            raise ValueError(f"{self.path} is damaged in {name}; copy it again")
        check_length(self.path, int((starts + np.diff(ends)).max()))
        return np.array(ends), np.array(starts)


class Streams(Stack):
    """An image in each of some streams."""

    def __init__(
        self, file: Container, names: list[str], size: tuple[int, int], dtype: str
    ) -> None:
        super().__init__(str(file.path), (len(names), *size), np.dtype(dtype))
        length = size[0] * size[1] * self.dtype.itemsize
        check_room(self.label, len(names) * length, file.size, 1)
        self.files = (file.path.absolute(),)
        self.places = [file.place(name, length) for name in names]

    def fill(self, out: np.ndarray, first: int, top: int) -> None:
        with self.files[0].open("rb") as file:
            for image, place in zip(out, self.places[first:], strict=False):
                rest, at = image.data.cast("B"), top * image[0].nbytes
                if isinstance(place, bytes):
                    rest[:] = place[at : at + len(rest)]
                    continue
                ends, starts = place
                while len(rest):
                    run = np.searchsorted(ends, at, "right") - 1
                    file.seek(starts[run] + at - ends[run])
                    if not (count := file.readinto(rest[: ends[run + 1] - at])):
                        raise OSError(f"{self.label} was truncated after it was opened")
                    rest, at = rest[count:], at + count
