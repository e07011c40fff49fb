"""Counting a program's operations, by following its instructions on a shadow of its memory.

A cell's shadow says whether it holds a sum yet, and whether that has been read. Writing onto a sum
is an addition, and reading a value again is a copy.
"""

from typing import Any

import numpy as np

from boolprod.forms.cost import Cost
from boolprod.forms.stencil import bundles_of, plane_width, stretch
from boolprod.plan import Program
from boolprod.plan.instructions import (
    BLOCK,
    BLOCK_WORDS,
    GATHER,
    LINE,
    LINE_WORDS,
    SPREAD,
    TABLE_WORDS,
    address,
    read_head,
)
from boolprod.support.addresses import pointer
from boolprod.support.compiling import inner, jit
from boolprod.support.indices import FRACTION, Indices, starts_of
from boolprod.support.limits import require

_WRITTEN, _READ = 1, 2


def tally(program: Program, batch: int) -> Cost:
    """Return the operations of `batch` runs of a program."""
    starts = starts_of(np.array([program.in_size, program.out_size, program.shared, program.local]))
    require(int(starts[-1]), "counting this chain", "use its cost instead")
    shadow, counts = np.zeros(starts[-1], np.uint8), np.zeros(3, np.int64)
    _follow(program.code, tuple((starts[:-1] + shadow.ctypes.data).tolist()), counts.ctypes.data)
    return Cost(*(batch * count for count in counts.tolist()))


@inner
def _shadow(at: int) -> Any:
    return pointer(np.uint8(0), at)


@inner
def _entry(counts: int, dst: int, src: int) -> None:
    total, to, origin = pointer(0, counts), _shadow(dst), _shadow(src)
    total[0] += to[0] & _WRITTEN != 0
    total[1] += origin[0] & _READ != 0
    total[2] += 1
    to[0] |= _WRITTEN
    origin[0] |= _READ


@jit
def _follow(code: Indices, bases: tuple[int, ...], counts: int) -> None:
    at = 0
    while at < len(code):
        kind, count, onto = read_head(code[at])
        dst = address(bases, code[at + 1], 1)
        if kind in (LINE, BLOCK):
            length, dst_step, src_step, rows, dst_row, src_row = code[at + 2], 1, 1, 1, 0, 0
            if kind == BLOCK:
                dst_step, src_step, rows = code[at + 3], code[at + 4], code[at + 5]
                dst_row, src_row = code[at + 6], code[at + 7]
            at += LINE_WORDS if kind == LINE else BLOCK_WORDS
            for row in range(rows):
                for i in range(length):
                    to, shift = dst + row * dst_row + i * dst_step, row * src_row + i * src_step
                    if not onto:
                        _shadow(to)[0] = 0
                    for k in range(at, at + count):
                        _entry(counts, to, address(bases, code[k], 1) + shift)
            at += count
            continue
        src = address(bases, code[at + 2], 1)
        table, first, last = code[at + 3], code[at + 4], code[at + 5]
        at += TABLE_WORDS
        if kind == GATHER:
            words = pointer(0, table)
            while first < last:
                for k in range(first + 2, first + 2 + words[first + 1]):
                    _entry(counts, dst + words[first], src + words[k])
                first += 2 + words[first + 1]
            continue
        for bundle in bundles_of(table, first):
            done = 0
            while done >= 0:
                done, out, count, v, u, dv, du = stretch(table, bundle, last, done)
                for i in range(count):
                    cell = (v + i * dv >> FRACTION) * plane_width(table) + (u + i * du >> FRACTION)
                    if kind == SPREAD:
                        _entry(counts, dst + cell, src + out + i)
                    else:
                        _entry(counts, dst + out + i, src + cell)
