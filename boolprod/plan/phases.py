"""Where to cut a chain into phases: the cheapest way under a simple model of the caches.

Between phases, values go through memory that all threads share. Within one, they stay in a
thread's scratch, which is cheap while it fits the cache.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from boolprod.plan.graph import Graph, Nodes
from boolprod.plan.scratch import allocate, size_classes
from boolprod.plan.tasks import Tasks, make_tasks
from boolprod.support.addresses import bare
from boolprod.support.compiling import helper, inner
from boolprod.support.indices import Floats, Indices, Mask, distinct

_THREADS = 8  # planned for on every machine, so that results never depend on it
_BARRIER = 1 << 13  # cells
_SMALL = 1 << 20  # cells of work that one thread does in its cache, so that no cut can gain
_CACHE = 1 << 17  # cells; scratch this small needs no better walk
_PATIENCE = 6e6  # pieces


class Phase(NamedTuple):
    high: int  # its last level
    tasks: Tasks
    places: Indices
    scratch: int
    price: float
    eager: bool


class _Way(NamedTuple):
    price: float
    phases: tuple[tuple[int, Phase], ...]  # each after a level


def choose_phases(graph: Graph, literal: bool) -> list[Phase]:
    nodes, barriers = graph.nodes, graph.barriers.tolist()
    sizes = np.diff(graph.stages)
    ample = (1 << 23) + int(max(sizes[0], sizes[-1]))  # cells of scratch that are no burden
    small = nodes.work.sum() < _SMALL
    levels = [-1, *(barriers if small else _candidates(graph, ample))]

    phase = partial(_phase, nodes, size_classes(nodes.size), literal, ample)

    if small:
        return _filled([phase(low, high, True) for low, high in pairwise(levels)])

    def with_better_walk(low: int, eager: Phase) -> Phase:
        return min(phase(low, eager.high, False), eager, key=lambda option: option.price)

    best: dict[int, _Way] = {-1: _Way(0.0, ())}
    for i, high in enumerate(levels[1:], 1):
        for low in reversed(levels[:i]):
            last = phase(low, high, True)
            last = with_better_walk(low, last) if last.scratch > _CACHE else last
            way = _Way(best[low].price + last.price, (*best[low].phases, (low, last)))
            if high not in best or way.price <= best[high].price:
                best[high] = way
            if low in barriers:
                break
    chosen = best[levels[-1]].phases
    return _filled(
        [with_better_walk(low, p) if p.scratch <= _CACHE and p.eager else p for low, p in chosen]
    )


def _filled(phases: list[Phase]) -> list[Phase]:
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
    return distinct(levels, graph.barriers).tolist()


def _phase(
    nodes: Nodes,
    classes: tuple[Indices, Indices],
    literal: bool,
    ample: int,
    low: int,
    high: int,
    eager: bool,
) -> Phase:
    tasks = make_tasks(nodes, low, high, eager, literal)
    places, before, peaks = allocate(nodes, tasks, classes)
    kept = int(nodes.size[tasks.steps[tasks.kept]].sum())
    prices, state = np.empty(len(peaks)), np.zeros((2, len(nodes.level)), np.int64)
    given = nodes.pieces, nodes.source, nodes.reads, nodes.size, tasks.steps, tasks.starts
    _estimate((*given, before, peaks, *state), tasks.kept, _price(kept + 1.0e6), prices)
    scratch = int(peaks.max(initial=0))
    time = prices.sum() if literal else max(prices.sum(), _THREADS * prices.max(initial=0))
    excess = max(0, kept + 4 * scratch - ample)
    return Phase(high, tasks, places, scratch, time + _BARRIER + 32.0 * excess, eager)


@inner
def _price(cells: float) -> float:
    """The time to touch a cell among so many live ones: 1 in cache, up to 4 in memory."""
    return 1.0 + cells / (cells + 2.0e5) * 1.5 + cells / (cells + 4.0e6) * 1.5


@helper
def _estimate(given: tuple[Indices, ...], kept: Mask, far: float, prices: Floats) -> None:
    """Estimate each task's time. A value is as far away as the cells touched since its last use."""
    pieces, sources, reads, size, steps, starts, before, peaks, touched, local = bare(given)
    clock = 1
    for task in range(len(prices)):
        begin, total, peak = clock, 0.0, peaks[task]
        for step in range(starts[task], starts[task + 1]):
            node = steps[step]
            for piece in range(pieces[node], pieces[node + 1]):
                source, price = sources[piece], 2.0
                if source >= 0:
                    if touched[source] >= begin:
                        distance = clock - touched[source]
                        price = _price(peak if local[source] and peak < distance else distance)
                    else:
                        price, local[source] = far, 0
                        clock += size[source]
                    touched[source] = clock
                total += price * reads[piece]
            distance = clock - touched[before[step]] if before[step] >= 0 else peak
            price = far if kept[step] else _price(peak if peak < distance else distance)
            total += price * size[node]
            clock += size[node]
            touched[node], local[node] = clock, not kept[step]
        prices[task], clock = total, clock + 1
