"""Newton's method in the weights, along an interior path, for criteria with derivatives.

Each iteration takes a few predictor-corrector steps on the quadratic model of log(value), then
searches the line on the barrier function. Positive weights keep M regular, so M⁻¹K is a tight
witness even where the optimum is singular.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._criteria import Criterion
from ..._information import Information, Problem
from ..._types import Array
from .path import Breakdown, Path, Step

_MOST_ITERATIONS = 200
_PATIENCE = 25
_WARM_UP = 2
_TRUSTED_CHANGE = 0.2  # of the gradient, as the model predicts it within one iteration


class Iterate(NamedTuple):
    """A feasible design, with value/(1 + gap) a lower bound by the concavity of 1/value."""

    information: Information
    value: float
    gap: float


def iterates(
    problem: Problem, criterion: Criterion, aim: float, start: Array | None = None
) -> Iterator[Iterate]:
    """Yield designs whose gap tends to `aim` or below, until no more progress is made.

    Only one `Information` is alive at a time if the caller drops each iterate before the next.
    """
    search = _Search(problem, criterion, start)
    if start is None and problem.polytope.is_simplex:
        for _ in range(_WARM_UP):
            yield search.iterate()
            search.multiply()
    yield search.iterate()
    if len(search.path.x) == 0:
        return
    search.path.centre_multipliers(search.gradient, max(min(search.gap, 1.0), aim))
    best, waited = np.inf, 0
    for _ in range(_MOST_ITERATIONS):
        try:
            search.advance(aim)
        except Breakdown:
            return
        yield search.iterate()
        best, waited = (search.gap, 0) if search.gap < 0.9 * best else (best, waited + 1)
        if waited > _PATIENCE:
            return


class _Search:
    _information: Information | None
    _hessian: Callable[[], Array] | None

    def __init__(self, problem: Problem, criterion: Criterion, start: Array | None) -> None:
        self.problem, self.criterion = problem, criterion
        self.path = Path(problem.polytope, start)
        # The dearer a Hessian is beside one factorisation, the more steps it is used for.
        dearness = (problem.layout.work + 3e6) / (problem.count**3 / 3 + 5e6)
        self.inner_steps = int(np.clip(1 + np.log2(max(dearness, 1.0)), 1, 6))
        self._evaluate(self.path.x)
        self._differentiate()

    def iterate(self) -> Iterate:
        assert self._information is not None
        return Iterate(self._information, self.value, self.gap)

    def _evaluate(self, x: Array) -> None:
        self._information = self._hessian = None  # the largest problems have room for one only
        self._information = Information(self.problem, self.path.weights(x), careful=False)
        self.value = self.criterion.value(self._information)

    def _differentiate(self) -> None:
        assert self._information is not None
        in_weights, self._hessian = self.criterion.derivatives(self._information)
        self.gradient = self.path.gradient(in_weights)
        prices = self.path.prices if self.path.multipliers.any() else None
        best = self.problem.polytope.maximum(-in_weights, prices).bound
        self.gap = max(best + float(in_weights @ self._information.weights), 0.0)

    def multiply(self) -> None:
        """A multiplicative step. It is cheap, and finds each weight's order of magnitude."""
        x = self.path.x * np.maximum(self.gradient / self.gradient.min(), 1e-12) ** 0.5
        self.path.x = self.path.distances = x = x / x.sum()
        self._evaluate(x)
        self._differentiate()

    def advance(self, aim: float) -> None:
        step, barrier = self._minimise_model(self._model_hessian(), aim)
        length = self._search_line(step, barrier)
        self.path.move(step, length, length)
        self._differentiate()

    def _model_hessian(self) -> Array:
        """The Hessian, flattened for weights that an earlier step left far too small.

        The value behaves like 1/w in such a weight, and Newton steps would only regain half of it
        at a time. The secant of 1/w regains it at once.
        """
        assert self._hessian is not None
        hessian = self.path.hessian(self._hessian())
        if self.gap > 3 * self.path.gap:
            worth, cost = -self.gradient[: len(hessian)], self.path.costs()[: len(hessian)]
            excess = np.where(cost > 0, worth / np.maximum(cost, 1e-300), 1.0).clip(1.0, 100.0)
            factors = np.sqrt((np.sqrt(excess) + 1) / (2 * excess))
            hessian *= factors
            hessian *= factors[:, None]
        return hessian

    def _minimise_model(self, hessian: Array, aim: float) -> tuple[Step, float]:
        """A descent step for the barrier function, and the barrier's new weight."""
        path, origin = self.path, self.path.state()
        known = min(self.gap, 1.0)
        # The barrier never grows again: where the model overshot, the steps only recentre.
        floor = min(max(aim / 4, known * min(0.01, known)), path.gap)
        change = np.zeros(len(path.x))
        for remaining in reversed(range(self.inner_steps)):
            step, primal, dual = self._predict_and_correct(self.gradient + change, hessian, floor)
            path.move(step, primal, dual)
            if not remaining or (path.gap < 2 * floor and primal > 0.9):
                break
            change[: len(hessian)] += primal * (hessian @ step.x[: len(hessian)])
            if np.abs(change).max() > _TRUSTED_CHANGE * -self.gradient.min():
                break
        barrier = path.gap / len(path.distances)
        step = Step(*(new - old for new, old in zip(path.state(), origin, strict=True)))
        path.restore(origin)
        if self._slope(step, barrier) >= 0:
            path.factorise(hessian)
            x, distances, multipliers, y = step = path.direction(self.gradient, barrier)
            primal, dual = (min(1.0, 0.99 * length) for length in path.longest(step))
            step = Step(primal * x, primal * distances, dual * multipliers, dual * y)
        return step, barrier

    def _predict_and_correct(
        self, gradient: Array, hessian: Array, floor: float
    ) -> tuple[Step, float, float]:
        """Mehrotra's step on the model, and its primal and dual lengths."""
        path = self.path
        path.factorise(hessian)
        gap, guess = path.gap, path.direction(gradient, 0.0)
        length = min(1.0, *path.longest(guess))
        target = max(gap * (path.gap_after(guess, length, length) / gap) ** 3, floor)
        products = target / len(path.distances) - length * guess.distances * guess.multipliers
        step = path.direction(gradient, products)
        share = max(0.99, 1 - max(gap, 1e-6))
        primal, dual = (min(1.0, share * length) for length in path.longest(step))
        return step, primal, dual

    def _slope(self, step: Step, barrier: float) -> float:
        relative = step.distances / self.path.distances
        return float(self.gradient @ step.x - barrier * relative.sum())

    def _search_line(self, step: Step, barrier: float) -> float:
        before, slope = self.value, min(self._slope(step, barrier), 0.0)
        relative = step.distances / self.path.distances
        for attempt in range(20):
            length = (1.0, 0.8)[attempt] if attempt < 2 else 0.5 ** (attempt - 1)
            self._evaluate(self.path.x + length * step.x)
            change = np.log(self.value / before) - barrier * np.log1p(length * relative).sum()
            if change <= 1e-4 * length * slope + 1e-12:
                return length
        raise Breakdown
