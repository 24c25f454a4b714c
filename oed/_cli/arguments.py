"""Declaring options, and checking their values."""

import argparse
import math
from collections.abc import Callable
from typing import Any


def adder(group: Any) -> Callable[..., None]:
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


def _checked(kind: type, what: str, holds: Callable[[Any], bool]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if holds(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {what}, not {text!r}")

    return convert


count = _checked(int, "a whole number from 1 to a billion", lambda n: 0 < n <= 10**9)
positive = _checked(float, "a positive number", lambda x: 0 < x < math.inf)
share = _checked(float, "a number between 0 and 1", lambda x: 0 < x < 1)
real = _checked(float, "a number", math.isfinite)


def ratio(text: str) -> tuple[str | None, float]:
    """A stratum, if one is named, and its variance ratio: from 2 or day=0.5."""
    stratum, _, number = text.rpartition("=")
    return stratum.strip() or None, real(number)


def effect(text: str) -> tuple[str | None, float | list[float]]:
    """A term, if one is named, and its size: from 2, temp=1.5 or oil=0,0,2."""
    term, _, sizes = text.rpartition("=")
    if term.strip() and sizes.count(",") > 1:
        return term.strip(), [real(size) for size in sizes.split(",")]
    return term.strip() or None, positive(sizes)
