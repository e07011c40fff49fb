"""Importing what only an optional extra installs."""

import importlib
from typing import Any


def optional(module: str, extra: str) -> Any:
    """Import a module, or say how to get it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(
            f"this needs {package}, which is not installed; "
            f"run `pip install {package}`, or install boolprod with its extra [{extra}]",
            name=package,
        ) from None
