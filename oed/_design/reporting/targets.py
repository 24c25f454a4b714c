"""The criterion's target Kᵀθ, of which reports and aims speak as they do of the terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._criteria.traits import basis_of, target_of
from ..._inference.power import t_test_power
from ..._inference.precision import Precision
from ..._scalars import as_positive
from ..._types import Array, Matrix
from ..specification import Specification

_MOST_TARGETS = 20  # columns of K that get a row each


def target_matrix(design: Specification) -> Matrix | None:
    """The criterion's K as a matrix, with a row for each of the model's own parameters."""
    K, basis = target_of(design.criterion), basis_of(design.criterion)
    if K is None:
        return None
    K = K if K.ndim == 2 else K.reshape(-1, 1)
    return K if basis is None else basis @ K


def target_names(design: Specification) -> list[str]:
    """Those of the rows that a report has for Kᵀθ."""
    K = target_matrix(design)
    count = 0 if K is None else min(K.shape[1], _MOST_TARGETS)
    return ["target"] if count == 1 else [f"target {column + 1}" for column in range(count)]


def split_targets(
    design: Specification, given: Mapping[Any, Any], what: str
) -> tuple[dict[Any, Any], Array]:
    """What a mapping says of anything else, and its number for each of `target_names`, or NaN."""
    names = target_names(design)
    rest, sizes = dict(given.items()), np.full(len(names), np.nan)
    for place, name in enumerate(names):
        if name in rest and name not in design.candidates.parameters:
            requirement = f"The {what} of {name!r} must be a positive number"
            sizes[place] = as_positive(rest.pop(name), requirement)
    return rest, sizes


def target_rows(
    design: Specification, precision: Precision, effects: Array, sigma: float, alpha: float
) -> Array:
    """A standard error, an effect, degrees of freedom and a power for each of `target_names`."""
    K = target_matrix(design)
    if K is None:
        return np.zeros((0, 4))
    K = K[:, :_MOST_TARGETS]
    errors, freedom = sigma * precision.standard_errors(K), precision.degrees_of_freedom(K)
    with np.errstate(divide="ignore"):  # a column of zeros
        power = t_test_power(effects / errors, freedom, alpha)
    return np.column_stack([errors, effects, freedom, power])
