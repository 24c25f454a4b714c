"""What one criterion has to give up for another."""

from collections.abc import Hashable

import numpy as np

from .._design.combining import combined
from .._design.design import Design
from .._design.solution import Solution
from .._scalars import as_count
from .._stored import Stored, stored, unwrap, wrap
from .._tables.results import Column, ResultTable, formatted
from .._types import Array, Axes, Frame

_LEAST = 1e-3  # exponent, which keeps the other criterion estimable at either end


@stored("trade-off", "names solutions efficiencies")
class TradeOff(Stored):
    """Designs that cannot gain under one of two criteria without losing under the other.

    Attributes:
        names: Those of the two designs.
        solutions: The compound designs, from the best for the first to the best for the second.
        efficiencies: A row for each, with its two efficiencies.
    """

    names: tuple[str, str]
    solutions: tuple[Solution, ...]
    efficiencies: Array

    def __init__(
        self, designs: dict[Hashable, Design], points: int, time_limit: float | None
    ) -> None:
        points = as_count(points, "points must be a whole number, at least 2", least=2)
        records = {name: unwrap(design) for name, design in designs.items()}
        exponents = (np.sin(np.linspace(0, np.pi / 2, points)) ** 2).clip(_LEAST, 1 - _LEAST)
        compounds = (combined(records, "geometric", np.array([1 - p, p])) for p in exponents)
        solutions = tuple(wrap(Design, each).solve(time_limit=time_limit) for each in compounds)
        table = [[row.efficiency for row in each.scenarios or ()][:2] for each in solutions]
        self._set(names=tuple(map(str, designs)), solutions=solutions, efficiencies=np.array(table))

    def to_frame(self) -> Frame:
        """A pandas table of the two efficiencies."""
        return self._table().to_frame(indexed=False)

    def plot(self, ax: Axes = None) -> Axes:
        """Draw the curve on these matplotlib axes, or on new ones, and return them."""
        from .._plots import plot_trade_off

        return plot_trade_off(self, ax)

    def __repr__(self) -> str:
        return self._table().text()

    def _table(self) -> ResultTable:
        pairs = zip(self.names, self.efficiencies.T, strict=True)
        return ResultTable([Column(name, own, formatted(".2%")) for name, own in pairs])
