"""Finding a function's matrix in few calls.

Inputs are dealt at random into groups. An output that has one unknown input in a group gives it
away: with each input set to its number, the output is that number times the weight. What is known
is subtracted, so every deal uncovers more. Weights are never negative, so no two can hide as one.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from boolprod.support.indices import Indices
from boolprod.tools.probing.subject import Subject

Entries = tuple[Indices, Indices, Indices]  # outputs, inputs, weights
_GROUPS_PER_TERM = 5  # over all deals, for each term of a long sum


def calls_needed(inputs: int, terms: int, bits: int) -> int:
    """Estimate the calls for sums of so many terms."""
    return min(_calls_in_turn(inputs, bits), _GROUPS_PER_TERM * terms * _calls(inputs, bits))


def _radix(bits: int) -> int:
    return 2 ** max(bits // 2, 1)  # the square of a digit must fit


def _calls(inputs: int, bits: int) -> int:
    return 1 + 2 * math.ceil(math.log(max(inputs, 1), _radix(bits)))


def _calls_in_turn(inputs: int, bits: int) -> int:
    return min(inputs, 2 * -(-inputs // bits))


def matrix_of(subject: Subject, totals: Indices, bits: int, rng: np.random.Generator) -> Any:
    """Return the function's matrix as a SciPy sparse array, given the sums of its rows."""
    from scipy.sparse import csc_array

    inputs, shape = subject.size, (len(totals), subject.size)
    known, unknown, groups = csc_array(shape, dtype=np.int64), totals, 1
    while unknown.any():
        in_turn = 3 * groups * _calls(inputs // groups, bits) >= _calls_in_turn(inputs, bits)
        if in_turn:
            deal = np.array_split(np.arange(inputs), -(-inputs // bits))
        else:
            deal = np.array_split(rng.permutation(inputs), groups)
        read = _all_of if in_turn else _lone
        found = [part for own in deal for part in read(_Group(subject, known, own), bits)]
        rows, columns, weights = map(np.concatenate, zip(*found, strict=True))
        new = csc_array((weights, (rows, columns)), shape=shape)
        known += new
        if in_turn:
            break
        share, unknown = weights.sum() / unknown.sum(dtype=float), unknown - new.sum(axis=1)
        subject.refuse_negative(unknown)
        if share < 0.2:
            groups = min(inputs, groups * (2 if share > 0.002 else 4))
        elif unknown.any():  # about as many groups as a typical unknown term has companions
            terms = np.average(unknown, weights=unknown.astype(float)) / weights.mean()
            groups = min(groups, math.ceil(0.8 * terms))
    return known


class _Group:
    """The part of the function that is still unknown, on some of its inputs."""

    def __init__(self, subject: Subject, known: Any, inputs: Indices) -> None:
        self.subject, self.known, self.inputs = subject, known[:, inputs], inputs

    def __call__(self, values: Indices) -> Indices:
        x = np.zeros(self.subject.size, self.subject.dtype)
        x[self.inputs] = values
        y: Indices = self.subject.whole(x) - self.known @ values
        self.subject.refuse_negative(y)
        return y


def _lone(group: _Group, bits: int) -> Iterator[Entries]:
    """Yield the outputs that have one input in the group, whose number is read digit by digit."""
    numbers, radix = np.arange(len(group.inputs)), _radix(bits)
    weights = group(np.ones_like(numbers))
    rows, place = np.flatnonzero(weights), 1
    found = np.zeros_like(rows)
    while place < len(numbers) and len(rows):
        digits = numbers // place % radix
        first = group(digits)[rows]
        second = group(digits**2)[rows] if radix > 2 else first
        mean = first // weights[rows]
        alone = (first == mean * weights[rows]) & (second == mean * first)  # no variance
        rows, found, place = rows[alone], (found + mean * place)[alone], place * radix
    yield rows, group.inputs.take(found, mode="clip"), weights[rows]


def _all_of(group: _Group, bits: int) -> Iterator[Entries]:
    """Yield all entries of a few inputs: from one bit for each, or else from a call for each."""
    numbers = np.arange(len(group.inputs))
    if len(numbers) > 2:
        weights = group(np.ones_like(numbers))
        rows = np.flatnonzero(weights)
        ones = group(1 << numbers)[rows, None] >> numbers & 1
        # A weight above 1 carries into the next bit, which leaves fewer ones than the total weight.
        if (ones.sum(axis=1) == weights[rows]).all():
            row, column = np.nonzero(ones)
            yield rows[row], group.inputs[column], np.ones_like(row)
            return
    for number in numbers:
        weights = group((numbers == number).astype(np.int64))
        rows = np.flatnonzero(weights)
        yield rows, np.full_like(rows, group.inputs[number]), weights[rows]
