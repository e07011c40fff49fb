"""Iterative reconstruction, on anything with ``A(x)``, ``A.T(y)``, `in_shape` and `out_shape`."""

from recon.iterative._cgls import cgls
from recon.iterative._inverse_hough import inverse_hough
from recon.iterative._mlem import mlem
from recon.iterative._sart import sart
from recon.iterative._sirt import sirt
from recon.iterative._tv import tv

__all__ = ["cgls", "inverse_hough", "mlem", "sart", "sirt", "tv"]
