"""Making one design of several."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from .._checks import as_vector, is_by_name, is_pandas
from .._design.combining import combined
from .._design.design import Design, RobustDesign
from .._errors import InvalidInputError
from .._scalars import as_flag
from .._stored import unwrap, wrap
from .._tables.names import counts_from_zero, preview
from .._types import Array
from ._trade_off import TradeOff

Designs = Iterable[Design] | Mapping[Any, Design]


def bayesian(
    designs: Designs, probabilities: Any = None, *, mean: str = "geometric"
) -> RobustDesign:
    """The design that does best on average. Over several criteria, it is a compound design.

    Args:
        designs: The scenarios: a list, or a mapping from names. Their weights are shared and
            matched by the candidates' names, and the constraints of all of them apply.
        probabilities: One for each scenario, in order or by name. They are scaled to add up to 1,
            and are equal by default.
        mean: "geometric" minimises Π valueₛ^πₛ, which for D is the usual expected log determinant.
            "arithmetic" minimises Σ πₛ·valueₛ, which for A is the expected variance.

    Examples:
        Each scenario learns from one experiment alone, and the first is three times as likely.

        >>> import oed
        >>> designs = [oed.Design(oed.Candidates.from_rows(X)) for X in ([[1], [0]], [[0], [1]])]
        >>> oed.robust.bayesian(designs, [3, 1]).solve().weights.round(3).tolist()
        [0.75, 0.25]
    """
    if mean not in ("geometric", "arithmetic"):
        raise InvalidInputError(f'mean must be "geometric" or "arithmetic", not {mean!r}.')
    named = _named(designs)
    return _robust(named, mean, _probabilities(probabilities, list(named)))


def maximin(designs: Designs, *, relative: bool = True) -> RobustDesign:
    """The design that does best in its worst scenario.

    Args:
        designs: The scenarios, as for `bayesian`.
        relative: Whether to minimise the largest valueₛ/optimumₛ, so that 1/value is the worst
            efficiency. That first solves each scenario alone. Otherwise it is the largest valueₛ.

    Examples:
        >>> import oed
        >>> designs = [oed.Design(oed.Candidates.from_rows(X)) for X in ([[1], [0]], [[0], [2]])]
        >>> solution = oed.robust.maximin(designs).solve()
        >>> solution.weights.round(3).tolist(), round(solution.scenarios.worst.efficiency, 3)
        ([0.5, 0.5], 0.5)
    """
    kind = "relative" if as_flag(relative, "relative") else "plain"
    return _robust(_named(designs), kind)


def trade_off(designs: Designs, points: int = 11, *, time_limit: float | None = None) -> TradeOff:
    """The efficiencies that two designs can have together, by solving compounds of them.

    Args:
        designs: The two designs: a list, or a mapping from names.
        points: How many compounds to solve.
        time_limit: Seconds for each.
    """
    if len(named := _named(designs)) != 2:
        raise InvalidInputError(f"A trade-off is between two designs, not {len(named)}.")
    if not is_by_name(designs):
        first, second = (design.criterion.name for design in named.values())
        names = (first, second) if first != second else ("the first", "the second")
        named = dict(zip(names, named.values(), strict=True))
    return TradeOff(named, points, time_limit)


def _robust(
    designs: Mapping[Hashable, Design], kind: str, probabilities: Array | None = None
) -> RobustDesign:
    records = {name: unwrap(design) for name, design in designs.items()}
    return wrap(RobustDesign, combined(records, kind, probabilities))


def _named(designs: Any) -> dict[Hashable, Design]:
    if not (is_by_name(designs) or np.iterable(designs)):
        raise InvalidInputError(
            f"The scenarios must be a list of designs or a mapping, not a {type(designs).__name__}."
        )
    named = dict(designs.items() if is_by_name(designs) else enumerate(designs))
    if not named:
        raise InvalidInputError("There are no scenarios. At least one design is needed.")
    for name, design in named.items():
        if not isinstance(design, Design):
            raise InvalidInputError(
                f"Scenario {name!r} is a {type(design).__name__}. Make an oed.Design of each."
            )
    return named


def _probabilities(given: Any, names: list[Hashable]) -> Array:
    if given is None:
        return np.full(len(names), 1 / len(names))
    if is_pandas(given, "Series") and counts_from_zero(given.index):
        given = given.to_numpy()
    if is_by_name(given):
        if odd := list(set(given.keys()) ^ set(names)):
            raise InvalidInputError(
                f"The probabilities and the scenarios differ in their names: {preview(odd)}. Give "
                "one probability for each scenario."
            )
        given = list(map(dict(given.items()).get, names))
    values = as_vector(given, "The probabilities", len(names))
    if values.min() < 0:
        raise InvalidInputError(
            f"The probability of scenario {names[values.argmin()]!r} is {values.min():g}. "
            "Probabilities cannot be negative."
        )
    if not values.any():
        raise InvalidInputError("All the probabilities are zero. At least one must be positive.")
    return np.asarray(values / values.sum())
