"""The same problems as an expert would write them without oed.

Each peer takes the stacked rows A, their experiments' offsets, a criterion letter, c where there
is one, and a tolerance. It returns weights on the simplex.
"""

import functools
import itertools

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components


def blocks_of(A):
    """The parameters of each diagonal block of M."""
    A = abs(sparse.csr_array(A))
    count, labels = connected_components(A.T @ A, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def stacked_identity(A):
    """For A-optimality with K = I the blocks can share columns, which makes H far smaller."""
    blocks = blocks_of(A)
    K = np.zeros((A.shape[1], max(map(len, blocks))))
    for block in blocks:
        K[block, np.arange(len(block))] = 1
    return K


def block_maps(A, offsets):
    """For each block, its order and the sparse map from w to its entries."""
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    for block in blocks_of(A):
        part = sparse.csr_array(A)[:, block]
        used = np.flatnonzero(np.diff(part.indptr))
        rows = part[used].toarray()
        squares = sparse.csr_array((rows[:, :, None] * rows[:, None, :]).reshape(len(used), -1))
        owning = sparse.csr_array(
            (np.ones(len(used)), (np.arange(len(used)), owners[used])),
            (len(used), len(offsets) - 1),
        )
        yield len(block), squares.T @ owning


def spans(offsets):
    return [
        (i, slice(a, b)) for i, (a, b) in enumerate(itertools.pairwise(offsets.tolist())) if b > a
    ]


def with_cvxpy(solver, A, offsets, letter, c, tol):
    import cvxpy as cp

    count = len(offsets) - 1
    w = cp.Variable(count, nonneg=True)
    if letter in "Ac":
        K = c[:, None] if letter == "c" else stacked_identity(A)
        H = cp.Variable((A.shape[0], K.shape[1]))
        cones = [cp.SOC(w[i], cp.vec(H[rows], order="F")) for i, rows in spans(offsets)]
        problem = cp.Problem(cp.Minimize(cp.sum(w)), [A.T @ H == K, *cones])
    else:
        # Weights of mean 1 keep the blocks near the identity, which helps both solvers.
        M = [cp.reshape(S @ w, (n, n), order="F") for n, S in block_maps(A, offsets)]
        if letter == "D":
            problem = cp.Problem(cp.Maximize(sum(map(cp.log_det, M))), [cp.sum(w) == count])
        else:
            problem = cp.Problem(cp.Minimize(cp.sum(w)), [B >> np.eye(B.shape[0]) for B in M])
    names = (
        ("eps_abs", "eps_rel") if solver == "SCS" else ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    )
    problem.solve(solver=solver, **dict.fromkeys(names, tol))
    return w.value


def with_picos(A, offsets, letter, c, tol):
    import cvxopt
    import picos

    def constant(matrix):
        entries = sparse.coo_array(matrix)
        parts = (entries.data.tolist(), entries.row.tolist(), entries.col.tolist())
        return picos.Constant(cvxopt.spmatrix(*parts, entries.shape))

    problem, w = picos.Problem(), picos.RealVariable("w", len(offsets) - 1, lower=0)
    if letter in "Ac":
        K = c[:, None] if letter == "c" else stacked_identity(A)
        H = picos.RealVariable("H", (A.shape[0], K.shape[1]))
        problem.add_constraint(constant(A.T) * H == K)
        problem.add_list_of_constraints([abs(H[rows, :]) <= w[i] for i, rows in spans(offsets)])
        problem.minimize = picos.sum(w)
    else:
        M = [(constant(S) * w).reshaped((n, n)) for n, S in block_maps(A, offsets)]
        if letter == "D":
            t = picos.RealVariable("t", len(M))
            problem.add_list_of_constraints([t[b] <= picos.DetRootN(B) for b, B in enumerate(M)])
            problem.add_constraint(picos.sum(w) == len(w))
            problem.maximize = picos.geomean(t)
        else:
            problem.add_list_of_constraints([B >> picos.I(B.shape[0]) for B in M])
            problem.minimize = picos.sum(w)
    problem.solve(solver="cvxopt", rel_ipm_opt_tol=tol, rel_prim_fsb_tol=tol, rel_dual_fsb_tol=tol)
    return np.array(w.value).ravel()


def dense_multiplicative(A, offsets, letter, c, tol):
    """Titterington's algorithm with a dense M, until the equivalence theorem proves 1 − 1e-6."""
    count = len(offsets) - 1
    owners, w = np.repeat(np.arange(count), np.diff(offsets)), np.full(count, 1 / count)
    while True:
        M = A.T @ (A * w[owners, None])
        V = linalg.inv(M.toarray() if sparse.issparse(M) else M)
        AV = A @ V
        scores = np.bincount(owners, ((AV if letter == "A" else A) * AV).sum(axis=1), count)
        if scores @ w >= (1 - 1e-6) * scores.max():
            return w
        w = w * (np.sqrt(scores) if letter == "A" else scores)
        w /= w.sum()


PEERS = {
    "cvxpy-clarabel": functools.partial(with_cvxpy, "CLARABEL"),
    "cvxpy-scs": functools.partial(with_cvxpy, "SCS"),
    "picos-cvxopt": with_picos,
    "dense-multiplicative": dense_multiplicative,
}
