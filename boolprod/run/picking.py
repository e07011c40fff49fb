"""Collecting cells that lie at a fractional stride, a vector at a time.

Hardware gathers are slow. But up to a stride of two, the cells for one vector lie within two, from
which a permutation picks them. The opposite direction needs two such picks, and measures no faster
than a plain loop.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from boolprod.run.native import VECTOR, Cells, cell_size
from boolprod.support.compiling import inner
from boolprod.support.indices import FRACTION, ONE
from boolprod.support.vectors import WORD, permuted, repeated

_LONG = ir.IntType(64)
_COUNT = VECTOR // 4  # every type is permuted as 32-bit words
_WORDS = ir.VectorType(WORD, _COUNT)


@inner
def collect(zero: Any, sums: int, row: int, width: int, count: int, u: int, du: int) -> bool:
    """Add cell ``u + i du`` of a row onto output i, or tell that vectors do not fit."""
    lanes = VECTOR // cell_size(zero)
    fits = count >= lanes and width >= 2 * lanes and 0 < du <= 2 * ONE
    if fits:
        _sweep(zero, sums, count - lanes, row, width - 2 * lanes, u, du)
    return fits


@intrinsic
def _sweep(_: Any, zero: Any, sums: Any, last: Any, row: Any, limit: Any, u: Any, du: Any) -> Any:
    """Add onto the vectors at outputs 0 to `last`. No window starts after cell `limit`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        cells, (_, sums, last, row, limit, u, du) = Cells(context, builder, zero), args

        def summed(at: Any) -> tuple[Any, ...]:
            offset = builder.mul(at, _LONG(cells.size))
            term = _picked(cells, row, limit, builder.add(u, builder.mul(at, du)), du)
            return cells.add(cells.load(sums, offset), term), sums, offset, cgutils.false_bit

        final = summed(last)  # it overlaps the one before, so it is read first and stored last
        with cgutils.for_range_slice(builder, _LONG(0), last, _LONG(cells.count)) as (at, _):
            cells.store(*summed(at))
        cells.store(*final)

    return types.void(zero, *[types.int64] * 6), emit


def _picked(cells: Cells, row: Any, limit: Any, u: Any, du: Any) -> Any:
    builder, each = cells.builder, cells.size // 4
    every = partial(repeated, builder, lanes=_COUNT)
    window = builder.lshr(u, _LONG(FRACTION))
    window = builder.select(builder.icmp_signed("<", window, limit), window, limit)
    start = builder.sub(u, builder.shl(window, _LONG(FRACTION)))
    ranks = ir.VectorType(_LONG, _COUNT)([word // each for word in range(_COUNT)])
    places = builder.add(every(start), builder.mul(every(du), ranks))
    words = builder.trunc(builder.lshr(places, every(_LONG(FRACTION))), _WORDS)
    within = _WORDS([word % each for word in range(_COUNT)])
    words = builder.add(builder.mul(words, every(WORD(each))), within)
    lanes = builder.and_(words, every(WORD(_COUNT - 1)))
    address = builder.add(row, builder.mul(window, _LONG(cells.size)))
    sources = (builder.bitcast(cells.load(address, offset), _WORDS) for offset in (0, VECTOR))
    halves = [permuted(builder, source, lanes) for source in sources]
    early = builder.icmp_signed("<", words, every(WORD(_COUNT)))
    return builder.bitcast(builder.select(early, *halves), cells.type)
