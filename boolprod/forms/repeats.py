"""Finding an entry that a table of runs holds twice, without listing long runs."""

import numpy as np

from boolprod.forms.runs import DST, LENGTH, ROW, ROWS, SRC, STEP, cells_in, entries, hull
from boolprod.support.indices import Indices
from boolprod.support.limits import require

_FEW = 1 << 16


def repeated_entry(table: Indices) -> tuple[int, int] | None:
    """Return an (output cell, input cell) that a checked, normalised table has twice, or None."""
    if (found := _within_a_run(table)) is not None:
        return found
    pending = [table]
    while pending:
        table = pending.pop()
        require(6 * table.nbytes, "checking this factor's entries", "use a larger machine")
        if not _short(table):
            table = _entangled(table)
        if not _short(table):
            pending += _divided(table)
            continue
        listed = np.array(entries(table))
        listed = listed[:, np.lexsort(listed)]
        for i in np.flatnonzero(~np.diff(listed).any(axis=0))[:1]:
            return int(listed[DST, i]), int(listed[SRC, i])
    return None


def _short(table: Indices) -> bool:
    return bool(cells_in(table).sum() <= _FEW + 4 * len(table))


def _within_a_run(table: Indices) -> tuple[int, int] | None:
    """A run meets itself where it stands still, or where its rows lie along one line."""
    step, row = table[:, STEP : STEP + 2], table[:, ROW : ROW + 2]
    along, across = np.gcd(*step.T), np.gcd(*row.T)
    still = ((along == 0) & (table[:, LENGTH] > 1)) | ((across == 0) & (table[:, ROWS] > 1))
    for k in np.flatnonzero(still)[:1]:
        return int(table[k, DST]), int(table[k, SRC])
    along, across = np.maximum(along, 1), np.maximum(across, 1)
    i, j = (stride // np.gcd(along, across) for stride in (across, along))
    near = (i < table[:, LENGTH]) & (j < table[:, ROWS])
    for sign in 1, -1:
        parallel = (step // along[:, None] == sign * row // across[:, None]).all(axis=1)
        for k in np.flatnonzero(near & parallel)[:1]:
            dst, src = table[k, :STEP] + (sign > 0) * i[k] * step[k]
            return int(dst), int(src)
    return None


def _entangled(table: Indices) -> Indices:
    """Drop the runs that rows, columns, diagonals or remainders set apart from all the others."""
    group = np.zeros(len(table), np.int64)
    for test in "diagonals", DST, SRC, "diagonals", "remainders":
        if not len(table):
            break
        first = np.flatnonzero(np.diff(group, prepend=-1))
        sizes = np.diff(first, append=len(table))
        if test == "remainders":
            strides = np.gcd(table[:, DST + STEP], table[:, DST + ROW])
            low = table[:, DST] % np.repeat(np.gcd.reduceat(strides, first), sizes).clip(1)
            high = low + 1
        elif test == "diagonals":
            # Measured across the direction of each group's first run, unless that could overflow.
            a, b = np.repeat(table[first, STEP : STEP + 2], sizes, axis=0).T
            farthest = max(int(hull(table, side)[1].max()) for side in (DST, SRC))
            steep = np.maximum(np.abs(a), np.abs(b)) > (1 << 59) // farthest
            a[steep] = b[steep] = 1
            seen = table.copy()
            for column in 0, STEP, ROW:
                seen[:, column] = a * table[:, column + SRC] - b * table[:, column + DST]
            low, high = hull(seen, DST)
        else:
            low, high = hull(table, DST if test == DST else SRC)
        # Sweep each group: a new one starts where no range is open. Ends sort before starts.
        events = np.lexsort((np.r_[high, low], np.r_[group, group]))
        opens = events >= len(table)
        depth = np.cumsum(np.where(opens, 1, -1))
        group = np.cumsum(depth[opens] == 1)
        shared = np.bincount(group)[group] > 1
        table, group = table[events[opens][shared] - len(table)], group[shared]
    return table


def _divided(table: Indices) -> list[Indices]:
    """Return smaller problems: the runs on either side of a cell, or else runs of half the size."""
    if len(table) > _FEW:
        for side in DST, SRC:
            low, high = hull(table, side)
            middle = np.median(low).astype(np.int64)
            parts = [table[low < middle], table[high > middle]]
            if max(map(len, parts)) < 0.6 * len(table):
                return parts
    along, across = (
        (table[:, count] - 1) * np.abs(table[:, stride : stride + 2]).sum(axis=1)
        for count, stride in ((LENGTH, STEP), (ROWS, ROW))
    )
    k = np.arange(len(table))
    count, stride = np.where(along >= across, LENGTH, ROWS), np.where(along >= across, STEP, ROW)
    head, tail = table.copy(), table.copy()
    head[k, count] //= 2
    tail[k, count] -= head[k, count]
    for side in DST, SRC:
        tail[:, side] += head[k, count] * table[k, side + stride]
    return [np.concatenate([head[cells_in(head) > 0], tail])]
