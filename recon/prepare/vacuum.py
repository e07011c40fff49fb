"""Views that are bright on dark: they are linear in the mass, above the level of the vacuum."""

from collections.abc import Callable

import numpy as np

from recon.prepare.levels import bright, sample
from recon.prepare.pixels import average
from recon.scans.contrast import coarse, vacuum_of
from recon.scans.scan import Scan


def vacuum_level(scan: Scan, note: Callable[[str], None], log: bool | None) -> float | None:
    """The level to take off in place of a log, or None if the views are of another kind."""
    if log or scan.line_integrals is not None:
        return None
    views = sample(scan.views)
    if (vacuum := vacuum_of(views)) is None:
        return None
    span = bright(views) - vacuum
    slight = abs(vacuum) <= 0.02 * span
    sloping = _rise(views) > 0.01 * span
    # These are plain line integrals, of an object that may be wider than the detector.
    if scan.views.dtype.kind == "f" and (slight or sloping):
        return None
    # These are shadows in a beam that fades towards the sides.
    if sloping and not slight and _moves_dark(views):
        return None
    if log is not None:
        if not slight:
            note(f"--no-log keeps the vacuum level of {vacuum:.6g}; without it, that is taken off")
        return None
    note(
        f"the views are bright on dark: no log taken, and the vacuum level of {vacuum:.6g} taken "
        "off; --log takes them for shadows"
    )
    return vacuum


def _moves_dark(views: np.ndarray) -> bool:
    """Whether what changes from view to view is darker than what stands still."""
    smooth = np.array([coarse(view) for view in np.nan_to_num(views)])
    return bool(((smooth - np.median(smooth, axis=0)) ** 3).sum() < 0)


def _rise(views: np.ndarray) -> float:
    """How much the views climb within their outer sixteenth, on the flatter side."""
    profile = average(views.reshape(-1, views.shape[2]))
    step = max(1, len(profile) // 32)
    return min(p[step : 2 * step].mean() - p[:step].mean() for p in (profile, profile[::-1]))
