"""A range of the angles of lines, and the slopes of each quadrant that lie in it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boolprod.support import Indices, unmasked
from operators.lines import Quadrant

_SLACK = 1e-9  # of a radian or a pixel, so that a range holds its own ends
_STEEPEST = 1.5  # radians from a quadrant's first slope: beyond any fit, short of the pole of tan


@dataclass(frozen=True)
class AngleRange:
    """The angles within `half` of `middle`, modulo pi."""

    middle: float = 0.0
    half: float = math.inf

    @classmethod
    def of(cls, angles: ArrayLike | None) -> "AngleRange":
        """Return the range from `low` up to `high`, through pi if `high` is the smaller."""
        if angles is None:
            return cls()
        given = unmasked("angles", angles, "fill them in first")
        if given.shape != (2,) or given.dtype.kind not in "iuf" or not np.isfinite(given).all():
            raise ValueError(f"angles must be two finite numbers (low, high), got {angles!r}")
        low, high = given.astype(float).tolist()
        if max(abs(low), abs(high), abs(high - low)) > 2 * math.pi + 1e-6:
            raise ValueError(
                f"angles must be in radians, within 2 pi of zero and of each other, got "
                f"({low:g}, {high:g}); use np.radians for degrees"
            )
        width = high - low if low <= high else (high - low) % math.pi
        return cls() if width >= math.pi - _SLACK else cls(low + width / 2, width / 2)

    def holds(self, angle: Any, margin: float = 0.0) -> Any:
        return abs(self._from_middle(angle)) <= self.half + margin + _SLACK

    def slopes(self, quadrant: Quadrant, margin: int) -> Indices:
        """Return a quadrant's slopes in the range, or within about `margin` slopes of it."""
        angles = quadrant.angle(np.arange(quadrant.rows))
        return np.flatnonzero(self.holds(angles, quadrant.lean(margin)))

    def limits(self, quadrant: Quadrant, slope: int) -> tuple[float, float]:
        """Return the least and greatest slope, whole or not, of the range nearest to a slope."""
        if self.half == math.inf:
            return -math.inf, math.inf
        ahead = self._from_middle(quadrant.angle(slope)) * (-1) ** quadrant.index
        turns = math.atan(quadrant.lean(slope)) - ahead + np.array([-self.half, self.half])
        ends = np.tan(turns.clip(-_STEEPEST, _STEEPEST)) / quadrant.lean(1)
        # Rounding must neither shut out a whole slope nor let a line past an end.
        whole = abs(ends - ends.round()) < _SLACK
        least, most = np.where(whole, ends.round(), ends + np.array([_SLACK, -_SLACK]))
        return float(least), float(most)

    def _from_middle(self, angle: Any) -> Any:
        return (angle - self.middle + math.pi / 2) % math.pi - math.pi / 2
