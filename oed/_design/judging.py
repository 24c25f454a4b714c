"""Judging a plan that the user brings, whether as weights or as a table of runs."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._candidates.plan import is_table, merged, read_runs, read_weights
from .._errors import InvalidInputError, SolverError, warn
from .._feasible import FEASIBILITY
from .._objective import Outcome, Proof, Task
from .._solvers.auto import Auto
from .._solvers.dispatch import run
from .._tables.settings import points_of
from .._types import Array, Frame
from .linear import Bounded
from .recovery import Recovered, recover
from .resizing import with_strata
from .restriction import at_settings, places_in, with_constraints
from .solving import lower, lower_unconstrained, optimum, relaxed_bound, value_at
from .specification import Specification
from .units import block_numbers

_FROM_ELSEWHERE = 10  # times the allowance: other solvers meet constraints to about 1e-8


class Located(NamedTuple):
    """A plan as weights on a listed design: the design itself, or its restriction to the plan.

    Attributes:
        weights: Those of a table are scaled to the total.
        amounts: A table's, as they were given; None for a plan that came as weights.
    """

    design: Specification
    weights: Array
    amounts: Array | None = None


def locate(design: Specification, given: Any) -> Located:
    """Read a plan in any form."""
    if not is_table(given, design.candidates):
        design.require_listed()
        return Located(design, read_weights(given, design.candidates).weights)
    design = design.whole
    plan = read_runs(given, design.candidates, design.factors, design.total)
    strata, units = block_numbers(design.strata, plan)
    if strata is not None and strata is not design.strata:
        design = with_strata(design, strata)
    table, amounts, units = merged(plan, units)
    places = None if design.is_open else _places_in(design, table, units)
    if places is None:
        design = at_settings(design, table, units)
    else:
        amounts = np.bincount(places, amounts, len(design.candidates))
    scale = (design.total or amounts.sum()) / amounts.sum()
    return Located(design, amounts * scale, amounts)


def judge(plan: Located, tol: float, deadline: float) -> tuple[Recovered, Array | None]:
    """The plan against the best that its whole design allows; and its runs, if they are whole."""
    design, weights, amounts = plan
    counts = None if amounts is None or (amounts % 1).any() else amounts
    if amounts is not None:
        if design.parent is not None:
            design = _with_parent_constraints(design)
        if design.integer and (counts is None or not np.allclose(weights, counts)):
            design = replace(design, integer=False)  # other runs are judged as weights
    is_own = design.parent is None
    task = Task(lower(design, deadline) if is_own else lower_unconstrained(design), tol, deadline)
    _require_allowed(design, weights)
    _require_efficient(design, weights)
    given = Outcome(weights, "given")
    if is_own:
        recovered = recover(design, task, given, as_given=True)
        if not recovered.found.meets(tol) and recovered.found.value < math.inf:
            with suppress(SolverError):
                proof = run(replace(task, tol=tol / 10), Auto()).proof
                recovered = recover(design, task, replace(given, proof=proof), as_given=True)
        return recovered, counts
    _warn_if_outside(design)
    is_finite = task.objective.at(weights).value < math.inf
    bound = _parent_bound(design, tol, deadline) if is_finite else Proof()
    return recover(design, task, given, as_given=True, bound=bound), counts


def with_given_runs(design: Specification, frame: Any) -> Specification:
    """The design whose only freedom is the block of each of these runs."""
    design = design.whole
    if design.strata is None:
        raise InvalidInputError("This design has no blocks. Give it blocks=oed.Blocks(sizes).")
    table, amounts, _ = read_runs(frame, design.candidates, design.factors, design.total)
    if (amounts % 1).any() or amounts.sum() != design.total:
        raise InvalidInputError(
            f"The table has {amounts.sum():g} runs, but the blocks hold {design.total:g}."
        )
    _warn_of_broken_rules(design, table, amounts)

    def listed(part: Specification) -> Specification:
        part = part.without_limits().with_parts(listed, lambda model: model.candidates.at(table))
        identity = sparse.eye_array(len(amounts), format="csr")
        fixed = Bounded(identity, amounts, amounts, part.candidates.names)
        return replace(part, constraints=(fixed,))

    return listed(design)


def _warn_of_broken_rules(design: Specification, table: Frame, amounts: Array) -> None:
    """Given runs stay as they are, so only their blocks could meet a constraint."""
    if design.limits:
        warn("assign does not keep the design's limits on efficiencies. Check them by `certify`.")
    if design.constraints:
        try:
            _require_allowed(_with_parent_constraints(at_settings(design, table)), amounts)
        except InvalidInputError:
            warn(
                "The design's constraints do not allow these runs. They are assigned all the same."
            )


def _parent_bound(restriction: Specification, tol: float, deadline: float) -> Proof:
    parent = restriction.whole
    if restriction.integer and not parent.is_open:
        return run(Task(lower(parent, deadline), tol / 10, deadline), Auto()).proof
    return relaxed_bound(parent, tol / 4, deadline)


def _places_in(design: Specification, table: Frame, units: Array | None) -> Array | None:
    """None unless every row is a candidate."""
    places = places_in(design, table, units)
    return places if (places >= 0).all() else None


def _with_parent_constraints(restriction: Specification) -> Specification:
    parent, places = restriction.whole, None
    if parent.constraints and parent.candidates.domain is None:
        places = _places_in(parent, restriction.candidates.settings, restriction.units)
        if places is None:
            raise InvalidInputError(
                "Some runs are not among the candidates, so the constraints cannot be checked. "
                "Certify them under a design without constraints; design.value(frame) takes any."
            )
    return with_constraints(restriction, places)


def _require_allowed(design: Specification, weights: Array) -> None:
    names, is_whole = design.candidates.names, design.integer
    if is_whole:
        errors = np.abs(weights - np.round(weights))
        if errors.max() > FEASIBILITY:
            at = int(errors.argmax())
            raise InvalidInputError(
                f"The weight of {names[at]!r} is {weights[at]:g}, but this design has whole runs."
            )
        weights = np.round(weights)
    allowed = 1 if is_whole else _FROM_ELSEWHERE
    mass = design.total or float(weights.sum()) or 1.0
    for summed in design.total_rows:
        if summed.violations(weights, mass, is_whole).max() > allowed:
            raise InvalidInputError(
                f"The weights sum to {weights.sum():.10g}, but the design's total is "
                f"{design.total:g}. Rescale them, or change `total`."
            )
    for number, constraint in enumerate(design.constraints, start=1):
        excess = constraint.rows.violations(weights, mass, is_whole)
        if excess.max(initial=0.0) > allowed:
            row = int(excess.argmax())
            entries = constraint.matrix[[row]]
            where = f"for {names[entries.indices[0]]!r}" if entries.nnz == 1 else f"in row {row}"
            raise InvalidInputError(
                f"The weights break constraint {number} {where}: {(entries @ weights)[0]:.10g} is "
                f"outside [{constraint.lower[row]:g}, {constraint.upper[row]:g}]. Only allowed "
                "weights can be certified; design.value(weights) evaluates any."
            )


def _require_efficient(design: Specification, weights: Array) -> None:
    for number, limit in enumerate(design.limits, start=1):
        own = design.candidates.weights_for(limit.design.candidates, weights)
        reached = optimum(limit.design).value / value_at(limit.design, own)
        if reached < limit.share * (1 - FEASIBILITY):
            raise InvalidInputError(
                f"The weights break limit {number}: their efficiency is {reached:.7g}, and it "
                f"must be {limit.share:g}. design.value(weights) evaluates any weights."
            )


def _warn_if_outside(restriction: Specification) -> None:
    domain, table = restriction.whole.candidates.domain, restriction.candidates.settings
    if domain is None or table is None or not all(f.name in table for f in domain.factors):
        return
    outside = ~domain.contains(domain.coordinates(table))
    if outside.any():
        example = dict(next(points_of(table[outside])))
        warn(
            f"{np.count_nonzero(outside)} of the settings lie outside the region, such as "
            f"{example}. They are judged against the best runs inside it.",
        )
