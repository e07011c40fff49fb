"""A planned chain: places in shared scratch, and the code of every task."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from boolprod.forms.runs import SRC
from boolprod.plan.emit import emit, in_emit_order
from boolprod.plan.graph import Graph
from boolprod.plan.instructions import GATHER, INPUT, OUTPUT, SHARED, SPACES
from boolprod.plan.phases import Phase
from boolprod.plan.pieces import KIND, WORK
from boolprod.plan.scratch import CACHE_LINE
from boolprod.support.indices import Indices, starts_of


@dataclass(frozen=True, eq=False)
class Program:
    """What the executor needs. Sizes are in cells."""

    code: Indices
    tasks: Indices  # first word, end word, and how many tasks must be done before this one
    in_size: int
    out_size: int
    shared: int  # scratch between phases
    local: int  # scratch of each thread
    work: int
    scattered: bool  # most of the work is gathers, and none is a stencil's
    tables: list[object]  # the owners of the addresses in `code`


def assemble(graph: Graph, phases: list[Phase], in_size: int, out_size: int) -> Program:
    homes, pinned_homes, shared = _homes(graph, phases)
    order, cluster = in_emit_order(graph.pieces, graph.nodes)
    pieces, nodes = graph.pieces[order], graph.nodes._replace(source=graph.nodes.source[order])

    def fixed_place(cells: Indices) -> Indices:
        at = graph.pinned.find(cells, cells + 1)
        pinned = (cells + np.append(pinned_homes - graph.pinned.starts, 0)[at]) * SPACES + SHARED
        places = [cells * SPACES + INPUT, (cells - graph.stages[-2]) * SPACES + OUTPUT]
        return np.select([cells < graph.stages[1], cells >= graph.stages[-2]], places, pinned)

    homes = np.where(nodes.lasting, fixed_place(graph.start), homes * SPACES + SHARED)
    homes = np.where(graph.output >= 0, graph.output * SPACES + OUTPUT, homes)
    from_home = np.append(homes - graph.start * SPACES, 0)[nodes.source] + pieces[:, SRC] * SPACES
    origins = np.where(nodes.source >= 0, from_home, fixed_place(pieces[:, SRC]))
    code, tasks = [np.zeros(0, np.int64)], [np.zeros((0, 3), np.int64)]
    words = done = 0
    for phase in phases:
        part, bounds = emit(
            nodes, graph.start, pieces, cluster, homes, origins, phase.tasks, phase.places
        )
        code.append(part)
        tasks.append(np.c_[bounds[:-1] + words, bounds[1:] + words, np.full(len(bounds) - 1, done)])
        words, done = words + len(part), done + len(bounds) - 1
    local = max((phase.scratch for phase in phases), default=0)
    work, gathers = int(nodes.work.sum()), pieces[pieces[:, KIND] == GATHER, WORK].sum()
    return Program(
        np.concatenate(code),
        np.ascontiguousarray(np.concatenate(tasks)),
        in_size,
        out_size,
        shared,
        local,
        work,
        bool(2 * gathers > work + 4 * (in_size + out_size) and (pieces[:, KIND] <= GATHER).all()),
        graph.tables,
    )


def _homes(graph: Graph, phases: list[Phase]) -> tuple[Indices, Indices, int]:
    """Place the nodes that pass between phases, and the pinned ranges; return the cells taken.

    Whatever is written in one phase and last read in another forms a block, and a block takes the
    first gap among those that live at the same time.
    """
    nodes, pinned = graph.nodes, graph.pinned
    highs = [phase.high for phase in phases]
    born, dies = np.searchsorted(highs, nodes.level), np.searchsorted(highs, nodes.last)
    passing = np.flatnonzero((dies > born) & ~nodes.lasting)
    pinned_born = np.full(len(pinned.starts) + 1, len(highs))
    np.minimum.at(pinned_born, pinned.find(graph.start, graph.start + 1), born)
    born = np.r_[born[passing], pinned_born[:-1]]
    dies = np.r_[dies[passing], np.searchsorted(highs, graph.pinned_until)]
    sizes = (
        -(-np.r_[nodes.size[passing], pinned.stops - pinned.starts] // CACHE_LINE) | 1
    ) * CACHE_LINE
    order = np.lexsort((dies, born))
    before = starts_of(sizes[order])
    edges = np.flatnonzero(np.diff((born * (len(highs) + 1) + dies)[order], prepend=-1, append=-1))
    places, total = np.zeros(len(order), np.int64), 0
    alive: list[tuple[int, int, int]] = []  # first cell, end, last phase
    for first, end in pairwise(edges):
        alive = sorted(block for block in alive if block[2] >= born[order[first]])
        at, size = 0, int(before[end] - before[first])
        for low, high, _ in alive:
            if at + size <= low:
                break
            at = high
        alive.append((at, at + size, dies[order[first]]))
        places[order[first:end]] = at + before[first:end] - before[first]
        total = max(total, at + size)
    homes = np.zeros(len(nodes.level), np.int64)
    homes[passing] = places[: len(passing)]
    return homes, places[len(passing) :], total
