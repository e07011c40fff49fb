"""A planned chain: places in shared scratch, and the code of every task."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from boolprod.plan.graph import Graph
from boolprod.plan.instructions import GATHER, INPUT, LOCAL, OUTPUT, SHARED, SPACES, packed
from boolprod.plan.phases import Phase
from boolprod.plan.pieces import KIND, WORK
from boolprod.plan.scratch import CACHE_LINE
from boolprod.plan.sums import Sums
from boolprod.support.addresses import bare
from boolprod.support.compiling import helper
from boolprod.support.indices import Indices, starts_of


class Task(NamedTuple):
    """The columns of a program's table of tasks."""

    first: Any  # word
    end: Any
    after: Any  # how many tasks must be done before this one


@dataclass(frozen=True, eq=False)
class Program:
    """What the executor needs. Sizes are in cells."""

    code: Indices
    tasks: Indices
    heads: frozenset[int]  # of its instructions
    in_size: int
    out_size: int
    shared: int  # scratch between phases
    local: int  # scratch of each thread
    work: int
    repeats: bool  # some tile is computed by several tasks
    scattered: bool  # most of the work is gathers
    tables: list[Any]  # the owners of the addresses in `code`

    @property
    def spaces(self) -> Indices:
        """The cells of each of the four spaces."""
        return np.array([self.in_size, self.out_size, self.shared, self.local])


def link(graph: Graph, phases: list[Phase], sums: Sums) -> Program:
    """Put the instructions of each task's steps end to end, with the places of their tiles."""
    nodes, stages, empty = graph.nodes, graph.stages, np.zeros(0, np.int64)
    homes, pinned_homes, shared = _homes(graph, phases)

    def fixed_place(cells: Indices) -> Indices:
        at = graph.pinned.find(cells, cells + 1)
        pinned = (cells + np.append(pinned_homes - graph.pinned.starts, 0)[at]) * SPACES + SHARED
        places = [cells * SPACES + INPUT, (cells - stages[-2]) * SPACES + OUTPUT]
        return np.select([cells < stages[1], cells >= stages[-2]], places, pinned)

    homes = np.where(nodes.lasting, fixed_place(graph.start), homes * SPACES + SHARED)
    homes = np.where(graph.output >= 0, graph.output * SPACES + OUTPUT, homes)

    # A word that points into a node is counted from its start, until a task has placed the node.
    words, (written, read) = packed(sums.instructions), sums.instructions.places()
    target = np.full(len(words), -1)
    target[written], target[read] = sums.node, nodes.source[sums.piece]
    fixed, moving = read[target[read] < 0], np.flatnonzero(target >= 0)
    words[fixed] = fixed_place(words[fixed])
    words[moving] = (words[moving] - graph.start[target[moving]]) * SPACES
    bounds = sums.instructions.starts[np.searchsorted(sums.node, np.arange(len(homes) + 1))]

    steps = np.concatenate([empty, *(phase.tasks.steps for phase in phases)])
    places = np.concatenate([empty, *(phase.places for phase in phases)])
    counts = [np.diff(phase.tasks.starts) for phase in phases]
    starts = starts_of(np.concatenate([empty, *counts]))
    lengths = np.diff(bounds)[steps]
    code, ends = np.empty(lengths.sum(), np.int64), starts_of(lengths)[starts]
    _relocate(
        (words, target, bounds, steps, starts, places, homes, homes.copy(), code), len(starts) - 1
    )
    per_phase = np.array([len(count) for count in counts], np.int64)
    tasks = np.column_stack(
        Task(ends[:-1], ends[1:], np.repeat(starts_of(per_phase)[:-1], per_phase))
    )

    in_size, out_size, work = int(stages[1]), int(stages[-1] - stages[-2]), int(nodes.work.sum())
    gathers = graph.pieces[graph.pieces[:, KIND] == GATHER, WORK].sum()
    return Program(
        code,
        tasks,
        frozenset(np.flatnonzero(np.bincount(sums.instructions.fields["head"])).tolist()),
        in_size,
        out_size,
        shared,
        max((phase.scratch for phase in phases), default=0),
        work,
        len(steps) > len(homes),
        bool(2 * gathers > work + 4 * (in_size + out_size)),
        graph.tables,
    )


@helper
def _relocate(arrays: tuple[Indices, ...], tasks: int) -> None:
    words, target, bounds, steps, starts, places, homes, now, code = bare(arrays)
    at = 0
    for task in range(tasks):
        for step in range(starts[task], starts[task + 1]):
            node = steps[step]
            if places[step] >= 0:
                now[node] = places[step] * SPACES + LOCAL
            for k in range(bounds[node], bounds[node + 1]):
                code[at], at = words[k] + (now[target[k]] if target[k] >= 0 else 0), at + 1
        for step in range(starts[task], starts[task + 1]):
            now[steps[step]] = homes[steps[step]]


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
