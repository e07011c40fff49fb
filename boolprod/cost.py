"""The path under which release 0.1.0 pickled a `Cost`."""

from boolprod.forms.cost import Cost

__all__ = ["Cost"]
