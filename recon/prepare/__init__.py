"""From the frames of a scan to line integrals. The functions are its steps, on arrays."""

from recon.prepare.arrays import (
    bin_pixels,
    blank_views,
    line_integrals,
    remove_rings,
    remove_zingers,
    repair_pixels,
    retrieve_phase,
)
from recon.prepare.preparation import Preparation

__all__ = [
    "Preparation",
    "bin_pixels",
    "blank_views",
    "line_integrals",
    "remove_rings",
    "remove_zingers",
    "repair_pixels",
    "retrieve_phase",
]
