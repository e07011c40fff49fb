"""Symbolic indices, which record what a map does to them.

An index is a constant plus multiples of atoms. An atom is an output axis, or one of four operations
on indices. Constants are numbers, or arrays with a value for each cell of the axes that are plain.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from boolprod.support.indices import Indices
from boolprod.support.shapes import Shape

Constant = int | Indices

# The operations, on (index, divisor), (index, divisor), (index,) and (0 or 1, index, index).
QUOTIENT, REMAINDER, NEGATIVE, CHOICE = "quotient", "remainder", "negative", "choice"
TOO_LARGE = "computes numbers near the limit of their type from"
_DEEPEST = 100


class Demotion(Exception):
    """Some axes cannot be symbolic. The reason completes "the map ..."."""

    def __init__(self, axes: frozenset[int], reason: str) -> None:
        self.axes, self.reason = axes, reason


@dataclass
class Recording:
    """What the indices of one call of a map share."""

    shape: Shape
    rows: int  # the length of the plain indices
    largest: int = 1 << 59  # beyond it, boxes could overflow, or NumPy would wrap or round
    # Kept since NumPy or the map may swallow the exception, which itself would pin their frames.
    refusal: tuple[frozenset[int], str] | None = None
    atoms: dict[Any, "Linear"] = field(default_factory=dict)  # each once, as an index
    results: dict[Any, Any] = field(default_factory=dict)  # of operations that terms share

    def refuse(self, axes: frozenset[int], reason: str) -> NoReturn:
        self.refusal = self.refusal or (axes, reason)
        raise Demotion(*self.refusal)


@dataclass(frozen=True, eq=False)
class Atom:
    operation: str | int  # a number stands for that output axis
    operands: tuple["Linear", ...] = ()
    depth: int = 0


@dataclass(eq=False, slots=True)
class Linear:
    """``constant + sum(multiple * atom)``, which lies from `low` to `high`."""

    recording: Recording
    constant: Constant
    multiples: dict[Atom, Constant]
    low: int
    high: int
    axes: frozenset[int] = frozenset()
    bits: int = -1  # no other bit is ever set

    def __post_init__(self) -> None:
        if max(-self.low, self.high) > self.recording.largest:
            self.refuse(TOO_LARGE)

    @classmethod
    def axis(cls, recording: Recording, axis: int) -> "Linear":
        return cls(recording, 0, {Atom(axis): 1}, 0, recording.shape[axis] - 1, frozenset([axis]))

    def lift(self, value: "Linear | Constant") -> "Linear":
        if isinstance(value, Linear):
            return value
        if isinstance(value, int):
            return Linear(self.recording, value, {}, value, value)
        low, high = int(value.min()), int(value.max())
        return Linear(self.recording, low if low == high else value, {}, low, high)

    @property
    def fixed(self) -> bool:
        """It is one number at all cells."""
        return self.low == self.high and not self.multiples

    def refuse(self, reason: str) -> NoReturn:
        self.recording.refuse(self.axes, reason)

    def parts(self) -> tuple[Constant, ...]:
        return self.constant, *self.multiples.values()

    def varying(self) -> tuple[Any, ...]:
        """Return a key that is equal only for indices that differ by a constant."""
        return tuple((atom, _key(multiple)) for atom, multiple in self.multiples.items())

    def __add__(self, value: "Linear | int") -> "Linear":
        if isinstance(value, int):
            bounds = self.low + value, self.high + value
            return Linear(self.recording, self.constant + value, self.multiples, *bounds, self.axes)
        other, multiples = value, dict(self.multiples)
        for atom, multiple in other.multiples.items():
            multiples[atom] = multiples.get(atom, 0) + multiple
        bounds, axes = (self.low + other.low, self.high + other.high), self.axes | other.axes
        return Linear(self.recording, self.constant + other.constant, multiples, *bounds, axes)

    def __sub__(self, value: "Linear | int") -> "Linear":
        return self + (value.low * -1 if isinstance(value, Linear) and value.fixed else value * -1)

    def __mul__(self, value: "Linear | int") -> "Linear":
        other = self.lift(value)
        if self.multiples and other.multiples:
            for a, b in (self, other), (other, self):
                if a.low >= 0 and a.high <= 1:
                    return a.choose(b, self.lift(0))
            self.refuse_lesser(other, "multiplies another index by")
        if other.multiples:
            return other * self
        ends = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        by = other.constant
        multiples = {atom: multiple * by for atom, multiple in self.multiples.items()}
        constant = self.constant * by
        # Parts that cancel may be far larger than their sum.
        if any(_magnitude(part) * max(-other.low, other.high) >> 60 for part in self.parts()):
            self.refuse(TOO_LARGE)
        return Linear(self.recording, constant, multiples, min(ends), max(ends), self.axes)

    def __floordiv__(self, value: "Linear | int") -> "Linear":
        by = self._divisor(value)
        if by.high < 0:
            return self * -1 // (by * -1)
        ends = [a // b for a in (self.low, self.high) for b in (by.low, by.high)]
        return self._atom(QUOTIENT, (self, by), min(ends), max(ends))

    def __mod__(self, value: "Linear | int") -> "Linear":
        by, whole = self._divisor(value), self
        if by.high < 0:
            return self * -1 % (by * -1) * -1
        # (a % n + b) % n is (a + b) % n, which keeps a walk round a ring from nesting.
        for atom, multiple in self.multiples.items():
            if atom.operation == REMAINDER and isinstance(multiple, int) and multiple == 1:
                inner, ring = atom.operands
                if ring.low == ring.high == by.low == by.high:
                    rest = {a: m for a, m in whole.multiples.items() if a is not atom}
                    bounds = whole.low - by.high, whole.high
                    whole = Linear(self.recording, whole.constant, rest, *bounds, self.axes) + inner
                    break
        return self._atom(REMAINDER, (whole, by), 0, by.high - 1)

    def negative(self) -> "Linear":
        """Return 1 where the index is below 0, and else 0."""
        return self._atom(NEGATIVE, (self,), 0, 1)

    def choose(self, a: "Linear", b: "Linear") -> "Linear":
        """Return `a` where this index is 1, and `b` where it is 0."""
        return self._atom(CHOICE, (self, a, b), min(a.low, b.low), max(a.high, b.high))

    def refuse_lesser(self, other: "Linear", reason: str) -> NoReturn:
        """Give up the one of two indices that has fewer cells, or else the earlier axes."""

        def worth(index: Linear) -> tuple[int, int]:
            cells = math.prod(self.recording.shape[axis] for axis in index.axes)
            return min(cells, 64), max(index.axes)

        min(self, other, key=worth).refuse(reason)

    def _divisor(self, value: "Linear | int") -> "Linear":
        by = self.lift(value)
        if by.multiples:
            by.refuse("divides by")
        if by.low <= 0 <= by.high:
            self.refuse("uses divisors that are zero, or of both signs, on")
        return by

    def _atom(
        self, operation: str, operands: tuple["Linear", ...], low: int, high: int
    ) -> "Linear":
        key = operation, *((_key(index.constant), index.varying()) for index in operands)
        if key not in self.recording.atoms:
            axes = frozenset().union(*(index.axes for index in operands))
            depth = max((atom.depth for index in operands for atom in index.multiples), default=0)
            if depth == _DEEPEST:
                self.recording.refuse(axes, f"nests more than {_DEEPEST} operations on")
            multiples: dict[Atom, Constant] = {Atom(operation, operands, depth + 1): 1}
            self.recording.atoms[key] = Linear(self.recording, 0, multiples, low, high, axes)
        return self.recording.atoms[key]


def _magnitude(constant: Constant) -> int:
    return abs(constant) if isinstance(constant, int) else int(np.abs(constant).max())


def _key(constant: Constant) -> int | bytes:
    return constant.tobytes() if isinstance(constant, np.ndarray) else constant
