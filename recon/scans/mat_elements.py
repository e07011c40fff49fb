"""A check of a MATLAB file's elements, since SciPy trusts every type and size in them."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from recon.scans.stacks import DEFLATE

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {*range(1, 8), 9, 12, 13, 14, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _OPAQUE = 1, 2, 3, 5, 17
_BLOCK = 1 << 16


class _Stream:
    """The bytes of one variable, inflated a block at a time if they are compressed."""

    def __init__(self, file: BinaryIO, size: int, compressed: bool) -> None:
        self.blocks, self.held, self.place = self._blocks(file, size, compressed), b"", 0
        self.spare = 1 << 14  # for structures with no fields, which take memory but no bytes

    @staticmethod
    def _blocks(file: BinaryIO, size: int, compressed: bool) -> Iterator[bytes]:
        stream = zlib.decompressobj()
        for done in range(0, size, _BLOCK):
            block = file.read(min(_BLOCK, size - done))
            if not compressed:
                yield block
            while compressed and (inflated := stream.decompress(block, _BLOCK)):
                yield inflated
                block = stream.unconsumed_tail

    def take(self, size: int) -> bytes:
        """Pass over so many bytes, or as many as are left. Return the first of them."""
        start = b""
        while size and (held := self.held or next(self.blocks, b"")):
            taken, self.held = held[:size], held[size:]
            start += taken[: 256 - len(start)]
            size, self.place = size - len(taken), self.place + len(taken)
        return start


def check_elements(file: BinaryIO, length: int) -> None:
    """Refuse an unknown type, and any claim of more values than follow it."""
    order, start = "<" if file.read(128).endswith(b"IM") else ">", 128
    while start < length:
        file.seek(start)
        kind, size = struct.unpack(order + "II", file.read(8))
        if kind not in (_MATRIX, _COMPRESSED) or start + 8 + size > length:
            raise ValueError(f"no valid element at byte {start}")
        stream, inner = _Stream(file, size, kind == _COMPRESSED), size
        if kind == _COMPRESSED:
            kind, inner = struct.unpack(order + "II", stream.take(8))
            if kind != _MATRIX or inner > DEFLATE * size:
                raise ValueError(f"a variable of {size:,} bytes claims to hold {inner:,}")
        _check_matrix(stream, order, inner)
        stream.take(DEFLATE * size)  # for the checksum
        start += 8 + size


def _check_matrix(stream: _Stream, order: str, length: int) -> None:
    end, members = stream.place + length, 0
    parts: list[tuple[int, bytes]] = []  # flags, shape, name, and then what the class needs
    while stream.place < end and (tag := stream.take(8)):
        kind, size = struct.unpack(order + "II", tag)
        short, stop = kind >> 16, stream.place + size
        if (kind & 0xFFFF) not in _TYPES or short > 4 or (not short and stop > end):
            raise ValueError("an element has no valid type or size")
        if short:  # Its size and its data are in the tag.
            parts.append((short, tag[4 : 4 + short]))
        elif kind == _MATRIX:
            _check_matrix(stream, order, size)
            members += 1
        else:
            parts.append((size, stream.take(size)))
            if stream.place < stop:
                raise ValueError(f"an element claims {size:,} bytes that are not there")
            stream.take(-size % 8)
    if not length or (kind := struct.unpack_from(order + "I", parts[0][1])[0] & 0xFF) == _OPAQUE:
        return
    shape = struct.unpack(f"{order}{parts[1][0] // 4}i", parts[1][1])
    if kind == _CELL:
        room = members
    elif kind in (_STRUCT, _OBJECT):
        (_, width), (names, _) = parts[-2:]
        fields = names // max(struct.unpack(order + "i", width)[0], 1)
        room = members // fields if fields else stream.spare
        stream.spare -= 0 if fields else math.prod(shape)
    else:
        room = sum(size for size, _ in parts[3:]) + 256  # Blank text may be stored as nothing.
    if min(shape) < 0 or (kind != _SPARSE and math.prod(shape) > room):
        raise ValueError(f"an array claims the shape {shape}, but holds less")
