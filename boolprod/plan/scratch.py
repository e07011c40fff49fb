"""Places in a thread's scratch, reused as soon as a node has been read for the last time."""

from typing import NamedTuple

import numpy as np

from boolprod.plan.graph import Nodes
from boolprod.plan.tasks import Tasks
from boolprod.support.addresses import bare
from boolprod.support.compiling import helper
from boolprod.support.indices import Indices, Mask

CACHE_LINE = 16  # cells in a cache line of float32; every place starts on one
_CLASSES = 256


class Scratch(NamedTuple):
    places: Indices  # by step: the place of its result, or -1 if that is kept
    before: Indices  # by step: the node that had that place before, or -1
    peaks: Indices  # by task: its cells


def size_classes(cells: Indices) -> tuple[Indices, Indices]:
    """Return one of four classes an octave, and its cells.

    The count of lines is odd, so that like rows do not compete for the same sets of the cache.
    """
    lines = (cells - 1).clip(0) // CACHE_LINE
    octave = (np.frexp(lines)[1].astype(np.int64) - 3).clip(0)
    lines >>= octave
    return 4 * octave + lines, ((lines + 1) << octave | 1) * CACHE_LINE


def allocate(nodes: Nodes, tasks: Tasks, classes: tuple[Indices, Indices]) -> Scratch:
    """Place the steps of all tasks. `classes` are those of the nodes' sizes."""
    places, before, following = np.full((3, len(tasks.steps)), -1)
    peaks, free = np.zeros(len(tasks.starts) - 1, np.int64), np.empty(_CLASSES, np.int64)
    step_of, last_use = np.zeros((2, len(nodes.level)), np.int64)
    given = nodes.pieces, nodes.source, tasks.steps, tasks.starts, *classes
    _allocate(
        given, len(peaks), tasks.kept, (places, before, peaks, following, free, step_of, last_use)
    )
    return Scratch(places, before, peaks)


@helper
def _allocate(
    given: tuple[Indices, ...], tasks: int, kept: Mask, state: tuple[Indices, ...]
) -> None:
    pieces, source, steps, starts, kinds, cells = bare(given)
    places, before, peaks, following, free, step_of, last_use = bare(state)
    for task in range(tasks):
        begin, end = starts[task], starts[task + 1]
        for k in range(_CLASSES):
            free[k] = -1
        for step in range(begin, end):
            node = steps[step]
            step_of[node], last_use[node] = step + 1, step
            for piece in range(pieces[node], pieces[node + 1]):
                if source[piece] >= 0:
                    last_use[source[piece]] = step
        for step in range(begin, end):
            node, kind = steps[step], kinds[steps[step]]
            if not kept[step]:
                if free[kind] >= 0:  # the place freed last is the likeliest to be in the cache
                    before[step] = steps[free[kind]]
                    places[step], free[kind] = places[free[kind]], following[free[kind]]
                else:
                    places[step] = peaks[task]
                    peaks[task] += cells[node]
            for piece in range(pieces[node], pieces[node + 1] + 1):
                used = source[piece] if piece < pieces[node + 1] else node
                if used >= 0 and step_of[used] > begin and last_use[used] == step:
                    last_use[used], made = -1, step_of[used] - 1
                    if places[made] >= 0:
                        following[made], free[kinds[used]] = free[kinds[used]], made
