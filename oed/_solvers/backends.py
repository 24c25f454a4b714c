"""The conic backends by name: from entry points, and from `register_backend`."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from .._errors import InvalidInputError, SolverUnavailableError
from ..conic import Backend
from .conic import ConicRoute

_registered: dict[str, Backend] = {}


def register(name: str, backend: Any) -> None:
    _registered[name] = as_backend(backend)


def as_backend(backend: Any) -> Backend:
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


def _load(point: Any) -> Backend:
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
