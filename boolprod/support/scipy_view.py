"""SciPy's view of an operator on shaped arrays."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from boolprod.support.arrays import unmasked
from boolprod.support.indices import Array

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def linear_operator(operator: Any, dtype: DTypeLike) -> "LinearOperator":
    """Wrap a real operator that has shapes, a transpose `T`, and takes leading batch axes."""
    from scipy.sparse.linalg import LinearOperator

    def on_columns(direction: Any, columns: Array) -> Array:
        count = math.prod(columns.shape[1:])
        result = direction(unmasked("x", columns).T.reshape(count, *direction.in_shape))
        result = result.reshape(count, math.prod(direction.out_shape)).T
        # PyLops calls this without SciPy's reshaping, and needs a vector for a vector.
        return result[:, 0] if columns.ndim == 1 else result

    def forward(columns: Array) -> Array:
        return on_columns(operator, columns)

    def backward(columns: Array) -> Array:
        return on_columns(operator.T, columns)

    shape = math.prod(operator.out_shape), math.prod(operator.in_shape)
    return LinearOperator(
        shape, forward, rmatvec=backward, matmat=forward, rmatmat=backward, dtype=np.dtype(dtype)
    )
