"""How a chain is stored and run, and what makes it slow, in words."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from boolprod.forms import Form, Runs, Scattered
from boolprod.forms.matrix import Matrix, table_of
from boolprod.forms.runs import DST_STEP, LENGTH, SRC_STEP, cells_in
from boolprod.forms.table import aligned
from boolprod.plan.layouts import DECLARED, choose_layouts
from boolprod.plan.passes import Draft, printed, run_passes
from boolprod.plan.tiles import crossing
from boolprod.run.tally import tally

_NEGLIGIBLE = 64  # ones, which take no time in any form
_SHORT = 8  # cells of a row that cannot fill a vector
_WORTH_THREADS = 1 << 22  # cells of work


def explain(factors: Sequence[Matrix], passes: bool) -> str:
    draft = Draft(factors, literal=False)
    steps = [printed(step, draft) if passes else "" for step in run_passes(draft)]
    if passes:
        return "\n".join(steps)
    rows = [["factor", "form", "ones", "bytes"]]
    for i, factor in enumerate(factors, 1):
        forms = ", ".join(dict.fromkeys(map(_name, factor._forms))) or "empty"
        rows.append(
            [str(i), forms, f"{factor.cost.ones:,}", f"{sum(map(_bytes, factor._forms)):,}"]
        )
    slow = [
        textwrap.fill(f"- {line}", 100, subsequent_indent="  ") for line in _slow(factors, draft)
    ]
    verdict = "\n".join(["What is slow:", *slow]) if slow else "Nothing is slow."
    return "\n\n".join([aligned(rows, "<<>>"), "\n".join(_plan(factors, draft)), verdict])


def _name(form: Form) -> str:
    return type(form).__name__.lower()


def _bytes(form: Form) -> int:
    return sum(table.nbytes for table in vars(form).values() if isinstance(table, np.ndarray))


def _plan(factors: Sequence[Matrix], draft: Draft) -> Iterator[str]:
    program, declared = draft.program, sum(factor.cost.additions for factor in factors)
    tasks = [len(phase.tasks.starts) - 1 for phase in draft.phases]
    yield f"phases: {len(tasks)}"
    yield f"tasks: {' + '.join(map(str, tasks)) or 0}"
    yield f"scratch: {program.shared:,} cells shared, and {program.local:,} for each thread"
    performed = tally(program, 1).additions if program.repeats else declared
    line = f"additions in a run: {performed:,}"
    extra = (
        f", {performed / max(declared, 1) - 1:.1%} more than declared, so that tasks can run apart"
    )
    yield line + (extra if performed > declared else ", as declared")


def _slow(factors: Sequence[Matrix], draft: Draft) -> Iterator[str]:
    faults: dict[str, list[int]] = {}
    for i, (factor, layouts) in enumerate(zip(factors, choose_layouts(factors), strict=True), 1):
        if factor.cost.ones >= _NEGLIGIBLE:
            fault = _fault(factor, moved=layouts != (DECLARED, DECLARED))
            faults.setdefault(fault, []).append(i)
    for fault, which in faults.items():
        if fault:
            yield f"factor{'s' * (len(which) > 1)} {', '.join(map(str, which))}: {fault}"
    for i, phase in enumerate(draft.phases, 1):
        if (
            len(phase.tasks.starts) == 2
            and draft.graph.nodes.work[phase.tasks.steps].sum() > _WORTH_THREADS
        ):
            yield (
                f"phase {i} runs on one thread, since all its outputs need the same sums. "
                "Pass several inputs as a batch, which threads can share."
            )


def _fault(factor: Matrix, moved: bool) -> str:
    """Say why most of a factor's entries do not run as vector additions, if that is so."""
    half, note = factor.cost.ones / 2, factor._note
    table = table_of(form for form in factor._forms if isinstance(form, Runs))
    vectors = (table[:, DST_STEP] <= 1) & (table[:, SRC_STEP] >= -1) & (table[:, SRC_STEP] <= 2)
    if sum(form.ones for form in factor._forms if isinstance(form, Scattered)) > half:
        return (
            "scattered entries are stored and added one by one, at about a tenth of the speed of "
            "runs. "
            + (note or "Neighbouring outputs do not read neighbouring inputs.")
            + " If the "
            "outputs read a few shifted rows, declare those with Factor.from_map or from_stencil. "
            "Else pass six or more inputs as a batch, which then run side by side."
        )
    if not moved and cells_in(table)[~vectors & ~crossing(table)].sum() > half:
        return (
            "cells lie at strides, so they are added one by one. Declare the shapes so that the "
            "axis along which the sums slide comes last, in the input and the output."
        )
    if not moved and cells_in(table)[table[:, LENGTH] < _SHORT].sum() > half:
        return (
            f"most runs have fewer than {_SHORT} cells in a row, too few for a vector. "
            "Put the longest axis last, or add one that holds several inputs."
        )
    return note and f"it runs well, but is slow to declare. {note}"
