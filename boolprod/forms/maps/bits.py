"""Bit operations on symbolic indices, as quotients and remainders."""

from dataclasses import replace

import numpy as np

from boolprod.forms.maps.symbols import Linear

_MOST_FIELDS = 12, 2  # stretches of ones in one mask, and in masks that vary
_MOST_SHARED = 3  # bits that two indices may both have


def left_shift(a: Linear, by: Linear) -> Linear:
    result = a * _power_of_two(by)
    return _within(result, _bits(a) << by.low) if by.low == by.high else result


def right_shift(a: Linear, by: Linear) -> Linear:
    result = a // _power_of_two(by)
    return _within(result, _bits(a) >> by.low) if by.low == by.high else result


def bitwise_or(a: Linear, b: Linear) -> Linear:
    return _within(a + b - bitwise_and(a, b), _bits(a) | _bits(b))


def bitwise_xor(a: Linear, b: Linear) -> Linear:
    return _within(a + b - bitwise_and(a, b) * 2, _bits(a) | _bits(b))


def bitwise_and(a: Linear, b: Linear) -> Linear:
    shared = _bits(a) & _bits(b)
    if not shared:
        return a.lift(0)
    if _bits(a) == _bits(b) == 1:
        return a * b
    if not (a.multiples and b.multiples):
        return _within(_masked(a, b) if a.multiples else _masked(b, a), shared)
    if shared < 0 or shared.bit_count() > _MOST_SHARED:
        a.refuse_lesser(b, "combines the bits of another index with those of")
    result = a.lift(0)
    for bit in (1 << k for k in range(shared.bit_length()) if shared >> k & 1):
        result = result + (a // bit % 2) * (b // bit % 2) * bit
    return _within(result, shared)


def _masked(a: Linear, masks: Linear) -> Linear:
    """Each stretch of ones in a constant mask takes the difference of two remainders."""
    if masks.high < 0:
        return a - _masked(a, masks * -1 - 1)
    result, mask = a.lift(0), np.array(masks.constant, ndmin=1)
    for _ in range(_MOST_FIELDS[masks.low < masks.high] if masks.low >= 0 else 0):
        lowest = mask & -mask
        result = result + a % a.lift(np.maximum((mask + lowest) & ~mask, 1))
        if lowest.max() > 1:
            result = result - a % a.lift(np.maximum(lowest, 1))
        mask = mask & (mask + lowest)
        if not mask.any():
            return result
    a.refuse("takes many separate bits of")


def _power_of_two(bits: Linear) -> Linear:
    if bits.multiples or bits.low < 0 or bits.high > 58:
        bits.refuse("shifts by")
    return bits.lift(1 << bits.constant)


def _bits(a: Linear) -> int:
    """Return a mask of the bits that may be set. It is negative if the index may be."""
    if a.low == a.high:
        return a.low
    parts = 0
    for part in a.parts():
        parts |= int(np.bitwise_or.reduce(part, axis=None))
    below = -1 if a.low < 0 else (1 << a.high.bit_length()) - 1
    return a.bits & below & -(parts & -parts)


def _within(a: Linear, bits: int) -> Linear:
    if bits < 0:
        return replace(a, bits=bits)
    return replace(a, bits=bits, low=max(a.low, 0), high=min(a.high, bits))
