"""Deciding which recorded values are needed, and in which factor each is computed."""

from typing import NamedTuple

import numpy as np

from boolprod.support.compiling import helper
from boolprod.support.indices import Indices, Mask
from boolprod.tools.tracing.tape import Tape


class Schedule(NamedTuple):
    """A tape's values by number. The last ones are the outputs."""

    terms: tuple[Indices, Indices]  # sums, and a term that each reads from a stage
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
    sums = np.concatenate([*map(np.flatnonzero, (left, right)), *(own for own, _ in tape.listed)])
    terms = np.concatenate([left[left > 0], right[right > 0], *(own for _, own in tape.listed)])
    row_of = np.repeat(np.arange(len(starts)), lengths)
    order = np.argsort(row_of[sums], kind="stable")  # a row reads only the rows before it
    uses, reader = np.zeros((2, count), np.int64)
    uses[count - outputs :] = 1
    _count_uses(sums, terms, order, uses, reader)
    live = uses > 0

    # A row of values that are each read once joins its readers: a long sum is then one factor.
    merges = (np.maximum.reduceat(uses, starts) == 1) & (starts >= first_sum)
    merges[tape.kept_rows] = merges[starts >= count - outputs] = False
    merged = np.repeat(merges, lengths) & live
    root = _roots(merged, reader)
    merges &= ~np.logical_or.reduceat(_doubled(sums, terms, merged, root)[root], starts)
    merged = np.repeat(merges, lengths) & live
    root = _roots(merged, reader)

    row_level = np.zeros(len(starts), np.int64)
    _find_levels(sums, terms, order, row_of, live, merged, row_level)
    level = row_level[row_of]
    level[count - outputs :] = max(1, level.max())
    level = level[root] * live
    read = live[sums] & ~merged[terms]
    sums, terms = sums[read], terms[read]
    last = np.zeros(count, np.int64)
    np.maximum.at(last, terms, level[sums])
    return Schedule((sums, terms), starts, root, level, last)


def _roots(merged: Mask, reader: Indices) -> Indices:
    root, moving = np.arange(len(merged)), np.flatnonzero(merged)
    root[moving] = reader[moving]
    while len(moving := moving[merged[root[moving]]]):
        root[moving] = root[root[moving]]
    return root


def _doubled(sums: Indices, terms: Indices, merged: Mask, root: Indices) -> Mask:
    """Tell which merged sums would hold a term twice, as (a + b) + a does."""
    members = merged.copy()
    members[root[merged]] = True
    keys = np.sort((root[sums] * len(root) + terms)[members[sums]], kind="stable")
    doubled = np.zeros(len(root), bool)
    doubled[keys[1:][keys[1:] == keys[:-1]] // len(root)] = True
    return doubled


@helper
def _count_uses(
    sums: Indices, terms: Indices, order: Indices, uses: Indices, reader: Indices
) -> None:
    for k in order[::-1]:
        if uses[sums[k]]:
            uses[terms[k]] += 1
            reader[terms[k]] = sums[k]


@helper
def _find_levels(
    sums: Indices,
    terms: Indices,
    order: Indices,
    row_of: Indices,
    live: Mask,
    merged: Mask,
    level: Indices,
) -> None:
    for k in order:
        if live[sums[k]]:
            row, term = row_of[sums[k]], terms[k]
            level[row] = max(level[row], level[row_of[term]] + (0 if merged[term] else 1))
