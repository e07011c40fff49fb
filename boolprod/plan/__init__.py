"""From forms to instructions. Start with `passes.py`."""

from boolprod.plan.passes import plan
from boolprod.plan.program import Program

__all__ = ["Program", "plan"]
