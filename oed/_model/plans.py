"""Reading the weights of a plan that the user brings, and checking that they are allowed."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import as_vector, is_pandas
from .._errors import InvalidInputError
from .._feasible import FEASIBILITY, Rows
from .._types import Array
from .alignment import aligned
from .candidates import Candidates
from .lowering import seen_by
from .names import counts_from_zero, plain

if TYPE_CHECKING:
    from .design import Design

_FROM_ELSEWHERE = 10  # times the allowance: other solvers meet constraints to about 1e-8


def is_table(plan: Any, candidates: Candidates) -> bool:
    """Whether this is a table of runs, and not weights in the shape of a frame or a mapping."""
    factors = set(candidates._factors)
    if not factors or not (is_pandas(plan, "DataFrame") or isinstance(plan, Mapping)):
        return False
    named = any(name in factors for name in plan.keys())  # noqa: SIM118
    if isinstance(plan, Mapping):
        return named and all(np.ndim(column) == 1 for column in plan.values())
    return named or not (1 in plan.shape and plan.size == len(candidates))


def read_weights(weights: Any, candidates: Candidates) -> Array:
    """From a vector, or from a mapping or a Series by name, where those left out are zero."""
    what = "The vector of weights"
    if is_pandas(weights, "DataFrame") and 1 in weights.shape:
        axis = int(weights.shape[1] != 1)
        weights = aligned(weights, candidates._lookup, what, axis).to_numpy()
    elif is_pandas(weights, "Series"):
        if len(weights) == len(candidates) and counts_from_zero(weights.index):
            weights = aligned(weights, candidates._lookup, what).to_numpy()
        elif not weights.index.is_unique:
            name = plain(weights.index[weights.index.duplicated()][0])
            raise InvalidInputError(f"The weights have two entries for {name!r}. Add them up.")
    if hasattr(weights, "keys") and not is_pandas(weights, "DataFrame"):
        named, weights = dict(weights.items()), np.zeros(len(candidates))
        places = [candidates._position(name) for name in named]
        weights[places] = as_vector(list(named.values()), "The weights")
    vector = as_vector(weights, what, len(candidates))
    if vector.min() < -FEASIBILITY * np.abs(vector).sum():
        name = candidates.names[int(vector.argmin())]
        raise InvalidInputError(
            f"The weight of {name!r} is {vector.min():g}. Weights cannot be negative."
        )
    return np.maximum(vector, 0.0)


def require_allowed(design: "Design", weights: Array) -> None:
    polytope, names = design._polytope, design.candidates.names
    if design.integer and np.abs(weights - np.round(weights)).max() > FEASIBILITY:
        at = int(np.abs(weights - np.round(weights)).argmax())
        raise InvalidInputError(
            f"The weight of {names[at]!r} is {weights[at]:g}, but this design has whole runs."
        )
    size, kind = polytope.violation(
        np.round(weights) if design.integer else weights, design.integer
    )
    if size <= (1 if design.integer else _FROM_ELSEWHERE):
        return
    if kind == "total":
        raise InvalidInputError(
            f"The weights sum to {weights.sum():.10g}, but the design's total is "
            f"{design.total:g}. Rescale them, or change `total`."
        )
    mass = polytope.mass or 1.0
    excesses = [
        Rows(c.matrix, c.lower, c.upper).violations(weights, mass, design.integer)
        for c in design.constraints
    ]
    number = int(np.argmax([excess.max(initial=0.0) for excess in excesses]))
    constraint, row = design.constraints[number], int(excesses[number].argmax())
    entries = constraint.matrix[[row]]
    where = f"for {names[entries.indices[0]]!r}" if entries.nnz == 1 else f"in row {row}"
    raise InvalidInputError(
        f"The weights break constraint {number + 1} {where}: {(entries @ weights)[0]:.10g} is "
        f"outside [{constraint.lower[row]:g}, {constraint.upper[row]:g}]. Only allowed weights "
        "can be certified; design.value(weights) evaluates any."
    )


def require_efficient(design: "Design", weights: Array) -> None:
    for number, limit in enumerate(design.limits, start=1):
        value = limit.design.value(seen_by(limit.design.candidates, design.candidates, weights))
        if (reached := limit.design._optimum().value / value) < limit.share * (1 - FEASIBILITY):
            raise InvalidInputError(
                f"The weights break limit {number}: their efficiency is {reached:.7g}, and it "
                f"must be {limit.share:g}. design.value(weights) evaluates any weights."
            )
