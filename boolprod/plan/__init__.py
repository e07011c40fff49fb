"""From factors to a program: tiles, their graph, phases of independent tasks, instructions."""

import math
from collections.abc import Sequence

from boolprod.forms.matrix import Matrix
from boolprod.plan.graph import build_graph
from boolprod.plan.phases import choose_phases
from boolprod.plan.program import Program, assemble

__all__ = ["Program", "plan"]


def plan(factors: Sequence[Matrix], literal: bool = False) -> Program:
    """Plan a chain. Nothing here depends on the type, the batch or the number of threads.

    A `literal` plan touches every entry exactly once: it skips no copy, and repeats no sum to let
    threads work apart.
    """
    graph = build_graph(factors, literal)
    sizes = math.prod(factors[0].in_shape), math.prod(factors[-1].out_shape)
    return assemble(graph, choose_phases(graph, literal), *sizes)
