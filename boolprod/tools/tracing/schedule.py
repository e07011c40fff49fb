"""Deciding which recorded values are needed, and in which factor each is computed."""

from typing import NamedTuple

import numpy as np

from boolprod.support.compiling import helper
from boolprod.support.indices import Indices, Mask
from boolprod.tools.tracing.tape import Tape


class Schedule(NamedTuple):
    """A tape's values by number. The last ones are the outputs."""

    terms: tuple[Indices, Indices]  # left and right; 0 where none is read from a stage
    starts: Indices  # by row: its first value
    root: Indices  # the sum that takes a value's terms: itself, or the one that it is merged into
    level: Indices  # the factor that reads its terms, from 1; 0 for inputs and dead values
    last: Indices  # the last factor that reads it, or 0


def schedule(tape: Tape, outputs: int) -> Schedule:
    """Schedule the values that reach the last `outputs` ones, each as early as it can be."""
    left, right, starts = (
        np.frombuffer(column, np.int64) for column in (tape.left, tape.right, tape.row_starts)
    )
    count, first_sum = len(left), 1 + tape.inputs.size
    lengths = np.diff(starts, append=count)
    uses, reader = np.zeros((2, count), np.int64)
    uses[count - outputs :] = 1
    _count_uses(left, right, uses, reader)
    live = uses > 0

    # A row of values that are each read once joins its readers: a long sum is then one factor.
    merges = (np.maximum.reduceat(uses, starts) == 1) & (starts >= first_sum)
    merges[tape.kept_rows] = merges[starts >= count - outputs] = False
    merged = np.repeat(merges, lengths) & live
    root = _roots(merged, reader)
    merges &= ~np.logical_or.reduceat(_doubled(left, right, merged, root)[root], starts)
    merged = np.repeat(merges, lengths) & live
    root = _roots(merged, reader)

    level = np.zeros(count, np.int64)
    _find_levels(left, right, np.append(starts[starts >= first_sum], count), live, merged, level)
    level[count - outputs :] = max(1, level.max())
    level = level[root] * live
    last = np.zeros(count, np.int64)
    left, right = (side * (live & ~merged[side]) for side in (left, right))
    for side in left, right:
        np.maximum.at(last, side, level)
    last[0] = 0
    return Schedule((left, right), starts, root, level, last)


def _roots(merged: Mask, reader: Indices) -> Indices:
    root, moving = np.arange(len(merged)), np.flatnonzero(merged)
    root[moving] = reader[moving]
    while len(moving := moving[merged[root[moving]]]):
        root[moving] = root[root[moving]]
    return root


def _doubled(left: Indices, right: Indices, merged: Mask, root: Indices) -> Mask:
    """Tell which merged sums would hold a term twice, as (a + b) + a does."""
    members = merged.copy()
    members[root[merged]] = True
    sums, terms = np.tile(root[members], 2), np.concatenate([left[members], right[members]])
    keys = np.sort((sums * len(root) + terms)[terms > 0])
    doubled = np.zeros(len(root), bool)
    doubled[keys[1:][keys[1:] == keys[:-1]] // len(root)] = True
    return doubled


@helper
def _count_uses(left: Indices, right: Indices, uses: Indices, reader: Indices) -> None:
    for value in range(len(left) - 1, 0, -1):
        if uses[value]:
            uses[left[value]] += 1
            uses[right[value]] += 1
            reader[left[value]] = reader[right[value]] = value


@helper
def _find_levels(
    left: Indices, right: Indices, starts: Indices, live: Mask, merged: Mask, level: Indices
) -> None:
    for row in range(len(starts) - 1):
        earliest = 0
        for value in range(starts[row], starts[row + 1]):
            if live[value]:
                for term in left[value], right[value]:
                    earliest = max(earliest, level[term] + (0 if merged[term] else 1))
        for value in range(starts[row], starts[row + 1]):
            level[value] = earliest
