"""The instructions that the planner writes and the executor reads, as a stream of int64 words.

    LINE     head, dst, length, sources...
    BLOCK    head, dst, length, dst step, src step, rows, dst row, src row, sources...
    GATHER   head, dst, src, table, first word, end word
    COLLECT  head, dst, src, stencil record, group, tap
    SPREAD   head, dst, src, stencil record, group, tap

COLLECT and SPREAD take one plane of a stencil, in its two directions.

The head holds the kind, the count of sources, and whether the sum goes onto what is there. A sum
of no sources clears its cells. A place is a cell number and one of four spaces.
"""

from boolprod.support.compiling import inner

LINE, GATHER, COLLECT, SPREAD, BLOCK = range(5)
INPUT, OUTPUT, SHARED, LOCAL = range(4)
SPACES = 4
MOST_SOURCES = 4
LINE_WORDS, BLOCK_WORDS, TABLE_WORDS = 3, 8, 6


@inner
def head(kind: int, sources: int, onto: bool) -> int:
    return kind | sources << 4 | onto << 8


@inner
def read_head(word: int) -> tuple[int, int, bool]:
    return word & 15, word >> 4 & 15, word >> 8 != 0


@inner
def address(bases: tuple[int, ...], place: int, size: int) -> int:
    return bases[place & SPACES - 1] + (place >> 2) * size
