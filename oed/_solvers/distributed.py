"""Scenarios, or the blocks of one M, kept on the workers of an executor.

Each shard goes out once. After that a request carries the weights, and a reply some vectors or the
Newton system. A request says all that is needed, so a worker that has lost its state, or a new one,
can answer it.
"""

import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from pickle import PickleBuffer
from typing import Any, NamedTuple

import numpy as np

from .._cached import cached_property
from .._clock import GRACE, current_deadline
from .._errors import InvalidInputError, SolverError
from .._feasible import Polytope
from .._information import Costs, Hessian
from .._objective import PROVED, Duals, Group, Objective, group_of
from .._objective.groups import Minorants, Points
from .._parallel import single_threaded_blas
from .._types import Array
from .executors import LostCallsError, Watch, worker_count
from .optimum import Optimum, optima_on_simplex
from .workers import Submit, delivery, results_of

_Face = tuple[Array, Polytope, Array | None]

_SMALL_WORK = 5e9  # floating-point operations of an evaluation that takes under a second
_ROUND_TRIPS = 1e9  # floating-point operations in the time of an iteration's requests
_WAITING_PART = 0.25  # of the time limit, for which small work waits for a worker to start


class _Request(NamedTuple):
    """A method of `Points`, and which points. Equal numbers stand for equal faces, or weights."""

    face: tuple[int, tuple[_Face, ...]]
    point: tuple[int, Array, bool]
    duals: Duals | None
    name: str
    arguments: tuple[Any, ...]


class _Shard:
    """Some parts, with their last faces and points."""

    def __init__(self, parts: Sequence[Objective]) -> None:
        self._parts, self._lock = parts, threading.Lock()
        self._faces: dict[int, Group] = {}
        self._last: tuple[int, Points] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shard, (self._parts,)

    def __sizeof__(self) -> int:
        """The bytes of the parts. By them Dask moves tasks, and decides what a worker can hold."""
        return self._size

    @cached_property
    def _size(self) -> int:
        import cloudpickle  # it comes with Dask, which alone asks

        arrays: list[PickleBuffer] = []  # pickling hands these over without a copy
        rest = cloudpickle.dumps(self._parts, protocol=5, buffer_callback=arrays.append)
        return len(rest) + sum(memoryview(array).nbytes for array in arrays)

    def __call__(self, request: _Request | float) -> Any:
        with self._lock, single_threaded_blas():
            if not isinstance(request, _Request):
                return optima_on_simplex(self._whole, time.perf_counter() + request)
            number, weights, careful = request.point
            if self._last is None or self._last[0] != number:
                self._last = None  # there may be room for one factorisation only
                self._last = number, self._group(*request.face).at(weights, careful)
            points = self._last[1] if request.duals is None else self._last[1].given(request.duals)
            if request.name == "logs":
                return points.logs, points.soft_logs, points.is_regular
            if request.name == "diagonal":
                return points.hessian(*request.arguments).diagonal()
            found = getattr(points, request.name)
            found = found(*request.arguments) if callable(found) else found
            return found() if isinstance(found, Hessian) else found

    @cached_property
    def _whole(self) -> Group:
        return group_of(self._parts)

    def _group(self, number: int, faces: tuple[_Face, ...]) -> Group:
        if number not in self._faces:
            group = self._whole
            for face in faces:
                group = group.face(*face)
            self._faces = dict([*list(self._faces.items())[-1:], (number, group)])
        return self._faces[number]


class _Delivered(NamedTuple):
    """A shard, and the way to call its copy on a worker."""

    shard: _Shard
    submit: Submit


class _Overdue(Exception):
    """The workers have not answered, and the time limit allows no more waiting."""


class Cluster:
    """An executor for the length of one solve.

    Small work moves to this process if the workers miss the time limit, or fail for good during
    the solve. Large work has no room here. It ends with an error if they fail, or if they are
    late and either have never answered or are gone.
    """

    def __init__(self, executor: Executor, stack: ExitStack) -> None:
        self._executor, self._stack, self._numbers = executor, stack, 0
        self.size = worker_count(executor)
        self._watch = Watch(executor)
        self._started, self._deadline = time.perf_counter(), math.inf
        self._parts: list[Objective] = []  # all that the workers keep
        self._has_answered = self._is_abandoned = False

    def number(self) -> int:
        self._numbers += 1
        return self._numbers

    def group(self, parts: Sequence[Objective]) -> "Remote":
        """Send consecutive parts to each worker."""
        count = min(self.size, len(parts))
        ends = np.linspace(0, len(parts), count + 1).round().astype(int).tolist()
        spans = list(map(slice, ends, ends[1:]))
        # A solve builds its objective under its own deadline, plus the grace.
        self._deadline = min(self._deadline, current_deadline() - GRACE)
        self._parts += parts
        shards = [_Shard(parts[span]) for span in spans]
        submits = [self._stack.enter_context(delivery(self._executor, own)) for own in shards]
        return Remote(parts, self, list(map(_Delivered, shards, submits)), spans)

    def replies(self, shards: Sequence[_Delivered], requests: Callable[[], list[Any]]) -> list[Any]:
        """Each shard's reply to its request."""
        if not self._is_abandoned:
            try:
                replies = results_of([own.submit for own in shards], requests(), self._waiting)
            except _Overdue:
                fault = "has no worker" if self._watch.has_no_workers else "gave no answer in time"
                if not self._is_small:
                    raise SolverError(
                        f"The time_limit has ended, and the executor {fault}. Check that its "
                        "workers are running and free, or raise the limit."
                    ) from None
                self._abandon(f"The executor {fault}.")
            except LostCallsError as error:
                if not (self._has_answered and self._is_small):
                    raise
                self._abandon(str(error))
            else:
                self._has_answered = True
                return replies
        return [own.shard(request) for own, request in zip(shards, requests(), strict=True)]

    def _waiting(self) -> None:
        self._watch.look()
        now, is_deserted = time.perf_counter(), self._watch.has_no_workers
        is_late = now > self._deadline + GRACE / 4
        if is_late and (is_deserted or not self._has_answered or self._is_small):
            raise _Overdue
        has_waited = now - self._started > _WAITING_PART * (self._deadline - self._started)
        if is_deserted and has_waited and self._is_small:
            raise _Overdue

    @property
    def _is_small(self) -> bool:
        return sum(part.shape.evaluation for part in self._parts) <= _SMALL_WORK

    def _abandon(self, reason: str) -> None:
        self._is_abandoned = True
        warnings.warn(f"{reason} The solve goes on in this process.", stacklevel=1)


@contextmanager
def cluster_of(executor: Any) -> Iterator[Cluster | None]:
    executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
    if executor is not None and not isinstance(executor, Executor):
        raise InvalidInputError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}."
        )
    with ExitStack() as stack:
        yield None if executor is None else Cluster(executor, stack)


class Remote(Group):
    """A group whose parts are evaluated where they are kept."""

    def __init__(
        self,
        parts: Sequence[Objective],
        cluster: Cluster,
        delivered: list[_Delivered],
        slices: list[slice],
        faces: tuple[_Face, ...] = (),
    ) -> None:
        super().__init__(parts)
        self.cluster, self.delivered, self.slices = cluster, delivered, slices
        self.faces = cluster.number(), faces

    def at(self, weights: Array, careful: bool) -> Points:
        return _RemotePoints(self, (self.cluster.number(), np.array(weights), careful), None)

    def face(self, chosen: Array, polytope: Polytope, fixed: Array | None) -> Group:
        faces = (*self.faces[1], (chosen, polytope, fixed))
        return Remote(self.outline, self.cluster, self.delivered, self.slices, faces)

    def optima(self, deadline: float) -> list[Optimum]:
        def seconds() -> list[float]:
            return [deadline - time.perf_counter()] * len(self.delivered)

        replies = self.cluster.replies(self.delivered, seconds)
        return [optimum for reply in replies for optimum in reply]


optima_on_simplex.register(Remote, Remote.optima)


class _RemoteHessian(Hessian):
    def __init__(self, ask: Callable[[str], Array], costs: Costs) -> None:
        self._ask, self._costs = ask, costs

    def __call__(self) -> Array:
        return self._ask("hessian")

    @property
    def costs(self) -> Costs:
        return self._costs

    def diagonal(self) -> Array:
        return self._ask("diagonal")


class _RemotePoints(Points):
    def __init__(self, group: Remote, point: tuple[int, Array, bool], duals: Duals | None) -> None:
        self._group, self._point, self._duals = group, point, duals
        spans = group.spans
        self._kinks = [slice(spans[at.start].start, spans[at.stop - 1].stop) for at in group.slices]
        self._is_smooth = all(part.is_smooth for part in group.outline)
        logs, soft_logs, regular = zip(*self._ask("logs"), strict=True)
        self.logs, self._soft_logs = np.concatenate(logs), np.concatenate(soft_logs)
        self.is_regular = all(regular)

    def _ask(self, name: str, *columns: Sequence[Any]) -> list[Any]:
        """Each column holds one argument for every shard."""
        duals, group = self._duals, self._group
        requests = [
            _Request(group.faces, self._point, duals and duals.part(kinks), name, tuple(arguments))
            for kinks, *arguments in zip(self._kinks, *columns, strict=True)
        ]
        return group.cluster.replies(group.delivered, lambda: requests)

    def _split(self, by_kink: Array) -> list[Array]:
        return [by_kink[at] for at in self._kinks]

    def _each(self, value: Any) -> list[Any]:
        return [value] * len(self._kinks)

    @property
    def soft_logs(self) -> Array:
        return self._soft_logs

    @cached_property
    def gradients(self) -> Array:
        return np.vstack(self._ask("gradients"))

    def hessian(self, shares: Array) -> Hessian:
        own = [shares[at] for at in self._group.slices]
        evaluation, work = self._group.work(len(self._point[1]))
        least = [part.shape.least_hessian for part in self._group.outline]
        # Only a sparse factor is sure to give its diagonal for less than the whole matrix.
        diagonal = evaluation + _ROUND_TRIPS if all(least) else math.inf
        costs = Costs(max(work, sum(least)), diagonal=diagonal)
        return _RemoteHessian(lambda name: np.asarray(sum(self._ask(name, own))), costs)

    def minorants(self) -> Minorants | None:
        replies = self._ask("minorants")
        if None in replies:
            return None
        levels, bases, scores, sources = zip(*replies, strict=True)
        source = max(sources, key=lambda name: name != PROVED)
        return Minorants(np.concatenate(levels), np.concatenate(bases), np.vstack(scores), source)

    def leverages(self) -> Array:
        return np.asarray(sum(self._ask("leverages")))

    def first_slacks(self, room: float) -> tuple[Array, Array]:
        multipliers, slacks = zip(*self._ask("first_slacks", self._each(room)), strict=True)
        return np.concatenate(multipliers), np.concatenate(slacks)

    def given(self, duals: Duals) -> Points:
        return self if self._is_smooth else _RemotePoints(self._group, self._point, duals)

    def aimed(self, centring: Array, softening: float) -> Array:
        if self._is_smooth:
            return self.gradients
        return np.vstack(self._ask("aimed", self._split(centring), self._each(softening)))

    def slacks_after(self, centring: Array, change: Array) -> Array:
        if self._is_smooth:
            return np.zeros(0)
        return np.concatenate(self._ask("slacks_after", self._split(centring), self._each(change)))
