"""Which directions a scan's views cover, and where they leave holes."""

import math
from dataclasses import dataclass

import numpy as np

from boolprod.support import Floats, Indices, Mask

TURN = 2 * math.pi
SAME_ANGLE = 1e-6  # radians; above the rounding of angles stored as float32
WIDEST_BRIDGE = math.radians(22.5)  # across more, the two views beside a hole would streak
_LEAST_HOLE = math.radians(5.1)
_HOLE_RATIO = 3  # a gap this many times the widest ordinary one was not scanned
_ODD_GAPS = 3  # so many of the widest gaps never count as ordinary


@dataclass(frozen=True, eq=False)
class Coverage:
    """The distinct directions on a circle, in order, with the gap that follows each.

    A direction stands for half the gap on each side, but beside a hole for half an ordinary gap.
    """

    directions: Floats
    which: Indices  # the direction of each view
    gaps: Floats
    ordinary: float
    holes: Mask

    @classmethod
    def of(cls, angles: Floats, period: float = TURN) -> "Coverage":
        folded = angles % period
        order = np.argsort(folded, kind="stable")
        steps = np.diff(folded[order], prepend=folded.max() - period)
        fresh = steps > min(SAME_ANGLE, steps.max() / 2)
        which = np.empty(len(angles), np.int64)
        which[order] = (np.cumsum(fresh) - 1) % fresh.sum()
        directions = folded[order][fresh]
        gaps = np.diff(directions, append=directions[0] + period)
        ordinary = _ordinary_gap(directions, gaps, period)
        holes = gaps > max(_HOLE_RATIO * ordinary, _LEAST_HOLE)
        return cls(directions, which, gaps, ordinary, holes)

    def bridged(self, widest: float, chosen: Mask | bool = True) -> "Coverage":
        """Let the views beside the chosen holes stand in for them, if they are narrow enough."""
        holes = self.holes & ~(chosen & (self.gaps <= widest))
        return Coverage(self.directions, self.which, self.gaps, self.ordinary, holes)

    @property
    def reach(self) -> Floats:
        """How far into each gap the directions at its ends reach."""
        return np.where(self.holes, self.ordinary, self.gaps) / 2

    @property
    def arc(self) -> float:
        """The angle that all views stand for."""
        return 2 * float(self.reach.sum())

    @property
    def shares(self) -> Floats:
        """The angle that each view stands for. Repeated views split theirs equally."""
        return self._split(self.reach + np.roll(self.reach, 1))

    def shares_facing_holes(self) -> Floats:
        """The part of each view's share that lies half a turn from a hole."""
        opposite = self.directions + math.pi
        low, high = opposite - np.roll(self.reach, 1), opposite + self.reach
        facing = np.zeros(len(opposite))
        for middle, half in zip(*self._spans(), strict=True):
            for at in middle + TURN * np.arange(-1, 3):
                facing += (np.minimum(high, at + half) - np.maximum(low, at - half)).clip(0)
        return self._split(facing)

    def facing_holes(self, spread: float) -> Mask:
        """Tell which holes have a hole half a turn away, give or take `spread`."""
        middles, halves = self._spans()
        between = _apart(middles[:, None] + math.pi, middles) - halves[:, None] - halves
        facing = np.zeros_like(self.holes)
        facing[self.holes] = (between < spread - SAME_ANGLE).any(axis=1)
        return facing

    def clearance(self, angles: Floats, most: float) -> Floats:
        """Return the angle from each of some places to the nearest hole, from 0 to `most`."""
        nearest = np.full(angles.shape, most)
        for middle, half in zip(*self._spans(), strict=True):
            np.minimum(nearest, _apart(angles, middle) - half, out=nearest)
        return nearest.clip(0)

    def _spans(self) -> tuple[Floats, Floats]:
        """The middle and the half width of each hole."""
        gaps = self.gaps[self.holes]
        return self.directions[self.holes] + gaps / 2, (gaps - self.ordinary) / 2

    def _split(self, angles: Floats) -> Floats:
        return (angles / np.bincount(self.which))[self.which]


def _ordinary_gap(directions: Floats, gaps: Floats, period: float) -> float:
    """Return the widest gap that belongs to the scan's own spacing.

    Wide gaps that follow each other closely are a sparse stretch. Lone ones are not, however many.
    """
    wide = gaps > _LEAST_HOLE
    starts, widths = directions[wide], gaps[wide]
    between = np.diff(starts, append=starts[:1] + period) - widths
    pairs = np.minimum(widths, np.roll(widths, -1))
    usual = np.r_[gaps[~wide], pairs[between < pairs / 2]].max()
    return float(min(usual, np.sort(gaps)[-1 - min(_ODD_GAPS, len(gaps) // 2)]))


def _apart(a: Floats, b: Floats | float) -> Floats:
    difference = a - b
    return np.abs(difference - TURN * np.rint(difference / TURN))
