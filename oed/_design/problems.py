"""From the rows of one model to the standard form that criteria and solvers work with."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from .._candidates.effects import BlockEffects
from .._candidates.model import NO_PREDICTIONS
from .._candidates.row_function import PointRows, RowFunction
from .._candidates.stack import Stack
from .._criteria.traits import basis_of, has_low_rank_updates
from .._feasible import Polytope
from .._inference.strata import Stratum, without_shifts
from .._information import Problem
from .._information.coordinates import Unwhitened
from .._information.elimination import TooDense
from .._information.factor_choice import has_cheap_blocks
from .._information.sparsifying import SparseBasis, find_basis
from .._information.views import on_polytope
from .._linalg import dense, gram, scale_rows
from .._parallel import suitable_threads
from .._rank import DIFFERENCED, SEARCHED, row_space
from .._types import Array, Matrix, Sparse
from .prediction import Prediction
from .specification import Specification

_LARGEST_DENSE = 4000
_SOME_PARAMETERS = 5000  # whose rows take less time to build and look at than to analyse
_FEW_PARAMETERS = 300  # whose dense factor is cheap in any coordinates


def listed_problem(design: Specification, polytope: Polytope, integer: bool) -> Problem:
    """That of a design's own candidates."""
    stack = design.candidates.stack
    with suitable_threads(0 if stack.is_sparse else stack.shape[1]):
        if design.is_restriction:
            return _of_restriction(design, polytope, integer)
        # One set of working coordinates serves wherever all the candidates are allowed.
        if not (design.is_plain and polytope.centre.all()):
            return _of_list(design, polytope, integer)
        if design.memo.problem is None:
            design.memo.problem = _of_list(design, design.polytope, design.integer)
        return on_polytope(design.memo.problem, polytope, integer)


def problem_at(
    design: Specification,
    function: RowFunction,
    effects: BlockEffects | None,
    prediction: Prediction,
    points: Array,
    polytope: Polytope,
    integer: bool,
) -> Problem:
    """With a candidate at each of some points. It can give its rows at any others."""
    rows_at = partial(_with_effects, function, effects)
    prior = _prior_rows(design, effects)
    problem = _of_points(design, rows_at(points), prior, prediction, polytope, rows_at)
    return on_polytope(problem, polytope, integer)


def rows_with_effects(design: Specification) -> tuple[Array, Array]:
    """A restriction's whitened rows by candidate, and its prior's, with any block effects."""
    own, effects = PointRows.of(design.candidates.stack), design.effects
    if effects is None or design.units is None:
        return own.whitened, _prior_rows(design, None)
    return effects.appended(own, design.units), _prior_rows(design, effects)


def information_matrix(design: Specification, weights: Array) -> Matrix:
    """M(w), with any block effects eliminated."""
    if design.effects is not None:
        rows, prior = rows_with_effects(design)
        weighted = np.vstack([*(rows * np.sqrt(weights)[:, None, None]), prior])
        X, Z = np.split(weighted, [len(design.candidates.parameters)], axis=1)
        X = X - Z @ np.linalg.lstsq(Z, X, rcond=None)[0]
        return X.T @ X
    stack = design.candidates.stack
    parts = [scale_rows(stack.whitened, np.repeat(np.sqrt(weights), np.diff(stack.offsets)))]
    parts += [] if design.prior is None else [design.prior.weighted.whitened]
    grams = [gram(part) for part in parts]
    if grams[0].shape[0] > _LARGEST_DENSE and all(map(sparse.issparse, grams)):
        return sparse.csr_array(sum(grams[1:], grams[0]))
    return sum(map(dense, grams))


def _of_list(design: Specification, polytope: Polytope, integer: bool) -> Problem:
    candidates, stack = design.candidates, design.candidates.stack
    may_eliminate = has_low_rank_updates(design.criterion)
    problem = partial(
        Problem,
        offsets=stack.offsets,
        polytope=polytope,
        integer=integer,
        parameters=candidates.parameters,
        basis=basis_of(design.criterion),
        may_eliminate=may_eliminate,
        few_rows=integer and may_eliminate,
        target_tolerance=DIFFERENCED if candidates.provenance.is_differenced else None,
        unpredictable=None if candidates.has_responses else NO_PREDICTIONS,
    )
    prior = None if design.prior is None else design.prior.weighted
    # The searches for a few runs on top of a prior rest on that prior as it is given.
    if may_eliminate and (prior is None or not integer) and (basis := _sparse_basis(stack, prior)):
        with suppress(TooDense):
            return problem(
                _whitened(stack, basis.rows),
                prior=None if prior is None else _whitened(prior, prior.rows_in(basis)),
                regressors=basis.rows,
                nesting=basis.transform,
            )
    return problem(
        # The stack would keep its whitened rows, of which sparse ones are copied in any case.
        _whitened(stack, stack.X) if stack.is_sparse else stack.whitened,
        prior=None if prior is None else prior.whitened,
        regressors=stack.X,
        unwhitened=(_unwhitened(stack), None if prior is None else _unwhitened(prior)),
    )


def _sparse_basis(stack: Stack, prior: Stack | None) -> SparseBasis | None:
    """Coordinates that shorten nested rows: those that came with the rows, or else any found."""
    if stack.shape[1] <= _FEW_PARAMETERS or not stack.is_sparse:
        return None
    if prior is None and stack.shape[1] <= _SOME_PARAMETERS and has_cheap_blocks(stack.X):
        return None
    if stack.basis is not None:
        return stack.basis
    return find_basis(stack.X, None if prior is None else sparse.csr_array(prior.X))


def _whitened(stack: Stack, rows: Sparse) -> Sparse:
    return rows if stack.noise is None else stack.noise.whiten(rows)


def _unwhitened(stack: Stack) -> Unwhitened:
    return Unwhitened(stack.X, None if stack.noise is None else stack.noise.whiten)


def _of_restriction(design: Specification, polytope: Polytope, integer: bool) -> Problem:
    rows, prior = rows_with_effects(design)
    prediction, covered = design.prediction, polytope
    assert prediction is not None
    if row_space(np.vstack([*rows, prior]), SEARCHED).rank < rows.shape[2]:
        # Whether a singular design estimates K is judged in the coordinates of its whole space.
        others = PointRows.of(prediction.candidates.stack, rows.shape[1]).whitened
        rows = np.pad(rows, [(0, 0), (0, others.shape[1] - rows.shape[1]), (0, 0)])
        others = np.pad(others, [(0, 0), (0, 0), (0, rows.shape[2] - others.shape[2])])
        rows = np.vstack([rows, others])
        covered = Polytope.simplex(len(rows), polytope.mass)
    return on_polytope(_of_points(design, rows, prior, prediction, covered), polytope, integer)


def _of_points(
    design: Specification,
    rows: Array,
    prior: Array,
    prediction: Prediction,
    polytope: Polytope,
    rows_at: Callable[[Array], Array] | None = None,
) -> Problem:
    """Columns beyond the model's own are block effects, which no criterion is about."""
    names = design.candidates.parameters
    count, height, width = rows.shape
    return Problem(
        rows.reshape(-1, width),
        height * np.arange(count + 1),
        prior,
        polytope,
        parameters=(*names, *(f"block effect {k + 1}" for k in range(width - len(names)))),
        basis=None if width == len(names) else np.eye(width, len(names)),
        predicted=prediction,
        rows_at=rows_at,
        target_tolerance=None if prediction.candidates.domain is None else SEARCHED,
        unpredictable=None if design.candidates.has_responses else NO_PREDICTIONS,
    )


def _prior_rows(design: Specification, effects: BlockEffects | None) -> Array:
    """The shifts of the prior's own blocks are eliminated, since no new run shares them."""
    prior, size = design.prior, len(design.candidates.parameters)
    rows = np.zeros((0, size)) if prior is None else dense(prior.weighted.whitened)
    mean_shifts = np.zeros((len(rows), len(design.ratios)))
    if prior is not None and design.earlier_units:
        stack, lacking = prior.stack, np.full(len(prior), -1)
        strata = [
            Stratum(
                name, design.earlier_units.get(name, lacking)[stack.owners], ratio, stack.shares
            )
            for name, ratio in design.ratios.items()
        ]
        runs = prior.known.runs[stack.owners]
        scales = stack.scales * np.sqrt(runs)
        both = np.column_stack([rows, *(scales * (each.units >= 0) for each in strata)])
        rows, mean_shifts = np.split(without_shifts(both, strata, scales, runs), [size], axis=1)
    return rows if effects is None else effects.with_prior(rows, mean_shifts.T)


def _with_effects(function: RowFunction, effects: BlockEffects | None, points: Array) -> Array:
    rows = function(points)
    return rows.whitened if effects is None else effects.appended(rows, points)
