"""Declaring options, and checking their values."""

import argparse
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from .._errors import OEDError

Add = Callable[..., None]
_Number = TypeVar("_Number", int, float)


class UsageError(OEDError):
    """The options are malformed, or do not go together."""


class _ArgumentGroup(Protocol):
    def add_argument(self, *flags: str, **settings: Any) -> object: ...


def flag(name: str) -> str:
    """An option as it is typed."""
    return "--" + name.replace("_", "-")


def is_given(args: argparse.Namespace, name: str) -> bool:
    """Whether the command has this option, and the user gave it."""
    value = vars(args).get(name)
    return value is not None and value is not False


def refuse(args: argparse.Namespace, names: Sequence[str], reason: str) -> None:
    """An option that would have no effect is an error, not ignored."""
    for name in names:
        if is_given(args, name):
            raise UsageError(f"{flag(name)} {reason}.")


def adder(group: _ArgumentGroup) -> Add:
    """`add(flag, value, help)`: the value is None for a switch, a list of choices, or its name."""

    def add(flags: str, value: list[str] | str | None, text: str, **more: Any) -> None:
        if value is None:
            more["action"] = "store_true"
        elif isinstance(value, list):
            more = {"choices": value, "type": str.lower} | more
        else:
            more["metavar"] = value
        if more.get("nargs") == "+":
            more["action"] = "extend"
        group.add_argument(*flags.split(), help=text, **more)

    return add


def _checked(
    kind: type[_Number], what: str, holds: Callable[[_Number], bool]
) -> Callable[[str], _Number]:
    def convert(text: str) -> _Number:
        with suppress(ValueError):
            if holds(kind(text)):
                return kind(text)
        raise argparse.ArgumentTypeError(f"expected {what}, not {text!r}")

    return convert


count = _checked(int, "a whole number from 1 to a billion", lambda n: 0 < n <= 10**9)
positive = _checked(float, "a positive number", lambda x: 0 < x < math.inf)
fraction = _checked(float, "a number between 0 and 1", lambda x: 0 < x < 1)
_nonnegative = _checked(float, "a number from 0 up", lambda x: 0 <= x < math.inf)
real = _checked(float, "a number", math.isfinite)


def ratio(text: str) -> tuple[str | None, float]:
    """A stratum, if one is named, and its variance ratio: from 2 or day=0.5."""
    stratum, _, number = text.rpartition("=")
    return stratum.strip() or None, _nonnegative(number)


def effect(text: str) -> tuple[str | None, float | list[float]]:
    """A term, if one is named, and its size: from 2, temp=1.5 or oil=0,0,2."""
    term, _, sizes = text.rpartition("=")
    if term.strip() and sizes.count(",") > 1:
        return term.strip(), [real(size) for size in sizes.split(",")]
    return term.strip() or None, positive(sizes)
