"""The flag `--threads`."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

import click


def threads_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flag, and run the command under it, or under an earlier `set_threads`."""

    @wraps(command)
    def within_limit(*arguments: Any, threads: int | None, **flags: Any) -> Any:
        if threads is None and "boolprod" not in sys.modules:  # nobody has chosen: spare its import
            return command(*arguments, **flags)
        from boolprod.support import chosen_threads
        from recon.pipeline.threads import limited

        with limited(threads or chosen_threads()):
            return command(*arguments, **flags)

    return click.option(
        "--threads",
        type=click.IntRange(min=1),
        metavar="N",
        help="The threads to compute with.  [default: NUMBA_NUM_THREADS, OMP_NUM_THREADS or all]",
    )(within_limit)
