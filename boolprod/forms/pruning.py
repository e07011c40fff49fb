"""Dropping the entries of a chain that cannot change its result."""

import math
from collections.abc import Sequence
from dataclasses import replace

from boolprod.forms.cells import Cells, restricted, touched
from boolprod.forms.compact import compact
from boolprod.forms.matrix import Matrix, table_of
from boolprod.forms.runs import DST, SRC, cells_in


def prune(factors: Sequence[Matrix]) -> list[Matrix]:
    """Keep the entries that lie on a path from an input to an output."""
    tables = []
    cells = Cells.of(0, math.prod(factors[0].in_shape))
    for factor in factors:
        tables.append(restricted(table_of(factor._forms), SRC, cells))
        cells = touched(tables[-1], DST)
    result = []
    for factor in reversed(factors):
        table = restricted(tables.pop(), DST, cells)
        cells = touched(table, SRC)
        unchanged = cells_in(table).sum() == sum(form.ones for form in factor._forms)
        result.append(factor if unchanged else replace(factor, _forms=compact(table)))
    return result[::-1]
