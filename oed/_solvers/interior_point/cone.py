"""A largest eigenvalue of KᵀM⁻K as the constraint S = M(w) − t·G ⪰ 0, on the blocks of M.

G is KKᵀ, scaled so that the eigenvalue is at most `scale`/t. The multiplier N of S is the witness.
Steps take the HKM direction (Helmberg, Rendl, Vanderbei and Wolkowicz; Kojima, Shindoh and Hara;
Monteiro), whose system in the weights is trace(Mᵢ S⁻¹ Mⱼ N): the kernel of the smooth criteria.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._criteria.base import Witness
from ..._information import Hessian
from ..._information.dense_blocks import Blocks, DenseBlocks
from ..._linalg import cholesky, diagonals, invert_lower, row_products, symmetrised, transposed
from ..._objective import Term
from ..._types import Array
from .mehrotra import Breakdown


class ConeStep(NamedTuple):
    t: float
    S: Blocks
    N: Blocks
    is_guess: bool


class PartialStep(NamedTuple):
    """A Newton step of a cone, as far as it is known before the change of the weights.

    Attributes:
        gradient: The cone's part of the model's gradient in the weights.
        N: The new multiplier, if S stays as it is.
        t: The change of t, if the weights stay as they are.
    """

    gradient: Array
    N: Blocks
    t: float
    is_guess: bool


class Cone:
    """S and N. What t is worth is the caller's to say: trace(GN) is to equal that price.

    Attributes:
        order: That of S.
    """

    def __init__(self, term: Term, weights: Array) -> None:
        K = term.eigenvalue_target
        assert K is not None
        self._blocks = DenseBlocks(term.problem, K.matrix)
        self.order, roots = self._blocks.order, self._blocks.target_roots
        M = self._blocks.information(weights)
        seen = (_inverse_factor(m)[1] @ root for m, root in zip(M, roots, strict=True))
        self.scale = max(np.linalg.eigvalsh(transposed(part) @ part).max() for part in seen)
        self._G = [root @ transposed(root) / self.scale for root in roots]

    def start(self, weights: Array, t: float, price: float) -> None:
        """Take a t below 1, and the multiple of S⁻¹ that has this price."""
        self.t = t
        self._factorise_slack(weights)
        N = [transposed(inverse) @ inverse for inverse in self._S_whiteners]
        total = _inner(N, self._G) / price
        self._set_multiplier([part / total for part in N])

    def _factorise_slack(self, weights: Array) -> None:
        self._S = _moved(self._blocks.information(weights), self._G, -self.t)
        self._S_whiteners = [_inverse_factor(S)[1] for S in self._S]

    def _set_multiplier(self, N: Blocks) -> None:
        self._N_roots, self._N_whiteners = map(list, zip(*map(_inverse_factor, N), strict=True))
        self._N = N

    @property
    def gap(self) -> float:
        return _inner(self._S, self._N)

    @property
    def price(self) -> float:
        return _inner(self._N, self._G)

    @property
    def gradient(self) -> Array:
        """Of the Lagrangian, in the weights."""
        return -self._blocks.scores(self._N)

    def evidence(self) -> tuple[Array, Callable[[], Witness]]:
        """The scores of N, with the prior's last, and a function that makes it a witness.

        M ⪰ KKᵀ/value, and so value ≥ trace(KKᵀN) / trace(MN) for any N ⪰ 0.
        """
        roots, level = self._N_roots, self.scale * self.price
        return self._blocks.scores_of_roots(roots), lambda: Witness(self._blocks.gram(roots), level)

    def factorise(self, bend: float = 0.0) -> None:
        """Prepare a step, where the price falls by `bend` for each unit that t rises."""
        self._V = [transposed(whitener) @ whitener for whitener in self._S_whiteners]
        blocks = zip(self._V, self._G, self._N, strict=True)
        response = [symmetrised(V @ G @ N) for V, G, N in blocks]  # of N, to a rise of t
        self._coupling = self._blocks.scores(response)
        self._stiffness = _inner(response, self._G) + bend

    def hessian(self) -> Hessian:
        """In the weights, with t eliminated."""
        V_roots = [transposed(whitener) for whitener in self._S_whiteners]
        curvature = self._blocks.curvature(V_roots, self._N_roots)
        return curvature - Hessian.outer(self._coupling) / self._stiffness

    def aim(
        self, barrier: float, price: float, guess: ConeStep | None, length: float
    ) -> PartialStep:
        """Towards SN = barrier·I, less the products of `length` times a guess."""
        aims = [barrier * V for V in self._V]
        if guess is not None:
            terms = zip(aims, self._V, guess.S, guess.N, strict=True)
            aims = [aim - length * symmetrised(V @ dS @ dN) for aim, V, dS, dN in terms]
        t = (price - _inner(aims, self._G)) / self._stiffness
        scores = self._blocks.scores(aims) if barrier or guess is not None else 0.0
        return PartialStep(-scores - t * self._coupling, aims, t, guess is None)

    def step(self, aim: PartialStep, change: Array) -> ConeStep:
        """The step to N = aim − sym(S⁻¹·dS·N) that goes with this change of the weights."""
        t = aim.t + float(self._coupling @ change) / self._stiffness
        S = _moved(self._blocks.information(change, 0.0), self._G, -t)
        terms = zip(aim.N, self._V, S, self._N, strict=True)
        N = [aimed - symmetrised(V @ dS @ N) - N for aimed, V, dS, N in terms]
        return ConeStep(t, S, N, aim.is_guess)

    def longest(self, step: ConeStep) -> tuple[float, float]:
        def limit(whiteners: Blocks, changes: Blocks) -> float:
            def shrinkage(index: int) -> float:
                W, product = whiteners[index], whiteners[index] @ changes[index]
                if step.is_guess:  # it is never taken, so the diagonal tells enough
                    return -float(row_products(product, W).min())
                return _shrinkage(product @ transposed(W))

            return 1 / max(*self._blocks.map(shrinkage), 1e-30)

        return limit(self._S_whiteners, step.S), limit(self._N_whiteners, step.N)

    def gap_after(self, step: ConeStep, primal: float, dual: float) -> float:
        return _inner(_moved(self._S, step.S, primal), _moved(self._N, step.N, dual))

    def move(self, step: ConeStep, weights: Array, primal: float, dual: float) -> None:
        """`weights` are those after the step."""
        self.t += primal * step.t
        self._factorise_slack(weights)
        self._set_multiplier(_moved(self._N, step.N, dual))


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
