"""The conic route against hand-written CVXPY: A and D for a full quadratic on the 7⁴ grid.

    python examples/benchmarks/conic.py [--backends clarabel scs cvxopt] [--levels 7] [--limit 6]

Each run has a process of its own, and is timed in CPU seconds from the rows to the weights. A CVXPY
model starts at a loose tolerance, and only its first solve with an efficiency of 1 − 1e-6 counts.
`oed` is timed with all its solves and its proof. A model is stopped once it has taken `patience`
times as long as the fastest so far. Times are the best of three. This needs Linux.
"""

import itertools
import math
import multiprocessing
import os
import resource
import signal
import time
import warnings

import cvxpy as cp
import numpy as np
from harness import header, new_parser, row
from inputs import full_quadratic

import oed

TOL = 1e-6
TOLERANCES = {
    "clarabel": ("tol_feas", "tol_gap_abs", "tol_gap_rel"),
    "scs": ("eps_abs", "eps_rel"),
    "cvxopt": ("abstol", "reltol", "feastol"),
}
MOST_BYTES = 3 * 2**30


def information(X, w):
    size = X.shape[1]
    squares = (X[:, :, None] * X[:, None, :]).reshape(len(X), -1)
    return cp.reshape(squares.T @ w, (size, size), order="C")


def matrix_inequality(X, w, letter):
    size, M = X.shape[1], information(X, w)
    if letter == "A":
        Y = cp.Variable((size, size), symmetric=True)
        return cp.trace(Y), [cp.bmat([[M, np.eye(size)], [np.eye(size), Y]]) >> 0]
    J = cp.vec_to_upper_tri(cp.Variable(size * (size + 1) // 2)).T
    return -cp.geo_mean(cp.diag(J)), [cp.bmat([[M, J], [J.T, cp.diag(cp.diag(J))]]) >> 0]


def log_det(X, w, letter):
    return -cp.log_det(information(X, w)), []


def matrix_frac(X, w, letter):
    return cp.matrix_frac(np.eye(X.shape[1]), information(X, w)), []


def socp(X, w, letter):
    count, size = X.shape
    H = cp.Variable((count, size))
    if letter == "A":  # the paper's (2), whose μ are the weights up to a factor
        return cp.sum(w), [np.eye(size) == X.T @ H, cp.SOC(w, H, axis=1)]
    J = cp.vec_to_upper_tri(cp.Variable(size * (size + 1) // 2)).T
    t = cp.Variable((count, size))
    cones = [cp.SOC(t[:, j] + w, cp.vstack([2 * H[:, j], t[:, j] - w])) for j in range(size)]
    return -cp.geo_mean(cp.diag(J)), [X.T @ H == J, cp.sum(t, axis=0) <= cp.diag(J), *cones]


MODELS = {"A": [matrix_inequality, matrix_frac, socp], "D": [matrix_inequality, log_det, socp]}


def with_oed(X, letter, backend):
    return oed.Design(oed.Candidates.from_rows(X), letter).solve(backend, tol=TOL).weights


def with_cvxpy(X, letter, backend, model, tol):
    w = cp.Variable(len(X), nonneg=True)
    objective, constraints = model(X, w, letter)
    if (model, letter) != (socp, "A"):
        constraints.append(cp.sum(w) == 1)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(backend.upper(), **dict.fromkeys(TOLERANCES[backend], tol))
    return w.value


def value(X, weights, letter):
    weights = np.maximum(weights, 0)
    variances = 1 / np.linalg.eigvalsh(X.T * (weights / weights.sum()) @ X)
    return variances.sum() if letter == "A" else np.exp(np.log(variances).mean())


def timed(limit, function, *arguments):
    """The CPU seconds and the weights; or why there are none, as text."""

    def run():
        warnings.simplefilter("ignore")
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
        signal.setitimer(signal.ITIMER_PROF, limit)  # its signal ends the process
        started = time.process_time()
        try:
            weights = function(*arguments)
            sender.send("failed" if weights is None else (time.process_time() - started, weights))
        except (MemoryError, OverflowError):  # the latter from a dense matrix of 2³¹ entries
            sender.send("out of memory")
        except cp.SolverError as error:
            sender.send("not supported" if "cannot solve" in str(error) else "failed")

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=run)
    process.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        process.join()
        return f"over {limit:.1f} s" if process.exitcode == -signal.SIGPROF else "crashed"
    finally:
        process.join()


def fastest(first, limit, function, *arguments):
    """The least seconds of a run that has been timed once, and of two repeats."""
    repeats = [timed(limit, function, *arguments) for _ in range(2)]
    return min(found[0] for found in [first, *repeats] if not isinstance(found, str))


def best_effort(X, letter, backend, model, optimum, limit):
    """The seconds of the first solve that is accurate enough, and a note on it."""
    for tol in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9):
        found = timed(limit, with_cvxpy, X, letter, backend, model, tol)
        if isinstance(found, str):
            return math.inf, found
        if optimum / value(X, found[1], letter) >= 1 - TOL:
            seconds = fastest(found, limit, with_cvxpy, X, letter, backend, model, tol)
            return seconds, f"{seconds:.2f} s at tolerance {tol:g}"
    return math.inf, "not accurate"


def own_effort(X, letter, backend, optimum, limit):
    found = timed(limit, with_oed, X, letter, backend)
    if isinstance(found, str):
        return found
    if optimum / value(X, found[1], letter) < 1 - TOL:
        return "not accurate"
    return f"{fastest(found, limit, with_oed, X, letter, backend):.2f} s"


def warm_up(backends):
    """Import whatever a first solve would."""
    X = full_quadratic(3, factors=1)
    for letter, backend in itertools.product("AD", backends):
        with_oed(X, letter, backend)
        with_cvxpy(X, letter, backend, matrix_inequality, 1e-6)


def main():
    parser = new_parser(__doc__)
    parser.add_argument("--backends", nargs="+", choices=TOLERANCES, default=list(TOLERANCES))
    parser.add_argument("--levels", type=int, default=7)
    parser.add_argument("--patience", type=float, default=1.5)
    parser.add_argument("--limit", type=float, default=6.0, help="the most seconds for one run")
    options = parser.parse_args()
    os.environ["RAYON_NUM_THREADS"] = "1"  # Clarabel's idle threads would count as CPU time
    warm_up(options.backends)
    X = full_quadratic(options.levels, factors=4)
    header("Criterion", "Backend", "Model", "CPU time")
    for letter, backend in itertools.product("AD", options.backends):
        optimum = oed.Design(oed.Candidates.from_rows(X), letter).solve(tol=1e-9).lower_bound
        note = own_effort(X, letter, backend, optimum, options.limit)
        row(letter, backend, "`oed`", note)
        limit = options.limit
        for model in MODELS[letter]:
            seconds, note = best_effort(X, letter, backend, model, optimum, limit)
            limit = min(limit, options.patience * seconds)
            row(letter, backend, f"CVXPY, {model.__name__}", note)


if __name__ == "__main__":
    main()
