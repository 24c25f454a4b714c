"""What a study and its options say of its strata of blocks, and the `Blocks` that follow."""

from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from .._design.blocks import BLOCK, Blocks
from .._design.strata import Strata
from .._design.units import labelled_in
from .._readers.study import StratumSettings, block_sizes
from .._types import Frame
from .arguments import UsageError

# By stratum, the runs in each block: as a list, or by the blocks' labels.
Sizes = Mapping[str, Sequence[int] | Mapping[object, int]]


def with_options(
    strata: Mapping[str, StratumSettings], args: Namespace
) -> dict[str, StratumSettings]:
    """Let options replace the file's settings. One that names no stratum is for the only one."""
    sizes, hard = _by_stratum(args.blocks or []), _by_stratum(args.hard_to_change or [])
    ratios = dict(args.variance_ratio or [])
    names = [*strata, *filter(None, [*sizes, *hard, *ratios])]
    found = {name: replace(strata.get(name, StratumSettings())) for name in names}

    def stratum(name: str | None, option: str) -> StratumSettings:
        first = next(iter(found), BLOCK)
        if name is None and len(found) > 1:
            raise UsageError(
                f"the strata are {', '.join(found)}. Say which {option} is for, as in "
                f"{option} {first}=…"
            )
        if name is not None and "=" in name:
            raise UsageError(f"{option} takes a word for each stratum. Leave out the quotes.")
        return found.setdefault(name or first, StratumSettings())

    for name, words in sizes.items():
        stratum(name, "--blocks").sizes = block_sizes(words)
    for name, words in hard.items():
        factors = words if name is None else ",".join(words).split(",")
        stratum(name, "--hard-to-change").hard_to_change = [f.strip() for f in factors if f]
    for name, ratio in ratios.items():
        stratum(name, "--variance-ratio").variance_ratio = ratio
    return found


def planned_sizes(strata: Mapping[str, StratumSettings]) -> dict[str, list[int]]:
    """The sizes of the blocks, for each stratum that states them."""
    return {name: own.sizes for name, own in strata.items() if own.sizes is not None}


def blocks_of(strata: Mapping[str, StratumSettings], sizes: Sizes) -> list[Blocks]:
    """Blocks with hard-to-change factors are random, and so are those within them."""
    each = []
    for name in {**strata, **sizes}:
        if name not in sizes:
            raise UsageError(
                f"a variance ratio or a hard-to-change factor needs blocks, and {name!r} has none. "
                f"A plan takes them as in --blocks {name}=3x4, and a file of runs as a column."
            )
        own = strata.get(name, StratumSettings())
        is_split = any(
            other.hard_to_change and len(sizes.get(key, ())) <= len(sizes[name])
            for key, other in strata.items()
        )
        ratio = 1.0 if is_split and own.variance_ratio is None else own.variance_ratio
        each.append(Blocks(sizes[name], ratio, own.hard_to_change or (), name))
    return each


def sizes_in(runs: Frame, names: Sequence[str]) -> dict[str, dict[object, int]]:
    """Count the runs in each block of a table. Inner blocks come in the order of the outer ones."""
    coarsest_first = sorted(names, key=lambda name: runs[name].nunique())
    if len(names) > 1:
        runs = runs.sort_values(coarsest_first, key=lambda labels: labels.factorize()[0])
    counts = runs["runs"] if "runs" in runs else runs.assign(runs=1)["runs"]
    sums = {name: counts.groupby(runs[name].to_numpy(), sort=False).sum() for name in names}
    return {name: own.astype(int).to_dict() for name, own in sums.items()}


def crossed(runs: Frame, names: Sequence[str]) -> list[tuple[str, str]]:
    """The pairs of strata of which neither has its blocks within those of the other."""
    return [
        (first, second)
        for first, second in combinations(names, 2)
        if len(runs[[first, second]].dropna().drop_duplicates())
        > runs[[first, second]].nunique().max()
    ]


def with_inner_blocks_apart(
    runs: Frame, strata: Mapping[str, StratumSettings], say: Callable[[str], None]
) -> Frame:
    """Number the blocks of an inner stratum through, if their labels begin again in outer ones.

    Only the study's sizes can tell that from crossed strata.
    """
    names, sizes = [name for name in strata if name in runs], planned_sizes(strata)
    is_sized = len(sizes) == len(strata) and len({sum(own) for own in sizes.values()}) == 1
    if not is_sized or len(names) < 2:
        return runs
    planned = Strata(tuple(Blocks(own, name=name) for name, own in sizes.items()))
    for name, own in labelled_in(runs[names], planned, (), runs["runs"].to_numpy()).items():
        if len(own.labels) > runs[name].nunique():
            say(f"The labels of {name} begin again in each outer block")
            numbers = [number + 1 if number >= 0 else None for number in own.numbers.tolist()]
            runs = runs.assign(**{name: numbers})
    return runs


def _by_stratum(words: Sequence[str]) -> dict[str | None, list[str]]:
    """A word such as day=4x8 names the stratum of those that follow it."""
    found: dict[str | None, list[str]] = {}
    name = None
    for word in words:
        before, sign, value = word.rpartition("=")
        if sign:
            name = before.strip() or None
        found.setdefault(name, []).append(value)
    return found
