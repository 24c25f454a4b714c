"""Shadow prices: the change in the optimal value per unit rise of a constraint's bound.

At the optimum, value(w) ≥ level / (base + scores·w) is tight, and the weights maximise its
denominator. By the envelope theorem the prices follow from the multipliers of that linear program.
A region has no such program, and a limit on an efficiency is no row of it. Their prices are
differences of optima.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from .._errors import InfeasibleError, InvalidInputError, SolverError
from .._feasible import Rows
from .._feasible.multipliers import rising_prices
from .._objective import Minorant, Task
from .._objective.task import Controls
from .._solvers.auto import Auto
from .._solvers.dispatch import run
from .._tables.settings import points_of
from .._types import Array
from .linear import Bounded
from .recovery import Result
from .solving import lower, solve
from .specification import Limit, Specification

_TOL = 1e-10  # multipliers have about half the digits of the value
_ENOUGH = 1e-6
_STEP = 1e-3  # of a bound's size; the error of a second-order difference is its square
_DIFFERENCE_TOL = 2e-8


def shadow_price(result: Result, constraint: Bounded | Limit) -> float | Array:
    design = result.design.whole
    if design.integer:
        raise InvalidInputError(
            "The optimum of whole runs changes in jumps, so its constraints have no shadow prices. "
            "Solve with another bound and compare, or ask the design with integer=False."
        )
    if isinstance(constraint, Limit):
        return _of_limit(design, constraint)
    number = _number_of(constraint, result.design)
    prices = _on_region(result, number) if design.is_open else _on_list(design, number)
    return float(prices[0]) if len(prices) == 1 else prices


def _number_of(constraint: Bounded, listed: Specification) -> int:
    """Where it stands among those of the whole design. It may have been written again."""
    design = listed.whole
    if constraint.names is not None and design.candidates.domain is None:
        places = np.array([design.candidates.lookup.places.get(n, -1) for n in constraint.names])
        if places.min() >= 0:  # a scenario may list the candidates in another order
            shape = len(places), len(design.candidates)
            moved = sparse.csr_array(
                (np.ones(len(places)), (np.arange(len(places)), places)), shape
            )
            constraint = replace(constraint, matrix=constraint.matrix @ moved)
    for given in (design.constraints, listed.constraints):
        for number, own in enumerate(given):
            if own.is_like(constraint):
                return number
    raise InvalidInputError(
        "This is not one of the design's constraints. Pass one that subject_to was given, or one "
        "of solution.design.constraints."
    )


def _on_list(design: Specification, number: int) -> Array:
    weights, minorant = _tight_optimum(design)
    parts = [constraint.rows for constraint in design.constraints]
    start = sum(len(rows.lower) for rows in parts[:number])
    asked = start + np.arange(len(parts[number].lower))
    gains = rising_prices(Rows.stack([*parts, *design.total_rows]), weights, minorant.scores, asked)
    return np.asarray(minorant.slope(minorant.at(weights)) * gains + 0.0)


def _tight_optimum(design: Specification) -> tuple[Array, Minorant]:
    """Whichever solver found the solution, the prices take more digits than it had to."""
    if design.memo.tight is None:
        objective = lower(design)
        found = run(Task(objective, _TOL), Auto(1 - _ENOUGH / 100))
        for minorant in (found.minorant, objective.at(found.weights).minorant()):
            bound = minorant.prove(objective.polytope).bound if minorant else 0.0
            if minorant is not None and bound >= (1 - _ENOUGH) * found.value:
                design.memo.tight = found.weights, minorant
                break
        else:
            raise SolverError(
                f"No dual solution of criterion {objective.name} was found that is accurate enough "
                "for prices. Solve with a slightly different bound, and compare the values."
            )
    return design.memo.tight


def _on_region(result: Result, number: int) -> Array:
    design = result.design.whole
    constraint = design.constraints[number]
    usage = constraint.usage(list(points_of(result.design.candidates.settings)))
    sizes = abs(usage) @ result.weights

    def risen(row: int, amount: float) -> Specification:
        constraints, rise = list(design.constraints), amount * (np.arange(len(sizes)) == row)
        lower, upper = constraint.lower + rise, constraint.upper + rise
        constraints[number] = replace(constraint, lower=lower, upper=upper)
        return replace(design, constraints=tuple(constraints))

    steps = _STEP * np.where(sizes > 0, sizes, 1.0)
    first = _close_optimum(design)
    return np.array([_slope(first, partial(risen, row), step) for row, step in enumerate(steps)])


def _of_limit(design: Specification, limit: Limit) -> float:
    def is_it(own: Limit) -> bool:
        return own.design is limit.design.whole and own.share == limit.share

    if not any(map(is_it, design.limits)):
        raise InvalidInputError("This is not one of the design's limits. See design.limits.")

    def risen(rise: float) -> Specification:
        limits = (Limit(c.design, c.share + rise) if is_it(c) else c for c in design.limits)
        return replace(design, limits=tuple(limits))

    # Towards 100% the price grows without bound, so the step shrinks.
    if limit.share == 1:
        return math.inf
    return _slope(_close_optimum(design), risen, min(_STEP, (1 - limit.share) / 50))


def _close_optimum(design: Specification) -> float:
    return solve(design, Auto(), Controls(_DIFFERENCE_TOL)).value


def _slope(first: float, risen: Callable[[float], Specification], step: float) -> float:
    """The derivative of the optimum `first` to the right, by a difference of second order."""
    try:
        second, third = _close_optimum(risen(step)), _close_optimum(risen(2 * step))
    except InfeasibleError:
        return math.inf
    if abs(third - first) <= 4 * _DIFFERENCE_TOL * first:  # the constraint does not bind
        return 0.0
    return (4 * second - 3 * first - third) / (2 * step)
