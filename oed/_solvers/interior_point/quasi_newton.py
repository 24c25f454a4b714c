"""The same path as Newton's, with an estimate in place of the Hessian.

It takes some five times the iterations, but each is little more than one evaluation. That pays
where M is cheap to factorise and the Hessian is dear, as on large sparse models.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._objective import Objective, Point
from .choice import least_work
from .mehrotra import Breakdown, predict_and_correct
from .path import Path, PathStep
from .position import Position
from .scaled import Scaled
from .secants import Secants, SecantSystem
from .smooth import ARMIJO, SmoothSearch

_ITERATIONS = 80  # of this method, as a rule
_NEWTON_ITERATIONS = 10
_NEWTON_PRODUCTS = 40.0  # in each of those, if by conjugate gradients
_WORTH_CHOOSING = 3e7  # floating-point operations of a dense Newton step
_MEMORIES = (15, 30, 60)  # steps to remember
_MOST_REMEMBERED = 2_000_000  # entries of those, each of which takes some 80 bytes in a step
_OVERHEAD = 0.25  # of an evaluation, that a longer memory may bring a step to
_INNER_STEPS, _STEPS = 4, 1.8  # on one estimate: at most, and as a rule
_BARRIER = 1e-3  # of the gap; a larger one moves the target, a smaller one lets weights stick
_WIDE_BARRIER, _LARGEST_BARRIER = 1e-2, 0.3  # of the squared gap, which weights near zero widen
_NEAR_FLOOR = 3.0  # times the barrier that is aimed at
_TO_BOUNDARY = 0.99  # of the way
_NOISE = 1e-9  # changes of log(value) below which only the gradient tells a good step
_MOST_TRIALS = 6
_WINDOW = 30  # iterations, over which the rate of progress is judged
_STILL_FALLING = 0.02  # the fall of log(value) over a window that shows progress by itself
_TRIAL, _LONGEST_TRIAL = 0.15, 200  # the part of Newton's work that is risked; in iterations
_MOST_ITERATIONS = 5000


class Budget(NamedTuple):
    """The floating-point operations of one iteration, and of a whole solve by Newton's method.

    Attributes:
        memory: How many steps the estimate can rest on, before it costs much beside an evaluation.
    """

    iteration: float
    newton: float
    memory: int = _MEMORIES[0]


def budget_if_cheaper(objective: Objective, point: Point) -> Budget | None:
    """None where Newton's method is expected to take less work."""
    shape, form = objective.shape, objective.polytope.standard
    count = len(form.free)
    if not count or shape.hessian + count**3 / 3 < _WORTH_CHOOSING:
        return None
    if shape.entries <= shape.parameters:
        return None  # on a diagonal M the candidates overlap so much that the estimate stalls
    hessian, evaluation = point.hessian, 2 * shape.evaluation  # with the gradient
    steps = {memory: _STEPS * SecantSystem.work(form.normal, memory) for memory in _MEMORIES}
    fitting = (memory for memory in _MEMORIES if memory * count <= _MOST_REMEMBERED)
    affordable = (memory for memory in fitting if steps[memory] <= _OVERHEAD * evaluation)
    memory = max(affordable, default=_MEMORIES[0])
    iteration = evaluation + hessian.costs.diagonal + steps[memory]
    scaled = Scaled(hessian, form.free, objective.count, np.ones(count))
    system = least_work(scaled, form.normal, _NEWTON_PRODUCTS)
    newton = _NEWTON_ITERATIONS * float(evaluation + system)
    return Budget(iteration, newton, memory) if _ITERATIONS * iteration < newton else None


def beats_any_working_set(objective: Objective, budget: Budget) -> bool:
    """Whether Newton's method would take more work even on a few of the candidates."""
    return _ITERATIONS * budget.iteration < _NEWTON_ITERATIONS * objective.shape.least_hessian


class QuasiNewtonSearch(SmoothSearch):
    """A `Search` that watches its own progress, and breaks down once Newton's would end sooner."""

    def __init__(self, position: Position, budget: Budget) -> None:
        super().__init__(position)
        self._budget = budget
        self._secants = Secants(position.path.count, budget.memory)
        self._least_gaps, self._logs = [position.gap], [position.point.log]

    def _descend(self, aim: float) -> None:
        position = self._position
        if position.point.has_dear_gradient or self._has_stalled(aim):
            raise Breakdown
        try:
            self._step(aim)
        except (Breakdown, np.linalg.LinAlgError):
            if not len(self._secants):
                raise
            self._secants.forget()  # the diagonal alone still gives a descent
            position.evaluate(position.path.x)
        self._least_gaps.append(min(self._least_gaps[-1], position.gap))
        self._logs.append(position.point.log)

    def _step(self, aim: float) -> None:
        position, path = self._position, self._position.path
        diagonal = path.scaled(position.point.hessian, position.flattening()).diagonal()
        diagonal = np.maximum(diagonal, 1e-12 * (np.median(diagonal) or diagonal.mean()))
        path.solver = self._secants.system(diagonal, path.rows)
        gap = position.gap
        floor = min(max(aim / 4, _BARRIER * gap, _WIDE_BARRIER * gap**2), _LARGEST_BARRIER)
        step, barrier = position.minimise_model(floor, _INNER_STEPS, _step_towards)
        before = position.gradient
        length = self._search_line(step, barrier)
        position.accept(step, length)
        change = position.gradient - before
        self._secants.learn(length * step.x[: path.count], change[: path.count])

    def _has_stalled(self, aim: float) -> bool:
        """Whether, at the rate of the last half of the iterations, Newton's method is cheaper.

        The gap falls by fits and starts, so the dearer that method is, the longer this one waits.
        """
        gaps, done = self._least_gaps, len(self._least_gaps) - 1
        affordable = min(self._budget.newton / self._budget.iteration, _MOST_ITERATIONS - done)
        if done < max(_WINDOW, min(_TRIAL * affordable, _LONGEST_TRIAL)):
            return False
        window = max(_WINDOW, done // 2)
        if self._logs[-1 - window] - self._logs[-1] > _STILL_FALLING:
            return False  # far from the optimum, a few tiny weights can keep the gap wide
        gained = math.log(gaps[-1 - window] / gaps[-1])
        return window * math.log(gaps[-1] / aim) > affordable * max(gained, 1e-9)

    def _search_line(self, step: PathStep, barrier: float) -> float:
        """Backtrack to the minimum of a parabola."""
        position, length = self._position, 1.0
        before, slope = position.point.value, min(position.slope(step, barrier), 0.0)
        for _ in range(_MOST_TRIALS):
            change = position.try_step(step, length, barrier, before)
            if abs(change) <= _NOISE:  # the trapezium rule on the slopes keeps more digits
                change = length * (slope + position.slope_at_trial(step, length, barrier)) / 2
            if change <= ARMIJO * length * slope or -slope < 1e-15:
                return length
            curvature = 2 * (change - length * slope)
            length *= float(np.clip(-length * slope / curvature, 0.1, 0.7))
        raise Breakdown


def _step_towards(path: Path, floor: float) -> tuple[PathStep, float]:
    """Where the barrier stays about as it is, a corrector would only disturb the step."""
    if path.gap > _NEAR_FLOOR * floor:
        return predict_and_correct(path, floor)
    path.factorise()
    step = path.direction(floor, None, 0.0)
    primal, dual = (min(_TO_BOUNDARY * most, 1.0) for most in path.longest(step))
    path.move(step, primal, dual)
    return step, primal
