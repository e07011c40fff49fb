"""Finding the chain of a function by running it on numbers."""

from boolprod.tools.probing.prober import probe

__all__ = ["probe"]
