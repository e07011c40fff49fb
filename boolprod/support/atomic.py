"""Writing a file so that it is either whole or absent."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def check_file_name(path: Path) -> None:
    """Refuse a path at which no file can be made."""
    if path.is_dir():
        raise IsADirectoryError(f"the output must be a file, but {path} is a folder; name a file")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist; create it first")


@contextmanager
def atomic_write(path: Path, *, overwrite: bool) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once the `with` block has ended without an error."""
    check_file_name(path)
    target = path.resolve()  # Write through a symbolic link, not over it.
    partial = target.with_name(f"{target.name[:48]}.{secrets.token_hex(4)}.partial")
    try:
        file = partial.open("xb")
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}; choose another folder") from error
    try:
        with file:
            with suppress(OSError):  # A private file stays private when it is replaced.
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} appeared during the run and was kept; use another name")
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
