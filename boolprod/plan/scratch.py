"""Places in a thread's scratch, reused as soon as a node has been read for the last time."""

import numpy as np

from boolprod.plan.graph import Nodes
from boolprod.plan.tasks import Tasks
from boolprod.support.compiling import inner, jit
from boolprod.support.indices import Indices

CACHE_LINE = 16  # cells in a cache line of float32; every place starts on one


@inner
def _size_class(cells: int) -> tuple[int, int]:
    """Return one of four classes an octave, and its cells.

    The count of lines is odd, so that like rows do not compete for the same sets of the cache.
    """
    lines, octave = max(cells - 1, 0) // CACHE_LINE, 0
    while lines >= 8:
        lines, octave = lines >> 1, octave + 1
    return 4 * octave + lines, ((lines + 1) << octave | 1) * CACHE_LINE


@jit
def allocate(nodes: Nodes, tasks: Tasks) -> tuple[Indices, Indices, Indices]:
    """Return the place of each step's result (-1 if it is kept), the node that had that place
    before (or -1), and each task's cells."""
    steps = tasks.steps
    places, before, following = np.empty((3, len(steps)), np.int64)
    peaks = np.zeros(len(tasks.starts) - 1, np.int64)
    step_of, last_use = np.zeros((2, len(nodes.level)), np.int64)
    free = np.empty(256, np.int64)
    for task in range(len(peaks)):
        begin, end = tasks.starts[task], tasks.starts[task + 1]
        for k in range(len(free)):
            free[k] = -1
        for step in range(begin, end):
            node = steps[step]
            step_of[node], last_use[node] = step + 1, step
            for piece in range(nodes.pieces[node], nodes.pieces[node + 1]):
                if nodes.source[piece] >= 0:
                    last_use[nodes.source[piece]] = step
        for step in range(begin, end):
            node, places[step], before[step] = steps[step], -1, -1
            if not tasks.kept[step]:
                kind, cells = _size_class(nodes.size[node])
                if free[kind] >= 0:  # the place freed last is the likeliest to be in the cache
                    before[step] = steps[free[kind]]
                    places[step], free[kind] = places[free[kind]], following[free[kind]]
                else:
                    places[step] = peaks[task]
                    peaks[task] += cells
            for piece in range(nodes.pieces[node], nodes.pieces[node + 1] + 1):
                used = nodes.source[piece] if piece < nodes.pieces[node + 1] else node
                if used >= 0 and step_of[used] > begin and last_use[used] == step:
                    last_use[used], made = -1, step_of[used] - 1
                    if places[made] >= 0:
                        kind = _size_class(nodes.size[used])[0]
                        following[made], free[kind] = free[kind], made
    return places, before, peaks
