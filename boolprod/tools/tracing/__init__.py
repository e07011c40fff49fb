"""Turning an ordinary function into a chain, by running it on symbolic values."""

from boolprod.tools.tracing.tracer import trace

__all__ = ["trace"]
