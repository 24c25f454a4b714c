"""E-optimality by a primal-dual interior-point method on the blocks of M.

It maximises t subject to S = M(w) − t·KKᵀ ⪰ 0. With N the multiplier of S, the Newton system in
the weights is trace(Mᵢ S⁻¹ Mⱼ N): the same kernel as for the smooth criteria.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._information import BlockForm, Problem, Target
from ..._information.batches import Product
from ..._linalg import (
    block_columns,
    cholesky,
    diagonals,
    invert_lower,
    symmetrised,
    transposed,
)
from ..._types import Array, Sparse
from .path import Breakdown, Path, Step

_MOST_ITERATIONS = 100
Blocks = list[Array]


class Iterate(NamedTuple):
    """A feasible design whose inefficiency is at most `gap`, and the root U of its witness."""

    weights: Array
    gap: float
    groups: list[Array]
    roots: Blocks

    def root(self, size: int) -> Sparse:
        return block_columns(self.groups, self.roots, size)


class _Move(NamedTuple):
    step: Step
    t: float
    S: Blocks
    N: Blocks


def iterates(problem: Problem, target: Target) -> Iterator[Iterate]:
    """Yield ever better designs, until rounding stops the progress."""
    joined = problem._joined(sparse.csr_array(target.matrix.T))
    search = _Search(joined, Target(joined.layout.partition, target.matrix))
    for _ in range(_MOST_ITERATIONS):
        yield (iterate := search.iterate())
        if search.complementarity < 1e-4 * iterate.gap * search.t:
            return  # what is left of the gap is rounding error in N
        try:
            search.advance()
        except Breakdown:
            return


class _Search:
    def __init__(self, problem: Problem, target: Target) -> None:
        self.problem, self.layout = problem, problem.layout
        self.path = Path(problem.polytope, None)
        roots = self.layout.map(target.block_root)
        M = self._information(self.path.weights())
        seen = (_inverse_factor(m)[1] @ root for m, root in zip(M, roots, strict=True))
        scale = max(np.linalg.eigvalsh(transposed(part) @ part).max() for part in seen)
        self.G = [root @ transposed(root) / scale for root in roots]
        self.t = 0.5
        self._factorise_slack()
        N = [transposed(inverse) @ inverse for inverse in self.S_whiteners]
        total = _inner(N, self.G)
        self._set_multiplier([part / total for part in N])
        if len(self.path.x):
            gradient = self.path.gradient(-self._scores(self.N))
            self.path.centre_multipliers(gradient, problem.size / total)

    def _information(self, weights: Array, prior: float = 1.0) -> Blocks:
        extended = np.append(weights, prior)
        return self.layout.map(lambda index: self.layout.batches[index].information(extended))

    def _scores(self, N: Blocks) -> Array:
        form = BlockForm(self.layout.partition, [Product(part, None) for part in N])
        return self.layout.scores(form)[:-1]

    def _factorise_slack(self) -> None:
        self.S = _moved(self._information(self.path.weights()), self.G, -self.t)
        self.S_whiteners = [_inverse_factor(S)[1] for S in self.S]

    def _set_multiplier(self, N: Blocks) -> None:
        self.N_roots, self.N_whiteners = map(list, zip(*map(_inverse_factor, N), strict=True))
        self.N = N

    @property
    def complementarity(self) -> float:
        return self.path.gap + _inner(self.S, self.N)

    def iterate(self) -> Iterate:
        scores = self.layout.scores(self.layout.form(self.N_roots))
        reach = scores[-1] + self.problem.polytope.maximum(scores[:-1], self.path.prices).bound
        gap = 1 - self.t * _inner(self.N, self.G) / reach
        return Iterate(self.path.weights(), gap, self.layout.partition.groups, self.N_roots)

    def advance(self) -> None:
        path, layout = self.path, self.layout
        V_roots = [transposed(whitener) for whitener in self.S_whiteners]
        self.V = [root @ transposed(root) for root in V_roots]
        pull = [symmetrised(V @ G @ N) for V, G, N in zip(self.V, self.G, self.N, strict=True)]
        self.coupling, self.stiffness = self._scores(pull), _inner(pull, self.G)
        if len(path.x):
            hessian = layout.curvature(layout.form(V_roots), layout.form(self.N_roots))
            hessian -= np.outer(self.coupling, self.coupling / self.stiffness)
            path.factorise(path.hessian(hessian))

        guess = self._direction([np.zeros_like(N) for N in self.N], 0.0)
        primal, dual = (min(1.0, length) for length in self._longest(guess))
        gap = self.complementarity
        after = _inner(_moved(self.S, guess.S, primal), _moved(self.N, guess.N, dual))
        after += path.gap_after(guess.step, primal, dual)
        shortest = min(primal, dual)
        power = max(1.0, 3 * shortest**2)
        barrier = gap * (max(after, 0.0) / gap) ** power / (len(path.distances) + self.problem.size)
        aims = [
            barrier * V - symmetrised(V @ S @ N)
            for V, S, N in zip(self.V, guess.S, guess.N, strict=True)
        ]
        move = self._direction(aims, barrier - guess.step.distances * guess.step.multipliers)
        primal, dual = (
            min(1.0, (0.9 + 0.09 * shortest) * length) for length in self._longest(move)
        )
        if max(primal, dual) < 1e-4:
            raise Breakdown
        path.move(move.step, primal, dual)
        self.t += primal * move.t
        self._factorise_slack()
        self._set_multiplier(_moved(self.N, move.N, dual))

    def _direction(self, aims: Blocks, products: Array | float) -> _Move:
        """The step to N = aim − sym(S⁻¹·dS·N), with t eliminated through trace(GN) = 1."""
        path = self.path
        lacking = (1 - _inner(aims, self.G)) / self.stiffness
        step = path.state()
        if len(path.x):
            gradient = path.gradient(-self._scores(aims) - lacking * self.coupling)
            step = path.direction(gradient, products)
        change = path.change_of_weights(step)
        t = lacking + float(self.coupling @ change) / self.stiffness
        gained, lost = (self._information(np.maximum(part, 0.0), 0.0) for part in (change, -change))
        S = [more - less - t * G for more, less, G in zip(gained, lost, self.G, strict=True)]
        terms = zip(aims, self.V, S, self.N, strict=True)
        return _Move(step, t, S, [aim - symmetrised(V @ dS @ N) - N for aim, V, dS, N in terms])

    def _longest(self, move: _Move) -> tuple[float, float]:
        def limit(whiteners: Blocks, changes: Blocks) -> float:
            def shrinkage(index: int) -> float:
                W = whiteners[index]
                change = W @ changes[index] @ transposed(W)
                return _shrinkage(change)

            return 1 / max(*self.layout.map(shrinkage), 1e-30)

        primal, dual = self.path.longest(move.step) if len(self.path.x) else (np.inf, np.inf)
        return min(primal, limit(self.S_whiteners, move.S)), min(
            dual, limit(self.N_whiteners, move.N)
        )


def _shrinkage(changes: Array) -> float:
    """Minus the least eigenvalue of a stack, or a little more."""
    order = changes.shape[1]
    if order == 1:
        return -float(changes.min())
    if order < 16:
        return -float(np.linalg.eigvalsh(changes).min())
    # Cholesky is ten times cheaper than eigenvalues, and shows which blocks need none.
    most, identity = 0.5, np.eye(order)
    for block in changes[np.argsort(diagonals(changes).min(axis=1))]:
        if lapack.dpotrf(block + most * identity, overwrite_a=1, clean=0)[1]:
            most = -1.001 * float(np.linalg.eigvalsh(block)[0])
    return most


def _inverse_factor(stack: Array) -> tuple[Array, Array]:
    if (lower := cholesky(stack)) is None:
        raise Breakdown
    return lower, invert_lower(lower)


def _inner(left: Blocks, right: Blocks) -> float:
    return float(sum(map(np.vdot, left, right)))


def _moved(blocks: Blocks, changes: Blocks, length: float) -> Blocks:
    return [block + length * change for block, change in zip(blocks, changes, strict=True)]
