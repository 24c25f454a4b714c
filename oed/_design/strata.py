"""A design's strata of blocks together, and the block that each run has in each."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._cached import cached_property
from .._candidates.experiments import Experiments
from .._candidates.model import WITHOUT_RESPONSES
from .._errors import InvalidInputError
from .._solvers.continuum.grouping import clusters, coarsest_first, nesting, run_order
from .._stored import stored
from .._tables.display import counted
from .._tables.lookup import Lookup
from .._types import Array
from .blocks import BLOCK, Blocks

_OWN_COLUMNS = "run", "runs", "weight", "point", "experiment"


@stored("strata", "each arranged")
@dataclass(frozen=True, eq=False)
class Strata:
    """One `Blocks` or several. `units` are as in `continuum.grouping`.

    Attributes:
        arranged: The units of a table that groups the runs otherwise than by cutting them in
            order, as crossed strata do. Its plan is judged against others that are grouped alike.
    """

    each: tuple[Blocks, ...]
    arranged: Array | None = None

    def __iter__(self) -> Iterator[Blocks]:
        return iter(self.each)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Strata):
            return False
        return self.each == other.each and np.array_equal(self.units, other.units)

    def __hash__(self) -> int:
        return hash(self.each)

    def __repr__(self) -> str:
        return repr(self.as_given)

    @property
    def as_given(self) -> Blocks | tuple[Blocks, ...]:
        return self.each[0] if len(self.each) == 1 else self.each

    @property
    def names(self) -> list[str]:
        return [blocks.name for blocks in self]

    @property
    def runs(self) -> int:
        return sum(self.each[0].sizes)

    @property
    def ratios(self) -> dict[Hashable, float | None]:
        return {blocks.name: blocks.variance_ratio for blocks in self}

    @cached_property
    def units(self) -> Array:
        if self.arranged is not None:
            return self.arranged
        return np.column_stack([np.repeat(range(len(b.sizes)), b.sizes) for b in self])

    @cached_property
    def nesting(self) -> Array:
        return nesting(self.units)

    @cached_property
    def clusters(self) -> Array:
        """That of each block of the first stratum. A design grows by whole clusters."""
        found = np.empty(len(self.each[0].sizes), int)
        found[self.units[:, 0]] = clusters(self.units)
        return found

    @cached_property
    def owners(self) -> dict[str, int]:
        """For each hard-to-change factor, the coarsest stratum that names it."""
        order = coarsest_first(self.units)[::-1]
        return {name: k for k in order for name in self.each[k].hard_to_change}

    def with_units(self, units: Array) -> Self:
        """The same blocks, with the runs in these."""
        units = units[run_order(units)]
        return self if np.array_equal(units, self.units) else type(self)(self.each, units)

    def labels(self, units: Array) -> dict[str, list[Hashable]]:
        """The column of each stratum in a table."""
        pairs = zip(self, units.T.tolist(), strict=True)
        return {blocks.name: [blocks.names[unit] for unit in own] for blocks, own in pairs}

    def spelled(self) -> str:
        """As in "4 blocks", or "4 blocks by day and 16 by load"."""
        first, *others = self
        words = counted(len(first.sizes), "block")
        if not others and first.name == BLOCK:
            return words
        parts = [f"{words} by {first.name}", *(f"{len(b.sizes)} by {b.name}" for b in others)]
        return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))

    def needs(self) -> str:
        """Sentences on what the blocks ask of a plan, for when none can be found."""
        sentences = []
        for k, blocks in enumerate(self):
            which = "" if blocks.name == BLOCK else f" by {blocks.name!r}"
            hidden = [name for name, owner in self.owners.items() if self.nesting[k, owner]]
            if blocks.hard_to_change:
                sentences.append(
                    "Each term in only hard-to-change factors, and the intercept, needs a "
                    f"block{which}."
                )
            elif blocks.variance_ratio is None and hidden:
                sentences.append(
                    f"The fixed block effects{which} hide {hidden[0]!r}. Make them random."
                )
            elif blocks.variance_ratio is None:
                sentences.append(
                    f"The fixed block effects{which} take {len(blocks.sizes) - 1} more."
                )
        return "".join(f" {sentence}" for sentence in sentences)


def as_strata(given: object, candidates: Experiments, total: float | None, integer: bool) -> Strata:
    """From the argument `blocks`, if a design with these other arguments can have them."""
    each = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not each or not all(isinstance(blocks, Blocks) for blocks in each):
        raise InvalidInputError(
            f"blocks must be oed.Blocks(sizes), or a list with one for each stratum, not {given!r}."
        )
    if not candidates.has_responses:
        raise InvalidInputError(
            f"{WITHOUT_RESPONSES} for a block to shift. Make a whole block one point, whose "
            "matrix allows for its effect."
        )
    if not integer:
        raise InvalidInputError("Blocks hold whole runs. Add integer=True.")
    strata = Strata(each)
    _require_same_runs(strata, total)
    _require_fitting_names(strata, candidates)
    _require_one_owner(strata)
    return strata


def _require_same_runs(strata: Strata, total: float | None) -> None:
    names = strata.names
    for blocks in strata:
        if names.count(blocks.name) > 1:
            raise InvalidInputError(
                f"Two strata are called {blocks.name!r}. Give each the name of its column, as in "
                'Blocks(sizes, name="day").'
            )
        if sum(blocks.sizes) != strata.runs:
            raise InvalidInputError(
                f"The blocks of {names[0]!r} hold {strata.runs} runs, but those of {blocks.name!r} "
                f"hold {sum(blocks.sizes)}. Each stratum divides all the runs, so list all its "
                "blocks, with their sizes in runs."
            )
    if total not in (None, 1, strata.runs):
        raise InvalidInputError(
            f"The blocks hold {strata.runs} runs, but total is {total:g}. Make them agree, or "
            "leave total out."
        )


def _require_fitting_names(strata: Strata, candidates: Experiments) -> None:
    factors = [] if candidates.settings is None else list(candidates.settings.columns)
    for blocks in strata:
        if blocks.name in factors:
            raise InvalidInputError(
                f"The factor {blocks.name!r} clashes with the blocks. Rename or drop it."
            )
        if blocks.name in _OWN_COLUMNS:
            raise InvalidInputError(
                f"A table of runs has its own column {blocks.name!r}. Give the blocks another name."
            )
        if blocks.hard_to_change and not factors:
            raise InvalidInputError(
                "hard_to_change needs candidates with factor settings, as from_formula makes them."
            )
        for name in blocks.hard_to_change:
            Lookup(factors, "factor").position(name)


def _require_one_owner(strata: Strata) -> None:
    """A factor that is constant in a block is so in the blocks within it, which may say so too."""
    for k, blocks in enumerate(strata):
        for name in blocks.hard_to_change:
            if not strata.nesting[k, strata.owners[name]]:
                other = strata.names[strata.owners[name]]
                raise InvalidInputError(
                    f"Factor {name!r} is hard to change in both {other!r} and {blocks.name!r}, "
                    "neither of which lies within the other. Name it in one."
                )
