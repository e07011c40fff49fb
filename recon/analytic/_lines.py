"""Linear interpolation of a line at evenly spaced places, in LLVM's portable vectors.

Hardware gathers are slow, so none is used. Places that lie close together are picked out of whole
vectors; otherwise one load takes both neighbours of a place.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from boolprod.support import (
    WORD,
    Array,
    constant,
    data_of,
    inner,
    permuted,
    repeated,
    shuffled,
    vector_at,
)

BITS = 28  # places are in fixed point; a 32-bit lane then spans two vectors
ONE = 1 << BITS
_LANES = 8
SLACK = 2 * _LANES  # cells past the last place that may be loaded, but are not used


@inner
def add_line(line: Array, place: int, step: int, sums: Array, at: int, count: int) -> None:
    """Add `line`, read from `place` on, to `count` cells of `sums` from flat index `at` on."""
    vectors, stride = count // _LANES, _LANES * step
    if line.itemsize > 4 or step > 2 * ONE:
        for i in range(vectors):
            _add_spread(line, place + i * stride, step, sums, at + i * _LANES)
    elif step > ONE:
        for i in range(vectors):
            _add_from_two(line, place + i * stride, step, sums, at + i * _LANES)
    else:
        for i in range(vectors):
            _add_from_one(line, place + i * stride, step, sums, at + i * _LANES)
    for i in range(vectors * _LANES, count):
        _add_cell(line, place + i * step, step, sums, at + i)


@inner
def places_within(place: int, step: int, count: int, cells: int) -> tuple[int, int]:
    """Return the range of `count` rising places that lie on a line of `cells`.

    All is in whole numbers, so that none slips off by rounding.
    """
    top = (cells - 1) * ONE
    begin = 0 if place >= 0 else (step - 1 - place) // step
    return begin, count if place + (count - 1) * step < top else (top - 1 - place) // step + 1


@inner
def blend(
    cells: Array, at: int, apart: int, weights: Any, line: Array, low: int, high: int
) -> None:
    """Set line[low:high] to a weighted sum of two lines of `cells`, at a flat index and `apart`.

    Whole vectors are moved, so both arrays need `SLACK`.
    """
    for i in range(low // _LANES, (high + _LANES - 1) // _LANES):
        _blend_vector(cells, at + i * _LANES, apart, weights, line, i * _LANES)


@intrinsic
def _blend_vector(_: Any, cells: Any, at: Any, apart: Any, weights: Any, line: Any, to: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        source, target = (data_of(context, builder, signature, args, i) for i in (0, 4))
        terms = []
        for i, start in enumerate([args[1], builder.add(args[1], args[2])]):
            weight = repeated(builder, builder.extract_value(args[3], i), _LANES)
            terms.append(builder.fmul(weight, vector_at(builder, source, start, weight.type)[1]))
        total = builder.fadd(*terms)
        builder.store(total, vector_at(builder, target, args[5], total.type)[0], align=1)

    return types.void(cells, types.int64, types.int64, weights, line, types.int64), emit


class _Reader:
    """Emits the reads for `lanes` places. Each way returns the cells below and above them."""

    def __init__(
        self, builder: Any, line: Any, real: Any, lanes: int, place: Any, step: Any
    ) -> None:
        self.builder, self.line, self.real, self.lanes = builder, line, real, lanes
        self.place, self.step = place, step
        steps = builder.mul(self._repeated(step), constant(WORD, range(lanes)))
        self.places = builder.add(self._repeated(builder.and_(place, place.type(ONE - 1))), steps)

    def _repeated(self, value: Any) -> Any:
        return repeated(self.builder, self.builder.trunc(value, WORD), self.lanes)

    def _words(self, value: int) -> Any:
        return constant(WORD, [value] * self.lanes)

    def _load(self, place: Any, ahead: int, count: int) -> Any:
        at = self.builder.add(self.builder.lshr(place, place.type(BITS)), place.type(ahead))
        return vector_at(self.builder, self.line, at, ir.VectorType(self.real, count))[1]

    def fractions(self) -> Any:
        parts = self.builder.and_(self.places, self._words(ONE - 1))
        scale = constant(self.real, [1 / ONE] * self.lanes)
        return self.builder.fmul(self.builder.sitofp(parts, scale.type), scale)

    def spread(self) -> list[Any]:
        place, parts, shuffle = self.place, [], partial(shuffled, self.builder)
        for _ in range(self.lanes):
            parts.append(self._load(place, 0, 2))
            place = self.builder.add(place, self.step)
        while len(parts) > 1:
            joined = range(2 * parts[0].type.count)
            parts = [shuffle(a, b, joined) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return [shuffle(parts[0], parts[0], range(i, 2 * self.lanes, 2)) for i in (0, 1)]

    def from_one(self, ahead: int = 0) -> list[Any]:
        builder = self.builder
        whole = builder.lshr(self.places, self._words(BITS))
        indices = builder.and_(whole, self._words(self.lanes - 1))
        sides = (self._load(self.place, ahead + side, self.lanes) for side in (0, 1))
        return [permuted(builder, cells, indices) for cells in sides]

    def from_two(self) -> list[Any]:
        in_second = self.builder.icmp_signed("<", self.places, self._words(0))
        pairs = zip(self.from_one(self.lanes), self.from_one(), strict=True)
        return [self.builder.select(in_second, *pair) for pair in pairs]


def _adding(read: Callable[[_Reader], list[Any]], lanes: int = _LANES) -> Any:
    """Make the body of a loop of `add_line`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        line, sums = (data_of(context, builder, signature, args, i) for i in (0, 3))
        real = context.get_value_type(signature.args[0].dtype)
        reader = _Reader(builder, line, real, lanes, args[1], args[2])
        below, above = read(reader)
        value = builder.fadd(below, builder.fmul(reader.fractions(), builder.fsub(above, below)))
        address, old = vector_at(builder, sums, args[4], value.type)
        builder.store(builder.fadd(old, value), address, align=1)

    def typer(_: Any, line: Any, place: Any, step: Any, sums: Any, at: Any) -> Any:
        return types.void(line, types.int64, types.int64, sums, types.int64), emit

    return intrinsic(typer)


_add_cell = _adding(_Reader.spread, lanes=1)
_add_spread = _adding(_Reader.spread)
_add_from_one = _adding(_Reader.from_one)
_add_from_two = _adding(_Reader.from_two)
