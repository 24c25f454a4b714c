"""What one criterion has to give up for another."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np

from .._errors import InvalidInputError, needs_extra
from .._frozen import Frozen
from .._types import Array
from .combined import Combined
from .design import Design
from .display import Grid
from .solution import Solution

_LEAST = 1e-3  # exponent, which keeps the other criterion estimable at either end


class TradeOff(Frozen):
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
        if not isinstance(points, Integral) or points < 2:
            raise InvalidInputError(f"points must be a whole number, at least 2, not {points!r}.")
        exponents = (np.sin(np.linspace(0, np.pi / 2, points)) ** 2).clip(_LEAST, 1 - _LEAST)
        compounds = (Combined(designs, "geometric", np.array([1 - p, p])) for p in exponents)
        solutions = tuple(design.solve(time_limit=time_limit) for design in compounds)
        table = [[row.efficiency for row in each.scenarios or ()][:2] for each in solutions]
        self._set(names=tuple(map(str, designs)), solutions=solutions, efficiencies=np.array(table))

    def to_frame(self) -> Any:
        """A pandas table of the two efficiencies."""
        with needs_extra("tables", "to_frame"):
            import pandas

        return pandas.DataFrame(self.efficiencies.copy(), columns=list(self.names))

    def plot(self, ax: Any = None) -> Any:
        """Draw the curve on these matplotlib axes, or on new ones, and return them."""
        from .._plots import plot_trade_off

        return plot_trade_off(self, ax)

    def __repr__(self) -> str:
        rows = [[f"{share:.2%}" for share in row] for row in self.efficiencies]
        return Grid(self.names, rows, (0, 1)).text()
