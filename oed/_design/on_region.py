"""A design whose runs may be anywhere in a region, with or without blocks."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._cached import cached_property
from .._candidates.effects import Columns
from .._candidates.row_function import QUICK, RowFunction
from .._criteria import AOptimal
from .._criteria.traits import is_largest_variance
from .._errors import NotEstimableError
from .._information import Problem
from .._information.views import predicted_of, prediction_variances
from .._objective import Maximum, Objective, Term, group_of
from .._rank import DIFFERENCED, significant
from .._regions.bernstein import Bernstein
from .._regions.domain import Domain
from .._regions.space import Space
from .._solvers.continuum.grouping import EASY
from .._solvers.continuum.problem import Budgets, SemiInfinite, Survey
from .._types import Array
from .lowering import FindOptimum
from .open_design import OpenDesign
from .prediction import Prediction
from .restriction import at_settings, with_constraints
from .search_space import many_starts, search_space
from .specification import Specification

_NARROW = (
    "But if the model changes only on a narrow part of a range, as at a sharp peak, the search has "
    "missed that part: narrow the range."
)


class LargestVariance(SemiInfinite):
    """G on a region, as the worst of the variances at a few points, each of which is smooth."""

    def __init__(self, design: Specification, starts: Array) -> None:
        self._candidates = design.candidates
        self._starts, self._has_blocks = starts, design.strata is not None

    @cached_property
    def points(self) -> Array:  # type: ignore[override]
        """At first, those that determine the model, and remote ones where variances often peak."""
        X = self._candidates.region_rows.regressors(self._starts).sum(axis=1)
        Q, size = np.linalg.qr(X)[0], X.shape[1]
        pivots = linalg.qr(Q.T, mode="r", pivoting=True)[1][:size]
        remote = np.argsort(-np.square(Q).sum(axis=1))[: 2 * size * self._has_blocks]
        return np.asarray(self._starts[np.union1d(pivots, remote)])

    def objective(self, problem: Problem) -> Objective:
        rows = [X for X in self._candidates.region_rows.regressors(self.points) if X.any()]
        terms = [Term(problem, AOptimal(X.T).prepare(problem)) for X in rows]
        return Maximum("G", group_of(terms), np.ones(len(terms)))

    def survey(self, objective: Objective, weights: Array, *, prove: bool) -> Survey:
        for term in objective.terms:
            prediction = predicted_of(term.problem)
            if isinstance(prediction, Prediction) and prediction.candidates is self._candidates:
                variances = prediction_variances(term.problem, weights)
                peaks, heights = prediction.peaks(variances, prove=prove)
                return Survey(peaks, heights, prediction.heights(variances, self.points))
        raise AssertionError("The objective was not made from this design.")


class OnRegion(OpenDesign):
    """A point has a coordinate for each factor."""

    domain: Domain

    def __init__(self, design: Specification, find_optimum: FindOptimum) -> None:
        super().__init__(design, find_optimum)
        self._models = [model.candidates for model in design.models()]
        owners = {} if design.strata is None else design.strata.owners
        self.owners = np.array([owners.get(factor.name, EASY) for factor in self.domain.factors])

    @property
    def row_work(self) -> float:
        rules = self.domain.rules
        tests = len(self.domain.functions) + bool(rules.tests) + 2 * len(rules.sparsities)
        return super().row_work + 3 * QUICK * (len(self._constraints) + tests)

    @cached_property
    def space(self) -> Space:
        return search_space(self._models)

    def many_starts(self) -> Array:
        return many_starts(self._models, self.space)

    @cached_property
    def prover(self) -> Bernstein | None:
        functions = self._functions.values()
        # A cost is a function about which nothing is known.
        if self.is_constrained or not all(rows.has_polynomial_information for rows in functions):
            return None
        return Bernstein(self.domain, 2 * max(rows.degree or 0 for rows in functions))

    @cached_property
    def budgets(self) -> Budgets | None:
        if not self.is_constrained:
            return None
        matrix, lower, upper = self._rows(self.space.starts)
        sizes = abs(matrix).max(axis=1).toarray().ravel().clip(1e-300)
        return Budgets(lambda points: self._usage(points).T / sizes, lower / sizes, upper / sizes)

    @property
    def maxima(self) -> Sequence[SemiInfinite]:
        return list(self._largest.values())

    def restricted(self, points: Array) -> Specification:
        table = self.domain.frame(points)
        return with_constraints(at_settings(self._design, table, self._units_of(points)))

    @cached_property
    def _largest(self) -> dict[Specification, LargestVariance]:
        models = [model for model in self._functions if is_largest_variance(model.criterion)]
        return {model: LargestVariance(model, self.space.starts) for model in models}

    def _rows_of(self, model: Specification) -> RowFunction:
        return model.candidates.region_rows

    def _usage(self, points: Array) -> Array:
        settings = self.domain.named(points)
        return np.vstack([constraint.usage(settings) for constraint in self._constraints])

    def _objective(self, model: Specification, problem: Problem, relaxed: bool) -> Objective:
        if model in self._largest and (relaxed or not model.integer):
            return self._largest[model].objective(problem)
        try:
            return super()._objective(model, problem, relaxed)
        except NotEstimableError as error:
            if self._functions[model].degree is not None:
                raise
            raise NotEstimableError(f"{error} {_NARROW}") from None

    def _whole_plots(self, function: RowFunction, constant: Array) -> tuple[Columns, int] | None:
        if function.degree is None:
            return None
        starts = self.space.starts

        def terms(points: Array) -> Array:
            X = function.regressors(np.where(constant, points, starts[len(starts) // 3]))
            return np.column_stack([np.ones(len(X)), X.reshape(len(X), -1)])

        sizes = np.append(1.0, abs(function.regressors(starts)).max(axis=0).clip(1e-300))
        _, values, vectors = np.linalg.svd(terms(starts) / sizes, full_matrices=False)
        kept = significant(values, DIFFERENCED)
        basis = (vectors[kept] / values[kept, None] / sizes).T * len(starts) ** 0.5
        return lambda points: terms(points) @ basis, basis.shape[1]
