"""A design on a region or in blocks, lowered for the solvers that choose its points."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from .._cached import cached_property
from .._candidates.effects import BlockEffects, Columns, Shifts
from .._candidates.experiments import Experiments
from .._candidates.row_function import QUICK, ListedRows, RowFunction
from .._criteria import AOptimal, DOptimal, EOptimal, GOptimal
from .._errors import InvalidInputError, NotEstimableError
from .._feasible import Polytope, Rows
from .._information import Problem
from .._information.views import predicted_of, prediction_variances
from .._objective import Maximum, Objective, Term, group_of
from .._rank import DIFFERENCED, row_space, significant
from .._regions.bernstein import Bernstein
from .._regions.cells import Cells
from .._regions.space import Space, distinct
from .._solvers.continuum.grouping import EASY
from .._solvers.continuum.problem import Budgets, OpenProblem, SemiInfinite, Survey
from .._tables.names import same_names
from .._types import Array
from .combining import combined
from .lowering import FindOptimum, Lowering, in_time
from .prediction import Prediction
from .problems import problem_at
from .restriction import at_settings, in_blocks, restricted_to, with_constraints
from .search_space import many_starts, search_space
from .specification import Specification

_NARROW = (
    "But if the model changes only on a narrow part of a range, as at a sharp peak, the search has "
    "missed that part: narrow the range."
)
_MOST_PLOTS = 50  # listed settings of the hard-to-change factors that get an effect each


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
    """The design's objectives at any points, and the way back to a design on those points."""

    def __init__(self, design: Specification, find_optimum: FindOptimum) -> None:
        self._design, self._find_optimum = design, find_optimum
        self._models = list(design.models())
        candidates, strata = design.candidates, design.strata
        owners = {} if strata is None else strata.owners
        self.domain, self.total, self.integer = candidates.domain, design.total, design.integer
        self.parameters = len(candidates.parameters)
        self.units = None if strata is None else strata.units
        finite = (constraint.finite() for constraint in design.constraints)
        self._constraints = [constraint for constraint in finite if len(constraint.lower)]
        self.is_constrained = bool(self._constraints)
        self.has_limits = bool(design.limits)
        self.has_kinks = any(isinstance(m.criterion, EOptimal | GOptimal) for m in self._models)
        self._functions: dict[Specification, RowFunction]
        if self.domain is not None:
            self.owners = np.array([owners.get(f.name, EASY) for f in self.domain.factors])
            self._functions = {model: model.candidates.region_rows for model in self._models}
        else:
            if not all(same_names(m.candidates.names, candidates.names) for m in self._models):
                raise InvalidInputError("In blocks, all scenarios need the same candidates.")
            factors = candidates.provenance.factors
            hard = [
                [name for name in owners if owners[name] == k] for k in range(len(design.ratios))
            ]
            self.cells = Cells(len(candidates), candidates.settings, factors, hard)
            self.owners = np.array([k if names else EASY for k, names in enumerate([*hard, []])])
            place = self.cells.place
            self._functions = {m: ListedRows(m.candidates.stack, place) for m in self._models}
        self.is_quick = all(function.work <= QUICK for function in self._functions.values())

    @property
    def row_work(self) -> float:
        own = sum(self._functions[model].work for model in self._models)
        if self.domain is None:
            return own
        rules = self.domain.rules
        tests = len(self.domain.functions) + bool(rules.tests) + 2 * len(rules.sparsities)
        return own + 3 * QUICK * (len(self._constraints) + tests)

    @cached_property
    def space(self) -> Space:
        return search_space([model.candidates for model in self._models])

    def many_starts(self) -> Array:
        return many_starts([model.candidates for model in self._models], self.space)

    @cached_property
    def prover(self) -> Bernstein | None:
        functions = self._functions.values()
        # A cost is a function about which nothing is known.
        if self.is_constrained or not all(rows.has_polynomial_information for rows in functions):
            return None
        assert self.domain is not None
        return Bernstein(self.domain, 2 * max(rows.degree or 0 for rows in functions))

    @cached_property
    def budgets(self) -> Budgets | None:
        if self.domain is None or not self.is_constrained:
            return None
        matrix, lower, upper = self._rows(self.space.starts)
        sizes = abs(matrix).max(axis=1).toarray().ravel().clip(1e-300)
        return Budgets(lambda points: self._usage(points).T / sizes, lower / sizes, upper / sizes)

    @property
    def maxima(self) -> Sequence[SemiInfinite]:
        return list(self._largest.values())

    @cached_property
    def _largest(self) -> dict[Specification, LargestVariance]:
        if self.domain is None:
            return {}
        models = [model for model in self._models if isinstance(model.criterion, GOptimal)]
        return {model: LargestVariance(model, self.space.starts) for model in models}

    @property
    def is_interpolated(self) -> bool:
        return any(function.is_interpolated for function in self._functions.values())

    def verify(self, points: Array) -> float:
        return max(function.verify(points) for function in self._functions.values())

    def polytope(self, points: Array, integer: bool) -> Polytope:
        if not self.is_constrained:
            return Polytope.simplex(len(points), self.total)
        return Polytope.of_rows(self._rows(points), self.total, integer, range(len(points)))

    def _usage(self, points: Array) -> Array:
        assert self.domain is not None
        settings = self.domain.named(points)
        return np.vstack([constraint.usage(settings) for constraint in self._constraints])

    def _rows(self, points: Array) -> Rows:
        given = self._constraints
        if self.domain is None:
            matrix = sparse.csr_array(sparse.vstack([each.matrix for each in given]))
            matrix = matrix[:, self.cells.place(points)]
        else:
            matrix = self._usage(points)
        lower = np.concatenate([each.lower for each in given])
        return Rows(sparse.csr_array(matrix), lower, np.concatenate([each.upper for each in given]))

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
                is_average=not isinstance(model.criterion, GOptimal),
                points=points if is_fewer else None,
            )
            problem = problem_at(
                model, function, effects, prediction, points, polytope, not relaxed
            )
            if model in self._largest and (relaxed or not model.integer):
                return self._largest[model].objective(problem)
            try:
                return Term(problem, model.criterion.prepare(problem))
            except NotEstimableError as error:
                if self.domain is None or function.degree is not None:
                    raise
                raise NotEstimableError(f"{error} {_NARROW}") from None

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

    def _whole_plots(self, function: RowFunction, constant: Array) -> tuple[Columns, int] | None:
        """Functions of these coordinates alone, which span their terms in the model."""
        if self.domain is None:
            plots = distinct(self.cells.points[:, constant])[1]
            count = int(plots.max()) + 1
            if count > _MOST_PLOTS:
                return None
            return lambda points: np.eye(count)[plots[self.cells.place(points)]], count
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

    def equivalent(self) -> tuple[OpenProblem, float] | None:
        """D for G, whose optimum is then σ²m over the total (Kiefer and Wolfowitz)."""
        design = self._design
        is_random = any(design.ratios.values())
        is_plain = design.prior is None and not (design.limits or self.is_constrained or is_random)
        if not (is_plain and isinstance(design.criterion, GOptimal) and design.total):
            return None
        variance = self._functions[design].variance
        if variance is None or row_space(design.candidates.stack.X).rank < self.parameters:
            return None
        other = OpenDesign(replace(design, criterion=DOptimal()), self._find_optimum)
        return other, variance * self.parameters / design.total

    def nearest_to_limits(self, deadline: float) -> OpenProblem:
        limits = self._design.limits
        caps = [self._find_optimum(each.design, deadline).value / each.share for each in limits]
        parts = [replace(each.design, limits=(), constraints=()) for each in limits]
        parts = [replace(part, integer=self.integer) for part in parts]
        worst = combined(dict(enumerate(parts)), "plain")
        worst = replace(worst, constraints=self._design.constraints, divisors=np.array(caps))
        return OpenDesign(worst, self._find_optimum)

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

    def restricted(self, points: Array) -> Specification:
        """The design on these points. With blocks, each ends in its blocks' numbers."""
        units = self._units_of(points)
        if self.domain is None:
            assert units is not None
            places = self.cells.place(points)
            return with_constraints(in_blocks(self._design, places, units), places)
        table = self.domain.frame(points)
        return with_constraints(at_settings(self._design, table, units))
