"""Arithmetic on arrays of indices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from boolprod.support.compiling import inner

Indices = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Array = NDArray[Any]

# Positions between cells are fixed-point numbers, with so many bits after the point.
FRACTION = 32
ONE = 1 << FRACTION


def blocks(size: int, count: int) -> list[slice]:
    """Cut ``range(size)`` into slices of `count`, and a last one of the rest."""
    return [slice(start, min(start + count, size)) for start in range(0, size, count)]


def ranks(counts: Indices) -> Indices:
    """Return ``0 .. count - 1`` for each count, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def starts_of(counts: Indices) -> Indices:
    """Return where each of consecutive groups starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def distinct(*arrays: Any) -> Indices:
    """Return the values of some arrays in order, once each. `numpy.unique` is slower."""
    values = np.sort(
        np.concatenate([np.ravel(array) for array in arrays]).astype(np.int64), kind="stable"
    )
    return values[np.diff(values, prepend=values[:1] - 1) > 0]


def stable_order(keys: Indices) -> Indices:
    """Return what a stable `numpy.argsort` does, which is slow on keys far from in order."""
    if np.count_nonzero(keys[1:] < keys[:-1]) < 64 or keys.min() < 0 or keys.max() >> 32:
        return np.argsort(keys, kind="stable")
    order = np.argsort(keys.astype(np.uint16), kind="stable")  # by radix, on 16 bits
    if keys.max() >> 16:
        order = order[np.argsort((keys >> 16).astype(np.uint16)[order], kind="stable")]
    return order


def frozen(values: Any) -> Indices:
    """Return `values` as a contiguous int64 array that cannot be written."""
    array = np.ascontiguousarray(values, dtype=np.int64).view()
    array.flags.writeable = False
    return array


@inner
def steps_inside(at: int, step: int, limit: int, count: int) -> tuple[int, int]:
    """Return the range of ``i < count`` with ``0 <= at + i * step < limit``."""
    if 0 <= at < limit and 0 <= at + (count - 1) * step < limit:
        return 0, count
    if step == 0 or count == 1:
        return count, count
    if step < 0:
        at, step = limit - 1 - at, -step
    return max(0, -(at // step)), min(count, (limit - 1 - at) // step + 1)
