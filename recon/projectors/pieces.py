"""The name under which release 0.1.0 pickled the projectors of fans, cones and rays."""

from recon.projectors.segments import SegmentProjector as PieceProjector

__all__ = ["PieceProjector"]
