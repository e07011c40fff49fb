"""Summation algorithms as products of sparse Boolean factors: run, transposed and counted."""

from boolprod import draw, testing
from boolprod import torch as torch  # not in __all__, where it would shadow PyTorch
from boolprod._version import __version__ as __version__
from boolprod.chain import Chain
from boolprod.factor import Factor
from boolprod.forms.cost import Cost
from boolprod.support.threads import set_threads
from boolprod.tools.combining import add, along, block_diagonal, stack
from boolprod.tools.factorizing import factorize
from boolprod.tools.probing import probe
from boolprod.tools.rearranging import crop, flip, pad, permute, reshape, select
from boolprod.tools.saving import load, save
from boolprod.tools.tracing import trace

__all__ = [
    "Chain",
    "Cost",
    "Factor",
    "add",
    "along",
    "block_diagonal",
    "crop",
    "draw",
    "factorize",
    "flip",
    "load",
    "pad",
    "permute",
    "probe",
    "reshape",
    "save",
    "select",
    "set_threads",
    "stack",
    "testing",
    "trace",
]
