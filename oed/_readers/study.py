"""A study's factors, model and blocks, from a TOML file or from the words of a command."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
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


@dataclass
class StratumSettings:
    """What a study says of one stratum of blocks. None stands for what it leaves open."""

    sizes: list[int] | None = None
    variance_ratio: float | None = None
    hard_to_change: list[str] | None = None


@dataclass
class StudySettings:
    """The keys of a study's file. `blocks` holds each stratum under its name."""

    factors: dict[str, Any] = field(default_factory=dict)
    where: list[str] = field(default_factory=list)
    forbid: list[object] = field(default_factory=list)
    blocks: dict[str, StratumSettings] = field(default_factory=dict)
    made: list[str] = field(default_factory=list)
    formula: str | None = None
    model: str | None = None
    criterion: str = "D"
    runs: int | None = None
    seed: int = 0
    response: str | None = None
    power: float | None = None
    effect: float | dict[str, Any] | None = None
    sigma: float | None = None
    alpha: float | None = None


def read_study(path: str, encoding: str | None) -> StudySettings:
    """Read a TOML file. The paths in it start from its own folder."""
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
    try:
        return _settings(document, Path(path).parent)
    except InvalidInputError as error:
        raise file.error(str(error)) from None


def _settings(document: dict[str, Any], folder: Path) -> StudySettings:
    study = _checked(document, _KINDS)
    factors = study.get("factors", {})
    for name in ("formula", "where", "runs"):
        if name in factors:
            raise InvalidInputError(f"{name!r} stands among the factors. Move it above [factors].")
    study["factors"] = {name: _values(name, given) for name, given in factors.items()}
    study["blocks"] = _strata(study.get("blocks", {}))
    study |= {name: _as_list(study.get(name, [])) for name in ("where", "forbid", "made")}
    study["made"] = [str(folder / str(name)) for name in study["made"]]
    return StudySettings(**study)


def _strata(given: Any) -> dict[str, StratumSettings]:
    """Read the tables [[blocks]], the table [blocks], or only the sizes."""
    tables = _as_list(given)
    if not tables or not all(isinstance(table, dict) for table in tables):
        tables = [{"sizes": given}]
    found = {}
    for table in filter(None, tables):
        own = _checked(table, _IN_BLOCKS)
        name = own.pop("name", "block")
        if name in found:
            raise InvalidInputError(
                f'two strata are called {name!r}. Name each, as in name = "day".'
            )
        if "hard_to_change" in own:
            own["hard_to_change"] = _as_list(own["hard_to_change"])
        if "sizes" in own:
            own["sizes"] = block_sizes(own["sizes"])
        found[name] = StratumSettings(**own)
    return found


def _as_list(given: object) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _checked(table: dict[str, Any], kinds: dict[str, tuple[Any, str]]) -> dict[str, Any]:
    found = {}
    for given, value in table.items():
        key = re.sub(r"[- ]", "_", given.lower())
        if key not in kinds:
            near = get_close_matches(key, kinds) or kinds
            advice = " Move it above the first [table]." if key in _KINDS else ""
            raise InvalidInputError(
                f"{shown(given)} is unknown here, unlike {', '.join(near)}.{advice}"
            )
        if isinstance(value, bool) or not isinstance(value, kinds[key][0]):
            raise InvalidInputError(f"{key} must be {kinds[key][1]}, not {value!r}.")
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


def factor_values(name: str, text: str) -> Sequence[float | str]:
    """A range from "1:5", or levels from "a,b,c"."""
    text = text.translate(_TYPED)
    if ends := _RANGE.fullmatch(text):
        return float(ends[1]), float(ends[2])
    if _RANGE.fullmatch(text.replace(",", ".")) or "," not in text:
        raise InvalidInputError(
            f"factor {name!r} is {shown(text)}. Write a range as 0.5:2, with decimal points, or "
            "two or more levels as low,high."
        )
    words = [word.strip() for word in text.split(",") if word.strip()]
    numbers = list(map(level, words))
    return words if any(isinstance(number, str) for number in numbers) else numbers


def level(word: str) -> float | str:
    """A number if it is written as one; but 007 is a code."""
    if not re.fullmatch(_NUMBER, word) or re.match(r"0\d", word):
        return word
    return int(word) if re.fullmatch(r"[-+]?\d+", word) else float(word)


def block_sizes(given: str | Sequence[object]) -> list[int]:
    """From numbers, and from words such as 3x4 for three blocks of four."""
    sizes = []
    words = given if isinstance(given, str) else " ".join(map(str, given))
    for word in re.split(r"[,\s]+", re.sub(r"\s*[xX×*]\s*", "x", words.strip())):
        match = re.fullmatch(r"(?:([1-9]\d{0,3})x)?([1-9]\d{0,5})", word)
        if not match:
            raise InvalidInputError(
                f"{shown(word)} is no size of a block. Write 4 4 5, or 3x4 for three of four."
            )
        sizes += [int(match[2])] * int(match[1] or 1)
    return sizes
