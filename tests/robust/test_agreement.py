"""Seeded small problems: Newton, the backends and a direct evaluation must agree."""

import itertools

import numpy as np
import oracle
import pytest

import oed
from oed.robust import bayesian, maximin

COUNT = 9
KINDS = ["geometric", "arithmetic", "relative", "plain"]


def scenario(rng, letters, total, integer=False):
    """A design on some of the candidates in any order, and its value in the shared weights."""
    size, letter = rng.integers(2, 4), rng.choice(list(letters))
    names = rng.permutation(COUNT)[: COUNT - rng.integers(2)]
    X = rng.normal(size=(len(names), rng.integers(1, 3), size)) * 10 ** rng.uniform(-1, 1)
    prior = rng.normal(size=(rng.integers(2), size))
    K = rng.normal(size=(size, 2)) if rng.random() < 0.5 else np.eye(size)
    experiments = [oed.Experiment(x, name=f"x{name}") for x, name in zip(X, names, strict=True)]
    known = oed.Experiment(prior) if len(prior) else None
    criterion = oracle.CRITERIA[letter](K)
    design = oed.Design(experiments, criterion, prior=known, total=total, integer=integer)

    def value(plan):
        M = prior.T @ prior + sum(
            plan.get(f"x{n}", 0) * x.T @ x for n, x in zip(names, X, strict=True)
        )
        estimable = (
            np.linalg.matrix_rank(np.hstack([M, K * M.max()])) == np.linalg.matrix_rank(M) > 0
        )
        return oracle.value(letter, M, K) if estimable else np.inf

    return design, value


def combine(rng, kind, parts, optimum=lambda design, value: design.solve(tol=1e-9).value):
    designs, values = zip(*parts, strict=True)
    shares = rng.dirichlet(np.ones(len(parts)))
    if kind in ("relative", "plain"):
        optima = [optimum(*part) if kind == "relative" else 1 for part in parts]
        design = maximin(designs, relative=kind == "relative")
        return design, lambda w: max(f(w) / best for f, best in zip(values, optima, strict=True))
    design = bayesian(designs, shares, mean=kind)
    if kind == "arithmetic":
        return design, lambda w: shares @ [f(w) for f in values]
    return design, lambda w: np.exp(shares @ np.log([f(w) for f in values]))


def check(design, value, solvers=("newton", "clarabel")):
    solutions = [
        design.solve(solver, tol=1e-6 if solver == "newton" else 1e-5) for solver in solvers
    ]
    for solution in solutions:
        assert solution.status == "optimal"
        assert solution.value == pytest.approx(value(solution.support), rel=1e-7)
        assert solution.lower_bound <= min(value(each.support) for each in solutions) * (1 + 1e-8)
    return solutions


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("letters", ["A", "D", "ADE"])
@pytest.mark.parametrize("kind", KINDS)
def test_scenarios_with_priors_and_constraints(kind, letters, seed):
    rng = np.random.default_rng([seed, len(letters)])
    design, value = combine(rng, kind, [scenario(rng, letters, 2.0) for _ in range(2 + seed)])
    if seed % 2:
        design = design.subject_to(design.w <= 0.5, design.w[:3].sum() >= 0.9)
    check(design, value)


@pytest.mark.parametrize("solver", ["cvxopt", "scs"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_other_backends(kind, solver):
    rng = np.random.default_rng(1)
    check(*combine(rng, kind, [scenario(rng, "ADE", 1.0) for _ in range(3)]), ("newton", solver))


@pytest.mark.parametrize(("outer", "inner"), list(itertools.product(KINDS, repeat=2)))
def test_nested(outer, inner):
    rng = np.random.default_rng([KINDS.index(outer), KINDS.index(inner)])
    parts = [combine(rng, inner, [scenario(rng, "AD", 1.0) for _ in range(3)]) for _ in range(2)]
    check(*combine(rng, outer, [*parts, scenario(rng, "ADE", 1.0)]))


@pytest.mark.parametrize("seed", range(12))
def test_limits(seed):
    """The shares are those of a design that is known, so they can be met."""
    rng = np.random.default_rng(seed)
    design, value = combine(rng, KINDS[seed % 4], [scenario(rng, "ADE", 1.0) for _ in range(2)])
    others = [scenario(rng, "ADE", 1.0) for _ in range(1 + seed % 2)]
    plan = dict.fromkeys(design.candidates.names, 1 / len(design.candidates))
    limits = [o.efficiency >= o.solve().value / f(plan) for o, f in others]
    for solution in check(design.subject_to(limits), value):
        assert all(f(solution.support) <= f(plan) * (1 + 2e-6) for _, f in others)


@pytest.mark.parametrize("limit", [False, True])
@pytest.mark.parametrize("solver", ["auto", "newton"])
@pytest.mark.parametrize("kind", KINDS)
def test_whole_runs_against_enumeration(kind, solver, limit):
    rng, names = np.random.default_rng(KINDS.index(kind)), [f"x{i}" for i in range(COUNT)]
    parts = [scenario(rng, "ADE", 4, True) for _ in range(4)]
    chosen = itertools.combinations_with_replacement(names, 4)
    plans = [{name: runs.count(name) for name in runs} for runs in chosen]
    design, value = combine(rng, kind, parts[:3], lambda _, f: min(map(f, plans)))
    plans = [plan for plan in plans if plan.keys() <= set(design.candidates.names)]
    if limit:
        other, f = parts[3]
        cap = other.solve().value / 0.6
        design, plans = (
            design.subject_to(other.efficiency >= 0.6),
            [p for p in plans if f(p) <= cap],
        )
    solution = design.solve(solver)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(min(map(value, plans)), rel=1e-6)
