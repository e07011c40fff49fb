"""Refusing work that cannot fit, and memory that is reused from call to call."""

import collections
import contextlib
import math
import threading
import weakref
from typing import Any

import numpy as np

from boolprod.run.limits import available as available
from boolprod.run.limits import require as require
from boolprod.shapes import Array, Shape

ALIGNMENT = 64
_MOST_KEPT = 1 << 29
_RECYCLED = range(1 << 22, 1 << 26)  # bytes
_kept = threading.local()
_released: collections.deque[Array] = collections.deque(maxlen=2)


def take_scratch(size: int) -> tuple[Array, int]:
    """Return scratch of at least `size` bytes, and its aligned address.

    It is taken from the thread until `keep_scratch`, since a signal handler or a finalizer may run
    another chain in the middle of a call.
    """
    kept = vars(_kept).pop("scratch", None)
    if kept is not None and kept[0].size >= size + ALIGNMENT:
        return kept
    del kept
    buffer = np.empty(size + ALIGNMENT, np.uint8)
    return buffer, -(-buffer.ctypes.data // ALIGNMENT) * ALIGNMENT


def keep_scratch(scratch: tuple[Array, int]) -> None:
    """Keep scratch for this thread's next call, unless it is very large."""
    if scratch[0].size <= _MOST_KEPT + ALIGNMENT:
        _kept.scratch = scratch


def result_array(shape: Shape, dtype: np.dtype[Any]) -> Array:
    """Return an empty array, on the memory of an earlier result that nobody holds any more.

    Fresh pages can cost as much as a fast Hough transform that fills them.
    """
    size = math.prod(shape) * dtype.itemsize
    if size not in _RECYCLED:
        return np.empty(shape, dtype)
    buffer = None
    with contextlib.suppress(IndexError):  # other threads take buffers too
        for _ in range(len(_released)):
            buffer = _released.popleft()
            if buffer.size == size:
                break
            _released.append(buffer)
            buffer = None
    buffer = np.empty(size, np.uint8) if buffer is None else buffer
    # Through a memoryview, so that every view of the result keeps `flat` alive, not `buffer`.
    flat = np.frombuffer(buffer.data, dtype)
    # At exit, finalizers would run while their arrays are still in use.
    weakref.finalize(flat, _released.append, buffer).atexit = False
    return flat.reshape(shape)
