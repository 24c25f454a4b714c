"""A design on a region or in blocks, lowered for the solvers that choose its points."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._candidates.effects import BlockEffects, Columns, Shifts
from .._candidates.experiments import Experiments
from .._candidates.row_function import QUICK, RowFunction
from .._criteria import DOptimal
from .._criteria.traits import is_largest_variance, is_maximum
from .._errors import NotEstimableError
from .._feasible import Polytope, Rows
from .._information import Problem
from .._objective import Objective, Term
from .._rank import row_space
from .._solvers.continuum.problem import OpenProblem
from .._types import Array, Matrix
from .combining import combined
from .lowering import FindOptimum, Lowering, in_time
from .prediction import Prediction
from .problems import problem_at
from .restriction import restricted_to
from .specification import Specification


class _PointLowering(Lowering):
    """To weights on some points, where `of_model` is the open design's own choice."""

    def __init__(
        self,
        of_model: Callable[[Specification], Objective],
        polytope: Polytope,
        integer: bool,
        find_optimum: FindOptimum,
        deadline: float,
    ) -> None:
        super().__init__(polytope, integer, find_optimum, deadline)
        self._of_model = of_model

    def of_model(self, design: Specification) -> Objective:
        return self._of_model(design)


class OpenDesign(OpenProblem):
    """The design's objectives at any points, and the way back to a design on those points.

    Its subclasses say what a point is: a place in a region, or a listed candidate.
    """

    def __init__(self, design: Specification, find_optimum: FindOptimum) -> None:
        self._design, self._find_optimum = design, find_optimum
        self._functions = {model: self._rows_of(model) for model in design.models()}
        self.domain, self.total = design.candidates.domain, design.total
        self.integer = design.integer
        self.parameters = len(design.candidates.parameters)
        self.units = None if design.strata is None else design.strata.units
        finite = (constraint.finite() for constraint in design.constraints)
        self._constraints = [constraint for constraint in finite if len(constraint.lower)]
        self.is_constrained = bool(self._constraints)
        self.has_limits = bool(design.limits)
        self.has_kinks = any(is_maximum(model.criterion) for model in self._functions)
        self.is_quick = all(function.work <= QUICK for function in self._functions.values())

    @abstractmethod
    def restricted(self, points: Array) -> Specification:
        """The design on these points. With blocks, each ends in its blocks' numbers."""

    @abstractmethod
    def _rows_of(self, model: Specification) -> RowFunction:
        """Those of a design with one model, at any points."""

    @abstractmethod
    def _usage(self, points: Array) -> Matrix:
        """The coefficients of the constraints, with a column for each point."""

    @abstractmethod
    def _whole_plots(self, function: RowFunction, constant: Array) -> tuple[Columns, int] | None:
        """Functions of these coordinates alone that span their terms in the model, if known."""

    def _objective(self, model: Specification, problem: Problem, relaxed: bool) -> Objective:
        return Term(problem, model.criterion.prepare(problem))

    @property
    def row_work(self) -> float:
        return sum(self._functions[model].work for model in self._design.models())

    @property
    def is_interpolated(self) -> bool:
        return any(function.is_interpolated for function in self._functions.values())

    def verify(self, points: Array) -> float:
        return max(function.verify(points) for function in self._functions.values())

    def polytope(self, points: Array, integer: bool) -> Polytope:
        if not self.is_constrained:
            return Polytope.simplex(len(points), self.total)
        return Polytope.of_rows(self._rows(points), self.total, integer, range(len(points)))

    def _rows(self, points: Array) -> Rows:
        lower = np.concatenate([each.lower for each in self._constraints])
        upper = np.concatenate([each.upper for each in self._constraints])
        return Rows(sparse.csr_array(self._usage(points)), lower, upper)

    def relaxation(self, points: Array, deadline: float) -> Objective:
        return self._lowered(points, self.polytope(points, False), deadline, relaxed=True)

    def on_list(self, points: Array, deadline: float) -> Objective:
        polytope = self.polytope(points, True)
        return self._lowered(points, polytope, deadline, relaxed=False, predicts_there=True)

    def for_exchange(self, points: Array, runs: int, deadline: float) -> Objective:
        return self._lowered(points, Polytope.simplex(len(points), runs), deadline, relaxed=False)

    def _lowered(
        self,
        points: Array,
        polytope: Polytope,
        deadline: float,
        *,
        relaxed: bool,
        predicts_there: bool = False,
    ) -> Objective:
        def of_model(model: Specification) -> Objective:
            function = self._functions[model]
            effects = self._relaxed_effects(function) if relaxed else model.effects
            is_fewer = predicts_there and len(points) < len(model.candidates)
            prediction = Prediction(
                model.candidates,
                effects.size if effects else 0,
                is_exact=False,
                is_average=not is_largest_variance(model.criterion),
                points=points if is_fewer else None,
            )
            problem = problem_at(
                model, function, effects, prediction, points, polytope, not relaxed
            )
            return self._objective(model, problem, relaxed)

        lowering = _PointLowering(of_model, polytope, not relaxed, self._find_optimum, deadline)
        with in_time(deadline):
            _ = polytope.centre
            return lowering.lower(self._design)

    def _relaxed_effects(self, function: RowFunction) -> BlockEffects | None:
        strata, shifts = self._design.strata, []
        if strata is None:
            return None
        for blocks, is_within in zip(strata, strata.nesting, strict=True):
            constant = np.isin(self.owners, np.flatnonzero(is_within))
            whole_plots = self._whole_plots(function, constant) if constant.any() else None
            shifts.append(Shifts.relaxed(blocks.sizes, blocks.variance_ratio, whole_plots))
        return BlockEffects.of(shifts)

    def equivalent(self) -> tuple[OpenProblem, float] | None:
        """D for G, whose optimum is then σ²m over the total (Kiefer and Wolfowitz)."""
        design = self._design
        is_random = any(design.ratios.values())
        is_plain = design.prior is None and not (design.limits or self.is_constrained or is_random)
        if not (is_plain and is_largest_variance(design.criterion) and design.total):
            return None
        variance = self._functions[design].variance
        if variance is None or row_space(design.candidates.stack.X).rank < self.parameters:
            return None
        other = type(self)(replace(design, criterion=DOptimal()), self._find_optimum)
        return other, variance * self.parameters / design.total

    def nearest_to_limits(self, deadline: float) -> OpenProblem:
        limits = self._design.limits
        caps = [self._find_optimum(each.design, deadline).value / each.share for each in limits]
        parts = [replace(each.design, limits=(), constraints=()) for each in limits]
        parts = [replace(part, integer=self.integer) for part in parts]
        worst = combined(dict(enumerate(parts)), "plain")
        worst = replace(worst, constraints=self._design.constraints, divisors=np.array(caps))
        return type(self)(worst, self._find_optimum)

    def too_few_runs(self) -> NotEstimableError:
        more = "" if self._design.strata is None else self._design.strata.needs()
        return NotEstimableError(
            "No design in so few runs was found that estimates the target. The model has "
            f"{self.parameters} parameters.{more} Allow more runs, or use a smaller model."
        )

    def as_searched(self, points: Array) -> Specification | None:
        """`restricted` with the rows that the search saw, if any were interpolated."""
        if not self.is_interpolated:
            return None

        def candidates_of(model: Specification) -> Experiments:
            return Experiments(self._functions[model](points).as_stack())

        return restricted_to(self._design, candidates_of, self._units_of(points))

    def _units_of(self, points: Array) -> Array | None:
        return None if self.units is None else points[:, len(self.owners) :].astype(int)
