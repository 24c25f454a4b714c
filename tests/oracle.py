"""Dense NumPy evaluations of the criteria, and random problems. None uses oed's numerics."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

import oed

BACKENDS = ["cvxopt", "scs", "clarabel"]
SOLVERS = ["newton", *BACKENDS]
CRITERIA = {"A": oed.AOptimal, "D": oed.DOptimal, "E": oed.EOptimal}

# The observation matrices of G. Sagnol's examples in the PICOS manual.
PICOS_MANUAL = np.array(
    [
        [[1, 0, 0, 0, 0], [0, 3, 0, 0, 0], [0, 0, 1, 0, 0]],
        [[0, 0, 2, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 1, 0]],
        [[0, 0, 0, 2, 0], [4, 0, 0, 0, 0], [0, 0, 1, 0, 0]],
        [[1, 0, 0, 0, 0], [0, 0, 2, 0, 0], [0, 0, 0, 0, 4]],
        [[1, 0, 2, 0, 0], [0, 3, 0, 1, 2], [0, 0, 1, 2, 0]],
        [[0, 1, 1, 1, 0], [0, 3, 0, 1, 0], [0, 0, 2, 2, 0]],
        [[1, 2, 0, 0, 0], [0, 3, 3, 0, 5], [1, 0, 0, 2, 0]],
        [[1, 0, 3, 0, 1], [0, 3, 2, 0, 0], [1, 0, 0, 2, 0]],
    ]
)


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)


def value(letter, M, K=None):
    K = np.eye(len(M)) if K is None else dense(K).reshape(len(M), -1)
    C = K.T @ np.linalg.pinv(M, rcond=1e-13, hermitian=True) @ K
    eigenvalues = np.linalg.eigvalsh(C)
    if letter == "D":
        return np.exp(np.log(eigenvalues).mean())
    return eigenvalues.sum() if letter == "A" else eigenvalues.max()


@dataclass
class Model:
    """Observation matrices with their covariances, and the rows of a prior."""

    X: list
    covariances: list
    prior: np.ndarray | None = None
    as_sparse: bool = False

    @property
    def informations(self):
        return np.array(
            [X.T @ np.linalg.solve(S, X) for X, S in zip(self.X, self.covariances, strict=True)]
        )

    def information(self, weights):
        M = np.tensordot(weights, self.informations, 1)
        return M if self.prior is None else M + self.prior.T @ self.prior

    def design(self, criterion, **options):
        stored = sparse.csr_array if self.as_sparse else np.asarray
        experiments = [
            oed.Experiment(stored(X), S) for X, S in zip(self.X, self.covariances, strict=True)
        ]
        prior = None if self.prior is None else oed.Experiment(stored(self.prior))
        return oed.Design(experiments, criterion, prior=prior, **options)


def dense_model(rng, count=9, size=4, prior=False):
    X = [rng.normal(size=(rng.integers(1, 4), size)) for _ in range(count)]
    roots = [rng.normal(size=(len(x), len(x) + 2)) for x in X]
    covariances = [root @ root.T + 0.1 * np.eye(len(root)) for root in roots]
    return Model(X, covariances, 0.5 * rng.normal(size=(2, size)) if prior else None)


def block_model(rng, orders, count=10, prior=False, joining=0):
    """Block diagonal, with shuffled parameters. `joining` dense rows go to the prior, if any."""
    size, shuffle = sum(orders), rng.permutation(sum(orders))

    def rows(chance):
        parts = [rng.normal(size=(1 + n // 4, n)) * (rng.random() < chance) for n in orders]
        return linalg.block_diag(*parts)[:, shuffle]

    X = [rows(1.0 if index < 5 else 0.5) for index in range(count)]
    X0 = 0.3 * rows(0.5) if prior else None
    if joining and prior:
        X0 = np.vstack([X0, rng.normal(size=(joining, size))])
    elif joining:
        X.append(rng.normal(size=(joining, size)))
    return Model(X, [np.diag(rng.uniform(0.5, 2, len(x))) for x in X], X0, as_sparse=True)


def polynomial(points, degree):
    return np.vander(np.asarray(points, dtype=float), degree + 1, increasing=True)


def full_quadratic(*levels):
    points = np.stack(np.meshgrid(*levels, indexing="ij"), -1).reshape(-1, len(levels))
    first, second = np.triu_indices(len(levels))
    return np.column_stack([np.ones(len(points)), points, points[:, first] * points[:, second]])


def rows_design(rows, criterion="A", variance=None, **options):
    return oed.Design(oed.Candidates.from_rows(rows, variance), criterion, **options)
