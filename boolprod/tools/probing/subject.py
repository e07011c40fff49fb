"""Calling the probed function, and checking that it is a sum of inputs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from boolprod.support.indices import Array, Indices
from boolprod.support.shapes import Shape, cell_name

_TYPES = np.float64, np.float32, np.int64, np.int32, np.uint16, np.uint8
_NOISE = 4e-6  # of the largest output: what a Fourier transform in float32 may leave


class NotASum(ValueError):
    """The probed function does more than add inputs."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"probe takes a function whose outputs are sums of inputs, but {reason}")


class Subject:
    """A function on flat arrays. It gets a new array each time, and its result is copied."""

    def __init__(self, function: Callable[[Any], Any], shape: Shape, dtype: DTypeLike | None):
        self.function, self.in_shape, self.size = function, shape, math.prod(shape)
        errors = []
        for kind in _TYPES if dtype is None else [dtype]:
            self.dtype: np.dtype[Any] = np.dtype(kind)
            try:
                result = function(np.zeros(shape, kind))
                break
            except Exception as error:  # it may want another type
                errors.append(error)
        else:
            raise errors[0]
        zero = np.asarray(result)
        if zero.dtype.kind not in "iufc":
            what = f"{type(result).__name__} of type {zero.dtype}"
            raise TypeError(f"the probed function must return an array of numbers, got {what}")
        self.out_shape, self.out_type = zero.shape, zero.dtype
        if zero.any():
            at = int(np.flatnonzero(zero)[0])
            raise NotASum(
                f"{self.output(at)} is {zero.flat[at]} for an input of zeros: "
                "it has a constant or a random part"
            )

    def output(self, cell: Any) -> str:
        return f"output {cell_name(int(cell), self.out_shape)}"

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            y = np.asarray(self.function(x.astype(self.dtype).reshape(self.in_shape)))
        if y.shape != self.out_shape:
            raise NotASum(
                f"its result has shape {self.out_shape} or {y.shape}, as the input varies"
            )
        return y.astype(np.result_type(y, np.float64)).ravel()

    def whole(self, x: Array) -> Indices:
        """Return the outputs for whole numbers, without the noise of rounding."""
        y = self(x)
        nearest = np.rint(y.real)
        if not (top := np.abs(y).max(initial=0)) < 2.0**53:
            raise NotASum(f"it gives {top} for whole numbers; sums must stay below 2**53")
        for at in np.flatnonzero(np.abs(y - nearest) > min(0.25, _NOISE * max(top, 1)))[:1]:
            raise NotASum(
                f"{self.output(at)} is {y[at]:.9g} for whole numbers: it is scaled, random or not "
                "linear; apply weights before or after the chain"
            )
        return nearest.astype(np.int64)

    def refuse_negative(self, weights: Indices) -> None:
        for at in np.flatnonzero(weights < 0)[:1]:
            raise NotASum(
                f"{self.output(at)} falls when an input rises: it has a negative weight or is not "
                "linear; apply signs before or after the chain"
            )

    def expect(self, x: Array, expected: Array, slack: float = 0.25) -> None:
        y = self(x)
        if self.out_type.kind in "iu":  # narrow sums wrap around
            expected = expected.astype(self.out_type)
        for at in np.flatnonzero(~(np.abs(y - expected) <= slack))[:1]:
            raise NotASum(
                f"it is not linear: for inputs from {x.min():.6g} to {x.max():.6g}, "
                f"{self.output(at)} is {y[at]:.9g} where a sum gives {expected[at]:.9g}. "
                "If it takes only one type of number, name it in dtype="
            )

    @property
    def signed(self) -> bool:
        return "u" not in (self.dtype.kind, self.out_type.kind)

    def survey(self, rng: np.random.Generator) -> tuple[Indices, int]:
        """Return each output's total weight, and the bits that inputs may have for exact sums.

        Most functions that are no sums are refused here, in a few calls.
        """
        totals = self.whole(np.ones(self.size))
        self.refuse_negative(totals)
        halves = rng.integers(2, size=(3, self.size))
        parts = [self.whole(half) for half in halves]
        for half, part in zip(halves, parts, strict=True):
            if (self.whole(half) != part).any():
                raise NotASum("it is random or keeps a state: the same input gave two results")
            self.refuse_negative(np.minimum(part, totals - part))
            self.expect(1 - half, totals - part)
        if self.signed:
            self.expect(-halves[0], -parts[0])
        room = np.iinfo(self.dtype).max if self.dtype.kind in "iu" else math.inf
        for bits in 40, 32, 24, 20, 16, 12, 8, 6, 4, 2:
            large = 2**bits - 1
            if large < room and large * int(totals.max(initial=0)) < 2**50:
                # Two tries, because one sum can be exact by luck.
                errors = (
                    self(large * halves[k] + halves[2]) - (large * parts[k] + parts[2])
                    for k in (0, 1)
                )
                top = self(np.full(self.size, large)) - large * totals
                if all((np.abs(error) < 0.02).all() for error in (top, *errors)):
                    return totals, bits
        return totals, 1

    def confirm(self, matrix: Any, bits: int, rng: np.random.Generator) -> None:
        """Compare the function with a matrix on whole numbers, and on small and large ones."""
        for _ in range(4):
            x = rng.integers(-(2 ** (bits - 1)) * self.signed, 2 ** (bits - 1) + 1, self.size)
            self.expect(x, matrix @ x)
        heaviest = max(1, int(matrix.sum(axis=1).max(initial=0)))
        if self.dtype.kind == "f" and self.out_type.kind in "fc":
            largest = min(float(np.finfo(t).max) for t in (self.dtype, self.out_type))
            for scale in (2.0**-10, 1.0, min(largest / (8 * heaviest), 2.0**60)) * 3:
                y = matrix @ (real := rng.uniform(-scale, scale, self.size))
                self.expect(real, y, 2e-3 * max(np.abs(y).max(initial=0), scale))
            return
        # The largest whole numbers that every type on the way should hold.
        sizes = [np.iinfo(t).max for t in (self.dtype, self.out_type) if t.kind in "iu"]
        top = max(1, min(2**24, *sizes) // heaviest)
        for _ in range(4):
            x = rng.integers(-top * self.signed, top + 1, self.size)
            self.expect(x, matrix @ x, 0.25 if top * heaviest < 2**16 else 1e-3 * top * heaviest)
