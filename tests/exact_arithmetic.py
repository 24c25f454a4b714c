"""The criteria in sixty digits, taking the given floating-point numbers as exact."""

import mpmath
import numpy as np
from scipy import sparse

import oed

context = mpmath.mp.clone()
context.dps = 60
exactly = np.frompyfunc(context.mpf, 1, 1)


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


def solved(M, K):
    """M⁻K and the product of the pivots, by Gauss and Jordan. None if K is not in the range."""
    both, product, dependent = np.hstack([M, K]), context.mpf(1), []
    for j in range(len(M)):
        if not both[j, j] > 1e-45 * M[j, j]:
            dependent.append(j)
            continue
        product *= both[j, j]
        filled = np.flatnonzero(both[j] != 0)
        both[j, filled] /= both[j, j]
        others = np.setdiff1d(np.flatnonzero(both[:, j] != 0), j)
        both[np.ix_(others, filled)] -= np.outer(both[others, j], both[j, filled])
    U = both[:, len(M) :]
    if np.abs(U[dependent].astype(float)).max(initial=0.0) > 1e-30:
        return None, product
    U[dependent] = 0
    return U, product


class Model:
    """Sparse rows, with A or D for a K, beside the rows of a prior."""

    def __init__(self, rows, letter="A", K=None, prior=None):
        self.rows, self.letter = rows, letter
        self.K = np.eye(rows.shape[1]) if K is None else K
        self.prior = rows[:0] if prior is None else prior

    def design(self, **options):
        criterion = {"A": oed.AOptimal, "D": oed.DOptimal}[self.letter](sparse.csc_array(self.K))
        prior = oed.Experiment(sparse.csr_array(self.prior)) if len(self.prior) else None
        candidates = oed.Candidates.from_rows(sparse.csr_array(self.rows))
        return oed.Design(candidates, criterion, prior=prior, **options)

    def directions(self, weights):
        """M⁻K."""
        M = exactly(np.zeros((len(self.K), len(self.K))))
        weights = [*weights, *np.ones(len(self.prior))]
        for row, weight in zip([*self.rows, *self.prior], weights, strict=True):
            entries = exactly(row[row != 0])
            M[np.ix_(row != 0, row != 0)] += np.outer(entries * weight, entries)
        return solved(M, exactly(self.K))[0]

    def exact(self, weights):
        """The value, and minus the gradient of its logarithm, for each row and the prior's."""
        if (U := self.directions(weights)) is None:
            return np.inf, None
        seen, C = times(np.vstack([self.rows, self.prior]), U), times(self.K.T, U)
        if self.letter == "A":
            return float(C.trace()), ((seen * seen).sum(axis=1) / C.trace()).astype(float)
        weighted, determinant = solved(C, seen.T)
        scores = (seen.T * weighted).sum(axis=0) / len(C)
        return float(determinant ** (context.mpf(1) / len(C))), scores.astype(float)


def times(rows, U):
    return np.array([exactly(row[row != 0]) @ U[row != 0] for row in rows])
