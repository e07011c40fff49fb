"""The executor: it knows instructions, and is compiled once for each element type."""

from typing import Any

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
from boolprod.run.loops import (
    fold,
    gather,
    gather_lanes,
    stencil_tap,
    sum_block,
    sum_block_of_lanes,
    sum_line,
    transpose,
)
from boolprod.run.native import cell_size
from boolprod.support.addresses import fetch_add, give_way, pointer
from boolprod.support.compiling import inner, jit
from boolprod.support.indices import Indices

TAKEN, DONE = 0, 16  # counters that threads share, on separate cache lines
COUNTERS = 24


@jit
def execute(
    zero: Any,
    code: Indices,
    tasks: Indices,
    counters: Indices,
    x: tuple[int, int],
    out: tuple[int, int],
    batch: int,
    lanes: int,
    shared: int,
    local: int,
    together: bool,
    turns: int,
) -> bool:
    """Take work `turns` times, and tell whether there may be more. Threads call this at once.

    `x` and `out` are an address and the bytes of one batch item. Threads work `together` on each
    item, task by task, or else take whole items. Any one of them would finish alone. With several
    `lanes`, whole vectors of them, each cell of an item stands for so many values side by side.
    """
    taken, done = counters.ctypes.data + 8 * TAKEN, counters.ctypes.data + 8 * DONE
    count = len(tasks) if together else 1
    for _ in range(turns):
        ticket = fetch_add(taken, 1)
        if ticket >= batch * count:
            return False
        item, task = ticket // count, ticket % count
        first, end = 0, len(code)
        if together:
            first, end = tasks[task, 0], tasks[task, 1]
            while fetch_add(done, 0) < item * count + tasks[task, 2]:
                give_way()
        bases = x[0] + item * x[1], out[0] + item * out[1], shared, local
        _interpret(zero, pointer(0, code.ctypes.data), first, end, bases, lanes)
        fetch_add(done, 1)
    return True


@jit
def finish(counters: Indices, tickets: int) -> None:
    """Hand out no more work, and wait for that which has been taken."""
    taken = min(fetch_add(counters.ctypes.data + 8 * TAKEN, tickets), tickets)
    while fetch_add(counters.ctypes.data + 8 * DONE, 0) < taken:
        give_way()


@inner
def _interpret(zero: Any, code: Any, at: int, end: int, bases: tuple[int, ...], lanes: int) -> None:
    size = cell_size(zero) * lanes
    while at < end:
        kind, count, onto = read_head(code[at])
        dst = address(bases, code[at + 1], size)
        if kind == LINE:
            length, at = code[at + 2] * size, at + LINE_WORDS
            if count == 0:
                sum_line(zero, dst, (), length, False)
            elif count == 1:
                sum_line(zero, dst, _one(code, at, bases, size), length, onto)
            elif count == 2:
                sum_line(zero, dst, _two(code, at, bases, size), length, onto)
            elif count == 3:
                sum_line(zero, dst, _three(code, at, bases, size), length, onto)
            else:
                sum_line(zero, dst, _four(code, at, bases, size), length, onto)
            at += count
        elif kind == BLOCK:
            shape = _shape(code, at + 2)
            at += BLOCK_WORDS
            if lanes > 1:
                for k in range(count):
                    sum_block_of_lanes(
                        zero, dst, address(bases, code[at + k], size), shape, size, onto or k > 0
                    )
            elif count == 1:
                sources = _one(code, at, bases, size)
                if shape[1] * shape[2] == 0 and shape[1] + shape[2] == 1:
                    fold(zero, dst, sources[0], shape, onto)
                elif not transpose(zero, dst, sources[0], shape, onto):
                    sum_block(zero, dst, sources, shape, onto)
            elif count == 2:
                sum_block(zero, dst, _two(code, at, bases, size), shape, onto)
            elif count == 3:
                sum_block(zero, dst, _three(code, at, bases, size), shape, onto)
            else:
                sum_block(zero, dst, _four(code, at, bases, size), shape, onto)
            at += count
        else:
            src, table = address(bases, code[at + 2], size), code[at + 3]
            if lanes > 1:
                gather_lanes(zero, dst, src, pointer(0, table), code[at + 4], code[at + 5], size)
            elif kind == GATHER:
                gather(zero, dst, src, pointer(0, table), code[at + 4], code[at + 5])
            elif kind == SPREAD:
                stencil_tap(zero, src, dst, table, code[at + 4], code[at + 5], True)
            else:
                stencil_tap(zero, dst, src, table, code[at + 4], code[at + 5], False)
            at += TABLE_WORDS


@inner
def _shape(code: Any, at: int) -> tuple[int, ...]:
    return code[at], code[at + 1], code[at + 2], code[at + 3], code[at + 4], code[at + 5]


@inner
def _one(code: Any, at: int, bases: tuple[int, ...], size: int) -> tuple[int, ...]:
    return (address(bases, code[at], size),)


@inner
def _two(code: Any, at: int, bases: tuple[int, ...], size: int) -> tuple[int, ...]:
    return _one(code, at, bases, size) + _one(code, at + 1, bases, size)


@inner
def _three(code: Any, at: int, bases: tuple[int, ...], size: int) -> tuple[int, ...]:
    return _two(code, at, bases, size) + _one(code, at + 2, bases, size)


@inner
def _four(code: Any, at: int, bases: tuple[int, ...], size: int) -> tuple[int, ...]:
    return _two(code, at, bases, size) + _two(code, at + 2, bases, size)
