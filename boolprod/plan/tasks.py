"""One phase as independent tasks, each a depth-first walk of the graph.

The sinks of a phase are the nodes that outlive it, and those that nobody reads. A task computes
some sinks, with everything in the phase that they need. Connected components need nothing in
common. A component too large for one thread is cut where that repeats little work.
"""

from typing import NamedTuple

import numpy as np

from boolprod.plan.graph import Nodes
from boolprod.support.compiling import inner, jit
from boolprod.support.indices import Indices, Mask, starts_of

_SMALLEST_TASK = 1 << 16  # cells; a smaller one is not worth handing to another thread
# Tasks wanted in a phase, and the share of work that may be done twice to get them.
_SPLITS = (32, 0.02), (16, 0.04), (8, 0.08), (4, 0.15), (2, 0.3)


class Tasks(NamedTuple):
    steps: Indices  # nodes, in the order in which they are computed
    starts: Indices  # task i is steps[starts[i]:starts[i + 1]]
    kept: Mask  # by step: it writes the node's lasting copy, not the thread's scratch


def make_tasks(nodes: Nodes, low: int, high: int, eager: bool, literal: bool) -> Tasks:
    """Schedule the levels after `low` up to `high`.

    The lazy walk takes sinks in the order of the tree in which they branch apart, and computes a
    node when it is needed: little stays alive where values fan out. The eager walk takes them by
    index, and computes a node as soon as it can: little stays alive where values merge.
    """
    first, end = np.searchsorted(nodes.level, [low, high], "right").tolist()
    span = slice(first, end)
    kept = nodes.lasting[span] | (nodes.last[span] > high)
    is_sink = kept | (nodes.last[span] == 0)
    sinks, component = _tree_order(nodes, first, end, is_sink, True)
    rank = np.zeros(end - first, np.int64)
    if (nodes.group[span] >= 0).any():
        rank[_tree_order(nodes, first, end, is_sink, False)[0] - first] = np.arange(len(sinks))
    elif eager:
        sinks = sinks[np.lexsort((sinks, component[sinks - first]))]
    work = np.bincount(component, nodes.work[span])
    heads = np.flatnonzero(np.diff(component[sinks - first], prepend=-1))
    work = work[component[sinks[heads] - first]]
    # Small components share a task.
    bounds = heads[np.diff((np.cumsum(work) - work) // _SMALLEST_TASK, prepend=-1) > 0]
    heads = np.append(heads, len(sinks))
    if not literal:
        large = np.flatnonzero(work > max(work.sum() / 16, 2 * _SMALLEST_TASK))
        for k in large:
            inside = sinks[heads[k] : heads[k + 1]]
            bounds = np.union1d(
                bounds, heads[k] + _cut(nodes, first, end, inside, work[k], work.sum())
            )
    bounds = np.append(bounds, len(sinks))
    task = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    sinks = sinks[np.lexsort((rank[sinks - first], task))]
    counts = _needs(nodes, first, end, sinks, bounds)[0]
    steps = _walk(nodes, first, end, sinks, bounds, counts.sum(), eager)
    owner = np.full(end - first, -1)
    owner[sinks - first] = task
    owns = owner[steps - first] == np.repeat(np.arange(len(counts)), counts)
    return Tasks(steps, starts_of(counts), owns & kept[steps - first])


def _cut(nodes: Nodes, first: int, end: int, sinks: Indices, work: float, total: float) -> Indices:
    """Return where the sinks of one component are divided between tasks."""
    group = nodes.group[sinks]
    allowed = np.flatnonzero((group < 0) | (np.diff(group, prepend=-1) != 0))
    before = starts_of(nodes.work[sinks])
    for wanted, repeated in _SPLITS:
        count = int(min(round(wanted * work / total), work // _SMALLEST_TASK))
        if count < 2:
            break
        at = np.searchsorted(before[allowed], np.arange(count) * before[-1] / count)
        bounds = np.unique(allowed[np.minimum(at, len(allowed) - 1)])
        needed = _needs(nodes, first, end, sinks, np.append(bounds, len(sinks)))[1]
        if needed <= work * (1 + repeated):
            return bounds
    return np.zeros(1, np.int64)


@inner
def _root(parent: Indices, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@jit
def _tree_order(
    nodes: Nodes, first: int, end: int, is_sink: Mask, tie_groups: bool
) -> tuple[Indices, Indices]:
    """Return the sinks, with those that branch apart last next to each other, and each node's
    component. Components merge from the last level down, and each keeps a list of its sinks."""
    count = end - first
    parent, head, tail, following = np.empty((4, count), np.int64)
    for i in range(count):
        parent[i], following[i] = i, -1
        head[i] = tail[i] = i if is_sink[i] else -1
    for turn in range(0 if tie_groups else 1, 2):
        for node in range(end - 1, first - 1, -1):
            for piece in range(nodes.pieces[node], nodes.pieces[node + 1]):
                other = nodes.source[piece] if turn else nodes.group[node]
                if other < first:
                    continue
                a, b = _root(parent, node - first), _root(parent, other - first)
                if a == b:
                    continue
                if head[a] < 0 or 0 <= head[b] < head[a]:
                    a, b = b, a
                parent[b] = a
                if head[b] >= 0:
                    following[tail[a]], tail[a] = head[b], tail[b]
    sinks, component = np.empty(count, np.int64), np.empty(count, np.int64)
    found = 0
    for i in range(count):
        component[i] = head[_root(parent, i)]
        sink = i if component[i] == i else -1
        while sink >= 0:
            sinks[found], sink, found = sink + first, following[sink], found + 1
    return sinks[:found], component


@inner
def _closure(
    nodes: Nodes, first: int, sinks: Indices, task: int, seen: Indices, found: Indices
) -> int:
    """List the nodes that the sinks need in `found`, mark them as `seen`, and count them."""
    count = 0
    for sink in sinks:
        seen[sink - first], found[count], count = task, sink, count + 1
    done = 0
    while done < count:
        node, done = found[done], done + 1
        for piece in range(nodes.pieces[node], nodes.pieces[node + 1]):
            source = nodes.source[piece]
            if source >= first and seen[source - first] != task:
                seen[source - first], found[count], count = task, source, count + 1
    return count


@jit
def _needs(
    nodes: Nodes, first: int, end: int, sinks: Indices, bounds: Indices
) -> tuple[Indices, int]:
    """Return the steps of each task, and the work of all."""
    seen, found = np.zeros((2, end - first), np.int64)
    counts, work = np.empty(len(bounds) - 1, np.int64), 0
    for task in range(len(counts)):
        own = sinks[bounds[task] : bounds[task + 1]]
        counts[task] = _closure(nodes, first, own, task + 1, seen, found)
        for i in range(counts[task]):
            work += nodes.work[found[i]]
    return counts, work


@jit
def _walk(
    nodes: Nodes, first: int, end: int, sinks: Indices, bounds: Indices, count: int, eager: bool
) -> Indices:
    """Return the steps of all tasks."""
    steps, taken = np.empty(count, np.int64), 0
    seen, stack, ready, waiting, cursor = np.zeros((5, end - first), np.int64)
    for task in range(1, len(bounds)):
        own = sinks[bounds[task - 1] : bounds[task]]
        for i in range(_closure(nodes, first, own, task, seen, stack)):
            node = stack[i]
            cursor[node - first], waiting[node - first] = nodes.pieces[node], 0
            for piece in range(nodes.pieces[node], nodes.pieces[node + 1]):
                waiting[node - first] += nodes.source[piece] >= first
        # A node that has been computed waits for -1 sources.
        for sink in own:
            stack[0], depth = sink, 1
            while depth:
                node = stack[depth - 1]
                if waiting[node - first] > 0:
                    source = nodes.source[cursor[node - first]]
                    cursor[node - first] += 1
                    if source >= first:
                        stack[depth], depth = source, depth + 1
                    continue
                depth -= 1
                ready[0], queued = node, int(waiting[node - first] == 0)
                while queued:
                    node, queued = ready[queued - 1], queued - 1
                    steps[taken], waiting[node - first], taken = node, -1, taken + 1
                    for k in range(nodes.readers[node + 1] - 1, nodes.readers[node] - 1, -1):
                        reader = nodes.reader[k]
                        if reader < end and seen[reader - first] == task:
                            waiting[reader - first] -= 1
                            if eager and waiting[reader - first] == 0 and nodes.group[reader] < 0:
                                ready[queued], queued = reader, queued + 1
    return steps
