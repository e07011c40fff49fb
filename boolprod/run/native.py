"""What the kernels need and Numba does not offer: vectors at raw addresses.

Addresses are plain integers, so no kernel pays for reference counts or alias checks. The
argument `zero` only carries the element type. Vectors are LLVM's own, and fit any processor.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR = 32  # bytes
_WORD = ir.IntType(64)


class Cells:
    """Emits operations on a vector of `count` cells; a complex cell is two lanes."""

    def __init__(self, context: Any, builder: Any, kind: Any, count: int | None = None) -> None:
        self.builder = builder
        self.size = kind.bitwidth // 8
        self.count = count or VECTOR // self.size
        lane = getattr(kind, "underlying_float", kind)
        self.lanes = kind.bitwidth // lane.bitwidth
        self.type = ir.VectorType(context.get_value_type(lane), self.count * self.lanes)
        self.add = builder.add if isinstance(kind, types.Integer) else builder.fadd

    def _pointer(self, address: Any, offset: Any) -> Any:
        offset = _WORD(offset) if isinstance(offset, int) else offset
        start = self.builder.inttoptr(address, ir.IntType(8).as_pointer())
        return self.builder.bitcast(self.builder.gep(start, [offset]), self.type.as_pointer())

    def load(self, address: Any, offset: Any = 0) -> Any:
        return self.builder.load(self._pointer(address, offset), typ=self.type, align=1)

    def total(self, addresses: list[Any], offset: Any) -> Any:
        value = self.load(addresses[0], offset) if addresses else self.type(None)
        for address in addresses[1:]:
            value = self.add(value, self.load(address, offset))
        return value

    def store(self, value: Any, address: Any, offset: Any, onto: Any) -> None:
        with self.builder.if_else(onto) as (adding, setting):
            with adding:
                total = self.add(self.load(address, offset), value)
                self.builder.store(total, self._pointer(address, offset), align=1)
            with setting:
                self.builder.store(value, self._pointer(address, offset), align=1)

    def pick(self, first: Any, second: Any, cells: Any) -> Any:
        lanes = [cell * self.lanes + lane for cell in cells for lane in range(self.lanes)]
        return self.builder.shuffle_vector(
            first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
        )


def _summing(read: Callable[[Cells, list[Any], Any], Any], count: int | None = None) -> Any:
    """Make ``f(zero, dst, dst_offset, sources, src_offset, onto)``, offsets in bytes.

    It stores the sum of what `read` takes at a tuple of addresses, or adds it `onto` what is there.
    """

    def typer(_: Any, zero: Any, dst: Any, at: Any, sources: Any, offset: Any, onto: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
            cells = Cells(context, builder, zero, count)
            value = read(cells, cgutils.unpack_tuple(builder, args[3]), args[4])
            cells.store(value, args[1], args[2], args[5])

        word = types.int64
        return types.void(zero, word, word, sources, word, types.boolean), emit

    return intrinsic(typer)


def _every_other(cells: Cells, sources: list[Any], offset: Any) -> Any:
    # The second load overlaps the first, so that nothing past the last cell is read.
    later = cells.builder.add(offset, _WORD(VECTOR - cells.size))
    picked = [2 * i + (2 * i >= cells.count) for i in range(cells.count)]
    return cells.pick(cells.total(sources, offset), cells.total(sources, later), picked)


def _backwards(cells: Cells, sources: list[Any], offset: Any) -> Any:
    value = cells.total(sources, cells.builder.sub(offset, _WORD(VECTOR - cells.size)))
    return cells.pick(value, value, reversed(range(cells.count)))


sum_cell = _summing(Cells.total, count=1)
sum_vector = _summing(Cells.total)
sum_every_other = _summing(_every_other)
sum_backwards = _summing(_backwards)


@intrinsic
def transpose_square(_: Any, zero: Any, dst: Any, down: Any, src: Any, up: Any, onto: Any) -> Any:
    """Transpose a square one vector wide, whose rows lie `up` and then `down` bytes apart."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        cells = Cells(context, builder, zero)
        n = cells.count
        rows = [cells.load(args[3], builder.mul(args[4], _WORD(i))) for i in range(n)]
        half = n // 2
        while half:
            for i in (i for i in range(n) if not i & half):
                pair = rows[i], rows[i + half]
                rows[i] = cells.pick(*pair, [n + j - half if j & half else j for j in range(n)])
                rows[i + half] = cells.pick(
                    *pair, [j + (n if j & half else half) for j in range(n)]
                )
            half //= 2
        for i, row in enumerate(rows):
            cells.store(row, args[1], builder.mul(args[2], _WORD(i)), args[5])

    word = types.int64
    return types.void(zero, word, word, word, word, types.boolean), emit


@intrinsic
def cell_size(_: Any, zero: Any) -> Any:
    """Return the bytes of one element."""
    return types.int64(zero), lambda *_: _WORD(zero.bitwidth // 8)
