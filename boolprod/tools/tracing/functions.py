"""NumPy's functions on traced arrays."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from boolprod.support.indices import Indices
from boolprod.tools.tracing.errors import BRANCH, BUFFER, only_adds, refusal
from boolprod.tools.tracing.tape import Tape
from boolprod.tools.tracing.values import Traced, check_type, ids_of, plain, wrap

# These only move the cells of their first argument, so they can run on the value numbers.
_MOVES = [
    "array_split",
    "atleast_1d",
    "atleast_2d",
    "atleast_3d",
    "broadcast_to",
    "copy",
    "delete",
    "diag",
    "diagflat",
    "diagonal",
    "dsplit",
    "expand_dims",
    "fftshift",
    "flip",
    "fliplr",
    "flipud",
    "hsplit",
    "ifftshift",
    "matrix_transpose",
    "moveaxis",
    "ravel",
    "repeat",
    "reshape",
    "resize",
    "roll",
    "rollaxis",
    "rot90",
    "sliding_window_view",
    "split",
    "squeeze",
    "swapaxes",
    "take",
    "take_along_axis",
    "tile",
    "transpose",
    "tril",
    "triu",
    "unstack",
    "vsplit",
]
_JOINS = ["column_stack", "concatenate", "dstack", "hstack", "stack", "vstack"]
_COPYING_PADS = "constant", "edge", "reflect", "symmetric", "wrap"


def call_function(tape: Tape, function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Carry out a NumPy function that was given traced values."""
    name, kwargs = function.__name__, dict(kwargs)
    if not function.__module__.startswith("numpy") or function.__module__ == "numpy.linalg":
        name = f"{function.__module__}.{name}"
    if name in ("sum", "cumsum", "trace"):  # they take `dtype` and `out` by position too
        args, kwargs = (), inspect.signature(function).bind(*args, **kwargs).arguments
    check_type(kwargs.pop("dtype", None))
    out = kwargs.pop("out", None)
    kwargs.pop("device", None)  # NumPy has only the CPU
    if name in ("shape", "ndim", "size"):
        return function(ids_of(tape, args[0]), *args[1:], **kwargs)
    if name == "apply_along_axis":
        return wrap(tape, _apply_along_axis(tape, *args, **kwargs))
    if name in _RULES:
        args = (kwargs.pop("prototype"),) if "prototype" in kwargs else args
        result = _apply(name, _RULES[name], tape, args, kwargs)
    elif name in _MOVES or name in _JOINS:
        if not args:
            args = (kwargs.pop(next(iter(inspect.signature(function).parameters))),)
        plain([args[1:], *kwargs.values()])
        data = [ids_of(tape, part) for part in args[0]] if name in _JOINS else ids_of(tape, args[0])
        result = function(data, *args[1:], **kwargs)
    else:
        raise refusal(
            f"{name} cannot be traced; if it only adds and moves values, write it with indexing, "
            "+, np.sum and np.concatenate"
        )
    if isinstance(result, list | tuple):
        return type(result)(wrap(tape, part) for part in result)
    return _deliver(tape, result, out)


def call_ufunc(
    tape: Tape, ufunc: np.ufunc, method: str, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    """Carry out `numpy.add` or one of its methods."""
    if ufunc is not np.add or method not in _ADDS:
        name = ufunc.__name__ + f".{method}" * (method != "__call__")
        if ufunc is np.add:
            raise refusal(f"np.{name} cannot be traced; write it with indexing, + and np.sum")
        raise only_adds(f"apply np.{name} to them")
    check_type(kwargs.pop("dtype", None))
    (out,) = kwargs.pop("out", (None,))
    if method in ("reduce", "accumulate"):
        kwargs.setdefault("axis", 0)
    result = _apply("add", _ADDS[method], tape, args, kwargs)
    if method == "__call__" and out is args[0] and _is_float_buffer(out, result):
        # `total += x` rebinds the name. Any other name for the old array now shows NaN, a constant.
        tape.retired.append(out)
        out[...] = np.nan
        return Traced(tape, result)
    return None if result is None else _deliver(tape, result, out)


def _is_float_buffer(out: Any, result: Indices) -> bool:
    return isinstance(out, np.ndarray) and out.dtype.kind in "fc" and out.shape == result.shape


def _apply(name: str, rule: Callable[..., Any], tape: Tape, args: Any, kwargs: Any) -> Any:
    for option in kwargs.keys() - inspect.signature(rule).parameters.keys() if kwargs else ():
        raise refusal(f"np.{name} cannot be traced with {option}=; use indexing instead")
    return rule(tape, *args, **kwargs)


def _deliver(tape: Tape, ids: Indices, out: Any) -> Any:
    if out is None:
        return wrap(tape, ids)
    _writable(out)[...] = wrap(tape, ids)
    return out


def _writable(array: Any) -> Any:
    if array.dtype != object:
        raise refusal(BUFFER)
    return array


def _add(tape: Tape, a: Any, b: Any) -> Indices:
    return tape.add(ids_of(tape, a), ids_of(tape, b))


def _add_at(tape: Tape, a: Any, index: Any, b: Any) -> None:
    """Add in rounds, each of which meets a cell at most once."""
    totals = ids_of(tape, _writable(a)).flatten()
    chosen = np.arange(a.size).reshape(a.shape)[plain(index)]
    cells, terms = np.ravel(chosen), np.broadcast_to(ids_of(tape, b), np.shape(chosen)).ravel()
    order = np.argsort(cells, kind="stable")
    turn = np.empty_like(order)
    turn[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    for now in np.split(np.argsort(turn, kind="stable"), np.cumsum(np.bincount(turn))[:-1]):
        totals[cells[now]] = tape.add(totals[cells[now]], terms[now])
    a[index] = wrap(tape, totals[chosen])


def _sum(
    tape: Tape,
    a: Any,
    axis: Any = None,
    keepdims: bool = False,
    initial: Any = 0,
    where: Any = True,
) -> Indices:
    ids = _where(tape, where, a, 0)
    axes = normalize_axis_tuple(range(ids.ndim) if axis is None or not ids.ndim else axis, ids.ndim)
    rest = [size for i, size in enumerate(ids.shape) if i not in axes]
    count = math.prod(ids.shape[i] for i in axes)
    terms = np.moveaxis(ids, axes, range(len(axes))).reshape(count, *rest)
    while (half := len(terms) // 2) > 0:
        pairs = tape.add(terms[:half], terms[half : 2 * half])
        terms = np.concatenate([pairs, terms[2 * half :]])
    total = np.array(terms[0]) if count else np.zeros(rest, np.int64)
    total = tape.add(total, ids_of(tape, initial))
    return np.expand_dims(total, axes) if keepdims else total


def _cumsum(tape: Tape, a: Any, axis: int | None = None) -> Indices:
    ids = ids_of(tape, a)
    ids, axis = (ids.ravel(), 0) if axis is None else (ids, normalize_axis_index(axis, ids.ndim))
    slices = np.moveaxis(ids, axis, 0)
    # Laid out anew, so that each step adds whole rows and the others wait for free.
    sums = tape.copy(slices.reshape(len(slices), -1)) if ids.ndim > 1 < ids.size else slices.copy()
    sums = tape.accumulate(sums)
    return np.moveaxis(sums.reshape(slices.shape), 0, axis).copy()


def _trace(tape: Tape, a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Indices:
    return _sum(tape, Traced(tape, ids_of(tape, a).diagonal(offset, axis1, axis2)), -1)


def _pad(
    tape: Tape, array: Any, pad_width: Any, mode: Any = "constant", constant_values: Any = 0
) -> Indices:
    if mode not in _COPYING_PADS:
        raise only_adds(f"pad with mode {mode!r}", f"use one of {', '.join(_COPYING_PADS)}")
    if ids_of(tape, constant_values).any():
        raise refusal("constant_values must be 0; use np.concatenate to pad with traced values")
    return np.pad(ids_of(tape, array), plain(pad_width), mode)


def _where(tape: Tape, condition: Any, *choices: Any) -> Indices:
    if np.asarray(plain(condition)).dtype == object:
        raise refusal(BRANCH)
    return np.where(condition, *(ids_of(tape, choice) for choice in choices))


def _zeros_like(
    tape: Tape, a: Any, dtype: Any = None, order: Any = "K", subok: bool = True, shape: Any = None
) -> Indices:
    check_type(dtype)
    return np.zeros_like(ids_of(tape, a), order=order, shape=shape)


def _zeros(tape: Tape, shape: Any, dtype: Any = None, order: Any = "C") -> Indices:
    check_type(dtype)
    return np.zeros(shape, np.int64, order)


def _apply_along_axis(tape: Tape, func1d: Any, axis: int, arr: Any, *args: Any, **kw: Any) -> Any:
    def on_ids(row: Indices) -> Indices:
        return ids_of(tape, func1d(Traced(tape, row), *args, **kw))

    return np.apply_along_axis(on_ids, axis, ids_of(tape, arr))


def _append(tape: Tape, arr: Any, values: Any, axis: int | None = None) -> Indices:
    return np.append(ids_of(tape, arr), ids_of(tape, values), axis)


def _copyto(tape: Tape, dst: Any, src: Any, casting: Any = None, where: Any = True) -> Indices:
    chosen = np.broadcast_to(plain(where), _writable(dst).shape)
    dst[chosen] = wrap(tape, np.broadcast_to(ids_of(tape, src), dst.shape)[chosen])
    return np.zeros((), np.int64)


def _full(tape: Tape, shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C") -> Any:
    return _filled(_zeros(tape, shape, dtype, order), ids_of(tape, fill_value))


def _full_like(
    tape: Tape,
    a: Any,
    fill_value: Any,
    dtype: Any = None,
    order: Any = "K",
    subok: bool = True,
    shape: Any = None,
) -> Indices:
    return _filled(_zeros_like(tape, a, dtype, order, subok, shape), ids_of(tape, fill_value))


def _filled(ids: Indices, values: Indices) -> Indices:
    ids[...] = values
    return ids


_RULES: dict[str, Callable[..., Any]] = {
    "append": _append,
    "copyto": _copyto,
    "cumsum": _cumsum,
    "empty": _zeros,
    "empty_like": _zeros_like,
    "full": _full,
    "full_like": _full_like,
    "pad": _pad,
    "sum": _sum,
    "trace": _trace,
    "where": _where,
    "zeros": _zeros,
    "zeros_like": _zeros_like,
}
_ADDS: dict[str, Callable[..., Any]] = {
    "__call__": _add,
    "accumulate": _cumsum,
    "at": _add_at,
    "reduce": _sum,
}
