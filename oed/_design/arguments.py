"""Checking what a user passes to a design, and turning that into its specification."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from .._candidates.candidates import as_parts
from .._candidates.experiments import Experiments
from .._candidates.joining import join, join_groups
from .._candidates.prior import as_prior
from .._checks import is_pandas
from .._criteria import as_criterion
from .._criteria.traits import in_order
from .._errors import InvalidInputError, warn
from .._objective.task import Controls
from .._scalars import as_count, as_flag, as_number, as_positive
from .._stored import unwrap
from .._tables.alignment import by_parameter
from .._tables.names import same_names
from .._types import Frame
from .limits import EfficiencyLimit
from .linear import Bounded
from .matching import require_matching
from .specification import Specification
from .strata import as_strata
from .units import headings_in, warn_of_other_blocks
from .weights import LinearConstraint


def specify(
    experiments: Any,
    criterion: object,
    prior: Any,
    total: object,
    integer: object,
    blocks: object,
) -> Specification:
    """From the arguments of `Design`."""
    is_whole = as_flag(integer, "integer")
    candidates, observed = _with_prior(experiments, prior)
    by_name = partial(_by_parameter, candidates)
    ordered = in_order(as_criterion(criterion), by_name)
    amount = (
        None if total is None else as_positive(total, "total must be a positive number or None")
    )
    strata = None if blocks is None else as_strata(blocks, candidates, amount, is_whole)
    if strata is not None:
        amount = float(strata.runs)
    elif is_whole and total is not None:
        as_count(total, "With integer=True, total is a number of runs")
    design = Specification(
        candidates=candidates,
        criterion=ordered,
        prior=observed,
        total=amount,
        integer=is_whole,
        strata=strata,
    )
    warn_of_ignored_blocks(design)
    return design


def warn_of_ignored_blocks(design: Specification) -> None:
    prior = design.prior
    if prior is None or not is_pandas(prior.points, "DataFrame"):
        return
    table: Frame = prior.settings
    factors = design.candidates.provenance.factors
    if design.strata is not None:
        warn_of_other_blocks(table, design.strata, factors)
    elif any(table[name].nunique() > 1 for name in headings_in(table, None, factors).values()):
        warn(
            "The runs of the prior are in blocks, but this design has none, so they count as "
            "independent. Give the design blocks=oed.Blocks(sizes), or drop that column."
        )


def constrained(design: Specification, given: Iterable[Any]) -> Specification:
    """From the arguments of `Design.subject_to`."""
    added = [c for part in given for c in (part if isinstance(part, list | tuple) else [part])]
    constraints, limits = list(design.constraints), list(design.limits)
    for number, constraint in enumerate(added, start=1):
        if isinstance(constraint, EfficiencyLimit):
            _check_limit(design, number, unwrap(constraint).design)
            if constraint.share > 0:
                limits.append(unwrap(constraint))
        elif isinstance(constraint, LinearConstraint):
            _check_constraint(design, number, unwrap(constraint))
            constraints.append(unwrap(constraint))
        else:
            raise InvalidInputError(
                f"Constraint {number} is a {type(constraint).__name__}. Write it as a "
                "comparison of design.w, such as `design.w <= 0.2`."
            )
    # Its parent knows nothing of these, so a restriction becomes a design in its own right.
    return replace(design, constraints=tuple(constraints), limits=tuple(limits), parent=None)


def checked_tol(tol: object) -> float:
    return as_positive(tol, "tol must be a number between 0 and 1", below=1)


def controls_of(tol: object, time_limit: object) -> Controls:
    """For a solve that starts now."""
    seconds = math.inf
    if time_limit is not None:
        seconds = as_number(time_limit, "time_limit must be seconds or None", least=0)
    return Controls(checked_tol(tol), time.perf_counter() + seconds)


def _by_parameter(candidates: Experiments, value: Any, what: str) -> Any:
    return by_parameter(value, candidates.parameters, what)


def _with_prior(experiments: Any, prior: Any) -> tuple[Experiments, Experiments | None]:
    if prior is None or (isinstance(prior, list | tuple) and not prior):
        candidates, observed = join(as_parts(experiments)), None
    else:
        groups = [as_parts(experiments), as_parts(prior)]
        candidates, observed = join_groups(groups, ("the candidates", "the prior").__getitem__)
    if observed is not None and observed.domain is not None:
        raise InvalidInputError(
            "The prior is on a whole region. For runs already made, use candidates.at(frame)."
        )
    if candidates.is_sample:
        raise InvalidInputError(
            "These experiments were picked from candidates on a region, which list only a sample "
            "of its points. Give the design those candidates themselves; or, for a list to pick "
            "from, use candidates.at(region.grid(n))."
        )
    return candidates, None if observed is None else as_prior(observed, candidates)


def _check_constraint(design: Specification, number: int, constraint: Bounded) -> None:
    if (constraint.names is None) != (design.candidates.domain is not None):
        raise InvalidInputError(
            f"Only one of constraint {number} and this design is on a region. Write it with this "
            "design's `w`."
        )
    if constraint.names is not None and not same_names(constraint.names, design.candidates.names):
        raise InvalidInputError(
            f"Constraint {number} is on {len(constraint.names)} weights of other candidates than "
            "this design's. Write it with this design's `w`."
        )


def _check_limit(design: Specification, number: int, other: Specification) -> None:
    if other.total != design.total:
        raise InvalidInputError(
            f"Constraint {number} is on a design with total={other.total}, but this one has "
            f"total={design.total}. They share their weights, so give both the same."
        )
    if other.strata != design.strata:
        raise InvalidInputError(f"Constraint {number} is on a design with other blocks.")
    require_matching(design.candidates, other.candidates, f"The design of constraint {number}")
