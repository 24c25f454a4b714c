"""How one plan does in each scenario."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from .._cached import cached_property
from .._stored import Facade, Stored, stored, unwrap, wrap
from .._tables.display import block, shortened
from .._tables.lookup import Lookup
from .._tables.results import Column, ResultTable, formatted
from .._types import Array, Axes, Frame
from .judging import locate
from .lowering import can_solve_together, solve_together
from .solving import optimum, value_at
from .specification import Reference, RobustSpecification, Specification
from .summary import frame

if TYPE_CHECKING:
    from .design import Design
    from .solution import Solution

_ROWS = 20
_FORMATS = {"value": ".7g", "optimum": ".7g", "efficiency": ".2%", "share": ".1%"}
_COLUMNS = tuple(_FORMATS)


@stored("scenario", "name design weights share")
class Scenario(Stored):
    """A row of `Scenarios`. Its numbers are computed when first asked for.

    Attributes:
        name: Its key among the designs, or its position.
        design: Its design.
        weights: The plan's weights on that design's candidates.
        share: Its probability in a mean. In a maximin design, its probability in the least
            favourable mix, which says how much it holds the design back; None if no solver
            gave that.
    """

    __module__ = "oed.robust"
    name: Hashable
    design: "Design"
    weights: Array
    share: float | None
    _prepare: Callable[[], None] | None = None  # finds the optima of all the rows at once

    def __init__(
        self,
        name: Hashable,
        design: "Design",
        weights: Array,
        share: float | None,
        _prepare: Callable[[], None] | None = None,
    ) -> None:
        self._set(name=name, design=design, weights=weights, share=share, _prepare=_prepare)

    @cached_property
    def value(self) -> float:
        """Its own criterion at the plan."""
        return value_at(unwrap(self.design), self.weights)

    @property
    def optimum(self) -> float:
        """The best value found for this scenario alone."""
        return self._optimum().value

    @property
    def efficiency(self) -> float:
        """The lower bound on that optimum, over the value."""
        return 0.0 if self.value == math.inf else self._optimum().bound / self.value

    def _optimum(self) -> Reference:
        design = unwrap(self.design)
        if design.whole.memo.optimum is None and self._prepare is not None:
            self._prepare()
        return optimum(design)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: value {self.value:.7g}, efficiency {self.efficiency:.2%}>"


@stored("scenarios", "solution")
class Scenarios(Stored):
    """`solution.scenarios`. Iterate over its rows, or index it by a name or a position."""

    __module__ = "oed.robust"
    solution: "Solution"

    def __init__(self, solution: "Solution") -> None:
        self._set(solution=solution)

    @cached_property
    def rows(self) -> tuple[Scenario, ...]:
        """One for each scenario, and then one for each limit."""
        result = unwrap(self.solution)
        design = result.design
        named: list[tuple[Hashable, Specification, float | None]]
        if isinstance(design, RobustSpecification):
            mix = result.least_favourable if design.probabilities is None else design.probabilities
            shares = [None] * len(design.designs) if mix is None else mix.tolist()
            named = list(zip(design.designs, design.designs.values(), shares, strict=True))
        else:
            named = [(design.criterion.name, design.without_limits(), None)]
        named += [(f"limit {n}", c.design, None) for n, c in enumerate(design.limits, start=1)]
        rows = []
        for name, own, share in named:
            weights = design.candidates.weights_for(own.candidates, result.weights)
            public = cast("Design", wrap(Facade, own))
            rows.append(Scenario(name, public, weights, share, partial(_find_optima, design)))
        return tuple(rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Scenario]:
        return iter(self.rows)

    def __getitem__(self, name: Hashable) -> Scenario:
        if isinstance(name, int | np.integer) and name not in self._lookup.places:
            return self.rows[int(name)]
        return self.rows[self._lookup.position(name)]

    def items(self) -> list[tuple[Hashable, Scenario]]:
        """Each name with its row."""
        return [(row.name, row) for row in self.rows]

    @property
    def worst(self) -> Scenario:
        """The row of least efficiency."""
        return min(self.rows, key=lambda row: row.efficiency)

    def to_frame(self) -> Frame:
        """A pandas table of the value, optimum, efficiency and share, by scenario."""
        names = Column("scenario", [row.name for row in self.rows])
        return ResultTable([names, *_numbers(self.rows, _COLUMNS)]).to_frame().astype(float)

    def plot(self, ax: Axes = None, *, nominal: "Solution | None" = None) -> Axes:
        """Draw the efficiency by scenario, and return the matplotlib axes.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            nominal: The plan to draw beside this one. By default the first scenario's optimum.
        """
        from .._plots import plot_scenarios

        return plot_scenarios(self, ax, nominal)

    def __repr__(self) -> str:
        return scenario_table(self, _ROWS).text()

    def _repr_html_(self) -> str:
        return block(scenario_table(self, _ROWS).html())

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup([row.name for row in self.rows], "scenario")


def scenario_table(
    scenarios: Scenarios, most: int | None = None, *, at_hand: bool = False
) -> ResultTable:
    """Of more than `most` rows, the worst.

    Args:
        at_hand: Whether to leave out the columns that take a further search for whole runs.
    """
    rows, names = list(scenarios), _COLUMNS
    designs = [unwrap(row.design).whole for row in rows]
    if at_hand and any(design.integer and design.memo.optimum is None for design in designs):
        names = ("value",)
    notes = []
    if most is not None and len(rows) > most:
        rows.sort(key=lambda row: row.efficiency if "efficiency" in names else -row.value)
        rows, notes = rows[:most], [f"… and {len(rows) - most:,} more that do no worse"]
    labels = Column("scenario", [spelled(row.name) for row in rows], partial(shortened, length=40))
    return ResultTable([labels, *_numbers(rows, names)], notes)


def efficiencies_of(scenarios: Scenarios, other: "Solution | None") -> Array:
    """Those of another plan in each scenario: by default, the first one's own optimum."""
    _find_optima(unwrap(scenarios.solution).design)
    if other is None:
        first = unwrap(scenarios.rows[0].design)
        best = optimum(first)
        listed, weights = best.design or first, best.weights
    else:
        listed, weights = unwrap(other).design, other.weights
    table = frame(listed, weights) if unwrap(scenarios.solution).design.is_restriction else None
    found = []
    for row in scenarios:
        design = unwrap(row.design)
        if table is None:
            value = value_at(design, listed.candidates.weights_for(design.candidates, weights))
        else:
            value = value_at(*locate(design, table)[:2])
        found.append(optimum(design).bound / value)
    return np.array(found)


def spelled(name: Hashable) -> str:
    """A pair is the edge that has failed, or a guess of two parameters."""
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _numbers(rows: Sequence[Scenario], names: Sequence[str]) -> list[Column]:
    return [Column(n, [getattr(row, n) for row in rows], formatted(_FORMATS[n])) for n in names]


def _find_optima(design: Specification) -> None:
    """All at once, if that is faster than one by one."""
    if can_solve_together(design):
        solve_together(design, optimum)
