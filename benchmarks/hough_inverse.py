"""`inverse_hough` against adrt's multigrid, and the search of a few degrees against that of all."""

import adrt
import numpy as np
from timing import race, seconds

import operators
import recon
from boolprod.support import thread_count
from operators.angle_range import AngleRange
from operators.lines import Quadrant
from operators.quadrants import slope_sums

N, PAGE, SKEW = 256, (2000, 1500), np.radians(1.3)
RANGES = {"rows": np.radians([87, 93]), "columns": np.radians([-3, 3])}


def row(name: str, ours: float, peer_name: str, peer: float) -> None:
    print(f"| {name} | {ours * 1e3:.0f} | {peer_name} | {peer * 1e3:.0f} | {peer / ours:.1f}x |")


def inverse() -> list[str]:
    image = np.random.default_rng(0).random((N, N))
    theirs = adrt.adrt(image)
    sums = theirs.swapaxes(-1, -2).copy()

    def errors(result: np.ndarray) -> tuple[float, float]:
        return np.linalg.norm(result - image) / np.linalg.norm(image), abs(result - image).max()

    first = seconds(lambda: recon.inverse_hough(sums, (N, N)))
    (later,) = race(lambda: recon.inverse_hough(sums, (N, N)), rounds=3)
    # `iadrt_fmg` gives up when its residual first rises, so its iterator is run instead.
    peer, steps = 0.0, adrt.core.iadrt_fmg_iter(theirs)
    results = [np.zeros_like(image)]
    while max(errors(results[-1])) > 1e-6 and len(results) < 300:
        peer += seconds(lambda: results.append(next(steps)))
    name = f"adrt's multigrid, {len(results) - 1} iterations"
    row(f"`inverse_hough` at {N}, first call", first, name, peer)
    row(f"`inverse_hough` at {N}, later calls", later, "the same", peer)
    return [
        "Relative and largest error: ours {:.1e} and {:.1e}, adrt {:.1e} and {:.1e}.".format(
            *errors(recon.inverse_hough(sums, (N, N))), *errors(results[-1])
        ),
        "`iadrt_fmg` itself stops at {:.1e} and {:.1e}.".format(*errors(adrt.iadrt_fmg(theirs))),
    ]


def page() -> np.ndarray:
    """Lines of text, 14 pixels tall and 40 apart, with margins, turned by `SKEW`."""
    y, x = np.indices(PAGE)
    text = ((y + x * np.tan(SKEW)) % 40 < 14) & (abs(x - 750) < 600) & (abs(y - 1000) < 850)
    return text & (np.random.default_rng(0).random(PAGE) < 0.4)


def additions(angles: np.ndarray) -> int:
    total = 0
    for quadrant in (Quadrant(index, *PAGE) for index in range(4)):
        if len(slopes := AngleRange.of(angles).slopes(quadrant, 1)):
            run = range(slopes[0], slopes[-1] + 1)
            total += slope_sums(quadrant.rows, quadrant.columns, run).cost.additions
    return total


def search() -> list[str]:
    ink, times, notes = page(), {}, []
    for name, angles in [*RANGES.items(), ("all", None)]:

        def work(angles: np.ndarray | None = angles) -> object:
            return operators.strongest_lines(ink, angles=angles)

        times[name] = seconds(work), *race(work, rounds=1)
    whole = operators.hough(PAGE).cost.additions
    for name, angles in RANGES.items():
        for call, ours, peer in zip(
            ("first call", "later calls"), times[name], times["all"], strict=True
        ):
            row(f"`strongest_lines`, 3 degrees about the {name}, {call}", ours, "all angles", peer)
        notes.append(f"About the {name}: {additions(angles) / whole:.1%} of the additions.")
    return notes


def warm_up() -> None:
    """Load the compiled code and the libraries, which no shape pays for twice."""
    recon.inverse_hough(operators.hough((128, 128))(np.ones((128, 128))), (128, 128))
    operators.strongest_lines(np.eye(300, 200))


if __name__ == "__main__":
    warm_up()
    print("| work | ours, ms | peer | peer, ms | ratio |\n|---|---|---|---|---|")
    notes = inverse() + search()
    print(f"\nThreads: {thread_count()}.", *notes, sep="\n")
