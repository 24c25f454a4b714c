"""Reading the weights of a plan that the user brings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import as_vector, is_pandas
from .._errors import InvalidInputError
from .._feasible import FEASIBILITY
from .._types import Array
from .alignment import aligned
from .candidates import Candidates
from .names import counts_from_zero, plain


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
