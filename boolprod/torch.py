"""Operators as PyTorch functions. PyTorch, of the extra ``torch``, is imported on first use."""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from boolprod.support.extras import optional

if TYPE_CHECKING:
    from torch import Tensor

__all__ = ["as_function"]


def as_function(A: Any) -> Callable[["Tensor"], "Tensor"]:
    """Return a differentiable function of tensors, whose backward pass is ``A.T``.

    It keeps nothing for the backward pass, has derivatives of any order in both modes, works
    under `torch.func`, and can be pickled. The sums run on the CPU: a tensor on another device is
    copied there and back.

    Parameters
    ----------
    A : Chain or projector
        Any real linear operator with ``A(x)``, ``A.T``, `in_shape` and `out_shape` that takes
        leading batch axes.

    Returns
    -------
    callable
        Tensor (..., *in_shape) -> Tensor (..., *out_shape), of the type that `A` gives.
        bfloat16 is summed as float32.

    Examples
    --------
    >>> import torch
    >>> from boolprod import Chain, Factor
    >>> pairs = as_function(Chain([Factor.from_map((4,), (3,), lambda i: [(i,), (i + 1,)])]))
    >>> x = torch.ones(4, requires_grad=True)
    >>> pairs(x).sum().backward()
    >>> x.grad
    tensor([1., 2., 2., 1.])
    """
    if not callable(A) or not all(hasattr(A, name) for name in ("in_shape", "out_shape", "T")):
        raise TypeError(
            f"A must be callable and have T, in_shape and out_shape, got {type(A).__name__}; "
            "pass a Chain or a projector"
        )
    _function()  # a missing PyTorch is reported now, not at the first call
    return partial(_apply, A, A.T)


def _apply(operator: Any, transpose: Any, x: "Tensor") -> "Tensor":
    if not optional("torch", "torch").is_tensor(x):
        raise TypeError(f"the input must be a tensor, got {type(x).__name__}; use torch.as_tensor")
    return _function().apply(x, operator, transpose)


@cache
def _function() -> Any:
    torch = optional("torch", "torch")

    class Linear(torch.autograd.Function):  # type: ignore[name-defined]
        @staticmethod
        def forward(x: Any, operator: Any, transpose: Any) -> Any:
            values = (x.float() if x.dtype == torch.bfloat16 else x).numpy(force=True)
            result = np.require(operator(values), requirements=["C", "W"])
            if np.may_share_memory(result, values):  # autograd would not know of the alias
                result = result.copy()
            return torch.from_numpy(result).to(x.device)

        @staticmethod
        def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
            _, ctx.operator, ctx.transpose = inputs

        @staticmethod
        def backward(ctx: Any, gradient: Any) -> Any:
            return Linear.apply(gradient, ctx.transpose, ctx.operator), None, None

        @staticmethod
        def jvp(ctx: Any, tangent: Any, *_: Any) -> Any:
            return Linear.apply(tangent, ctx.operator, ctx.transpose)

        @staticmethod
        def vmap(info: Any, axes: Any, x: Any, operator: Any, transpose: Any) -> Any:
            return Linear.apply(x.movedim(axes[0], 0), operator, transpose), 0

    return Linear
