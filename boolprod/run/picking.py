"""Loading cells that lie at a fractional stride, a vector at a time.

Hardware gathers are slow. But up to a stride of two, the cells for one vector lie within two, from
which a permutation picks them. The opposite direction needs two such picks, and measures no faster
than a plain loop.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from boolprod.run.cells import VECTOR, Cells
from boolprod.support.indices import FRACTION
from boolprod.support.vectors import WORD, permuted, repeated

_LONG = ir.IntType(64)
_COUNT = VECTOR // 4  # every type is permuted as 32-bit words
_WORDS = ir.VectorType(WORD, _COUNT)


def _in_words(cells: Cells) -> bool:
    return 4 <= cells.size < VECTOR


@intrinsic
def can_pick(_: Any, like: Cells) -> Any:
    return types.boolean(like), lambda *_: ir.IntType(1)(_in_words(like))


@intrinsic
def picked(_: Any, like: Cells, row: Any, width: Any, u: Any, du: Any) -> Any:
    """Return the cells ``u + i du`` of a row that is at least two vectors wide."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        (zero, row, width, u, du), each = args, like.size // 4
        if not _in_words(like):
            return zero
        every = partial(repeated, builder, lanes=_COUNT)
        window, limit = builder.lshr(u, _LONG(FRACTION)), builder.sub(width, _LONG(2 * like.count))
        window = builder.select(builder.icmp_signed("<", window, limit), window, limit)
        start = builder.sub(u, builder.shl(window, _LONG(FRACTION)))
        ranks = ir.VectorType(_LONG, _COUNT)([word // each for word in range(_COUNT)])
        places = builder.add(every(start), builder.mul(every(du), ranks))
        words = builder.trunc(builder.lshr(places, every(_LONG(FRACTION))), _WORDS)
        within = _WORDS([word % each for word in range(_COUNT)])
        words = builder.add(builder.mul(words, every(WORD(each))), within)
        lanes = builder.and_(words, every(WORD(_COUNT - 1)))
        address = builder.add(row, builder.mul(window, _LONG(like.size)))
        sources = (like.load(builder, _WORDS, address, _LONG(offset)) for offset in (0, VECTOR))
        halves = [permuted(builder, source, lanes) for source in sources]
        early = builder.icmp_signed("<", words, every(WORD(_COUNT)))
        return builder.bitcast(builder.select(early, *halves), zero.type)

    return like(like, *[types.int64] * 4), emit
