"""The least total that reaches an aim.

Each total that is tried takes a solve. The information grows about in proportion to the runs, so
secant steps on `Standing.progress` bracket the answer within a few. For whole runs, the search is
first made with weights, which leaves two or three of the dear solves.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._errors import InfeasibleError, InvalidInputError, NotEstimableError, OEDError, warn
from ..._solvers.auto import Auto
from ..._tables.display import counted
from ..arguments import controls_of
from ..recovery import Result
from ..resizing import resized, size_of, with_weights
from ..solving import solve, value_at
from ..specification import Specification
from .aims import Aim, Standing

_CLOSE, _ROUGH = 1e-5, 2e-3  # of a total of weights: as the answer, and as a guess for whole runs
_MOST_RUNS, _MOST_IN_BLOCKS = 1e7, 2000
_MOST_GROWTH = 8  # of a number of runs in one step, since few runs foretell a power badly
_MOST_TRIALS = 60
_HOPELESS = 16  # runs for each parameter, from which more do not make a term estimable


class _Sized(NamedTuple):
    """The best plan of a size: a total, or a number of outer blocks. None if there is none."""

    size: float
    standing: Standing
    result: Result | None
    is_allowed: bool = True


def enough(
    design: Specification,
    aim: Aim,
    time_limit: float | None = None,
    say: Callable[[str], None] | None = None,
) -> Result:
    """All that lies behind `Design.enough`.

    Args:
        time_limit: For each solve.
        say: Takes a line on each trial, in place of the solves' own progress bars.
    """
    design = design.unrestricted("enough")
    aim.check(design)
    search = _Search(design, aim, time_limit, say)
    return search.run(_by_weights(design, aim, time_limit) or search.first_size())


def _by_weights(design: Specification, aim: Aim, time_limit: float | None) -> float | None:
    """Nearly the least number of runs, from solves that cost far less than those for whole runs."""
    if not design.integer or design.strata is not None or design.constraints or design.limits:
        return None
    search = _Search(with_weights(design), aim, time_limit, None, _ROUGH)
    with suppress(OEDError):  # whole runs will meet the same fault, and put it in their terms
        total = search.run(4.0 * len(design.candidates.parameters)).weights.sum()
        return float(math.ceil(total * (1 - _ROUGH))) if total < _MOST_RUNS else None
    return None


class _Search:
    """It keeps the largest size that is too small, and the least that is large enough."""

    def __init__(
        self,
        design: Specification,
        aim: Aim,
        time_limit: float | None,
        say: Callable[[str], None] | None,
        accuracy: float = _CLOSE,
    ) -> None:
        self._accuracy = accuracy
        self._design, self._aim, self._time_limit, self._say = design, aim, time_limit, say
        self._trials: list[_Sized] = []
        self._has_enough_already = False
        self._runs_in_one = (
            1.0 if design.strata is None else design.strata.runs / (size_of(design) or 1)
        )
        self._most = math.inf
        if design.integer:
            self._most = _MOST_RUNS if design.strata is None else _MOST_IN_BLOCKS
            self._most //= self._runs_in_one

    def first_size(self) -> float:
        """The design's own, which its constraints allow."""
        design, size = self._design, size_of(self._design)
        if size is None:
            return float(self._solved(design).weights.sum())
        if size == 1 and design.strata is None and design.integer and not design.constraints:
            return 2.0 * len(design.candidates.parameters)  # no total was given
        return size

    def run(self, first: float) -> Result:
        size: float | None = first
        while size is not None and len(self._trials) < _MOST_TRIALS:
            self._attempt(size)
            size = self._next_size()
        return self._least()

    def _attempt(self, size: float) -> None:
        try:
            result = self._solved(resized(self._design, size))
        except NotEstimableError:
            if not self._design.integer:
                raise
            trial = _Sized(size, Standing(0.0, "the target cannot be estimated"), None)
        except InfeasibleError:
            if not self._trials:
                raise
            trial = _Sized(size, Standing(0.0, "the constraints allow no plan"), None, False)
        else:
            standing = self._aim.standing(result.design, result.weights, result.value)
            trial = _Sized(size, standing, result)
            if standing.is_reached and self._best is None:
                self._has_enough_already = self._is_reached_without(result)
        self._trials.append(trial)
        if self._say is not None:
            self._say(f"With {self._spelled(size)}, {trial.standing.words}")

    def _next_size(self) -> float | None:
        """None once no size is left between the bracket's ends."""
        low, high = self._bracket()
        is_whole, last = self._design.integer, self._trials[-1]
        if high - low <= (1 if is_whole else self._accuracy * low):
            return None
        guess = self._by_secant()
        if high == math.inf:
            self._require_hope(last, guess)
            guess = guess if guess > low else 2 * low
            guess = min(guess, _MOST_GROWTH * low, self._most) if is_whole else guess
        elif self._best is not None and self._has_enough_already and is_whole:
            guess = 1
        elif not low <= guess <= high or self._is_creeping():
            guess = (low + high) / 2
        if is_whole:
            return float(np.clip(math.ceil(guess - 1e-6), low + 1, high - 1))
        # A step just across the answer closes the bracket from its other side.
        nudge = 0.45 * self._accuracy * guess
        return float(np.clip(guess, low + nudge, high - nudge))

    def _least(self) -> Result:
        best = self._best
        if best is None or best.result is None:
            nearest = max(self._trials, key=lambda trial: (trial.standing.progress, -trial.size))
            raise InfeasibleError(
                f"No plan that the constraints allow reaches the aim. With "
                f"{self._spelled(nearest.size)}, {nearest.standing.words}. Lower the aim, or relax "
                "the constraints, which do not grow with the total."
            )
        if self._has_enough_already:
            warn(
                f"The prior reaches the aim without any further runs. The plan has "
                f"{self._spelled(best.size)}, which is the least that it can have."
            )
        return best.result

    @property
    def _best(self) -> _Sized | None:
        reached = [trial for trial in self._trials if trial.standing.is_reached]
        return min(reached, key=lambda trial: trial.size, default=None)

    def _bracket(self) -> tuple[float, float]:
        """Constraints that forbid a size above an allowed one forbid all larger ones too."""
        first = self._trials[0].size
        ends = [
            trial.size
            for trial in self._trials
            if trial.standing.is_reached or (not trial.is_allowed and trial.size > first)
        ]
        high = min(ends, default=math.inf)
        return max((trial.size for trial in self._trials if trial.size < high), default=0.0), high

    def _by_secant(self) -> float:
        """Through the two trials that come nearest to the aim; NaN if there is none."""
        known = [(t.size, t.standing.progress) for t in self._trials if t.standing.progress > 0]
        known.sort(key=lambda pair: abs(math.log(pair[1])))
        if not known:
            return math.nan
        size, progress = known[0]
        # The information would be none without any runs, the earlier ones included.
        other, its_progress = known[1] if known[1:] else (-self._earlier, 0.0)
        slope = (progress - its_progress) / (size - other)
        return size + (1 - progress) / slope if slope > 0 else math.nan

    @property
    def _earlier(self) -> float:
        return self._design.nominal.earlier_runs / self._runs_in_one

    def _is_creeping(self) -> bool:
        """Whether the last four trials have all fallen on one side."""
        sides = {trial.standing.is_reached for trial in self._trials[-4:]}
        return len(self._trials) >= 4 and len(sides) == 1 and self._best is not None

    def _require_hope(self, last: _Sized, guess: float) -> None:
        runs, parameters = last.size * self._runs_in_one, len(self._design.candidates.parameters)
        is_large = runs >= max(_HOPELESS * parameters, 8 * self._runs_in_one)
        words = f"With {self._spelled(last.size)}, {last.standing.words}"
        if is_large and not last.standing.progress:
            raise NotEstimableError(
                f"{words}, and more runs do not help. Make it part of the criterion's target, or "
                "leave it out of the aim."
            )
        is_stuck = len(self._trials) >= _MOST_TRIALS // 2
        if last.size >= self._most or is_stuck or (is_large and guess > 2 * self._most):
            raise InfeasibleError(
                f"The aim is out of reach. {words}, and the search goes no further. Check that "
                "effect, sigma and standard_error are in the units of the terms and the response."
            )

    def _is_reached_without(self, result: Result) -> bool:
        """Whether the prior alone is enough."""
        design, nothing = result.design, np.zeros(len(result.weights))
        if all(model.prior is None for model in design.models()):
            return False
        is_reached = False
        with suppress(NotEstimableError):
            value = math.inf if self._aim.value is None else value_at(design, nothing)
            is_reached = self._aim.standing(design, nothing, value).is_reached
        if is_reached and not design.integer:
            raise InvalidInputError("The prior reaches the aim by itself, so no weight is needed.")
        return is_reached

    def _solved(self, design: Specification) -> Result:
        progress = None if self._say is None else False
        return solve(
            design, Auto(), controls_of(self._accuracy / 10, self._time_limit), progress=progress
        )

    def _spelled(self, size: float) -> str:
        strata = resized(self._design, size).strata
        if strata is not None:
            return f"{counted(strata.runs, 'run')} in {strata.spelled()}"
        return counted(int(size), "run") if self._design.integer else f"a total of {size:.6g}"
