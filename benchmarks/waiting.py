"""What a user waits for besides the additions: import, compilation, planning and the call."""

import os
import subprocess
import sys
import tempfile
import timeit

import numpy as np
from timing import race, seconds

import boolprod as bp
import operators

FIRST_CALL = "import numpy, operators; operators.hough((64, 64))(numpy.ones((64, 64), '{}'))"
BARE_LOOP = """
import numba, numpy
@numba.njit
def total(x, s=0.0):
    for value in x:
        s += value
    return s
total(numpy.ones(3))
"""
SMALL_TEST = """
import numpy, boolprod as bp
A = bp.Chain(bp.Factor.from_map(101 - w, 101 - 2 * w, lambda i: [i, i + w]) for w in (1, 2, 4))
bp.testing.check_chain(A, lambda x: numpy.convolve(x, numpy.ones(8), "valid"))
"""
DEMO = "from recon.cli import main; main(['demo'])"


def process(code: str, folder: str) -> float:
    command, environment = [sys.executable, "-c", code], os.environ | {"NUMBA_CACHE_DIR": folder}
    return seconds(lambda: subprocess.check_output(command, env=environment, cwd=folder))


def start_up() -> None:
    """Each group of processes starts from an empty cache."""
    groups = [
        {"A three-line Numba loop": BARE_LOOP},
        {"`import boolprod`": "import boolprod", "A small chain and `check_chain`": SMALL_TEST},
        {
            "`hough` at 64": FIRST_CALL.format("f4"),
            "The same in another type": FIRST_CALL.format("f8"),
            "The same in a later process": FIRST_CALL.format("f4"),
        },
        {"`boolprod demo`": DEMO},
    ]
    print("| whole process | s |\n|---|---|")
    for group in groups:
        with tempfile.TemporaryDirectory() as folder:
            for name, code in group.items():
                print(f"| {name} | {process(code, folder):.2f} |", flush=True)


def tiny_call() -> None:
    chain, x = bp.Chain([bp.Factor.from_map(8, 7, lambda i: [i, i + 1])]), np.ones(8, np.float32)
    best = min(timeit.repeat(lambda: chain(x), number=2000, repeat=9)) / 2000
    print(f"\nA call on a tiny chain takes {best * 1e6:.0f} microseconds.\n")


def sizes() -> None:
    print("| `hough` at | declare, s | plan, s | forward, ms | transposed, ms | additions a ns |")
    print("|---" * 6 + "|")
    operators.hough((500, 500)).counted(np.ones((500, 500), np.float32))  # loads the compiled code
    for n in 64, 128, 256, 512, 1024, 2048, 4096, 8192:
        made = []
        declare = seconds(lambda n=n, made=made: made.append(operators.hough((n, n))))
        A, x = made[0], np.ones((n, n), np.float32)
        plan, y = seconds(lambda A=A: A._program), A(x)
        times = race(lambda A=A, x=x: A(x), lambda A=A, y=y: A.T(y), rounds=3 if n > 2048 else 25)
        rates = " / ".join(f"{A.cost.additions / time / 1e9:.1f}" for time in times)
        print(
            f"| {n} | {declare:.2f} | {plan:.2f} "
            f"| {times[0] * 1e3:.2f} | {times[1] * 1e3:.2f} | {rates} |",
            flush=True,
        )


if __name__ == "__main__":
    start_up()
    tiny_call()
    sizes()
