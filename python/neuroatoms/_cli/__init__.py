"""The `neuroatoms` command. Nothing heavy is imported until the arguments are understood."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from .arguments import parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A channel's name may hold letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(argv)
    # The command draws into files, so it must not look for a display.
    os.environ["MPLBACKEND"] = "agg"
    try:
        from . import commands

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            getattr(commands, arguments.command)(arguments)
    except KeyboardInterrupt:
        hint = "; run it again with --resume to go on" if hasattr(arguments, "resume") else ""
        print(f"\nneuroatoms: interrupted{hint}", file=sys.stderr)
        return 130
    except Exception as error:
        if os.environ.get("NEUROATOMS_TRACEBACK"):
            raise
        message = " ".join(str(error).split())
        if not isinstance(error, ValueError | TypeError | OSError | MemoryError | ImportError):
            message = f"{type(error).__name__}: {message} (NEUROATOMS_TRACEBACK=1 shows where)"
        print(f"neuroatoms: error: {message or 'out of memory; try --max-memory'}", file=sys.stderr)
        return 1
    return 0
