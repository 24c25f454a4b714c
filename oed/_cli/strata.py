"""What a study and its options say of its strata of blocks, and the `Blocks` that follow."""

from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

from .._design.blocks import BLOCK, Blocks
from .._design.strata import Strata
from .._design.units import labelled_in
from .._readers.study import block_sizes
from .._types import Frame
from .options import UsageError

Settings = dict[str, dict[str, Any]]  # by stratum, any of sizes, variance_ratio and hard_to_change
Sizes = Mapping[str, Any]  # by stratum, a list of them or a mapping from the blocks' names


def with_options(strata: Settings, args: Namespace) -> Settings:
    """Options replace the file's settings. One that names no stratum is for the only one."""
    given: list[tuple[str | None, str, Any]] = []
    for name, words in _by_stratum(getattr(args, "blocks", None) or []).items():
        given.append((name, "sizes", block_sizes(words)))
    for name, words in _by_stratum(args.hard_to_change or []).items():
        factors = words if name is None else ",".join(words).split(",")
        given.append((name, "hard_to_change", [factor.strip() for factor in factors if factor]))
    given += [(name, "variance_ratio", ratio) for name, ratio in args.variance_ratio or []]
    named = [name for name, _, _ in given if name is not None]
    found = {name: dict(strata.get(name, {})) for name in (*strata, *named)}
    for name, key, value in given:
        if name is None and len(found) > 1:
            option = "blocks" if key == "sizes" else key.replace("_", "-")
            raise UsageError(
                f"the strata are {', '.join(found)}. Say which --{option} is for, as in "
                f"--{option} {next(iter(found))}=…"
            )
        found.setdefault(name or next(iter(found), BLOCK), {})[key] = value
    return found


def planned_sizes(strata: Settings) -> Sizes:
    return {name: own["sizes"] for name, own in strata.items() if "sizes" in own}


def blocks_of(strata: Settings, sizes: Sizes) -> list[Blocks]:
    """Blocks with hard-to-change factors are random, and so are those within them."""
    each = []
    for name in {**strata, **sizes}:
        own = strata.get(name, {})
        if name not in sizes:
            which = "" if name == BLOCK else f", and none are given for {name!r}"
            raise UsageError(f"a variance ratio or a hard-to-change factor needs blocks{which}.")
        is_split = any(
            other.get("hard_to_change") and len(sizes.get(key, ())) <= len(sizes[name])
            for key, other in strata.items()
        )
        ratio = own.get("variance_ratio", 1.0 if is_split else None)
        each.append(Blocks(sizes[name], ratio, own.get("hard_to_change", ()), name))
    return each


def with_inner_blocks_apart(frame: Frame, strata: Settings, say: Callable[[str], None]) -> Frame:
    """Number the blocks of an inner stratum through, if their labels begin again in outer ones.

    Only the study's sizes can tell that from crossed strata.
    """
    names, sizes = [name for name in strata if name in frame], planned_sizes(strata)
    runs = frame["runs"].to_numpy()
    is_sized = len(sizes) == len(strata) and len({sum(own) for own in sizes.values()}) == 1
    if is_sized and len(names) > 1:
        planned = Strata(tuple(Blocks(own, name=name) for name, own in sizes.items()))
        for name, own in labelled_in(frame[names], planned, (), runs).items():
            if len(own.labels) > frame[name].nunique():
                say(f"The labels of {name} begin again in each outer block")
                numbers = [number + 1 if number >= 0 else None for number in own.numbers.tolist()]
                frame = frame.assign(**{name: numbers})
    for first, second in combinations(names, 2):
        cells = len(frame[[first, second]].dropna().drop_duplicates())
        if cells > frame[[first, second]].nunique().max():
            say(f"{first} and {second} are crossed: equal labels are one block throughout")
    return frame


def _by_stratum(words: Sequence[str]) -> dict[str | None, list[str]]:
    """A word such as day=4x8 names the stratum of those that follow it."""
    found: dict[str | None, list[str]] = {}
    name = None
    for word in words:
        before, sign, value = word.rpartition("=")
        name = before.strip() or None if sign else name
        found.setdefault(name, []).append(value)
    return found
