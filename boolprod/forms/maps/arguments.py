"""What a map is called with: symbolic and plain indices, which both act as arrays of int64."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from boolprod.forms.maps import bits
from boolprod.forms.maps.symbols import TOO_LARGE, Linear


class _Rebinding:
    """Makes ``x += 1`` a new index, as with a number: earlier terms may still hold the old one."""

    def _decline(self, _: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __ifloordiv__ = __imod__ = __ipow__ = _decline
    __ilshift__ = __irshift__ = __iand__ = __ior__ = __ixor__ = __itruediv__ = _decline

    def __round__(self: Any, digits: int | None = None) -> Any:
        return self.round().astype(np.int64) if digits is None else self.round(digits)


class Plain(_Rebinding, np.ndarray):
    """An index with a value for each cell. Unsigned numbers that meet it become signed."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        kinds = set(map(type, inputs))
        if Symbolic in kinds:
            return NotImplemented
        for name in options.keys() & {"out", "where"}:
            options[name] = _bare(options[name])
        bare = [value.view(np.ndarray) if type(value) is Plain else value for value in inputs]
        if kinds - {Plain, int} and self.dtype.kind in "bi":
            bare = _signed(bare)
        return _plain(getattr(ufunc, method)(*bare, **options))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in (np.where, np.select) and self.dtype.kind in "bi":
            args = _signed(args)
        return _plain(super().__array_function__(function, types, args, options))


def _bare(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_bare, value))
    return value.view(np.ndarray) if isinstance(value, Plain) else value


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return value.view(Plain) if type(value) is np.ndarray else value


def _signed(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(_signed, value))
    unsigned = isinstance(value, np.ndarray | np.generic) and value.dtype.kind == "u"
    return value.astype(np.int64) if unsigned and value.max(initial=0) < 1 << 63 else value


class Symbolic(_Rebinding, NDArrayOperatorsMixin):
    """An index, or a test of one, at all cells. What it cannot record demotes its axes."""

    def __init__(self, index: Linear, boolean: bool = False) -> None:
        self._index, self._boolean = index, boolean

    def _lift(self, value: Any) -> "Symbolic":
        return lifted(value, self._index)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            self._index.refuse(f"applies np.{ufunc.__name__} with options to")
        key, results = (ufunc, *map(_identity, inputs)), self._index.recording.results
        if any(part is None for part in key):
            return self._applied(ufunc, inputs)
        if key not in results:
            results[key] = self._applied(ufunc, inputs)
        return results[key]

    def _applied(self, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Any:
        if ufunc is np.divmod:
            return np.floor_divide(*inputs), np.remainder(*inputs)
        operands = [self._lift(value) for value in inputs]
        if all(operand._boolean for operand in operands):
            ufunc = _ON_TESTS.get(ufunc, ufunc)
        if ufunc not in _RULES:
            self._index.refuse(f"applies np.{ufunc.__name__} to")
        return Symbolic(_RULES[ufunc](*(operand._index for operand in operands)), ufunc in _TESTS)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        if function not in _FUNCTIONS:
            self._index.refuse(f"applies np.{function.__name__} to")
        return _FUNCTIONS[function](self, *args, **options)

    def astype(self, dtype: Any, copy: bool = True) -> "Symbolic":
        dtype, index = np.dtype(dtype), self._index
        if dtype.kind == "b":
            return Symbolic(_nonzero(index), True)
        if dtype.kind != "i" or max(-index.low, index.high) > np.iinfo(dtype).max:
            index.refuse(f"makes {dtype} of")
        index.recording.largest = min(index.recording.largest, np.iinfo(dtype).max)
        return Symbolic(index)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return _clip(self, self, min, max)

    def round(self, decimals: int = 0) -> "Symbolic":
        return self if decimals >= 0 else self._index.refuse("rounds off digits of")

    def copy(self) -> "Symbolic":
        return self

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        self._index.refuse("looks up a table with")

    def _as_array(self, *_: Any) -> NoReturn:
        self._index.refuse("needs the array of")

    __bool__ = __getitem__ = __setitem__ = __iter__ = _as_array

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # NumPy asks for its protocols
            raise AttributeError(name)
        self._index.refuse(f"uses .{name} of")


def _identity(value: Any) -> Any:
    """Return what tells an operand from all others, or None if it could change."""
    if isinstance(value, Symbolic):
        return value._index, value._boolean
    return value if type(value) in (int, np.int64) else None


def lifted(value: Any, beside: Linear) -> Symbolic:
    """Return a number or an array as an index. If it is none, `beside` has to be plain."""
    if isinstance(value, Symbolic):
        return value
    recording = beside.recording
    if type(value) is int and abs(value) <= recording.largest:
        return Symbolic(beside.lift(value))
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or array.shape not in ((), (1,), (recording.rows,)):
        beside.refuse("combines an array of another shape or type with")
    if array.dtype.kind == "f":
        if (array != np.rint(array)).any():
            beside.refuse("computes fractions from")
        recording.largest = min(recording.largest, 1 << 53)
    if max(-float(array.min()), float(array.max())) > recording.largest:
        beside.refuse(TOO_LARGE)
    return Symbolic(beside.lift(array.astype(np.int64)), array.dtype.kind == "b")


def recorded(value: Any, beside: Linear) -> Linear:
    """Return what a map gave as one index of a term."""
    return lifted(value, beside)._index


def _not(test: Linear) -> Linear:
    return test * -1 + 1


def _nonzero(a: Linear) -> Linear:
    if a.low >= 0 and a.high <= 1:
        return a
    positive = (a * -1).negative()
    return positive if a.low >= 0 else replace(positive + a.negative(), high=1)


def _where(beside: Symbolic, test: Any, a: Any, b: Any) -> Symbolic:
    test, a, b = map(beside._lift, (test, a, b))
    return Symbolic(_nonzero(test._index).choose(a._index, b._index), a._boolean and b._boolean)


def _select(beside: Symbolic, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(beside, test, choice, default)
    return default


def _clip(_: Symbolic, a: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    if named:
        raise TypeError("np.clip has options that only arrays take")
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _full_like(beside: Symbolic, a: Symbolic, fill_value: Any, dtype: Any = None) -> Any:
    dtype = dtype or (bool if a._boolean else np.int64)
    return beside._lift(fill_value).astype(dtype)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.round: lambda _, a, decimals=0: a.round(decimals),
    np.around: lambda _, a, decimals=0: a.round(decimals),
    np.copy: lambda _, a: a,
    np.full_like: _full_like,
    np.zeros_like: lambda beside, a, dtype=None: _full_like(beside, a, 0, dtype),
    np.ones_like: lambda beside, a, dtype=None: _full_like(beside, a, 1, dtype),
}
_TESTS: dict[np.ufunc, Callable[..., Linear]] = {
    np.less: lambda a, b: (a - b).negative(),
    np.greater: lambda a, b: (b - a).negative(),
    np.less_equal: lambda a, b: (a - b - 1).negative(),
    np.greater_equal: lambda a, b: (b - a - 1).negative(),
    np.equal: lambda a, b: _not(_nonzero(a - b)),
    np.not_equal: lambda a, b: _nonzero(a - b),
    np.logical_not: lambda a: _not(_nonzero(a)),
    np.logical_and: lambda a, b: _nonzero(a) * _nonzero(b),
    np.logical_or: lambda a, b: _not(_not(_nonzero(a)) * _not(_nonzero(b))),
    np.logical_xor: lambda a, b: _nonzero(_nonzero(a) - _nonzero(b)),
}
_RULES: dict[np.ufunc, Callable[..., Linear]] = {
    **_TESTS,
    **dict.fromkeys([np.positive, np.rint, np.floor, np.ceil, np.trunc], lambda a: a),
    np.add: lambda a, b: a + b,
    np.subtract: lambda a, b: a - b,
    np.negative: lambda a: a * -1,
    np.multiply: lambda a, b: a * b,
    np.floor_divide: lambda a, b: a // b,
    np.remainder: lambda a, b: a % b,
    np.left_shift: bits.left_shift,
    np.right_shift: bits.right_shift,
    np.invert: lambda a: a * -1 - 1,
    np.bitwise_and: bits.bitwise_and,
    np.bitwise_or: bits.bitwise_or,
    np.bitwise_xor: bits.bitwise_xor,
    np.minimum: lambda a, b: (a - b).negative().choose(a, b),
    np.maximum: lambda a, b: (a - b).negative().choose(b, a),
    np.absolute: lambda a: a.negative().choose(a * -1, a),
    np.sign: lambda a: (a * -1).negative() - a.negative(),
}
# What NumPy's arithmetic means where every operand is Boolean.
_ON_TESTS: dict[np.ufunc, np.ufunc] = {
    **dict.fromkeys([np.add, np.maximum, np.bitwise_or], np.logical_or),
    **dict.fromkeys([np.multiply, np.minimum, np.bitwise_and], np.logical_and),
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}
