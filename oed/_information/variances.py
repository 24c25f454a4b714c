"""M⁻ in the user's parameters, for the inference that lies above this package."""

import numpy as np

from .._errors import NotEstimableError
from .._linalg import dense
from .._types import Array, Matrix
from .information import Information


def variances(information: Information, K: Matrix) -> Array:
    """The diagonal of KᵀM⁻K alone, for K in working coordinates."""
    return information._variances(K)


def inverse_root(information: Information) -> Array:
    """R with M⁻ = RRᵀ, and a row for each of the user's parameters."""
    transform = dense(information.problem._parameters.transform)
    return np.asarray(information._dense().whiten(transform.T).T)


def estimable_parameters(information: Information, count: int) -> Array:
    """`Information.estimates` for each of the first parameters."""
    return estimable_columns(
        information, np.eye(information.problem._parameters.transform.shape[0], count)
    )


def estimable_columns(information: Information, K: Array) -> Array:
    """The same for each column of a K in the user's parameters, found by bisection."""
    problem = information.problem

    def among(columns: Array) -> Array:
        try:
            is_estimable = information.estimates(problem._own_target(K[:, columns]))
        except NotEstimableError:
            is_estimable = False
        if is_estimable or len(columns) == 1:
            return np.full(len(columns), is_estimable)
        return np.concatenate([among(half) for half in np.array_split(columns, 2)])

    return among(np.arange(K.shape[1]))
