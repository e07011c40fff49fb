"""Any set of straight lines."""

import numpy as np
from numpy.typing import ArrayLike

from boolprod.support import Floats, unmasked
from recon.geometry.base import Geometry
from recon.geometry.checks import read_only


class Rays(Geometry):
    """Any rays, each a whole line. Every ray is a view of its own.

    Parameters
    ----------
    points, directions : array_like, shape (q, 2) or (q, 3)
        In (X, Y) or (X, Y, Z). Directions have any length but zero. One of the two may be a single
        vector, which all rays share.

    Examples
    --------
    >>> Rays([(0, 0), (1, 0)], (0, 1)).data_shape
    (2,)
    """

    points: Floats
    directions: Floats

    def __init__(self, points: ArrayLike, directions: ArrayLike) -> None:
        given = [
            np.atleast_2d(unmasked(name, vectors, "leave those rays out"))
            for name, vectors in (("points", points), ("directions", directions))
        ]
        shapes = sorted(array.shape for array in given)
        if not (
            len(shapes[0]) == len(shapes[1]) == 2
            and shapes[0][1] == shapes[1][1] in (2, 3)
            and shapes[0][0] in (1, max(shapes[1][0], 1))
        ):
            raise ValueError(
                "points and directions must both have shape (q, 2) or (q, 3), with q from 1 up, "
                f"got {given[0].shape} and {given[1].shape}"
            )
        for name, array in zip(("points", "directions"), np.broadcast_arrays(*given), strict=True):
            if array.dtype.kind not in "iuf":
                raise TypeError(f"{name} must be real numbers, got {array.dtype}")
            for ray in np.flatnonzero(~np.isfinite(array).all(axis=1))[:1]:
                raise ValueError(f"{name} must be finite, but ray {ray} has {array[ray]}")
            vars(self)[name] = read_only(array.astype(np.float64))
        for ray in np.flatnonzero(~self.directions.any(axis=1))[:1]:
            raise ValueError(f"a direction cannot be zero, but that of ray {ray} is")
        lengths = np.abs(self.directions).max(axis=1, keepdims=True)
        extreme = (lengths < 1e-100) | (lengths > 1e100)  # their squares would leave float64
        vars(self)["directions"] = read_only(self.directions / np.where(extreme, lengths, 1))

    @property
    def ndim(self) -> int:
        return int(self.points.shape[1])

    @property
    def data_shape(self) -> tuple[int, ...]:
        """(q,)"""
        return (len(self.points),)

    def rays(self, views: slice = slice(None)) -> tuple[Floats, Floats]:
        return self.points[views], self.directions[views]

    def __repr__(self) -> str:
        return f"Rays(<{self.views} rays in {self.ndim}D>)"
