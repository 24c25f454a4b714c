"""Newton's method along an interior path, for objectives with derivatives.

Each iteration takes a few predictor-corrector steps on the quadratic model of log(value), then
searches the line on the barrier function. Weights stay positive, so M stays regular and the bound
stays sharp even if the optimal M is singular.
"""

import numpy as np

from .linear import STEP_CALLS, LinearSolver
from .mehrotra import Breakdown
from .path import Step
from .position import Position
from .search import Iterate

ARMIJO = 1e-4  # the share of the predicted decrease that a step must achieve

_MOST_INNER_STEPS = 6  # on one quadratic model; a test says that they save iterations


class SmoothSearch:
    def __init__(self, position: Position) -> None:
        self._position = position

    def iterate(self) -> Iterate:
        return self._position.iterate()

    def advance(self, aim: float) -> None:
        position = self._position
        if position.warm_up(aim):
            return
        known = min(position.gap, 1.0)
        steps = self._inner_steps(
            position.path.take_hessian(position.point.hessian, position.flattening())
        )
        step, barrier = position.minimise_model(max(aim / 4, known * min(0.01, known)), steps)
        position.accept(step, self._search_line(step, barrier))

    def _inner_steps(self, solver: LinearSolver) -> int:
        """The dearer a Hessian is beside one step, the more steps it is used for."""
        shape = self._position.objective.shape
        if shape.hessian < STEP_CALLS:
            return 1
        once, each = solver.work(solver.hessian, self._position.path.experience.products)
        dearness = (once + shape.evaluation) / (each + STEP_CALLS)
        return min(1 + int(np.log2(max(dearness, 1))), _MOST_INNER_STEPS)

    def _search_line(self, step: Step, barrier: float) -> float:
        position = self._position
        before, slope = position.point.value, min(position.slope(step, barrier), 0.0)
        # A full step that fails has usually gone only a little too near the boundary.
        for length in (1.0, 0.8, *0.5 ** np.arange(1, 19)):
            if position.try_step(step, length, barrier, before) <= ARMIJO * length * slope + 1e-12:
                return float(length)
        raise Breakdown
