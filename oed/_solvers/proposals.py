"""Running a user's algorithm, which is trusted with nothing but proposing weights."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._clock import OutOfTime, interrupted_at
from .._errors import InvalidInputError, SolverError
from .._feasible import FEASIBILITY, Lattice
from .._objective import Objective, Outcome, Point, Proof, Task
from .._objective.latest import LatestPoint, sharing
from .._tables.display import counted
from .._types import Array
from ..conic import StopReason
from .following import MOST_ITERATIONS, Priced, follow
from .solver import Solver

D = TypeVar("D")

_ROUNDING = 100  # times the allowance: an LP solver meets constraints to about 1e-7
_EXACT = 1e-4  # of the allowance: a violation that no repair would improve
_BROKEN = {"bound": "break a bound", "row": "break a constraint"}


class Proposer(ABC, Generic[D]):
    """`oed.Algorithm`, whose design means nothing to this layer."""

    name: str

    @abstractmethod
    def iterate(self, design: D, start: Array) -> Iterable[ArrayLike]: ...

    @abstractmethod
    def unsupported(self, design: D) -> str | None: ...


class AlgorithmFault(SolverError):
    """A user's algorithm has raised an error, or yielded what are no weights."""


class Proposals(Solver, Generic[D]):
    """A user's algorithm as a solver, once it has been given its design."""

    def __init__(self, algorithm: Proposer[D], design: D | None = None) -> None:
        self._algorithm, self._design = algorithm, design
        self._name = getattr(algorithm, "name", type(algorithm).__name__)
        if not (isinstance(self._name, str) and self._name):
            raise InvalidInputError(
                f"The name of {type(algorithm).__name__} is {self._name!r}. Make it a string, as "
                'in `name = "frank-wolfe"`.'
            )

    @property
    def name(self) -> str:
        return self._name

    def given(self, design: D) -> "Proposals[D]":
        return Proposals(self._algorithm, design)

    def _unsupported(self, task: Task) -> str | None:
        if self._design is None:
            return "a part of another solver's work"
        reason = self._algorithm.unsupported(self._design)
        if not (reason is None or isinstance(reason, str)):
            raise InvalidInputError(
                f"`unsupported` of algorithm {self.name!r} returned {reason!r}. Return what it "
                'cannot take, such as "constraints", or None.'
            )
        return reason and reason.rstrip(".")

    def _run(self, task: Task) -> Outcome:
        objective = task.objective
        start = objective.polytope.centre if task.start is None else task.start
        allowed = Lattice(objective.polytope).nearest if objective.integer else objective.repair
        start = np.array(allowed(start), dtype=float)
        examiner = _Examiner(objective, self.name)
        proposals = self._proposals(start.copy(), task.deadline)
        most = MOST_ITERATIONS if task.deadline == math.inf else math.inf
        with closing(proposals), sharing(examiner.latest):
            # Steps that shrink with their number, as Frank and Wolfe's, set ever rarer records.
            found = follow(task, self.name, examiner.points(start, proposals), most, leniency=0.5)
        return examiner.concluded(found, start)

    def _proposals(self, start: Array, deadline: float) -> Generator[object, None, None]:
        """What the algorithm yields until the deadline, at which `oed`'s functions raise in it."""
        assert self._design is not None
        step, iterator, end = 1, None, object()
        try:
            while True:
                with interrupted_at(deadline):
                    if iterator is None:
                        iterator = self._iterator(self._algorithm.iterate(self._design, start))
                    proposal = next(iterator, end)
                if proposal is end:
                    return
                yield proposal
                step += 1
        except OutOfTime:
            return
        except AlgorithmFault:
            raise
        except Exception as error:
            raise AlgorithmFault(
                f"Algorithm {self.name!r} raised {type(error).__name__} in step {step}: {error}"
            ) from error
        finally:
            if isinstance(iterator, Generator):
                iterator.close()

    def _iterator(self, returned: object) -> Iterator[object]:
        is_one_vector = isinstance(returned, np.ndarray) and returned.ndim < 2
        if is_one_vector or not isinstance(returned, Iterable):
            what = "None" if returned is None else f"one {type(returned).__name__}"
            raise AlgorithmFault(
                f"`iterate` of algorithm {self.name!r} returned {what}. It must `yield` its "
                "weights, after each step."
            )
        return iter(returned)


class _Examiner:
    """Checks and evaluates each proposal, and remembers what was wrong with those passed over."""

    def __init__(self, objective: Objective, name: str) -> None:
        self._objective, self._name = objective, name
        self.latest = LatestPoint(objective)
        self._count = self._rejected = 0
        self._first_fault, self._has_ended = "", False

    def points(self, start: Array, proposals: Iterable[object]) -> Iterator[tuple[int, Priced]]:
        yield 0, Priced.of(self._objective, self.latest.at(start))
        for proposal in proposals:
            self._count += 1
            yield self._count, self._priced(self._vector(proposal))
        self._has_ended = True

    def _vector(self, proposal: object) -> Array:
        count = self._objective.count
        try:
            given = np.asarray(proposal)
        except (TypeError, ValueError):
            given = np.asarray(None)
        if given.dtype.kind not in "biuf":
            fault = f"a {type(proposal).__name__} that is no vector of real numbers"
        elif given.shape != (count,):
            fault = f"an array of shape {given.shape}"
        elif not np.isfinite(given).all():
            place = int(np.isfinite(given).argmin())
            fault = f"{given[place]} as weight {place}"
        else:
            return given.astype(float)  # a copy
        raise AlgorithmFault(
            f"Algorithm {self._name!r} yielded {fault} in step {self._count}. It must yield a "
            f"finite weight for each of the {count:,} candidates, and nothing else."
        )

    def _priced(self, weights: Array) -> Priced:
        point = self._evaluated(weights)
        if isinstance(point, Point):
            return Priced.of(self._objective, point)
        self._rejected += 1
        self._first_fault = self._first_fault or f"Those of step {self._count} {point}"
        return Priced(weights, math.inf, weights[:0], Proof())

    def _evaluated(self, weights: Array) -> Point | str:
        """The point, or what is wrong with its weights. Only rounding error is repaired."""
        objective, polytope = self._objective, self._objective.polytope
        if objective.integer:
            if np.abs(weights - weights.round()).max() > _ROUNDING * FEASIBILITY:
                return "are not whole numbers"
            weights = weights.round() + 0.0
        size, kind = polytope.violation(weights, whole=objective.integer)
        if size > (1 if objective.integer else _ROUNDING):
            if kind == "total":
                return f"sum to {weights.sum():.10g}, and not to {polytope.total:g}"
            is_negative = kind == "bound" and weights.min() < 0
            return f"go down to {weights.min():.3g}" if is_negative else _BROKEN[kind]
        if not objective.integer and (size > _EXACT or weights.min() < 0):
            weights = polytope.repair(weights)
        point = self.latest.at(weights)
        if point.value < math.inf:
            return point
        return "break a limit on an efficiency" if point.log < math.inf else "estimate too little"

    def concluded(self, found: Outcome, start: Array) -> Outcome:
        """With a remark on why the result may be poor.

        Raises:
            AlgorithmFault: If the algorithm has had its say, and none of that was of any use.
        """
        name, count, rejected = self._name, self._count, self._rejected
        if found.stop_reason is not StopReason.TIME_LIMIT and rejected == count:
            if count:
                raise AlgorithmFault(
                    f"None of the weights that algorithm {name!r} yielded in "
                    f"{counted(count, 'step')} can be used. {self._first_fault}. If it cannot take "
                    "such a design, say so in its method `unsupported`."
                )
            if self._has_ended:
                raise AlgorithmFault(
                    f"Algorithm {name!r} yielded no weights. `iterate` must yield them after "
                    "each step."
                )
        remarks = []
        if self._has_ended and found.stop_reason is StopReason.STALLED:
            remarks.append(f"It ended after {counted(count, 'step')}.")
        if count and np.array_equal(found.weights, start):
            remarks.append("It never improved on its start.")
        if rejected:
            remarks.append(
                f"The weights of {counted(rejected, 'step')} were passed over. {self._first_fault}."
            )
        return replace(found, remark=" ".join(remarks))
