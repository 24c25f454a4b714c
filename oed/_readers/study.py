"""A study's factors, model and blocks, from a TOML file or from the words of a command."""

import re
import tomllib
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from .._errors import InvalidInputError
from .messages import shown
from .text import read_text

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"\s*({_NUMBER})\s*(?::|\bto\b)\s*({_NUMBER})\s*")
_TYPED = str.maketrans({"“": '"', "”": '"', "‘": "'", "’": "'", "−": "-", "\xa0": " "})

_KINDS: dict[str, tuple[Any, str]] = {
    "formula": (str, "text"),
    "model": (str, "text"),
    "criterion": (str, "text"),
    "runs": (int, "a whole number"),
    "seed": (int, "a whole number"),
    "made": (str | list, "a file's name, or a list of them"),
    "response": (str, "a column's name"),
    "power": (float, "a number between 0 and 1"),
    "where": (str | list, "text, or a list of texts"),
    "forbid": (dict | list, 'a list such as [{ oil = "corn", pan = "steel" }]'),
    "factors": (dict, "a table, [factors]"),
    "blocks": (dict | list | str, "a table, [blocks], or one [[blocks]] for each stratum"),
    "effect": (int | float | dict, "a number, or a table such as { temp = 1.5 }"),
    "sigma": (int | float, "a number"),
    "alpha": (int | float, "a number"),
}
_IN_BLOCKS: dict[str, tuple[Any, str]] = {
    "name": (str, "the heading of a column"),
    "sizes": (list | str, 'a list such as [4, 4, 4], or "3x4"'),
    "variance_ratio": (int | float, "a number"),
    "hard_to_change": (str | list, "a list of factors"),
}


def read_study(path: str, encoding: str | None) -> dict[str, Any]:
    """The file's settings, with those of each stratum of blocks under "blocks" and its name."""
    file = read_text(path, encoding)
    try:
        try:
            document = tomllib.loads(file.text)
        except tomllib.TOMLDecodeError:  # a word processor's quotes, perhaps
            document = tomllib.loads(file.text.translate(_TYPED))
    except tomllib.TOMLDecodeError as error:
        raise file.error(
            f"this is not valid TOML ({error}). Text goes in quotes, and decimals take a point."
        ) from None
    study = _checked(document, _KINDS, file.error)
    study["blocks"] = _strata(study.get("blocks", {}), file.error)
    if strays := [
        name for name in study.get("factors", {}) if name in ("formula", "where", "runs")
    ]:
        raise file.error(f"{strays[0]!r} stands among the factors. Move it above [factors].")
    try:
        study["factors"] = {k: _values(k, v) for k, v in study.get("factors", {}).items()}
    except InvalidInputError as error:
        raise file.error(str(error)) from None
    for name in ("where", "forbid", "made"):
        if not isinstance(study.get(name, []), list):
            study[name] = [study[name]]
    if "made" in study:
        study["made"] = [str(Path(path).parent / str(name)) for name in study["made"]]
    return study


def _strata(given: Any, error: Callable[[str], Exception]) -> dict[str, dict[str, Any]]:
    is_several = isinstance(given, list) and given and all(type(own) is dict for own in given)
    tables = given if is_several else [given if isinstance(given, dict) else {"sizes": given}]
    found = {}
    for table in filter(None, tables):
        own = _checked(table, _IN_BLOCKS, error)
        name = own.pop("name", "block")
        if name in found:
            raise error(f'two strata are called {name!r}. Name each, as in name = "day".')
        if isinstance(own.get("hard_to_change"), str):
            own["hard_to_change"] = [own["hard_to_change"]]
        if "sizes" in own:
            try:
                own["sizes"] = block_sizes(own["sizes"])
            except InvalidInputError as fault:
                raise error(str(fault)) from None
        found[name] = own
    return found


def _checked(
    table: dict[str, Any], kinds: dict[str, tuple[Any, str]], error: Callable[[str], Exception]
) -> dict[str, Any]:
    found = {}
    for given, value in table.items():
        if (key := re.sub(r"[- ]", "_", given.lower())) not in kinds:
            near = get_close_matches(key, kinds) or kinds
            advice = " Move it above the first [table]." if key in _KINDS else ""
            raise error(f"{shown(given)} is unknown here, unlike {', '.join(near)}.{advice}")
        if isinstance(value, bool) or not isinstance(value, kinds[key][0]):
            raise error(f"{key} must be {kinds[key][1]}, not {value!r}.")
        found[key] = value
    return found


def _values(name: str, given: Any) -> Any:
    if isinstance(given, str):
        return factor_values(name, given)
    if isinstance(given, dict) and set(given) == {"low", "high"}:
        return given["low"], given["high"]
    if not isinstance(given, list):
        raise InvalidInputError(
            f"factor {name!r} must be a range such as {{ low = 1, high = 5 }}, or a list of levels."
        )
    return given


def factor_values(name: str, text: str) -> Any:
    """A range from "1:5", or levels from "a,b,c"."""
    if ends := _RANGE.fullmatch(text := text.translate(_TYPED)):
        return float(ends[1]), float(ends[2])
    if _RANGE.fullmatch(text.replace(",", ".")) or "," not in text:
        raise InvalidInputError(
            f"factor {name!r} is {shown(text)}. Write a range as 0.5:2, with decimal points, or "
            "two or more levels as low,high."
        )
    words = [word.strip() for word in text.split(",") if word.strip()]
    numbers = list(map(level, words))
    return words if any(isinstance(number, str) for number in numbers) else numbers


def level(word: str) -> Any:
    """A number if it is written as one; but 007 is a code."""
    if not re.fullmatch(_NUMBER, word) or re.match(r"0\d", word):
        return word
    return int(word) if re.fullmatch(r"[-+]?\d+", word) else float(word)


def block_sizes(given: Any) -> list[int]:
    """From numbers, and from words such as 3x4 for three blocks of four."""
    sizes = []
    words = given if isinstance(given, str) else " ".join(map(str, given))
    for word in re.split(r"[,\s]+", re.sub(r"\s*[xX×*]\s*", "x", words.strip())):
        if not (match := re.fullmatch(r"(?:([1-9]\d{0,3})x)?([1-9]\d{0,5})", word)):
            raise InvalidInputError(
                f"{shown(word)} is no size of a block. Write 4 4 5, or 3x4 for three of four."
            )
        sizes += [int(match[2])] * int(match[1] or 1)
    return sizes
