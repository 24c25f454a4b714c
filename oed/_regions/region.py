"""The factor settings at which a run is allowed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._errors import InvalidInputError, needs_extra
from .._scalars import as_count
from .._stored import Facade
from .._types import Frame
from .domain import Domain, Rule
from .factors import read_factors


class Region(Facade[Domain], shows=Domain):
    """The settings that some factors may take together. Needs the `tables` extra.

    Args:
        factors: By name, a tuple `(low, high)` for a range, or a list of numbers or categories.
        where: Constraints that must all hold. Each is a linear comparison as text, such as
            `"0.09 * time + temp <= 590"` or the mixture `"a + b + c == 1"`; a limit on how many
            factors are in use, `"nonzero(a, b, c) <= 2"`; either of these under a condition on
            levels, `"flow == 0 if water == 'off'"`; or a function that gets a point as a dict by
            factor name, and returns whether it is allowed.

    Raises:
        InvalidInputError: A constraint names an unknown factor or is not linear, or no setting
            meets those given as text.

    Examples:
        There is no flow when the water is off, and a flow of 5 to 7 when it is on.

        >>> import oed
        >>> rinse = oed.Region(
        ...     {"water": ["off", "on"], "flow": (0, 7)},
        ...     where="flow == 0 if water == 'off' else flow >= 5",
        ... )
        >>> rinse.grid(3).values.tolist()
        [['off', 0.0], ['on', 5.0], ['on', 6.0], ['on', 7.0]]
        >>> model = oed.Candidates.from_formula("water + flow", rinse)
        >>> oed.Design(model, "D").solve().to_frame().round(2).values.tolist()
        [['off', 0.0, 0.33], ['on', 5.0, 0.33], ['on', 7.0, 0.33]]
    """

    def __init__(self, factors: Mapping[str, Any], *, where: Rule | Iterable[Rule] = ()) -> None:
        with needs_extra("tables", "Region"):
            import pandas  # noqa: F401

        checked = read_factors(factors)
        rules: list[Any] = [where] if isinstance(where, str) or not np.iterable(where) else [*where]
        for rule in rules:
            if not isinstance(rule, str) and not callable(rule):
                raise InvalidInputError(
                    f'where holds {rule!r}. A constraint is text, such as "a + b <= 1", or a '
                    "function of the point."
                )
        self._show(Domain.of(checked, rules))

    @property
    def factors(self) -> dict[str, Any]:
        """By name, a range as a tuple or the levels as a list."""
        return {
            factor.name: (factor.low, factor.high) if factor.levels is None else [*factor.levels]
            for factor in self._record.factors
        }

    @property
    def where(self) -> tuple[Rule, ...]:
        """The constraints as given."""
        functions = iter(self._record.functions.values())
        return tuple(text or next(functions) for text in self._record.where)

    def grid(self, n: int) -> Frame:
        """A DataFrame of allowed points, with a column for each factor.

        It combines all levels with `n` evenly spaced values of each range, as far as the linear
        constraints let that factor go. It adds the points at which this lattice crosses those
        constraints, so every vertex is there and every edge is covered. Conditions and `nonzero`
        make several pieces, each of which gets such a grid. If functions forbid all of these
        points, it holds a fixed random choice of allowed ones instead.

        Raises:
            InvalidInputError: No allowed point was found, or the grid would be too large.
        """
        steps = as_count(n, "n is the number of values across each range: 2 or more", least=2)
        return self._record.frame(self._record.grid(steps))

    def __repr__(self) -> str:
        where = f", where={list(self.where)}" if self.where else ""
        return f"Region({self.factors}{where})"
