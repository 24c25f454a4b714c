"""Sparse factorisation of the symmetric indefinite matrices [H Bᵀ; B −D], with D diagonal."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from cvxopt import amd, matrix, spmatrix
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ._adapter import Array, Sparse

Inverse: TypeAlias = Callable[[Array], Array]

_LOCAL = 4  # variables that H joins in groups no larger than this are eliminated first


def diagonal(values: Array) -> Sparse:
    count = len(values)
    return sparse.csr_array((values, np.arange(count), np.arange(count + 1)), shape=(count, count))


def bordered(H: Sparse, B: Sparse, D: Array) -> Sparse:
    return sparse.block_array([[H, B.T], [B, diagonal(-D)]], format="csc")


def elimination_order(H: Sparse, B: Sparse, equalities: int) -> Array:
    """An order that needs no pivoting and makes little fill, from positive patterns of H and B.

    The first rows of B are equalities, whose pivot is next to zero until one of their variables
    has been eliminated. So the variables that belong to a single cone go first, the rest follows
    by minimum degree, and an equality that has none of the former waits for its variables.

    Minimum degree tends to take the other rows of B early, which joins independent blocks of
    equalities. Where those rows are the fewer, they are kept for the end.
    """
    size = H.shape[0]
    K = abs(bordered(H, B, np.ones(B.shape[0]))).tocsr()
    light = np.diff(K.indptr)[:size] <= max(64, np.sqrt(K.shape[0]))
    first = np.flatnonzero(light & (np.diff(H.tocsr().indptr) <= _LOCAL))
    count, group = connected_components(K[first][:, first], directed=False)
    small = np.bincount(group)[group] <= _LOCAL
    first, group = first[small], group[small]
    end = size + equalities if B.shape[0] < 2 * equalities else K.shape[0]
    rest = np.setdiff1d(np.arange(end), first)

    groups = sparse.csr_array((np.ones(len(first)), (group, first)), shape=(count, K.shape[0]))
    neighbours = groups @ K[:, rest]
    turn = np.arange(K.shape[0], dtype=np.float64)
    turn[first] = -1
    turn[rest[_minimum_degree(K[rest][:, rest] + neighbours.T @ neighbours)]] = range(len(rest))

    rows, columns = B.tocsr()[:equalities].nonzero()
    waits = ~np.isin(rows, rows[turn[columns] < 0])
    np.maximum.at(turn, size + rows[waits], turn[columns[waits]] + 0.5)
    return np.argsort(turn, kind="stable")


def _minimum_degree(pattern: Sparse) -> Array:
    if pattern.nnz == 0:
        return np.arange(pattern.shape[0])
    rows, columns = (matrix(index.tolist()) for index in sparse.tril(pattern).nonzero())
    return np.asarray(amd.order(spmatrix(1.0, rows, columns, pattern.shape)))[:, 0]


def factor_in_order(K: Sparse, order: Array) -> Inverse:
    """Factor without pivoting."""
    return _factor(K[order][:, order], np.argsort(order), "NATURAL", threshold=0.0)


def factor_with_pivoting(K: Sparse) -> Inverse:
    """Factor stably, at the price of more fill."""
    return _factor(K, np.arange(K.shape[0]), "MMD_AT_PLUS_A", threshold=1e-3)


def _factor(K: Sparse, place: Array, ordering: str, threshold: float) -> Inverse:
    """The inverse takes and returns the leading part of a vector, the rest of which is zero."""
    K.indices, K.indptr = K.indices.astype(np.intc), K.indptr.astype(np.intc)
    options: dict[str, Any] = {"relax": 1, "panel_size": 4, "options": {"SymmetricMode": True}}
    try:
        factors = splu(K, ordering, threshold, **options)
    except RuntimeError as error:
        raise ArithmeticError("singular KKT matrix") from error

    def inverse(right: Array) -> Array:
        padded = np.zeros(len(place))
        padded[place[: len(right)]] = right
        solution: Array = factors.solve(padded)[place[: len(right)]]
        return solution

    return inverse
