"""The command `boolprod`, a file per subcommand.

A subcommand imports NumPy, Numba and the readers inside its function, so that help is instant.
This file imports nothing, so that Ctrl-C is caught from the start.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

__all__ = ["main"]


def main(arguments: "Sequence[str] | None" = None) -> int:
    """Run the command and return its exit status. An error is one line on standard error."""
    try:
        from recon.cli.interrupts import interrupts_kept

        with interrupts_kept():
            from recon.cli.commands import run

            return run(arguments)
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr)
        return 130


def __getattr__(name: str) -> object:
    if name != "boolprod":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from recon.cli.commands import boolprod

    return boolprod
