"""The open beam that a scanner's file gives, checked against the views."""

from collections.abc import Callable

import numpy as np

from recon.prepare.levels import bright


def checked_open_beam(level: float, views: np.ndarray, note: Callable[[str], None]) -> float:
    """`level`, unless sampled views are far brighter, or show air of another level."""
    brightest, air = bright(views), _air(views)
    if air is not None and abs(air / level - 1) > 0.03 and air > 0.95 * brightest:
        note(
            f"the open beam is {level:.6g} by the file, but {air:.6g} beside the object: took that"
        )
        return air
    if air is None and brightest > 1.1 * level:
        note(
            f"the open beam is {level:.6g} by the file, but views reach {brightest:.6g}: took that"
        )
        return brightest
    note(f"took the log against the open beam of the file, {level:.6g}")
    return level


def _air(views: np.ndarray) -> float | None:
    """The level at the sides, if it is as even there as no object would leave it."""
    width = max(1, views.shape[-1] // 32)
    strips = [views[..., :width], views[..., width : 2 * width]]
    strips += [views[..., -width:], views[..., -2 * width : -width]]
    if not all(np.isfinite(strip).any() for strip in strips):
        return None
    left, inner_left, right, inner_right = (float(np.nanmedian(strip)) for strip in strips)
    level = (left + right) / 2
    even = max(abs(left - inner_left), abs(right - inner_right), abs(left - right) / 4)
    return level if even < 0.003 * level else None
