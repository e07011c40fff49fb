"""Finding a summation algorithm for a matrix of zeros and ones."""

from boolprod.tools.factorizing.search import factorize

__all__ = ["factorize"]
