"""Noticing that a scan's files change while they are read."""

import os
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from recon.scans import Scan


class ScanChanged(OSError):
    """What is read now may not belong with what was read before."""


class _Stamp(NamedTuple):
    inode: int
    size: int
    modified: int
    changed: int  # Unlike the time of modification, no program can set this one back.


class Watch:
    """The files of a scan as they were when it was opened, which began at `since` (`time_ns`).

    Only the command's process looks, after each read and before its slices are recorded.
    """

    def __init__(self, scan: Scan, since: int, others: Iterable[Path] = ()) -> None:
        # The readers keep the names that they were given, and a link may be led elsewhere.
        stacks = (getattr(frames, "stack", None) for frames in (scan.views, scan.flats, scan.darks))
        named = [file for stack in stacks for file in getattr(stack, "files", ())]
        stamps = {path: _stamp(path) for path in dict.fromkeys([*others, *named, *scan.files])}
        self._stamps = {path: stamp for path, stamp in stamps.items() if stamp}
        now = time.time_ns()
        for path, stamp in self._stamps.items():
            if since < stamp.changed <= now:
                raise ScanChanged(f"{path} changed while it was opened; run again once it is whole")

    def check(self) -> None:
        """Raise unless every file is as it was."""
        for path, then in self._stamps.items():
            if (now := _stamp(path)) == then:
                continue
            if now is None:
                what = "was removed"
            elif now.inode != then.inode:
                what = "was replaced"
            elif (now.size, now.modified) != (then.size, then.modified):
                what = "was modified"
            else:
                what = "was modified, or given other permissions or links,"
            raise ScanChanged(
                f"the scan changed: {path} {what} during the run; pass --resume if it holds the "
                "same data as before, or else start again with --overwrite and without --resume"
            )

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give a change as the cause of an error, since a file in flux seems damaged."""
        try:
            yield
        except ScanChanged:
            raise
        except Exception:
            self.check()
            raise


def _stamp(path: Path) -> _Stamp | None:
    """None for what is gone, and for a pipe or a folder."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            return None
        # NFS answers `stat` from its cache, but asks the server when a file is opened.
        descriptor = os.open(path, os.O_RDONLY)
    except OSError:
        return None
    try:
        status = os.fstat(descriptor)
    finally:
        os.close(descriptor)
    return _Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
