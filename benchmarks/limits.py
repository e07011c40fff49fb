"""How near the executor and its users come to this machine's limits, measured in one run."""

from collections.abc import Callable

import numpy as np
from cone_scaling import scan
from scipy import sparse
from timing import race

import boolprod as bp
import operators
import recon
from boolprod.support.compiling import jit
from boolprod.support.threads import share, thread_count

N = 1024
ROW, ROWS, TURNS = 1024, 48, 400  # 192 kB for each thread: in its second cache, not its first


@jit
def _add_rows(rows: np.ndarray) -> None:
    for _ in range(TURNS):
        for k in range(0, ROWS, 3):
            a, b, total = rows[k], rows[k + 1], rows[k + 2]
            for i in range(ROW):
                total[i] = a[i] + b[i]


def aligned_rows() -> np.ndarray:
    cells = np.zeros(ROWS * (ROW + 16) + 16, np.float32)
    return cells[-cells.ctypes.data % 64 // 4 :][: ROWS * (ROW + 16)].reshape(ROWS, -1)


def row(name: str, work: Callable[[], np.ndarray], given: np.ndarray, additions: int) -> None:
    blocks = [aligned_rows() for _ in range(thread_count())]
    # A copy of half the bytes of input and output reads and writes as many as must move.
    half = np.ones((thread_count(), (given.size + work().size) // 2 // thread_count()), np.float32)
    pairs = list(zip(np.empty_like(half), half, strict=True))
    ours, adding, copying = race(
        work,
        lambda: share(_add_rows, blocks),
        lambda: share(lambda pair: np.copyto(*pair), pairs),
        rounds=5 if additions > 1e9 else 25,
    )
    rate = len(blocks) * TURNS * ROWS // 3 * ROW / adding
    print(
        f"| {name} | {ours * 1e3:.1f} | {additions / ours / 1e9:.1f} | {rate / 1e9:.1f} "
        f"| {additions / ours / rate:.0%} | {copying * 1e3:.1f} |",
        flush=True,
    )


def both_ways(name: str, A: bp.Chain, chain: bp.Chain | None = None, batch: int = 1) -> None:
    cost = (chain or A).cost
    for label, one, additions in (
        (name, A, cost.additions),
        (f"{name}, transposed", A.T, cost.copies),
    ):
        x = np.ones((batch, *one.in_shape), np.float32)
        row(label, lambda one=one, x=x: one(x), x, batch * additions)


if __name__ == "__main__":
    print("| work | ms | additions a ns | bare add in cache | share | copy of the arrays, ms |")
    print("|---" * 6 + "|")
    both_ways("runs: `hough`, 1024", operators.hough((N, N)))
    lines = np.stack(np.meshgrid(np.arange(2 * N), np.arange(0, N, 16)), axis=-1).reshape(-1, 2)
    both_ways("stencil: `partial_fht` at depth 0, 64 slopes", operators.partial_fht(N, lines, 0))
    matrix = sparse.random_array((50_000, 50_000), density=4e-4, rng=0) != 0
    scattered = bp.Chain([bp.Factor.from_matrix(matrix)])
    both_ways("scattered: a million ones", scattered)
    both_ways("scattered, a batch of 32", scattered, batch=32)
    beam = recon.ParallelBeam(np.linspace(0, np.pi, N, endpoint=False), N)
    for name, geometry, side in (
        ("parallel projector, 1024", beam, N),
        ("cone, 256", scan(256), 256),
    ):
        A = recon.projector(geometry, side)
        both_ways(name, A, A.chain)
    data, count = np.ones((N, N), np.float32), recon.projector(beam, N).chain.cost.copies
    row("Hough FBP, 1024", lambda: recon.fbp(data, beam, method="hough"), data, count)
