"""Checking that an index map works cell by cell.

A map is called on many cells at once, in blocks. One that looks across its arrays, as ``i[::-1]``
and ``i.max()`` do, would be right only while a single block holds every cell. NumPy offers no way
to forbid that, since a look-up in a table gives a plain array. So cells are shown to the map again
in other company, where they must get the same terms.
"""

from collections.abc import Callable

import numpy as np

from boolprod.support.indices import Array, Indices
from boolprod.support.shapes import Shape, cell_name

_WITNESSES = 64  # cells of each block that meet those of the other blocks
_ALONE = 3


class Cellwise:
    """Checks one map's blocks. `evaluate` takes flat cells, the last axis of its result."""

    def __init__(self, evaluate: Callable[[Indices], Array], shape: Shape) -> None:
        self.evaluate, self.shape = evaluate, shape
        self.rng = np.random.default_rng(0)
        self.witnesses: list[tuple[Indices, Array]] = []

    def block(self, cells: Indices, values: Array) -> None:
        """Check the `values` that these cells got together, against every other one, both ways."""
        for part in (np.s_[-1::-2], np.s_[len(cells) % 2 :: 2]) if len(cells) > 1 else ():
            self._compare(cells[part], values[..., part])
        chosen = np.r_[0, self.rng.integers(0, len(cells), min(len(cells), _WITNESSES)), -1]
        self.witnesses.append((cells[chosen], values[..., chosen]))

    def finish(self) -> None:
        """Check cells of all the blocks together, and a few alone."""
        if not self.witnesses:
            return
        if len({len(values) for _, values in self.witnesses}) > 1:
            raise self._refusal("the count of its terms depends on")
        cells, values = (np.concatenate(side, -1) for side in zip(*self.witnesses, strict=True))
        self._compare(cells, values)
        for i in np.unique(np.linspace(0, len(cells) - 1, _ALONE).astype(int)):
            self._compare(cells[[i]], values[..., [i]])

    def _compare(self, cells: Indices, expected: Array) -> None:
        values = self.evaluate(cells)
        if values.shape != expected.shape:
            raise self._refusal("the count of its terms depends on")
        if (differs := values != expected).any():
            i = differs.any(axis=(0, 1)).argmax()
            cell = cell_name(cells[i], self.shape)
            raise self._refusal(f"what it returns for output cell {cell} depends on")

    def _refusal(self, what: str) -> ValueError:
        return ValueError(f"{RULE}, but {what} the other cells that it is called with; {ADVICE}")


RULE = "index_map must work cell by cell"
ADVICE = (
    "do not slice, flip, roll, sort, sum or measure an index: write n - 1 - i for i[::-1], "
    "(i - k) % n for np.roll(i, k), and look anything else up in a table made beforehand"
)
