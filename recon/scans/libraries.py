"""What the formats share that another library parses: its import, its errors, whole images."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from recon.scans.stacks import Stack, check_room, grey


def optional(module: str, path: Path, kind: str) -> Any:
    """A module of the `formats` extra."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ValueError(
            f"{path} is {kind}, which needs {module.partition('.')[0]}; "
            "pip install it, or the extra boolprod[formats]"
        ) from error


@contextmanager
def parsing(path: Path, kind: str, logger: str) -> Iterator[None]:
    """Give one error for whatever a library raises, warns or logs of a damaged file."""
    if not (log := logging.getLogger(logger)).handlers:
        log.addHandler(logging.NullHandler())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (PermissionError, FileNotFoundError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise OSError(
            f"{path} cannot be read as {kind} ({cause}); copy or export it again"
        ) from error


class Decoded(Stack):
    """Images that are decoded whole, by a picklable function of the file and the index."""

    def __init__(
        self,
        path: Path,
        shape: tuple[int, ...],
        dtype: np.dtype,
        decode: Callable[[Path, int], np.ndarray],
    ) -> None:
        super().__init__(str(path), shape, dtype)
        claimed = self.shape[0] * self.shape[1] * self.shape[2] * dtype.itemsize
        check_room(str(path), claimed, path.stat().st_size, None)
        self.files, self.grain, self.decode = (path.absolute(),), (1, *self.shape[1:]), decode

    def fill(self, out: np.ndarray, first: int, top: int) -> None:
        for index, rows in enumerate(out, first):
            image = self.decode(self.files[0], index)
            if image.shape[:2] != self.shape[1:]:
                raise OSError(f"{self.label} changed after it was opened; open the scan again")
            rows[:] = grey(image, self.label)[top : top + len(rows)]
