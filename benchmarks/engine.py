"""The executor against adrt, adrtlib, OpenCV and NumPy slicing: float32, allocation included."""

from collections.abc import Callable

import adrt
import adrtlib
import cv2
import numpy as np
from timing import compare, header, seconds

import boolprod as bp
import operators

N = 1024
SIDE = 2048
rng = np.random.default_rng(0)


def typed_fht() -> bp.Chain:
    """One cyclic quadrant, as a user types it."""
    n = N

    def stage(i: int) -> bp.Factor:
        return bp.Factor.from_map(
            (n >> i - 1, 1 << i - 1, 2 * n),
            (n >> i, 1 << i, 2 * n),
            lambda y, a, x: [(2 * y, a // 2, x), (2 * y + 1, a // 2, (x - (a + 1) // 2) % (2 * n))],
        )

    return bp.Chain([stage(i) for i in range(1, 11)])


def hough_transforms() -> None:
    image, padded = rng.random((N, N), np.float32), rng.random((N, 1, 2 * N), np.float32)
    first = seconds(lambda: typed_fht()(padded))
    print(f"A typed FHT declared, planned and run, first in its process: {first:.2f} s\n")
    header()
    hough, typed = operators.hough((N, N)), typed_fht()
    sums, theirs = hough(image), adrt.adrt(image)

    def opencv() -> object:
        return cv2.ximgproc.FastHoughTransform(
            image, cv2.CV_32F, angleRange=cv2.ximgproc.ARO_315_135
        )

    compare("`hough`", lambda: hough(image), "`adrt.adrt`", lambda: adrt.adrt(image))
    compare("`hough.T`", lambda: hough.T(sums), "`adrt.bdrt`", lambda: adrt.bdrt(theirs))
    compare("`hough`", lambda: hough(image), "OpenCV", opencv)
    compare("`hough.T`", lambda: hough.T(sums), "OpenCV (forward)", opencv)
    # In place and cyclic, so each quadrant needs a padded copy; making those is not timed.
    quadrants = np.zeros((4, N, 2 * N), np.float32)

    def in_place() -> object:
        return [adrtlib.ids_recursive(quadrant) for quadrant in quadrants]

    compare("`hough`", lambda: hough(image), "`adrtlib.ids_recursive`", in_place)
    edges = (image > 0.9).astype(np.uint8)
    compare(
        "`hough` of uint8, `dtype=np.uint16`",
        lambda: hough(edges, dtype=np.uint16),
        "in float32",
        lambda: hough(image),
    )
    compare("typed FHT", lambda: typed(padded), "`adrt.adrt` / 4", lambda: adrt.adrt(image), 0.25)


def window(shifts: list[tuple[int, int]]) -> tuple[bp.Chain, Callable[[np.ndarray], np.ndarray]]:
    factors, (h, w) = [], (SIDE, SIDE)
    for dy, dx in shifts:
        factors.append(
            bp.Factor.from_map(
                (h, w), (h - dy, w - dx), lambda y, x, dy=dy, dx=dx: [(y, x), (y + dy, x + dx)]
            )
        )
        h, w = h - dy, w - dx

    def sliced(a: np.ndarray) -> np.ndarray:
        for dy, dx in shifts:
            a = a[: a.shape[0] - dy, : a.shape[1] - dx] + a[dy:, dx:]
        return a

    return bp.Chain(factors), sliced


def box() -> tuple[bp.Chain, Callable[[np.ndarray], np.ndarray]]:
    n, taps = SIDE - 2, list(np.ndindex(3, 3))

    def sliced(a: np.ndarray) -> np.ndarray:
        total = a[:n, :n] + a[:n, 1 : n + 1]
        for i, j in taps[2:]:
            total += a[i : n + i, j : n + j]
        return total

    factor = bp.Factor.from_map(
        (SIDE, SIDE), (n, n), lambda y, x: [(y + i, x + j) for i, j in taps]
    )
    return bp.Chain([factor]), sliced


def pyramid() -> tuple[bp.Chain, Callable[[np.ndarray], np.ndarray]]:
    def quarter(y: np.ndarray, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(2 * y + i, 2 * x + j) for i, j in np.ndindex(2, 2)]

    def sliced(a: np.ndarray) -> np.ndarray:
        for _ in range(4):
            a = a[::2, ::2] + a[::2, 1::2] + a[1::2, ::2] + a[1::2, 1::2]
        return a

    sides = [SIDE >> i for i in range(4)]
    return bp.Chain(bp.Factor.from_map((n, n), (n // 2, n // 2), quarter) for n in sides), sliced


def stencil(name: str, chain: bp.Chain, sliced: Callable[[np.ndarray], np.ndarray]) -> None:
    x = rng.random(chain.in_shape, np.float32)
    np.testing.assert_allclose(chain(x), sliced(x), rtol=1e-5)
    compare(name, lambda: chain(x), "NumPy slicing", lambda: sliced(x))


def expand(a: np.ndarray) -> np.ndarray:
    for _ in range(4):
        a, small = np.empty((2 * len(a), 2 * len(a)), a.dtype), a
        a[::2, ::2] = a[::2, 1::2] = a[1::2, ::2] = a[1::2, 1::2] = small
    return a


if __name__ == "__main__":
    hough_transforms()
    steps = [1, 2, 4, 8]
    stencil("16 x 16 window sums", *window([(k, 0) for k in steps] + [(0, k) for k in steps]))
    stencil("3 x 3 box in one factor", *box())
    stencil("pyramid of 4 levels", *pyramid())
    stencil("pyramid, transposed", pyramid()[0].T, expand)
