"""The conic backends by name: from entry points, and from `register_backend`."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import TYPE_CHECKING

from .._errors import InvalidInputError, SolverUnavailableError
from ..conic import Backend, ConicProgram, ConicResult, StopReason
from .conic import Compilation, ConicRoute
from .containment import require_backend_memory, solve_contained

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

_registered: dict[str, Backend] = {}


def register(name: str, backend: object) -> None:
    _registered[name] = as_backend(backend)


def as_backend(backend: object) -> Backend:
    instance = backend() if isinstance(backend, type) else backend
    if not isinstance(instance, Backend):
        raise InvalidInputError(
            f"{backend!r} is not a solver. Give a name such as 'clarabel', or an object with the "
            "members of oed.conic.Backend: name, unavailable, unsupported and solve."
        )
    return instance


@cache
def _entry_points() -> dict[str, Callable[[], Backend]]:
    from importlib.metadata import entry_points

    found = sorted(entry_points(group="oed.backends"), key=lambda point: point.name)
    return {point.name.lower(): cache(partial(_load, point)) for point in found}


def _load(point: "EntryPoint") -> Backend:
    try:
        return as_backend(point.load())
    except Exception as error:
        raise SolverUnavailableError(
            f"Solver {point.name!r} failed to load from {point.value} ({error}). "
            "Reinstall the package that provides it."
        ) from error


def names() -> list[str]:
    return list({**_entry_points(), **_registered})


def route(name: str) -> ConicRoute:
    """The route through the backend that has one of the `names`."""
    return ConicRoute(_registered[name] if name in _registered else _entry_points()[name](), name)


def fallback(name: str, compilation: Compilation) -> ConicRoute | None:
    """A route that nobody asked for by name, if it takes the program. Its faults end no solve."""
    with suppress(Exception):  # an unknown name, a package that is broken, or too little memory
        backend = route(name).backend
        if not backend.unavailable() and not backend.unsupported(compilation.program):
            require_backend_memory(backend, compilation.program)
            return ConicRoute(_Guarded(backend), name, compilation)
    return None


class _Guarded:
    """A backend whose exceptions become failed results, so that its earlier design is kept."""

    def __init__(self, backend: Backend) -> None:
        self.name, self._backend = backend.name, backend
        self.unavailable, self.unsupported = backend.unavailable, backend.unsupported

    def solve(
        self, program: ConicProgram, *, tol: float = 1e-8, time_limit: float | None = None
    ) -> ConicResult:
        try:
            return solve_contained(self._backend, program, tol, time_limit)
        except Exception as error:
            return ConicResult(StopReason.FAILED, raw_status=f"{type(error).__name__}: {error}")
