"""The inner loops of the executor's instructions. `dst` and sources are addresses."""

from functools import partial
from typing import Any

import numpy as np

from boolprod.forms.stencil import bundles_of, plane_width, stretch
from boolprod.run.native import (
    VECTOR,
    cell_size,
    sum_backwards,
    sum_cell,
    sum_every_other,
    sum_vector,
    transpose_square,
)
from boolprod.run.picking import collect
from boolprod.support.addresses import pointer
from boolprod.support.compiling import inner
from boolprod.support.indices import FRACTION, ONE


@inner
def sum_line(
    zero: Any, dst: int, sources: tuple[int, ...], length: int, onto: bool, shift: int = 0
) -> None:
    """Sum `length` contiguous bytes, taken `shift` bytes after each source."""
    if onto or length < VECTOR:
        whole = length & -VECTOR
        for i in range(0, whole, VECTOR):
            sum_vector(zero, dst, i, sources, shift + i, True)
        for i in range(whole, length, cell_size(zero)):
            sum_cell(zero, dst, i, sources, shift + i, onto)
        return
    # Overlapping vectors at both ends leave the loop aligned stores and no scalar tail.
    sum_vector(zero, dst, 0, sources, shift, False)
    i = VECTOR - (dst & VECTOR - 1 & -cell_size(zero))
    while i < length - 2 * VECTOR:
        sum_vector(zero, dst, i, sources, shift + i, False)
        sum_vector(zero, dst, i + VECTOR, sources, shift + i + VECTOR, False)
        i += 2 * VECTOR
    if i < length - VECTOR:
        sum_vector(zero, dst, i, sources, shift + i, False)
    sum_vector(zero, dst, length - VECTOR, sources, shift + length - VECTOR, False)


@inner
def sum_block(
    zero: Any, dst: int, sources: tuple[int, ...], shape: tuple[int, ...], onto: bool
) -> None:
    length, dst_step, src_step, rows, dst_row, src_row = shape
    size = cell_size(zero)
    whole = length * size & -VECTOR if dst_step == 1 else 0
    for row in range(rows):
        to, shift, done = dst + row * dst_row * size, row * src_row * size, whole // size
        if src_step == 1:
            for i in range(0, whole, VECTOR):
                sum_vector(zero, to, i, sources, shift + i, onto)
        elif src_step == 2:
            for i in range(0, whole, VECTOR):
                sum_every_other(zero, to, i, sources, shift + 2 * i, onto)
        elif src_step == -1:
            for i in range(0, whole, VECTOR):
                sum_backwards(zero, to, i, sources, shift - i, onto)
        else:
            done = 0
        for i in range(done, length):
            sum_cell(zero, to, i * dst_step * size, sources, shift + i * src_step * size, onto)


@inner
def fold(zero: Any, dst: int, src: int, shape: tuple[int, ...], onto: bool) -> None:
    """Sum each row into one cell, or copy one cell along each row."""
    length, dst_step, _, rows, dst_row, src_row = shape
    for row in range(rows):
        to = pointer(zero, dst + row * dst_row * cell_size(zero))
        origin = pointer(zero, src + row * src_row * cell_size(zero))
        value = origin[0] if dst_step else _total(zero, origin, length)
        for i in range(length if dst_step else 1):
            to[i] = to[i] + value if onto else value


@partial(inner, fastmath={"reassoc"})
def _total(zero: Any, cells: Any, count: int) -> Any:
    """The order of this sum is the compiler's, and depends on nothing but `count`."""
    for i in range(count):
        zero += cells[i]
    return zero


@inner
def transpose(zero: Any, dst: int, src: int, shape: tuple[int, ...], onto: bool) -> bool:
    """Run a block that is a transposition in squares, and tell whether it was one."""
    length, dst_step, src_step, rows, dst_row, src_row = shape
    size = cell_size(zero)
    side = VECTOR // size
    if dst_step != 1 or abs(src_row) != 1 or abs(src_step) <= 4 or dst_row < length:
        return False
    down, up = dst_row * size, src_step * size
    if src_row < 0:
        dst, src, down = dst + (rows - 1) * down, src - (rows - 1) * size, -down
    wide, high = length - length % side, rows - rows % side
    for i in range(0, wide, side):
        for row in range(0, high, side):
            to, start = dst + row * down + i * size, src + i * up + row * size
            transpose_square(zero, to, down, start, up, onto)
    for row in range(rows):
        for i in range(wide if row < high else 0, length):
            sum_cell(zero, dst, row * down + i * size, (src,), i * up + row * size, onto)
    return True


@inner
def gather(zero: Any, dst: int, src: int, table: Any, at: int, end: int) -> None:
    outputs, inputs = pointer(zero, dst), pointer(zero, src)
    while at < end:
        cell, stop = table[at], at + 2 + table[at + 1]
        total = outputs[cell]
        for k in range(at + 2, stop):
            total += inputs[table[k]]
        outputs[cell], at = total, stop


@inner
def gather_lanes(zero: Any, dst: int, src: int, table: Any, at: int, end: int, size: int) -> None:
    while at < end:
        to, stop, at = dst + table[at] * size, at + 2 + table[at + 1], at + 2
        while at + 3 <= stop:
            terms = (
                to,
                src + table[at] * size,
                src + table[at + 1] * size,
                src + table[at + 2] * size,
            )
            for i in range(0, size, VECTOR):
                sum_vector(zero, to, i, terms, i, False)
            at += 3
        for k in range(at, stop):
            for i in range(0, size, VECTOR):
                sum_vector(zero, to, i, (src + table[k] * size,), i, True)
        at = stop


@inner
def sum_block_of_lanes(
    zero: Any, dst: int, src: int, shape: tuple[int, ...], size: int, onto: bool
) -> None:
    length, dst_step, src_step, rows, dst_row, src_row = shape
    for row in range(rows):
        for k in range(length):
            to, origin = row * dst_row + k * dst_step, row * src_row + k * src_step
            for i in range(0, size, VECTOR):
                sum_vector(zero, dst + to * size, i, (src + origin * size,), i, onto)


@inner
def stencil_tap(
    zero: Any, outputs: int, plane: int, record: int, group: int, tap: int, spreads: bool
) -> None:
    """Add one plane onto the outputs of a group, or spread them onto it."""
    size, width = cell_size(zero), plane_width(record)
    for bundle in bundles_of(record, group):
        done = np.int64(0)
        while done >= 0:
            done, out, count, v, u, dv, du = stretch(record, bundle, tap, done)
            sums, row = pointer(zero, outputs + out * size), plane + (v >> FRACTION) * width * size
            if dv:
                cells = pointer(zero, plane)
                for i in range(count):
                    _exchange(sums, i, cells, (v >> FRACTION) * width + (u >> FRACTION), spreads)
                    v, u = v + dv, u + du
            elif du == ONE and count > 1:
                a, b = outputs + out * size, row + (u >> FRACTION) * size
                sum_line(zero, b if spreads else a, (a if spreads else b,), count * size, True)
            elif spreads or not collect(zero, outputs + out * size, row, width, count, u, du):
                for i in range(count):
                    _exchange(sums, i, pointer(zero, row), u >> FRACTION, spreads)
                    u += du


@inner
def _exchange(sums: Any, i: int, cells: Any, k: int, spreads: bool) -> None:
    if spreads:
        cells[k] += sums[i]
    else:
        sums[i] += cells[k]
