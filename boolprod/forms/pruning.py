"""Dropping the entries of a chain that cannot change its result."""

import math
from collections.abc import Sequence
from dataclasses import replace

from boolprod.forms import Form, Runs, Scattered
from boolprod.forms.cells import Cells, restricted
from boolprod.forms.compact import compact
from boolprod.forms.matrix import Matrix, cells_touched, count_of
from boolprod.forms.runs import DST, SRC

Forms = tuple[Form, ...]


def prune(factors: Sequence[Matrix]) -> list[Matrix]:
    """Keep the entries that lie on a path from an input to an output."""
    kept = [factor._forms for factor in factors]
    stages = [(i, math.prod(factors[i].in_shape)) for i in range(1, len(factors))]
    for i, size in stages:
        kept[i] = _meeting(kept[i], SRC, kept[i - 1], size)
    for i, size in reversed(stages):
        kept[i - 1] = _meeting(kept[i - 1], DST, kept[i], size)
    return [
        factor if forms is factor._forms else replace(factor, _forms=_compact(forms))
        for factor, forms in zip(factors, kept, strict=True)
    ]


def _meeting(forms: Forms, side: int, neighbour: Forms, size: int) -> Forms:
    """Return the entries whose cell on one side is one that the neighbour has on its other side."""
    other = SRC if side == DST else DST
    # Counts need no listing, and often show that there is nothing to drop.
    count = count_of(neighbour, other)
    if count == size:
        return forms
    if count == count_of((*forms, *(form.transposed() for form in neighbour)), side):
        return forms
    cells = cells_touched(neighbour, other)
    return tuple(_within(form, side, cells) for form in forms)


def _within(form: Form, side: int, cells: Cells) -> Form:
    if not isinstance(form, Scattered):
        return Runs(restricted(form.as_runs(), side, cells))
    listed = form.dst if side == DST else form.src
    inside = cells.meets(listed, listed + 1)
    return Scattered(form.dst[inside], form.src[inside])


def _compact(forms: Forms) -> Forms:
    parts = (compact(form.table) if isinstance(form, Runs) else [form] for form in forms)
    return tuple(form for part in parts for form in part)
