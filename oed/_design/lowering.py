"""From a design to its objective: a convex function on a polytope of weights.

`Lowering` walks through scenarios and limits in the same way for every kind of design. Its plug is
the objective of one model, whose candidates are a list here, and some points in `open_design`.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from .._candidates.experiments import Experiments
from .._clock import GRACE, OutOfTime, interrupted_at, nothing_in_time
from .._errors import InfeasibleError, InvalidInputError, NotEstimableError, UnboundedError
from .._feasible import Polytope
from .._objective import ArithmeticMean, GeometricMean, Group, Maximum, Objective, Term, group_of
from .._objective.splitting import split
from .._solvers.limits import under_limits
from .._solvers.optimum import Optimum, in_turn, optima_on_simplex
from .._tables.names import same_names
from .problems import listed_problem
from .specification import Reference, RobustSpecification, Specification

if TYPE_CHECKING:
    from .._solvers.distributed import Cluster

FindOptimum = Callable[[Specification, float], Reference]  # by a deadline

_MEANS = {"geometric": GeometricMean, "arithmetic": ArithmeticMean}
_FINAL_GAP = 1e-7  # the gap of an optimum that more time would not improve


class Lowering(ABC):
    """The weights that an objective is to be in.

    Args:
        find_optimum: Solves the designs that the objective refers to.
        deadline: That of the whole solve, of which those get half.
    """

    def __init__(
        self, polytope: Polytope, integer: bool, find_optimum: FindOptimum, deadline: float
    ) -> None:
        self.polytope = polytope
        self.integer = integer
        self.find_optimum = find_optimum
        self.deadline = deadline

    @abstractmethod
    def of_model(self, design: Specification) -> Objective:
        """The criterion of a design with one model."""

    def lower(self, design: Specification, cluster: "Cluster | None" = None) -> Objective:
        """The design's objective, under its limits. A cluster gets its parts."""
        main = self.without_limits(design, cluster)
        if not design.limits:
            return main
        others = []
        for number, limit in enumerate(design.limits, start=1):
            with naming(f"limit {number} on an efficiency"):
                others.append(self.without_limits(limit.design))
        limited = [limit.design for limit in design.limits]
        found = in_turn(self.find_optimum, limited, self._halfway())
        optima = [Optimum(each.value, each.bound, each.weights) for each in found]
        shares = np.array([limit.share for limit in design.limits])
        return under_limits(main, others, shares, optima, self.polytope, self.deadline)

    def without_limits(self, design: Specification, cluster: "Cluster | None" = None) -> Objective:
        if isinstance(design, RobustSpecification):
            return self._of_scenarios(design, group_of if cluster is None else cluster.group)
        objective = self.of_model(design)
        return objective if cluster is None else _split(objective, cluster)

    def _of_scenarios(
        self, design: RobustSpecification, grouped: Callable[[Sequence[Objective]], Group]
    ) -> Objective:
        name, count = design.criterion.name, len(design.designs)
        probabilities = np.ones(count) if design.probabilities is None else design.probabilities
        parts = []
        for (label, scenario), counts in zip(
            design.designs.items(), probabilities > 0, strict=True
        ):
            if counts:
                with naming(f"scenario {label!r}"):
                    parts.append(self.without_limits(scenario))
        group = grouped(parts)
        if not design.is_worst_case:
            return _MEANS[design.kind](name, group, probabilities[probabilities > 0])
        if not design.is_relative:
            divisors = np.ones(count) if design.divisors is None else design.divisors
            return Maximum(name, group, divisors)
        optima = self.scenario_optima(design, group)
        values, bounds = np.array([(each.value, each.bound) for each in optima]).T
        worst = Maximum(name, group, values)
        # Against the true optima the value may be larger by this much, and the bound is not.
        worst.rounding += 1 - (bounds / values).min()
        worst.floor = float((bounds / values).max())
        return worst

    def scenario_optima(self, design: Specification, group: Group) -> Sequence[Reference]:
        """Each scenario's own optimum, whatever constraints the robust design adds."""

        def solve(item: tuple[Hashable, Specification], deadline: float) -> Reference:
            with naming(f"scenario {item[0]!r}"):
                return self.find_optimum(item[1], deadline)

        return in_turn(solve, list(design.scenarios.items()), self._halfway())

    def _halfway(self) -> float:
        return (time.perf_counter() + self.deadline) / 2


class ListLowering(Lowering):
    """To weights on listed candidates, which each model finds among its own by name."""

    def __init__(
        self,
        candidates: Experiments,
        polytope: Polytope,
        integer: bool,
        find_optimum: FindOptimum,
        deadline: float = math.inf,
    ) -> None:
        super().__init__(polytope, integer, find_optimum, deadline)
        self._candidates = candidates

    def of_model(self, design: Specification) -> Objective:
        shared, own = self._candidates, design.candidates
        if same_names(shared.names, own.names):
            return self._term(design, self.polytope)
        term = self._term(design, self.polytope.shadow(shared.places_of(own)))
        return term.spread(own.places_of(shared), self.polytope)

    def _term(self, design: Specification, polytope: Polytope) -> Term:
        problem = listed_problem(design, polytope, self.integer)
        return Term(problem, design.criterion.prepare(problem))

    def scenario_optima(self, design: Specification, group: Group) -> Sequence[Reference]:
        if self.integer or not can_solve_together(design):
            return super().scenario_optima(design, group)
        if not (
            self.polytope.is_simplex and same_names(self._candidates.names, design.candidates.names)
        ):
            return solve_together(design, self.find_optimum, self.deadline)
        # On a simplex, each part is the whole of its scenario's problem.
        optima, found = optima_on_simplex(group, self._halfway()), []
        for scenario, optimum in zip(design.scenarios.values(), optima, strict=True):
            weights = self._candidates.weights_for(scenario.candidates, optimum.weights)
            reference = Reference(optimum.value, optimum.bound, weights)
            found.append(remembered(scenario, reference, self.deadline))
        return found


def can_solve_together(design: Specification) -> bool:
    """Whether some scenario's optimum is unknown, and all can be found as one batch."""
    scenarios = design.scenarios.values()
    is_unknown = any(scenario.memo.optimum is None for scenario in scenarios)
    return is_unknown and not design.integer and all(scenario.is_plain for scenario in scenarios)


def solve_together(
    design: Specification, find_optimum: FindOptimum, deadline: float = math.inf
) -> Sequence[Reference]:
    simplex = Polytope.simplex(len(design.candidates), design.total)
    lowering = ListLowering(design.candidates, simplex, False, find_optimum, deadline)
    group = group_of([lowering.of_model(scenario) for scenario in design.scenarios.values()])
    return lowering.scenario_optima(design, group)


def remembered(design: Specification, optimum: Reference, deadline: float) -> Reference:
    """Keep it with its design, unless more time might have given a better one."""
    if deadline == math.inf or optimum.bound >= (1 - _FINAL_GAP) * optimum.value:
        design.memo.optimum = optimum
    return optimum


def _split(objective: Objective, cluster: "Cluster") -> Objective:
    whole = split(objective, cluster.size, cluster.group) if isinstance(objective, Term) else None
    if whole is None:
        raise InvalidInputError(
            "An executor needs scenarios, or A, D or E on an M with independent blocks. "
            "This design has neither: solve it without one."
        )
    return whole


@contextmanager
def in_time(deadline: float) -> Iterator[None]:
    """Surrounds set-up work, which has nothing to return if the time runs out."""
    try:
        with interrupted_at(deadline + GRACE):
            yield
    except OutOfTime:
        raise nothing_in_time() from None


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Say which design an error is about."""
    try:
        yield
    except (NotEstimableError, InfeasibleError, UnboundedError) as error:
        error.args = (f"In {what}: {error}",)
        raise
