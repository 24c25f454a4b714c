"""Errors and warnings that name a file and a line."""

from collections.abc import Iterable

from .._errors import InvalidInputError
from .._errors import warn as warn_caller

_MOST_LISTED = 12


def file_error(path: str, message: str, line: int | None = None) -> InvalidInputError:
    """An error to raise, which names the file and the line."""
    place = f"{path}, line {line}" if line else path
    return InvalidInputError(f"{place}: {message}")


def warn(doubt: InvalidInputError) -> None:
    """Issue an error's text as a warning."""
    warn_caller(str(doubt))


def shown(text: str) -> str:
    """Text from a file, quoted and cut to a length that suits a message."""
    return repr(text if len(text) <= 60 else text[:60] + "...")


def listed(texts: Iterable[str]) -> str:
    """The first few of some texts, each `shown`."""
    texts = list(texts)
    first = ", ".join(map(shown, texts[:_MOST_LISTED]))
    return f"{first}, ..." if len(texts) > _MOST_LISTED else first
