"""Scenarios, or the blocks of one M, kept on the workers of an executor.

Each share goes out once. After that a request carries the weights, and a reply some vectors or the
Newton system. A request says all that is needed, so a worker that has lost its state, or a new one,
can answer it.
"""

import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._cached import cached_property
from .._errors import InvalidInputError
from .._feasible import Polytope
from .._information import Hessian
from .._information.hessian import Formed
from .._objective import PROVED, Duals, Group, Objective, group_of
from .._objective.groups import Minorants, Points
from .._parallel import single_threaded_blas
from .._types import Array
from .optimum import Optimum, optima_on_simplex
from .workers import delivery, results_of, worker_count

_Face = tuple[Array, Polytope, Array | None]


class _Request(NamedTuple):
    """A method of `Points`, and which points. Equal numbers stand for equal faces, or weights."""

    face: tuple[int, tuple[_Face, ...]]
    point: tuple[int, Array, bool]
    duals: Duals | None
    name: str
    arguments: tuple[Any, ...]


class _Share:
    """Some parts, with their last faces and points."""

    def __init__(self, parts: Sequence[Objective]) -> None:
        self._parts, self._lock = parts, threading.Lock()
        self._faces: dict[int, Group] = {}
        self._last: tuple[int, Points] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Share, (self._parts,)

    def __sizeof__(self) -> int:
        """Dask leaves a task with its data if that is large, and this is dear to move."""
        return 10**9 if self._parts else 0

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


class Cluster:
    """An executor for the length of one solve."""

    def __init__(self, executor: Executor, stack: ExitStack) -> None:
        self._executor, self._stack, self._numbers = executor, stack, 0
        self.size = worker_count(executor)

    def number(self) -> int:
        self._numbers += 1
        return self._numbers

    def group(self, parts: Sequence[Objective]) -> "Remote":
        """Send consecutive parts to each worker."""
        ends = (
            np.linspace(0, len(parts), min(self.size, len(parts)) + 1).round().astype(int).tolist()
        )
        spans = list(map(slice, ends, ends[1:]))
        shares = [delivery(self._executor, _Share(parts[span])) for span in spans]
        return Remote(parts, self, list(map(self._stack.enter_context, shares)), spans)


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
        submits: list[Any],
        shares: list[slice],
        faces: tuple[_Face, ...] = (),
    ) -> None:
        super().__init__(parts)
        self.cluster, self.submits, self.shares = cluster, submits, shares
        self.faces = cluster.number(), faces

    def at(self, weights: Array, careful: bool) -> Points:
        return _Replies(self, (self.cluster.number(), np.array(weights), careful), None)

    def face(self, chosen: Array, polytope: Polytope, fixed: Array | None) -> Group:
        faces = (*self.faces[1], (chosen, polytope, fixed))
        return Remote(self.outline, self.cluster, self.submits, self.shares, faces)

    def optima(self, deadline: float) -> list[Optimum]:
        seconds = deadline - time.perf_counter()
        replies = results_of(self.submits, [seconds] * len(self.submits))
        return [optimum for reply in replies for optimum in reply]


class _Replies(Points):
    def __init__(self, group: Remote, point: tuple[int, Array, bool], duals: Duals | None) -> None:
        self._group, self._point, self._duals = group, point, duals
        spans = group.spans
        self._kinks = [slice(spans[at.start].start, spans[at.stop - 1].stop) for at in group.shares]
        self._is_smooth = all(part.is_smooth for part in group.outline)
        logs, soft_logs, regular = zip(*self._ask("logs"), strict=True)
        self.logs, self._soft_logs = np.concatenate(logs), np.concatenate(soft_logs)
        self.is_regular = all(regular)

    def _ask(self, name: str, *columns: Sequence[Any]) -> list[Any]:
        """Each column holds one argument for every share."""
        duals, group = self._duals, self._group
        requests = [
            _Request(group.faces, self._point, duals and duals.part(kinks), name, tuple(arguments))
            for kinks, *arguments in zip(self._kinks, *columns, strict=True)
        ]
        return results_of(group.submits, requests)

    def _each(self, value: Any) -> list[Any]:
        return [value] * len(self._kinks)

    @property
    def soft_logs(self) -> Array:
        return self._soft_logs

    @cached_property
    def gradients(self) -> Array:
        return np.vstack(self._ask("gradients"))

    def hessian(self, shares: Array) -> Hessian:
        own = [shares[at] for at in self._group.shares]
        work = self._group.work(len(self._point[1]))[1]
        return Formed(lambda: np.asarray(sum(self._ask("hessian", own))), work)

    def minorants(self) -> Minorants | None:
        if None in (replies := self._ask("minorants")):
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
        return self if self._is_smooth else _Replies(self._group, self._point, duals)

    def aimed(self, pull: Array, softening: float) -> Array:
        if self._is_smooth:
            return self.gradients
        return np.vstack(
            self._ask("aimed", [pull[at] for at in self._kinks], self._each(softening))
        )

    def slacks_after(self, pull: Array, change: Array) -> Array:
        if self._is_smooth:
            return np.zeros(0)
        pulls = [pull[at] for at in self._kinks]
        return np.concatenate(self._ask("slacks_after", pulls, self._each(change)))
