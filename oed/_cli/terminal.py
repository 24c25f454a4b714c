"""Results go to standard output; progress, warnings and errors to standard error."""

import io
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import TextIO

from .._tables.display import printable

_MOST_LISTED = 12
_PLAIN = str.maketrans(
    {"→": "->", "≥": ">=", "≤": "<=", "…": "...", "×": "x", "±": "+/-", "−": "-", "–": "-"}
)

# The library's messages name its keywords, where a command has options.
_OPTIONS = [
    (r"\b(encoding|decimal|weight|solver|sheet|matrix|lookup)=('[^']*'|\"[^\"]*\")", r"--\1 \2"),
    (r"\bcolumns=\{'(\w+)': (?:None|('[^']*'))\}", r"--column \1=\2"),
    (r"\bweight=None", "--hops"),
    (r"\bdirected=True", "--directed"),
    (r"\bdirected=False", "--undirected"),
    (r": directed is for", ": --directed and --undirected are for"),
    (r"\bit as demands", "it with --demands"),
    (r"\bChange count\b", "Change --monitors"),
    (r"\bpass a default share", "give --known-to for them"),
    (r"\bpass positions\b", "give --positions"),
    (r"\btol=", "--tol "),
    (r"\ba gap \(NaN\)", "an empty cell"),
    (r"\bunlisted='(\w+)'", r"--unlisted \1"),
    (r"\bpackets_per_unit=", "--packets-per-unit "),
    (r"\bpass noise=PacketSampling\(rate\)", "give --sampling-rate"),
    (r"\bin kinds=\{\.\.\.\}", "with --kind"),
    (r"\blarger tol\b", "larger --tol"),
    (r"\bRaise time_limit\b", "Raise --time-limit"),
    (r"\bthrough the criterion's K", "with --target"),
    (r"\bAllow more runs, add a prior,", "Allow more, use --known-to on a network,"),
    (r"\bwith a function of the point", "with --forbid"),
    (r"`design\.report\(table\)`", "`oed judge`"),
    (r"\bleave it out of the target K", "leave it out with --target"),
]


def show(text: str, stream: TextIO | None = None) -> None:
    """Print a result. What the terminal cannot encode is spelled out."""
    _write(stream or sys.stdout, text)


def emit(text: str) -> None:
    """Print data for another program: in UTF-8, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    print(text, end="", flush=True)


def note(text: str) -> None:
    """Say what is going on. Losing such a line is no reason to stop."""
    with suppress(OSError):
        _write(sys.stderr, printable(text))


def complain(kind: str, message: object) -> None:
    """Report an error or a warning, on one line."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(message))  # formulaic colours its messages
    text = " ".join(filter(None, map(str.strip, text.splitlines())))
    for keyword, option in _OPTIONS:
        text = re.sub(keyword, option, text)
    note(f"oed: {kind}: {text}")


def first_few(parameters: Sequence[object]) -> str:
    """The start of a list of parameters, for the line that says what was read."""
    shown = ", ".join(map(str, parameters[:_MOST_LISTED]))
    return f"{shown}, …" if len(parameters) > _MOST_LISTED else shown


def _write(stream: TextIO, text: str) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.translate(_PLAIN).encode(encoding, "backslashreplace").decode(encoding)
    print(text, file=stream, flush=True)
