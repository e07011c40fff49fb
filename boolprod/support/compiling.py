"""The one way in which this project compiles a function."""

from collections.abc import Callable
from typing import Any

from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from boolprod.support.code_cache import CodeCache

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Compiled(CPUDispatcher):
    """Compiled even under NUMBA_DISABLE_JIT, since Python cannot run vectors and raw addresses."""

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock:
            # Numba compiles its own versions of NumPy's functions only while the switch is off.
            disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
            try:
                return super().compile(signature)
            finally:
                config.DISABLE_JIT = disabled


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the interpreter lock, and cache the code on disk."""
    compiled = _Compiled(function, targetoptions={"nogil": True, **_OPTIONS, **options})
    compiled._cache = CodeCache(function)
    return compiled


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only other compiled code calls, into its callers."""
    inlined = {"no_cpython_wrapper": True, "forceinline": True}
    return _Compiled(function, targetoptions={**inlined, **_OPTIONS, **options})
