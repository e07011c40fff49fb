"""Making sure that Ctrl-C stops the command, and in one line."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def interrupts_kept() -> Iterator[None]:
    """Put off an interrupt that comes at a bad moment.

    Python drops one in a finalizer or a weakref's callback, so it is repeated. In an import, an
    extension may print it, swallow it or make another error of it, so it waits for the import's
    end, unless Ctrl-C is pressed again.
    """
    usual, timers = sys.unraisablehook, list[threading.Timer]()
    outer = len(_imports(sys._getframe()))  # The command itself may be run by an import.
    awaited: FrameType | None = None

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is KeyboardInterrupt:
            timers.append(threading.Timer(0.01, _thread.interrupt_main))
            timers[-1].start()
        else:
            usual(dropped)

    def interrupt() -> None:
        nonlocal awaited
        if awaited:
            awaited = None
            sys.setprofile(None)
        raise KeyboardInterrupt

    def wait(frame: FrameType, event: str, _: object) -> None:
        if frame is awaited and event == "return":
            interrupt()

    def handle(_: int, frame: FrameType | None) -> None:
        nonlocal awaited
        if awaited or not (imports := _imports(frame)[outer:]):
            return interrupt()
        awaited = imports[0]
        sys.setprofile(wait)

    ours = threading.current_thread() is threading.main_thread()
    ours &= signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        sys.unraisablehook = hook
        if ours:
            signal.signal(signal.SIGINT, handle)
        yield
    finally:
        sys.unraisablehook = usual
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        for timer in timers:
            timer.cancel()


def _imports(frame: FrameType | None) -> list[FrameType]:
    """The frames of the import system among a frame and its callers, from the outermost."""
    found = []
    while frame:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            found.append(frame)
        frame = frame.f_back
    return found[::-1]
