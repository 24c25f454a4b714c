"""The largest eigenvalue of KᵀM⁻K, as a semidefinite program on the blocks of M.

It maximises t subject to S = M(w) − t·G ⪰ 0, where G = KKᵀ. The multiplier N of S is the witness.
Steps take the HKM direction (Helmberg, Rendl, Vanderbei and Wolkowicz; Kojima, Shindoh and Hara;
Monteiro), whose system in the weights is trace(Mᵢ S⁻¹ Mⱼ N): the kernel of the smooth criteria.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._criteria.base import Witness
from ..._information import BlockForm, Hessian, Target
from ..._information.batches import Product
from ..._information.hessian import Curvature
from ..._linalg import (
    block_columns,
    cholesky,
    diagonals,
    invert_lower,
    row_products,
    symmetrised,
    transposed,
)
from ..._objective import Minorant, Term
from ..._types import Array
from .mehrotra import Breakdown, predict_and_correct
from .path import Path, Step
from .search import Iterate

Blocks = list[Array]

_STUCK = 1e-4  # a step this short, or a gap this far above the products, is rounding error


class _Move(NamedTuple):
    step: Step
    t: float
    S: Blocks
    N: Blocks
    is_guess: bool


class EigenvalueSearch:
    """A `Search`, and the `System` of its own steps."""

    def __init__(self, term: Term) -> None:
        K = term.eigenvalue_target
        assert K is not None
        self._term, self._problem = term, term.problem._joined(sparse.csr_array(K.matrix.T))
        self.layout, self.path = self._problem.layout, Path(term.polytope, None)
        roots = self.layout.map(Target(self.layout.partition, K.matrix).block_root)
        M = self._information(self.path.weights())
        seen = (_inverse_factor(m)[1] @ root for m, root in zip(M, roots, strict=True))
        self._scale = max(np.linalg.eigvalsh(transposed(part) @ part).max() for part in seen)
        self.G = [root @ transposed(root) / self._scale for root in roots]
        self.t = 0.5
        self._factorise_slack()
        N = [transposed(inverse) @ inverse for inverse in self.S_whiteners]
        total = _inner(N, self.G)
        self._set_multiplier([part / total for part in N])
        if len(self.path.x):
            gradient = self.path.in_x(-self._scores(self.N))
            self.path.centre_multipliers(gradient, self._problem.size / total)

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

    def iterate(self) -> Iterate:
        """M ⪰ KKᵀ/value, and so value ≥ trace(KKᵀN) / trace(MN) for any N ⪰ 0."""
        N, problem, prices = self.layout.form(self.N_roots), self._term.problem, self.path.prices
        scores, level = self.layout.scores(N), self._scale * _inner(self.N, self.G)
        reach = scores[-1] + problem.polytope.maximum(scores[:-1], prices).bound
        self._proved_gap = max(self._scale * reach / level / max(self.t, 1e-300) - 1, 0.0)

        def evidence(roots: Blocks = self.N_roots) -> tuple[Minorant, Array]:
            groups, own = self.layout.partition.groups, self._problem is problem
            form = N if own else problem.gram(block_columns(groups, roots, problem.size))
            return Minorant(level, scores[-1], scores[:-1], dual=Witness(form, level)), prices

        return Iterate(self.path.weights(), self._proved_gap, evidence)

    def advance(self, aim: float) -> None:
        if self.gap < _STUCK * min(self._proved_gap, 1.0) * self.t:
            raise Breakdown
        predict_and_correct(self)

    @property
    def gap(self) -> float:
        return self.path.gap + _inner(self.S, self.N)

    def factorise(self) -> None:
        layout, V_roots = self.layout, [transposed(whitener) for whitener in self.S_whiteners]
        self.V = [root @ transposed(root) for root in V_roots]
        pull = [symmetrised(V @ G @ N) for V, G, N in zip(self.V, self.G, self.N, strict=True)]
        self.coupling, self.stiffness = self._scores(pull), _inner(pull, self.G)
        if len(self.path.x):
            curvature = Curvature(layout, layout.form(V_roots), layout.form(self.N_roots))
            self.path.take_hessian(curvature - Hessian.outer(self.coupling) / self.stiffness)
            self.path.factorise()

    def direction(self, gap: float, guess: _Move | None, length: float) -> _Move:
        """The step to N = aim − sym(S⁻¹·dS·N), with t eliminated through trace(GN) = 1."""
        path = self.path
        barrier = gap / (len(path.distances) + self._problem.size)
        aims = [barrier * V for V in self.V]
        if guess is not None:
            terms = zip(aims, self.V, guess.S, guess.N, strict=True)
            aims = [aim - symmetrised(V @ dS @ dN) for aim, V, dS, dN in terms]
        lacking, step = (1 - _inner(aims, self.G)) / self.stiffness, path.state()
        if len(path.x):
            scores = 0.0 if guess is None else self._scores(aims)
            path.gradient = path.in_x(-scores - lacking * self.coupling)
            step = path.direction(barrier * len(path.distances), guess and guess.step, 1.0)
        change = path.change_of_weights(step)
        t = lacking + float(self.coupling @ change) / self.stiffness
        S = _moved(self._information(change, 0.0), self.G, -t)
        terms = zip(aims, self.V, S, self.N, strict=True)
        N = [aim - symmetrised(V @ dS @ N) - N for aim, V, dS, N in terms]
        return _Move(step, t, S, N, guess is None)

    def longest(self, move: _Move) -> tuple[float, float]:
        def limit(whiteners: Blocks, changes: Blocks) -> float:
            def shrinkage(index: int) -> float:
                W, product = whiteners[index], whiteners[index] @ changes[index]
                if move.is_guess:  # it is never taken, so the diagonal tells enough
                    return -float(row_products(product, W).min())
                return _shrinkage(product @ transposed(W))

            return 1 / max(*self.layout.map(shrinkage), 1e-30)

        primal, dual = self.path.longest(move.step) if len(self.path.x) else (np.inf, np.inf)
        primal = min(primal, limit(self.S_whiteners, move.S))
        return primal, min(dual, limit(self.N_whiteners, move.N))

    def gap_after(self, move: _Move, primal: float, dual: float) -> float:
        cones = _inner(_moved(self.S, move.S, primal), _moved(self.N, move.N, dual))
        return cones + self.path.gap_after(move.step, primal, dual)

    def share(self, length: float) -> float:
        """The rule of SDPT3 (Toh, Todd and Tütüncü, 1999): the cone's boundary is curved."""
        return 0.9 + 0.09 * length

    def move(self, move: _Move, primal: float, dual: float) -> None:
        if max(primal, dual) < _STUCK:
            raise Breakdown
        self.path.move(move.step, primal, dual)
        self.t += primal * move.t
        self._factorise_slack()
        self._set_multiplier(_moved(self.N, move.N, dual))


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
