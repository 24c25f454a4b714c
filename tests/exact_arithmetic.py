"""The criteria in sixty digits, taking the given floating-point numbers as exact."""

import mpmath
import numpy as np

context = mpmath.mp.clone()
context.dps = 60


def matrix(array):
    return context.matrix(np.asarray(array, dtype=float).tolist())


def value_and_bound(letter, rows, weights, K=None, variances=None):
    """The value at regular weights on a simplex, and the equivalence theorem's bound there."""
    X, size = matrix(rows), np.shape(rows)[1]
    K = matrix(np.eye(size) if K is None else np.reshape(K, (size, -1)))
    precisions = [1 / context.mpf(v) for v in np.broadcast_to(variances or 1.0, len(rows))]
    scaled = context.diag([context.mpf(w) * p for w, p in zip(weights, precisions, strict=True)])
    U = (X.T * scaled * X) ** -1 * K
    C = K.T * U
    trace = sum(C[j, j] for j in range(C.rows))
    value = trace if letter == "A" else context.det(C) ** (context.mpf(1) / C.rows)
    N = U * U.T / trace if letter == "A" else U * C**-1 * U.T / C.rows
    most = max((X[i, :] * N * X[i, :].T)[0] * p for i, p in enumerate(precisions))
    return float(value), float(value / most / sum(map(context.mpf, weights)))
