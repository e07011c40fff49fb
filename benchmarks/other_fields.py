"""Algorithms from other fields, declared from the manual alone, each beside NumPy or SciPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from declarations import against_csr, against_slices, from_map, ready
from timing import compare, header

import boolprod as bp

Sliced = tuple[Any, Callable[[np.ndarray], np.ndarray]]


def cic_filter(n: int = 1 << 18, channels: int = 16) -> Sliced:
    """Two running sums of 8 samples, of which every eighth is kept. Channels come last."""
    widths = (1, 2, 4) * 2
    sizes = (n - np.cumsum([0, *widths])).tolist()

    def doubling(size: int, width: int) -> bp.Factor:
        shapes = (size, channels), (size - width, channels)
        return from_map(*shapes, lambda t, c: [(t, c), (t + width, c)])

    def sliced(x: np.ndarray) -> np.ndarray:
        for width in widths:
            x = x[:-width] + x[width:]
        return x[::8].copy()

    kept = bp.select((sizes[-1], channels), np.s_[::8])
    return bp.Chain([*map(doubling, sizes, widths), kept]), sliced


def divisor_sums(n: int = 1 << 20, divisors: int = 500) -> bp.Factor:
    """A Dirichlet convolution with ones at the first numbers. Cell i holds number i + 1."""

    def quotients(i: Any) -> list[Any]:
        return [np.where((i + 1) % d, -1, (i + 1) // d - 1) for d in range(1, divisors + 1)]

    return from_map(n, n, quotients)


def static_corrections(n: int = 2048) -> bp.Factor:
    """A seismic gather on (time, trace), each trace moved by its own shift."""
    shift = np.random.default_rng(0).integers(n // 4, size=n)
    return from_map((n, n), (n, n), lambda t, trace: [(t + shift[trace], trace)])


def pulsar_folding(n: int = 1 << 20, turns: int = 1000) -> bp.Factor:
    periods = np.arange(1000, 1032)

    def samples(trial: Any, phase: Any) -> list[Any]:
        period = periods[trial]
        return [np.where(phase < period, phase + k * period, -1) for k in range(turns)]

    return from_map(n, (len(periods), periods[-1]), samples)


def hexagonal_neighbours(n: int = 1024) -> bp.Factor:
    def ring(y: Any, x: Any) -> list[tuple[Any, Any]]:
        slanted = [(y + i, x + j + (y & 1)) for i in (-1, 1) for j in (-1, 0)]
        return [(y, x - 1), (y, x + 1), *slanted]

    return from_map((n, n), (n, n), ring)


def reed_muller(words: int = 4096, bits: int = 10) -> Sliced:
    """An encoder, to be run with ``op=np.bitwise_xor``."""
    shape = words, 1 << bits

    def level(bit: int) -> bp.Factor:
        return from_map(shape, shape, lambda w, i: [(w, i), (w, np.where(i & bit, i ^ bit, -1))])

    def sliced(x: np.ndarray) -> np.ndarray:
        x = x.copy()
        for k in range(bits):
            halves = x.reshape(-1, 2, 1 << k)
            halves[:, 1] ^= halves[:, 0]
        return x

    return bp.Chain(level(1 << k) for k in range(bits)), sliced


if __name__ == "__main__":
    factors = {
        "Divisor sums of 2^20, 500 divisors": divisor_sums,
        "Static corrections of 2048 x 2048": static_corrections,
        "Pulsar folding of 2^20, 32 periods": pulsar_folding,
        "Hexagonal neighbours on 1024 x 1024": hexagonal_neighbours,
    }
    print("| declaration | ready, s | in sorts |\n|---|---|---|")
    for name, declare in factors.items():
        ready(name, declare)
    ready("CIC filter of 2^18 x 16", lambda: cic_filter()[0])
    ready("Reed-Muller, 4096 words of 1024", lambda: reed_muller()[0])
    print()
    header()
    for name, declare in factors.items():
        against_csr(name, declare())
    against_slices("CIC filter", *cic_filter())
    encoder, sliced = reed_muller()
    words = np.random.default_rng(0).integers(2, size=encoder.in_shape, dtype=np.uint8)
    np.testing.assert_array_equal(encoder(words, op=np.bitwise_xor), sliced(words))
    compare(
        "Reed-Muller",
        lambda: encoder(words, op=np.bitwise_xor),
        "NumPy slicing",
        lambda: sliced(words),
    )
