"""The largest eigenvalue of KᵀM⁻K, as a semidefinite program: maximise the t of its `Cone`."""

from typing import NamedTuple

import numpy as np

from ..._objective import Minorant, Term
from ..._types import Array
from ..starts import Warm
from .cone import Cone, ConeStep
from .mehrotra import Breakdown, predict_and_correct
from .path import Path, PathStep
from .search import Iterate

_STUCK = 1e-4  # a step this short, or a gap this far above the products, is rounding error
_COUNTLESS = 1e9  # products of conjugate gradients, beside which any direct solver that fits wins


class _JointStep(NamedTuple):
    step: PathStep
    cone: ConeStep


class EigenvalueSearch:
    """A `Search`, and the `System` of its own steps."""

    def __init__(self, term: Term, start: Warm | None) -> None:
        near = start if start is not None and start.is_near else None
        self._polytope, self._path = term.polytope, Path(term.polytope, near)
        weights = self._path.weights()
        self._cone = Cone(term, weights)
        self._cone.start(weights, 0.5 if near is None else 1 - near.inward, 1.0)
        if len(self._path.x):
            self._path.centre_multipliers(self._path.in_x(self._cone.gradient), self._cone.gap)

    def iterate(self) -> Iterate:
        cone, prices = self._cone, self._path.prices
        scores, witness = cone.evidence()
        reach = scores[-1] + self._polytope.maximum(scores[:-1], prices).bound
        self._proved_gap = max(reach / cone.price / max(cone.t, 1e-300) - 1, 0.0)

        def evidence() -> tuple[Minorant, Array]:
            dual = witness()
            return Minorant(dual.level, scores[-1], scores[:-1], dual=dual), prices

        value = cone.scale / cone.t if cone.t > 0 else np.inf
        bound = cone.scale * cone.price / reach
        return Iterate(self._path.weights(), self._proved_gap, value, bound, evidence)

    def advance(self, aim: float) -> None:
        if self.gap < _STUCK * min(self._proved_gap, 1.0) * self._cone.t:
            raise Breakdown
        predict_and_correct(self)

    @property
    def gap(self) -> float:
        return self._path.gap + self._cone.gap

    def factorise(self) -> None:
        path = self._path
        self._cone.factorise()
        path.release()
        if path.experience.has_run_out:  # no line search mends an inexact step here
            path.experience = path.experience._replace(products=_COUNTLESS)
        if len(path.x):
            path.take_hessian(self._cone.hessian())
            path.factorise()

    def direction(self, gap: float, guess: _JointStep | None, length: float) -> _JointStep:
        path, cone = self._path, self._cone
        barrier = gap / (len(path.distances) + cone.order)
        aim = cone.aim(barrier, 1.0, guess and guess.cone, 1.0)
        step = path.state()
        if len(path.x):
            path.gradient = path.in_x(aim.gradient)
            step = path.direction(barrier * len(path.distances), guess and guess.step, 1.0)
        return _JointStep(step, cone.step(aim, path.change_of_weights(step)))

    def longest(self, move: _JointStep) -> tuple[float, float]:
        primal, dual = self._path.longest(move.step) if len(self._path.x) else (np.inf, np.inf)
        in_cone = self._cone.longest(move.cone)
        return min(primal, in_cone[0]), min(dual, in_cone[1])

    def gap_after(self, move: _JointStep, primal: float, dual: float) -> float:
        in_cone = self._cone.gap_after(move.cone, primal, dual)
        return in_cone + self._path.gap_after(move.step, primal, dual)

    def step_fraction(self, length: float) -> float:
        """The rule of SDPT3 (Toh, Todd and Tütüncü, 1999): the cone's boundary is curved."""
        return 0.9 + 0.09 * length

    def move(self, move: _JointStep, primal: float, dual: float) -> None:
        if max(primal, dual) < _STUCK:
            raise Breakdown
        self._path.move(move.step, primal, dual)
        self._cone.move(move.cone, self._path.weights(), primal, dual)
