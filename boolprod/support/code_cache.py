"""Compiled code on disk, safe against processes side by side, damage and unwritable folders.

Numba's own cache numbers the files of a function through an index, which it rewrites without a
lock: two processes can give one number to the code of two types. Here there is no index. A file is
named after all that its code depends on, appears whole, and carries a checksum of name and content.
A file that fails it is compiled again, and code that cannot be stored runs uncached.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

from boolprod.support.atomic import atomic_write

_DIGEST = hashlib.sha256().digest_size
_TOOLS = sys.version, numba.__version__, llvmlite.__version__, np.__version__


class CodeCache(NullCache):
    """What a Numba dispatcher asks for the code of one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for path in self._paths(signature, context.codegen()):
            with suppress(OSError):
                stored = path.read_bytes()
                if stored[:_DIGEST] == _seal(path, stored[_DIGEST:]):
                    return CompileResult._rebuild(context, *pickle.loads(stored[_DIGEST:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold for this process alone
            return
        content = serialize.dumps(result._reduce())
        for path in self._paths(signature, result.codegen):
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with atomic_write(path, overwrite=True) as file:
                    file.write(_seal(path, content) + content)
                _remove_outdated(path)
                return

    def has_code(self) -> bool:
        """Tell whether code has been stored for any types."""
        return any(any(stem.parent.glob(f"{stem.name}-*.nbc")) for stem in self._stems())

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        """Return the places of the code, as ``function-source-variant.nbc``."""
        switches = config.OPT, config.BOUNDSCHECK, config.LOOP_VECTORIZE, config.DEBUGINFO_DEFAULT
        variant = _short((signature, codegen.magic_tuple(), _TOOLS, switches))
        return [stem.with_name(f"{stem.name}-{variant}.nbc") for stem in self._stems()]

    def _stems(self) -> list[Path]:
        source, file = _fingerprint(self.function.__module__), Path(inspect.getfile(self.function))
        name = f"{file.stem}.{self.function.__name__}-{source}"
        return [folder / name for folder in _folders(file.parent) if source is not None]


def _folders(package: Path) -> list[Path]:
    """Return the folders that Numba would use, the preferred one first."""
    own = f"{package.name}_{_short(package)}"
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR, own)]
    return [package / "__pycache__", Path(AppDirs("numba", appauthor=False).user_cache_dir, own)]


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _short(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _remove_outdated(path: Path) -> None:
    function, source, _ = path.name.rsplit("-", 2)
    for other in path.parent.glob(f"{function}-*.nbc"):
        if not other.name.startswith(f"{function}-{source}-"):
            other.unlink(missing_ok=True)


@cache
def _fingerprint(module: str) -> str | None:
    """Sum up what the code of a module can hold, or return None if a source cannot be read.

    That is its source, the constants that it imports, and the same for the project's modules whose
    functions it imports. Stale code would read the wrong addresses.
    """
    packages = {__name__.partition(".")[0], module.partition(".")[0]}
    found: dict[str, object] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in found or name.partition(".")[0] not in packages:
            continue
        names = dict(vars(sys.modules[name]))
        try:
            source = Path(names["__file__"]).read_bytes()
        except (OSError, KeyError):
            return None
        constants = {key: value for key, value in names.items() if _is_constant(key, value)}
        found[name] = hashlib.sha256(source).digest(), sorted(constants.items())
        waiting += map(_home, names.values())
    return _short(sorted(found.items()))


def _is_constant(name: str, value: object) -> bool:
    return name.isupper() and name[0] != "_" and isinstance(value, int | float | str | tuple)


def _home(value: object) -> str:
    return value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None) or ""
