"""`numpy.asarray` promises a view, but copies a traced array. This tells if that mattered."""

import weakref
from collections.abc import Callable
from operator import is_not
from typing import NamedTuple

from boolprod.support.indices import Array, Indices


class _Loan(NamedTuple):
    ids: Indices
    old_ids: Indices
    cells: Array
    old_cells: Array
    held: Callable[[], object]  # gives None once the borrower has let go

    def written(self) -> bool:
        return any(map(is_not, self.cells.flat, self.old_cells.flat))


class Loans:
    """The copies that were handed out, by the memory of their originals."""

    def __init__(self) -> None:
        self._idle: dict[int, list[_Loan]] = {}
        self._shared: list[_Loan] = []

    def lend(self, ids: Indices, cells: Array, passing: bool) -> Array:
        """Return the array to hand out. A `passing` loan ends if it is dropped unchanged."""
        given = cells.view()
        loan = _Loan(ids, ids.copy(), cells, cells.copy(), weakref.ref(given if passing else cells))
        self._idle.setdefault(_owner(ids), []).append(loan)
        return given

    def touch(self, ids: Indices) -> None:
        """Note that an original is still in use."""
        for loan in self._idle.pop(_owner(ids), ()) if self._idle else ():
            if loan.held() is not None or loan.written():
                self._shared.append(loan)

    def diverged(self) -> bool:
        """Tell whether an original stayed in use, and it or its copy was changed."""
        return any((loan.ids != loan.old_ids).any() or loan.written() for loan in self._shared)


def _owner(ids: Indices) -> int:
    while (base := getattr(ids, "base", None)) is not None:
        ids = base
    return id(ids)
