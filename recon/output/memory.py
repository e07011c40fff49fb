"""A volume that is filled by slabs as an `Output` is, but stays in memory."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from boolprod.support import require
from recon.output.volume import DTYPE, Shape
from recon.output.writer import Written, as_finite


class InMemory:
    """It is its own `writer`, and its `array` is the result."""

    def __init__(self, shape: Shape) -> None:
        advice = "pass output= to write it to a file, or choose fewer rows or a larger bin"
        require(math.prod(shape) * DTYPE.itemsize, f"a volume of {shape}", advice)
        self.array = np.full(shape, 0, DTYPE)  # touched, so that it no longer counts as free
        self.done = 0
        self.extras: list[Mapping[str, Any]] = []

    @property
    def writer(self) -> "InMemory":
        return self

    def missing(self, height: int) -> list[range]:
        count = len(self.array)
        return [range(z, min(z + height, count)) for z in range(self.done, count, height)]

    def write(self, start: int, slab: np.ndarray) -> Written:
        self.array[start : start + len(slab)] = as_finite(slab, start, "the volume")
        return Written(start, start + len(slab))

    def record(self, written: Written, extras: Mapping[str, Any]) -> None:
        self.done = written.stop
        self.extras.append(extras)

    def central_slices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        z, y, x = (size // 2 for size in self.array.shape)
        return self.array[z], self.array[:, y], self.array[:, :, x]

    def finish(self) -> None:
        """There is nothing to publish."""
