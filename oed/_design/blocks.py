"""How whole runs are grouped."""

import sys
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from .._errors import InvalidInputError
from .._scalars import as_number, is_count
from .._stored import Stored, stored
from .._tables.names import plain

BLOCK = "block"


@stored("blocks", "sizes variance_ratio hard_to_change names name")
class Blocks(Stored):
    """Runs that share a day, a batch or a machine, and with it a shift in the response.

    A design takes one, or a list with one for each stratum. Each cuts the same runs, in order.

    Args:
        sizes: The number of runs in each block: a list, or a mapping from the blocks' names.
        variance_ratio: The variance of a random shift, over a variance of 1 for a run. Then
            M = Xᵀ(I + ratio·ZZᵀ)⁻¹X, where Z marks each run's block. With None the shifts are
            fixed effects, which average to zero over the runs.
        hard_to_change: Factors that stay the same within a block, which makes it the whole plot
            of a split-plot design. They need a `variance_ratio`.
        name: That of the stratum, which heads its column in tables of runs.

    Attributes:
        names: The blocks' names; by default 1, 2, and so on.

    Examples:
        Four days of two runs each, with one oven temperature a day:

        >>> import oed
        >>> region = oed.Region({"oven": [-1, 1], "tray": [-1, 1]})
        >>> model = oed.Candidates.from_formula("oven * tray", region)
        >>> days = oed.Blocks([2] * 4, variance_ratio=1, hard_to_change=["oven"], name="day")
        >>> sheet = oed.Design(model, "D", integer=True, blocks=days).solve().run_sheet()
        >>> sheet.groupby("day")[["oven", "tray"]].nunique().max().to_dict()
        {'oven': 1, 'tray': 2}
    """

    sizes: tuple[int, ...]
    variance_ratio: float | None
    hard_to_change: tuple[str, ...]
    names: tuple[Hashable, ...]
    name: str = BLOCK  # also for pickles that have none

    def __init__(
        self,
        sizes: Iterable[int] | Mapping[Any, int],
        variance_ratio: float | None = None,
        hard_to_change: str | Iterable[str] = (),
        name: str = BLOCK,
    ) -> None:
        given: list[Any] = []
        if np.iterable(sizes) and not isinstance(sizes, str):
            given = list(map(plain, sizes.values() if isinstance(sizes, Mapping) else sizes))
        if not given or not all(map(is_count, given)):
            raise InvalidInputError(
                f"sizes must hold the number of runs in each block, such as [4, 4, 4] for three "
                f"blocks of four, not {sizes!r}."
            )
        if variance_ratio is not None:
            requirement = (
                "variance_ratio must be a number from 0 up, or None for fixed block effects"
            )
            variance_ratio = as_number(variance_ratio, requirement, 0, sys.float_info.max)
        single = isinstance(hard_to_change, str) or not np.iterable(hard_to_change)
        hard = tuple(dict.fromkeys([hard_to_change] if single else hard_to_change))
        if hard and variance_ratio is None:
            raise InvalidInputError(
                f"Fixed block effects would hide the effect of {hard[0]!r}, which is the same "
                "throughout each block. Give a variance_ratio; 1 is the usual guess."
            )
        if not isinstance(name, str) or not name.strip():
            raise InvalidInputError(
                f'name must be text for a heading, such as "day", not {name!r}.'
            )
        self._set(
            name=name,
            sizes=tuple(map(int, given)),
            variance_ratio=variance_ratio,
            hard_to_change=hard,
            names=tuple(sizes if isinstance(sizes, Mapping) else range(1, len(given) + 1)),
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blocks) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash(self.sizes)

    def __repr__(self) -> str:
        ratio = "" if self.variance_ratio is None else f", variance_ratio={self.variance_ratio:g}"
        hard = f", hard_to_change={list(self.hard_to_change)}" if self.hard_to_change else ""
        name = "" if self.name == BLOCK else f", name={self.name!r}"
        return f"Blocks({list(self.sizes)}{ratio}{hard}{name})"
