"""Find the column that the rotation axis projects to, and how far a scan turned."""

from recon.center.front import find_center
from recon.center.scan import center_of

__all__ = ["center_of", "find_center"]
