"""Where to cut a chain into phases: the cheapest way under a simple model of the caches.

Between phases, values go through memory that all threads share. Within one, they stay in a
thread's scratch, which is cheap while it fits the cache.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from boolprod.plan.graph import Graph, Nodes
from boolprod.plan.scratch import allocate
from boolprod.plan.tasks import Tasks, make_tasks
from boolprod.support.compiling import inner, jit
from boolprod.support.indices import Indices

_THREADS = 8  # planned for on every machine, so that results never depend on it
_BARRIER = 1 << 13  # cells
_SMALL = 1 << 17  # cells of work below which no cut can gain anything
_CACHE = 1 << 17  # cells; scratch this small needs no better walk
_PATIENCE = 6e6  # pieces


class Phase(NamedTuple):
    high: int  # its last level
    tasks: Tasks
    places: Indices
    scratch: int
    price: float


def choose_phases(graph: Graph, literal: bool) -> list[Phase]:
    nodes, barriers = graph.nodes, graph.barriers.tolist()
    sizes = np.diff(graph.stages)
    ample = (1 << 23) + int(max(sizes[0], sizes[-1]))  # cells of scratch that are no burden
    small = nodes.work.sum() < _SMALL
    levels = [-1, *(barriers if small else _candidates(graph, ample))]

    def cheapest(low: int, high: int, thorough: bool) -> Phase:
        eager = _phase(nodes, low, high, True, literal, ample)
        if small or not (thorough or eager.scratch > _CACHE):
            return eager
        lazy = _phase(nodes, low, high, False, literal, ample)
        return eager if eager.price < lazy.price else lazy

    best: dict[int, tuple[float, list[int]]] = {-1: (0.0, [-1])}  # a price, and the levels to it
    for i, high in enumerate(levels[1:], 1):
        options = []
        for low in reversed(levels[:i]):
            price = 0.0 if small else cheapest(low, high, False).price
            options.append((best[low][0] + price, [*best[low][1], high]))
            if low in barriers:
                break
        best[high] = min(options)
    phases = (cheapest(low, high, True) for low, high in pairwise(best[levels[-1]][1]))
    return [phase for phase in phases if len(phase.tasks.steps)]


def _candidates(graph: Graph, ample: int) -> list[int]:
    """Return a few levels at which a phase may end, none where very much is alive."""
    nodes, count = graph.nodes, len(graph.stages) - 1
    read = nodes.last > 0
    born, dead = (
        np.bincount(at[read], nodes.size[read], count) for at in (nodes.level, nodes.last)
    )
    work = np.bincount(nodes.level, nodes.work, count)
    levels = np.flatnonzero((np.cumsum(born - dead) <= 3 * ample) & (work > 0))
    # The search visits the graph once for each pair of levels, so a large graph gets few.
    most = int(np.clip(np.sqrt(_PATIENCE / (len(nodes.source) + 1)), 6, 16))
    if len(levels) > most:
        share = np.cumsum(work)[levels] * most // work.sum()
        levels = levels[np.diff(share, prepend=0) > 0]
    return np.union1d(levels, graph.barriers).tolist()


def _phase(nodes: Nodes, low: int, high: int, eager: bool, literal: bool, ample: int) -> Phase:
    tasks = make_tasks(nodes, low, high, eager, literal)
    places, before, peaks = allocate(nodes, tasks)
    kept = int(nodes.size[tasks.steps[tasks.kept]].sum())
    prices = _prices(nodes, tasks, before, peaks, kept)
    scratch = int(peaks.max(initial=0))
    time = prices.sum() if literal else max(prices.sum(), _THREADS * prices.max(initial=0))
    excess = max(0, kept + 4 * scratch - ample)
    return Phase(high, tasks, places, scratch, time + _BARRIER + 32.0 * excess)


@inner
def _price(cells: float) -> float:
    """The time to touch a cell among so many live ones: 1 in cache, up to 4 in memory."""
    return 1.0 + cells / (cells + 2.0e5) * 1.5 + cells / (cells + 4.0e6) * 1.5


@jit
def _prices(nodes: Nodes, tasks: Tasks, before: Indices, peaks: Indices, kept: int) -> np.ndarray:
    """Estimate each task's time. A value is as far away as the cells touched since its last use."""
    prices = np.empty(len(peaks), np.float64)
    touched, local = np.zeros((2, len(nodes.level)), np.int64)
    clock, far = 1, _price(kept + 1.0e6)
    for task in range(len(peaks)):
        begin, total = clock, 0.0
        for step in range(tasks.starts[task], tasks.starts[task + 1]):
            node = tasks.steps[step]
            for piece in range(nodes.pieces[node], nodes.pieces[node + 1]):
                source, price = nodes.source[piece], 2.0
                if source >= 0:
                    if touched[source] >= begin:
                        distance = clock - touched[source]
                        price = _price(min(distance, peaks[task]) if local[source] else distance)
                    else:
                        price, local[source] = _price(kept + 1.0e6), 0
                        clock += nodes.size[source]
                    touched[source] = clock
                total += price * nodes.reads[piece]
            distance = clock - touched[before[step]] if before[step] >= 0 else peaks[task]
            price = far if tasks.kept[step] else _price(min(distance, peaks[task]))
            total += price * nodes.size[node]
            clock += nodes.size[node]
            touched[node], local[node] = clock, not tasks.kept[step]
        prices[task], clock = total, clock + 1
    return prices
