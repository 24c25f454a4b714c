"""Newton's method along an interior path, for objectives with derivatives.

Each iteration takes a few predictor-corrector steps on the quadratic model of log(value), then
searches the line on the barrier function. Weights stay positive, so M stays regular and the bound
stays sharp even if the optimal M is singular.
"""

import numpy as np

from .linear import STEP_CALLS, LinearSolver
from .mehrotra import Breakdown
from .path import PathStep
from .position import Position
from .search import BACKTRACKING, Iterate

ARMIJO = 1e-4  # the fraction of the predicted decrease that a step must achieve

_MOST_INNER_STEPS = 6  # on one quadratic model; a test says that they save iterations


class SmoothSearch:
    """A `Search` with the true Hessian."""

    def __init__(self, position: Position) -> None:
        self._position = position

    def iterate(self) -> Iterate:
        return self._position.iterate()

    def advance(self, aim: float) -> None:
        if not self._position.warm_up(aim):
            self._descend(aim)

    def _descend(self, aim: float) -> None:
        position = self._position
        known = min(position.gap, 1.0)
        floor = max(aim / 4, known * min(0.01, known))
        solver = position.path.take_hessian(position.point.hessian, position.flattening())
        steps = self._inner_steps(solver)
        del solver  # the largest problems have no room for it beside the next evaluation
        step, barrier = position.minimise_model(floor, steps)
        position.accept(step, self._search_line(step, barrier))

    def _inner_steps(self, solver: LinearSolver) -> int:
        """The dearer a Hessian is beside one step, the more steps it is used for."""
        shape = self._position.objective.shape
        if shape.hessian < STEP_CALLS:
            return 1
        once, each = solver.work(solver.hessian, self._position.path.experience.products)
        dearness = (once + shape.evaluation) / (each + STEP_CALLS)
        return min(1 + int(np.log2(max(dearness, 1))), _MOST_INNER_STEPS)

    def _search_line(self, step: PathStep, barrier: float) -> float:
        position = self._position
        before, slope = position.point.value, min(position.slope(step, barrier), 0.0)
        for length in BACKTRACKING:
            if position.try_step(step, length, barrier, before) <= ARMIJO * length * slope + 1e-12:
                return length
        raise Breakdown
