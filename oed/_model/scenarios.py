"""How one plan does in each scenario."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import needs_extra
from .._frozen import Frozen
from .._solvers.optimum import Optimum
from .._types import Array
from . import report
from .display import Grid, block, shortened
from .lookup import Lookup
from .lowering import seen_by

if TYPE_CHECKING:
    from .design import Design
    from .solution import Solution

_ROWS = 20
_FORMATS = {"value": ".7g", "optimum": ".7g", "efficiency": ".2%", "share": ".1%"}
_COLUMNS = tuple(_FORMATS)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A row of `Scenarios`. Its numbers are computed when first asked for.

    Attributes:
        name: Its key among the designs, or its position.
        design: Its design.
        weights: The plan's weights on that design's candidates.
        share: Its probability in a mean. In a maximin design, its share in the least favourable
            mix, which says how much it holds the design back; None if no solver gave that.
    """

    name: Hashable
    design: "Design"
    weights: Array
    share: float | None
    _prepare: Callable[[], None]

    @cached_property
    def value(self) -> float:
        """Its own criterion at the plan."""
        return self.design.value(self.weights)

    @property
    def optimum(self) -> float:
        """The best value found for this scenario alone."""
        return self._optimum().value

    @property
    def efficiency(self) -> float:
        """The lower bound on that optimum, over the value."""
        return 0.0 if self.value == math.inf else self._optimum().bound / self.value

    def _optimum(self) -> Optimum:
        if self.design._known_optimum is None:
            self._prepare()
        return self.design._optimum()

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: value {self.value:.7g}, efficiency {self.efficiency:.2%}>"


class Scenarios(Frozen):
    """`solution.scenarios`. Iterate over its rows, or index it by a name or a position."""

    solution: "Solution"
    rows: tuple[Scenario, ...]

    def __init__(self, solution: "Solution") -> None:
        design = solution.design
        designs = getattr(design, "designs", {design.criterion.name: design._without_limits()})
        shares = getattr(design, "probabilities", None)
        shares = solution._mix if shares is None and hasattr(design, "designs") else shares
        listed = [None] * len(designs) if shares is None else shares.tolist()
        named = [*zip(designs, designs.values(), listed, strict=True)]
        named += [
            (f"limit {n}", each.design, None) for n, each in enumerate(design.limits, start=1)
        ]
        prepare = getattr(design, "_find_optima", _nothing)
        rows = (
            Scenario(
                name,
                own,
                seen_by(own.candidates, design.candidates, solution.weights),
                share,
                prepare,
            )
            for name, own, share in named
        )
        self._set(solution=solution, rows=tuple(rows))

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Scenario]:
        return iter(self.rows)

    def __getitem__(self, name: Hashable) -> Scenario:
        if isinstance(name, Integral) and name not in self._lookup._table:
            return self.rows[int(name)]
        return self.rows[self._lookup.position(name)]

    def items(self) -> list[tuple[Hashable, Scenario]]:
        """Each name with its row."""
        return [(row.name, row) for row in self.rows]

    @property
    def worst(self) -> Scenario:
        """The row of least efficiency."""
        return min(self.rows, key=lambda row: row.efficiency)

    def to_frame(self) -> Any:
        """A pandas table of the value, optimum, efficiency and share, by scenario."""
        with needs_extra("tables", "to_frame"):
            import pandas

        index = pandas.Index([row.name for row in self.rows], name="scenario", tupleize_cols=False)
        return pandas.DataFrame(self._numbers(_COLUMNS), index=index, dtype=float)

    def plot(self, ax: Any = None, *, nominal: "Solution | None" = None) -> Any:
        """Draw the efficiency by scenario, and return the matplotlib axes.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            nominal: The plan to draw beside this one. By default the first scenario's optimum.
        """
        from .._plots import plot_scenarios

        return plot_scenarios(self, ax, nominal)

    def __repr__(self) -> str:
        return self._text(_ROWS)

    def _repr_html_(self) -> str:
        return block(self._grid(_ROWS).html())

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup([row.name for row in self.rows], "scenario")

    def _efficiencies_of(self, nominal: "Solution | None") -> Array:
        design = self.rows[0].design if nominal is None else nominal.design
        weights = design._optimum().weights if nominal is None else nominal.weights
        if self.solution.design._anchor is not None:
            design = design._optimum().design if nominal is None else design
            table = report.table_of(design, weights)
            return np.array([row._optimum().bound / row.design.value(table) for row in self.rows])
        plans = (seen_by(row.design.candidates, design.candidates, weights) for row in self.rows)
        pairs = zip(self.rows, plans, strict=True)
        return np.array([replace(row, weights=plan).efficiency for row, plan in pairs])

    def _numbers(self, names: Sequence[str]) -> dict[str, list[Any]]:
        return {name: [getattr(row, name) for row in self.rows] for name in names}

    @property
    def _at_hand(self) -> tuple[str, ...]:
        """The columns that take no further search for whole runs."""
        known = all(row.design._known_optimum or not row.design.integer for row in self.rows)
        return _COLUMNS if known else ("value",)

    def _columns(self) -> dict[str, list[Any]]:
        return {"scenario": [spelled(row.name) for row in self.rows]} | self._numbers(self._at_hand)

    def _text(self, most: int, names: Sequence[str] = _COLUMNS) -> str:
        hidden = len(self.rows) - most
        rest = f"\n… and {hidden:,} more that do no worse" * (hidden > 0)
        return self._grid(most, names).text() + rest

    def _grid(self, most: int, names: Sequence[str] = _COLUMNS) -> Grid:
        rows = list(self.rows)
        if len(rows) > most:
            rows.sort(key=lambda row: row.efficiency if "efficiency" in names else -row.value)
        cells = [
            [shortened(spelled(row.name), 40)]
            + ["" if (x := getattr(row, n)) is None else format(x, _FORMATS[n]) for n in names]
            for row in rows[:most]
        ]
        return Grid(("scenario", *names), cells, range(1, 5))


def _nothing() -> None:
    pass


def spelled(name: Hashable) -> str:
    """A pair is the edge that has failed, or a guess of two parameters."""
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)
