"""One number of threads for every pool that a run uses."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from boolprod import set_threads
from boolprod.support import chosen_threads

_lock, _undo, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def limited(count: int | None) -> Iterator[None]:
    """Use `count` threads, whatever the environment says. None changes nothing.

    The tasks of a worker overlap, so each sets the number, and the last to leave restores it.
    SciPy's FFTs and the TIFF decoders have no pools here: they run in the thread that calls them.
    """
    global _users
    if count is None:
        yield
        return
    with _lock:
        if not _users:
            _limit(count)
        set_threads(count)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _undo.close()


def _limit(count: int) -> None:
    from threadpoolctl import threadpool_limits

    _undo.callback(set_threads, chosen_threads())
    # BLAS has buffers for only so many threads, and gains nothing from more than there are cores.
    _undo.enter_context(threadpool_limits(min(count, os.cpu_count() or 1)))
    if "BLOSC_NTHREADS" in os.environ:  # Blosc looks for each chunk; without it, it has no pool.
        _undo.callback(os.environ.update, BLOSC_NTHREADS=os.environ["BLOSC_NTHREADS"])
        os.environ["BLOSC_NTHREADS"] = str(count)
