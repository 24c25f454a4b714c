"""The power of a plan's tests, if it had more or fewer runs of the same kind."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InvalidInputError
from ..._types import Array
from ..resizing import in_turn, repeated_units, size_of
from ..specification import Specification
from .hypotheses import Hypotheses
from .precision import plan_precision

_HIGH = 0.9  # the power up to which the weakest test is followed
_FEWEST = 0.25  # times the plan's runs
_MOST = 2, 4, 8
_POINTS = 32


class PowerCurve(NamedTuple):
    """A row of `powers` for each number of `runs`, and a column for each of `names`.

    Attributes:
        planned: The runs of the plan itself, which are among the others.
    """

    runs: Array
    names: list[Any]
    powers: Array
    planned: float
    has_earlier_runs: bool


def power_curve(design: Specification, amounts: Array, tests: Hypotheses) -> PowerCurve:
    """The runs of each point are scaled, or else the blocks are repeated in turn."""

    def at(times: float) -> tuple[float, dict[Any, float]]:
        repeated, runs = _repeated(design, amounts, times)
        return float(runs.sum()), tests.powers(repeated, plan_precision(repeated, runs))

    for most in _MOST:
        known = [power for power in at(most)[1].values() if not np.isnan(power)]
        if min(known, default=0.0) >= _HIGH:
            break
    if not known:
        raise InvalidInputError(
            "There is no power to draw: these runs estimate none of the terms that have an effect."
        )
    times = np.append(np.linspace(_FEWEST, most, _POINTS), 1.0)
    if design.strata is not None:
        count = size_of(design) or 1
        times = np.rint(times * count).clip(1) / count
    runs, powers = zip(*map(at, np.unique(times)), strict=True)
    table = np.array([list(row.values()) for row in powers])
    is_drawn = ~np.isnan(table).all(axis=0)
    names = [name for name, drawn in zip(powers[0], is_drawn, strict=True) if drawn]
    planned = float(amounts.sum())
    return PowerCurve(np.array(runs), names, table[:, is_drawn], planned, bool(design.earlier_runs))


def _repeated(design: Specification, amounts: Array, times: float) -> tuple[Specification, Array]:
    if design.strata is None or design.units is None:
        return design, amounts * times
    count = round(times * (size_of(design) or 1))
    places, units = repeated_units(design.strata, design.units, count)
    strata, candidates = in_turn(design.strata, count), design.candidates.copies(places)
    repeated = replace(design, candidates=candidates, strata=strata, units=units, constraints=())
    return repeated, amounts[places]
