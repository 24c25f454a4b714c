"""A criterion of one information matrix, as an objective."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._cached import cached_property
from .._criteria import (
    Criterion,
    DenseModel,
    Derivatives,
    Form,
    Formulation,
    UpdatableModel,
    Witness,
)
from .._criteria.conic_forms import as_reciprocal, formulated
from .._criteria.separable import Separable
from .._errors import InvalidInputError
from .._feasible import Polytope
from .._information import Hessian, Information, Problem, Target
from .._information.structure import (
    all_scores,
    factor_sizes,
    has_coupling_rows,
    has_sparse_factor,
    is_diagonal,
    singular_work,
)
from .._linalg import psd_root
from .._types import Array
from .base import Embedding, Epigraph, Objective, Shape
from .differences import Differenced, Differences
from .eigenvalue import SoftEigenvalue
from .minorant import Minorant
from .point import Duals, Point
from .slices import Slice

_SAME_VALUE = 1e-9  # what rounding leaves between two ways of computing one value
_SLACK_WITNESS = 1e-2  # a user's witness that misses its own design by more may be meant to
_TOUCHING = 1e-5  # what rounding leaves between a tight witness and the value of a singular M


class Term(Objective):
    """criterion(M(w)), for a criterion that `prepare` has returned."""

    def __init__(self, problem: Problem, criterion: Criterion) -> None:
        self.problem, self.criterion, self.name = problem, criterion, criterion.name
        self.polytope, self.integer = problem.polytope, problem.integer
        self.rounding = problem._rounding

    @property
    def terms(self) -> Sequence["Term"]:
        return (self,)

    @property
    def target(self) -> Target | None:
        """What a design must estimate, or None where only the value can tell."""
        return self.criterion._target(self.problem)

    @property
    def eigenvalue_target(self) -> Target | None:
        """K, if the value is λmax(KᵀM⁻K)."""
        return self.criterion.eigenvalue_target(self.problem)

    @property
    def is_built_in(self) -> bool:
        """Whether its criterion is known to depend on the candidates through M alone."""
        return self.criterion._is_built_in

    @property
    def model(self) -> type[DenseModel] | None:
        """The criterion's algebra on small dense matrices, which also says what kind it is."""
        return self.criterion._model

    @property
    def updates(self) -> type[UpdatableModel] | None:
        """That algebra, if it has closed forms for low-rank changes of M."""
        model = self.model
        return model if model is not None and issubclass(model, UpdatableModel) else None

    @property
    def separable(self) -> Separable | None:
        """The criterion as a sum over the parameters, if M is diagonal."""
        applies = is_diagonal(self.problem) and self.problem._parameters.is_only_rescaled
        return self.criterion._separable(self.problem) if applies and self.model else None

    def dense(self, unit: float = 1.0) -> DenseModel | None:
        return None if self.model is None else self.model.of(self.problem, self.criterion, unit)

    @cached_property
    def shape(self) -> Shape:
        size, target, sizes = self.problem.size, self.target, factor_sizes(self.problem)
        columns = size if target is None else target.width
        needs_spectrum = self.model and not self.updates and has_coupling_rows(self.problem)
        spectrum = 4.0 * size * columns * min(size, columns) if needs_spectrum else 0.0
        return Shape(
            parameters=size,
            entries=sizes.entries,
            # Carathéodory's bound is m(m + 1)/2, and optima rarely come near it for large m.
            support=min((sizes.block_entries + size) / 2, 10 * size),
            evaluation=sizes.evaluation + spectrum,
            hessian=sizes.curvature + sizes.dense_forms,
            conic=float(sizes.row_entries) * min(columns, sizes.largest_block),
            is_one_block=self.problem._is_one_dense_block,
            largest_front=sizes.largest_front,
            least_hessian=sizes.dense_forms,
        )

    def at(self, weights: Array, *, careful: bool = True) -> "TermPoint":
        return TermPoint(self, Information(self.problem, weights, careful=careful))

    def rough_gradient(self, weights: Array) -> Array:
        return self.at(weights, careful=False).gradient

    def singular_work(self, weights: Array) -> float:
        return singular_work(self.problem, weights)

    def minorant_of(self, dual: Witness, weights: Array) -> Minorant:
        return self.witnessed(dual)

    def witnessed(self, dual: Witness, scores: Array | None = None) -> Minorant:
        scores = all_scores(self.problem, dual.matrix) if scores is None else scores
        plain = type(self.criterion).bound is Criterion.bound
        curve = None if plain else partial(self.criterion.bound, dual)
        return Minorant(dual.level, float(scores[-1]), scores[:-1], dual=dual, curve=curve)

    def within(self, polytope: Polytope) -> "Term":
        problem = self.problem._with_polytope(polytope)
        return Term(problem, self.criterion.prepare(problem))

    def face(self, chosen: Array, polytope: Polytope, fixed: Array | None = None) -> Objective:
        face = Term(self.problem._face(chosen, polytope, fixed), self.criterion)
        if self.criterion._is_built_in:
            return face
        # A criterion may look at all the candidates, as an average over them does.
        whole = Slice(self, chosen, polytope, fixed)
        weights = np.linspace(1, 2, len(chosen)) * polytope.mass / len(chosen)
        return face if _has_value(face, weights, whole.at(weights).value) else whole

    def elsewhere(self, points: Array, polytope: Polytope) -> "Term":
        return Term(self.problem._at(points, polytope), self.criterion)

    def log_of(self, M: Array) -> float:
        """log(value) of one whole information matrix in working coordinates."""
        problem, offsets = self.problem, np.array([0, len(M)])
        own = problem._with_rows(psd_root(M).T, offsets, problem.prior[:0])
        return Term(own, self.criterion).at(np.ones(1), careful=False).log

    @cached_property
    def _smooth_criterion(self) -> Criterion | None:
        return self.criterion.smooth_equivalent()

    @property
    def smooth(self) -> "Term | None":
        if (criterion := self._smooth_criterion) is None:
            return None
        return self if criterion is self.criterion else Term(self.problem, criterion)

    @property
    def stand_in(self) -> "Term | None":
        criterion = self.criterion._stand_in(self.problem)
        return None if criterion is None else Term(self.problem, criterion)

    @property
    def has_epigraph(self) -> bool:
        return type(self.criterion).formulate is not Criterion.formulate

    def epigraph(self, *, true_weights: bool = False, form: Form = None) -> Epigraph:
        model = Formulation(self.problem, true_weights=true_weights, form=form)
        model._criterion = self.criterion
        conic = formulated(self.criterion, model)
        weights, witness = model.weights, conic.witness
        minorant = None if witness is None else lambda x, y: self.witnessed(witness(y))
        return Epigraph(model.builder.minimise(conic.objective), weights, conic.value, minorant)

    def embed(self, shared: Formulation) -> Embedding:
        model = shared._for(self.problem)
        reciprocal, scale, witness = as_reciprocal(self.criterion, model, self._scales_inversely)
        if witness is None or not self.criterion._has_plain_conic_witness:
            return Embedding(reciprocal, scale, None)
        return Embedding(
            reciprocal, scale, lambda x, y: replace(self.witnessed(witness(y)), curve=None)
        )

    def _scales_inversely(self) -> bool:
        if self.criterion._is_built_in:
            return True
        problem, centre = self.problem, self.polytope.centre
        doubled = problem._with_rows(problem.rows, problem.offsets, 2**0.5 * problem.prior)
        half = Term(doubled, self.criterion).at(2 * centre).value
        return bool(np.isclose(2 * half, self.at(centre).value, _SAME_VALUE, 0))

    def spread(self, sources: Array, polytope: Polytope) -> "Term":
        """On other weights, each of which is that of candidate `sources[i]`, or of none for −1."""
        term = Term(self.problem._spread(sources, polytope), self.criterion)
        if not self.criterion._is_built_in:
            weights = polytope.centre * np.linspace(1, 2, len(sources))
            own = np.zeros(self.count + 1)
            own[sources] = weights
            if not _has_value(term, weights, self.at(own[:-1]).value):
                raise InvalidInputError(
                    f"Criterion {self.name} depends on the list of candidates itself. Give its "
                    "design the same candidates as the others, in the same order."
                )
        return term

    @property
    def is_piecewise_smooth(self) -> bool:
        return self.is_smooth or self.eigenvalue_target is not None

    def signatures(self, candidates: Array) -> Array | None:
        return self.problem._signatures(candidates) if self.shape.is_one_block else None


def _has_value(term: Term, weights: Array, expected: float) -> bool:
    try:
        return bool(np.isclose(term.at(weights).value, expected, _SAME_VALUE, 0))
    except (ValueError, IndexError):  # its criterion has an array with an entry for each candidate
        return False


class TermPoint(Point):
    def __init__(self, term: Term, information: Information) -> None:
        self._term, self.information, self.weights = term, information, information.weights
        # The value comes first, since a sparse factor finds the rank in the same pass.
        if not has_sparse_factor(term.problem) and information.is_regular:
            self.value = float(term.criterion.value(information))
            return
        try:
            with np.errstate(all="ignore"):
                value = float(term.criterion.value(information))
        except np.linalg.LinAlgError:
            value = np.inf
        self.value = value if information._is_meaningful and not np.isnan(value) else np.inf

    @property
    def is_regular(self) -> bool:
        return self.information.is_regular

    @property
    def is_well_conditioned(self) -> bool:
        return not self.information._is_ill_conditioned

    @property
    def has_dear_gradient(self) -> bool:
        return self.information._has_formed_curvature or self.information._has_left_sparse_factor

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(*self._term.criterion.derivatives(self.information))

    @property
    def gradient(self) -> Array:
        return self.derivatives.gradient

    def subgradient(self) -> Array | None:
        """A minorant that touches the value here has the slope of one."""
        term = self._term
        if term.is_smooth and self.is_regular:
            return self.gradient
        if (own := term.criterion._subgradient(self.information)) is not None:
            return own / self.value
        if (minorant := self.minorant()) is None or minorant.curve is not None:
            return None
        reach = minorant.at(self.weights)
        touches = abs(minorant.level - reach * self.value) <= _TOUCHING * minorant.level
        return -minorant.scores / reach if touches else None

    @property
    def hessian(self) -> Hessian:
        term, (gradient, given) = self._term, self.derivatives
        if isinstance(given, Hessian):
            if not has_sparse_factor(term.problem) or given.costs.product < np.inf:
                return given
            return Differenced(
                given, self.weights, gradient, term.rough_gradient, 2 * term.shape.evaluation
            )
        work = term.shape.hessian + term.count**2, 3 * term.shape.evaluation
        return Differences(self.weights, gradient, lambda w: term.at(w).gradient, given, work)

    def minorant(self) -> Minorant | None:
        if self.value == np.inf or not self.information._can_prove:
            return None
        term, information = self._term, self.information
        if (witness := term.criterion.witness(information)) is None:
            if not (term.is_smooth and self.is_regular):
                return None
            base = 1 + float(self.gradient @ self.weights)
            return Minorant(self.value, base, -self.gradient, "gradient")
        minorant = term.witnessed(witness, information._scores(witness.matrix))
        # In exact arithmetic it touches the value here, so what it misses by is rounding error.
        reach = minorant.at(self.weights)
        error = abs(witness.level / reach / self.value - 1) if reach > 0 < self.value else 1.0
        may_be_slack = not (term.criterion._has_tight_witness or error < _SLACK_WITNESS)
        if minorant.curve is not None or may_be_slack:
            return minorant
        if not error < 0.5:
            return None
        level = witness.level * (1 - 2 * error)
        return replace(minorant, level=level, dual=replace(witness, level=level))

    def leverages(self) -> Array:
        information = self.information
        N = information._rough_inverse if self.is_regular else information._null_projector
        return information.scores(N)

    def given(self, duals: Duals) -> Point:
        K = None if self._term.is_smooth else self._term.eigenvalue_target
        if K is None or not self.is_regular:
            return self
        return SoftEigenvalue(self, self.information, K, duals.softness, self._term.witnessed)
