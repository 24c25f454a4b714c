"""M⁻ in the user's parameters, for the inference that lies above this package."""

import numpy as np
from scipy import sparse

from .._errors import NotEstimableError
from .._linalg import block_columns, dense, row_products
from .._types import Array, Matrix
from .information import Information

_MOST_SOLVED = 2000


def variances(information: Information, K: Matrix) -> Array:
    """The diagonal of KᵀM⁻K alone, for K in working coordinates and M⁻ = blockdiag(RRᵀ) + XYᵀ."""
    inverse = information.inverse
    assert inverse.blocks is not None
    if inverse.thin is not None and K.shape[1] <= _MOST_SOLVED:  # the two parts may cancel
        return row_products(dense(K).T, inverse.times(dense(K)).T)
    K = sparse.csr_array(K) if sparse.issparse(K) else K
    found = np.zeros(K.shape[1])
    for group, (root, _) in zip(inverse.partition.groups, inverse.blocks, strict=True):
        places = np.arange(group.size).reshape(group.shape)
        R = root[0] if len(group) == 1 else block_columns([places], [root], group.size)
        part = K[group.ravel()]
        asked = np.unique(part.indices) if sparse.issparse(part) else slice(None)
        found[asked] += ((part[:, asked].T @ R) ** 2).sum(axis=1)
    if inverse.thin is not None:
        found += row_products(*(K.T @ side for side in inverse.thin))
    return np.maximum(found, 0.0)


def inverse_root(information: Information) -> Array:
    """R with M⁻ = RRᵀ, and a row for each of the user's parameters."""
    transform = dense(information.problem._transform)
    return np.asarray(information._factors.whiten(transform.T).T)


def estimable_parameters(information: Information, count: int) -> Array:
    """`Information.estimates` for each of the first parameters."""
    return estimable_columns(information, np.eye(information.problem._transform.shape[0], count))


def estimable_columns(information: Information, K: Array) -> Array:
    """The same for each column of a K in the user's parameters, found by bisection."""
    problem = information.problem

    def among(columns: Array) -> Array:
        try:
            is_estimable = information.estimates(problem._convert_own(K[:, columns]))
        except NotEstimableError:
            is_estimable = False
        if is_estimable or len(columns) == 1:
            return np.full(len(columns), is_estimable)
        return np.concatenate([among(half) for half in np.array_split(columns, 2)])

    return among(np.arange(K.shape[1]))
