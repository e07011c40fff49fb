"""A symbolic index that runs along one axis, so that a map is evaluated once for a whole run."""

import math
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from boolprod.forms.cells import steps_within
from boolprod.support.indices import Indices, Mask

_FAR = 1 << 60
_LONGEST_PERIOD = 16


@dataclass
class Pieces:
    """Stretches of an axis that are evaluated together.

    An operation that is affine only piecewise shortens `length` to where it still is. A division
    that would be exact on every `period`-th cell says so.
    """

    length: Indices
    period: int = 1


class Rebinding:
    """Makes ``x += 1`` a new index, as with a number: earlier terms may still hold the old one."""

    def _decline(self, _: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __ifloordiv__ = __imod__ = __ipow__ = _decline
    __ilshift__ = __irshift__ = __iand__ = __ior__ = __ixor__ = _decline


class Listed(Rebinding, np.ndarray):
    """An index that has a value of its own for each piece or cell."""

    def __array_function__(self, *call: Any) -> Any:  # type: ignore[override]
        result = super().__array_function__(*call)
        return result.view(Listed) if type(result) is np.ndarray else result


class Affine(Rebinding, NDArrayOperatorsMixin):
    """The index ``first + i * step`` at cell i of each piece.

    What is not affine raises TypeError, and the caller evaluates the map cell by cell instead.
    """

    def __init__(self, first: Any, step: Any, pieces: Pieces) -> None:
        self.first: Indices = np.broadcast_to(first, pieces.length.shape)
        self.step: Indices = np.broadcast_to(step, pieces.length.shape)
        self.pieces = pieces

    def lift(self, value: Any) -> "Affine":
        """Return `value` as an index on the same pieces."""
        return value if isinstance(value, Affine) else Affine(_whole(value), 0, self.pieces)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in _RULES:
            return NotImplemented
        return _RULES[ufunc](*map(self.lift, inputs))

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        if options or len(args) != 3:
            return NotImplemented
        if function is np.where and not isinstance(args[0], Affine):
            return _where(args[0], self.lift(args[1]), self.lift(args[2]))
        if function is np.clip:
            return np.minimum(np.maximum(args[0], args[1]), args[2])
        return NotImplemented

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("not affine")

    __bool__ = __array__

    def _hold(self, low: Any, high: Any) -> None:
        """Shorten the pieces to where the index stays in the range that it starts in."""
        pieces = self.pieces
        pieces.length = steps_within(self.first, self.step, pieces.length, low, high)[1]

    def _constant(self) -> Indices:
        if self.step.any():
            raise TypeError("not affine")
        return self.first


def _whole(value: Any) -> Indices:
    array = np.asarray(value)
    if array.dtype.kind not in "bi" and array.dtype.char not in "BHI":
        raise TypeError("not a whole number")
    return array.astype(np.int64, copy=False)


def _where(test: Any, a: Affine, b: Affine) -> Affine:
    return Affine(np.where(test, a.first, b.first), np.where(test, a.step, b.step), a.pieces)


def _multiply(a: Affine, b: Affine) -> Affine:
    if b.step.any():
        a, b = b, a
    return Affine(a.first * b._constant(), a.step * b.first, a.pieces)


def _divide(a: Affine, b: Affine) -> Affine:
    divisor = b._constant()
    if (divisor <= 0).any():
        raise TypeError("not affine")
    exact = a.step % divisor == 0
    if not exact.all() and divisor.max() <= _LONGEST_PERIOD:
        periods = np.unique(divisor // np.gcd(a.step, divisor)).tolist()
        a.pieces.period = math.lcm(a.pieces.period, *periods)
    quotient = a.first // divisor
    low = quotient * divisor
    a._hold(np.where(exact, -_FAR, low), np.where(exact, _FAR, low + divisor))
    return Affine(quotient, np.where(exact, a.step // divisor, 0), a.pieces)


def _less(a: Affine, b: Affine) -> Mask:
    gap = a - b
    below = gap.first < 0
    gap._hold(np.where(below, -_FAR, 0), np.where(below, 0, _FAR))
    return below


def _low_bits(a: Affine, b: Affine) -> Affine:
    mask = b._constant()
    if (mask & (mask + 1)).any():
        raise TypeError("not affine")
    return a % (b + 1)


_RULES: dict[np.ufunc, Any] = {
    np.add: lambda a, b: Affine(a.first + b.first, a.step + b.step, a.pieces),
    np.subtract: lambda a, b: Affine(a.first - b.first, a.step - b.step, a.pieces),
    np.negative: lambda a: a * -1,
    np.multiply: _multiply,
    np.floor_divide: _divide,
    np.remainder: lambda a, b: a - a // b * b,
    np.divmod: lambda a, b: (a // b, a % b),
    np.left_shift: lambda a, b: a * (1 << b._constant()),
    np.right_shift: lambda a, b: a // (1 << b._constant()),
    np.bitwise_and: _low_bits,
    np.less: _less,
    np.greater: lambda a, b: _less(b, a),
    np.less_equal: lambda a, b: ~_less(b, a),
    np.greater_equal: lambda a, b: ~_less(a, b),
    np.equal: lambda a, b: ~(_less(a, b) | _less(b, a)),
    np.not_equal: lambda a, b: _less(a, b) | _less(b, a),
    np.minimum: lambda a, b: _where(a <= b, a, b),
    np.maximum: lambda a, b: _where(a >= b, a, b),
    np.absolute: lambda a: _where(a >= 0, a, -a),
}
