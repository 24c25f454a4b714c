"""The `oed` command."""

import os
import sys
import warnings
from collections.abc import Sequence

from .._errors import OEDError
from .._solvers.progress import inner_progress
from .arguments import UsageError
from .commands import COMMANDS
from .options import parse, parser
from .output import Incomplete, Interrupted, wanted_progress
from .terminal import complain, show

__all__ = ["main"]

# What a shell reports for a command that SIGINT or SIGPIPE ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: complain("warning", message)
            status = _run(argv)
        sys.stdout.flush()
    except Incomplete:
        return 1
    except Interrupted:
        complain("error", "interrupted. The result is the best that was found by then.")
        return _INTERRUPTED
    except KeyboardInterrupt:
        complain("error", "interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except OSError as error:  # files report their own errors, so this is the output's
        complain("error", f"{error.strerror or error}.")
        _discard_output()
        return 1
    except MemoryError:
        complain("error", "out of memory. Use fewer candidates or periods, or --solver auto.")
        return 1
    except (OEDError, ImportError) as error:
        complain("error", error)
        return 2 if isinstance(error, UsageError) else 1
    return status


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit:  # after --help or --version
        return 0
    if args.command is None:
        show(parser().format_help().rstrip("\n"), sys.stderr)
        return 2
    with inner_progress(wanted_progress(args)):
        COMMANDS[args.command](args)
    return 0


def _discard_output() -> None:
    """Python flushes once more on its way out, which would fail again, and loudly."""
    if sys.__stdout__ is not None and sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
