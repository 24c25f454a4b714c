"""The one namespace of solver names."""

import difflib
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from .._errors import InvalidInputError, SolverUnavailableError
from ..conic import Backend
from .conic import ConicRoute
from .newton import Newton
from .task import Algorithm

_DIRECT: dict[str, Callable[[], Algorithm]] = {
    "newton": Newton,
    "multiplicative": lambda: _class("multiplicative", "Multiplicative")(),
    "exchange": lambda: _class("exchange", "Exchange")(),
    "averaged-c": lambda: _class("averaged_c", "AveragedC")(),
}


def _class(module: str, name: str) -> Any:
    import importlib

    try:
        return getattr(importlib.import_module(f"oed._solvers.{module}"), name)
    except ImportError as error:
        raise SolverUnavailableError(str(error)) from error


_registered: dict[str, Backend] = {}
_lock = threading.Lock()


def register_backend(name: str, backend: Backend | type[Backend]) -> None:
    """Make a conic backend usable by name, as an entry point in "oed.backends" would.

    Args:
        name: The name for `Design.solve`, in any letter case. It replaces a backend so named.
        backend: A `Backend`, or its class.
    """
    if not isinstance(name, str) or not name or name.lower() in ("auto", *_DIRECT):
        raise InvalidInputError(f"A backend cannot be named {name!r}. Choose another name.")
    instance = _as_backend(backend)
    with _lock:
        _registered[name.lower()] = instance


def _as_backend(backend: Any) -> Backend:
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
        return _as_backend(point.load())
    except Exception as error:
        raise SolverUnavailableError(
            f"Solver {point.name!r} failed to load from {point.value} ({error}). "
            "Reinstall the package that provides it."
        ) from error


def solver_names() -> list[str]:
    """Every known name, usable here or not."""
    with _lock:
        return list(dict.fromkeys([*_DIRECT, *_entry_points(), *_registered]))


def resolve(solver: object) -> Algorithm:
    """The algorithm for a name or a solver object.

    Raises:
        SolverUnavailableError: If it cannot run here.
    """
    if isinstance(solver, str):
        algorithm = _by_name(solver)
    else:
        algorithm = solver if isinstance(solver, Algorithm) else ConicRoute(_as_backend(solver))
    if reason := algorithm._unavailable():
        raise SolverUnavailableError(f"Solver {algorithm.name!r} cannot run. {reason}.")
    return algorithm


def _by_name(given: str) -> Algorithm:
    name = given.lower()
    if name in _DIRECT:
        return _DIRECT[name]()
    if name in _registered:
        return ConicRoute(_registered[name], name)
    if name in _entry_points():
        return ConicRoute(_entry_points()[name](), name)
    names = ["auto", *solver_names()]
    near = difflib.get_close_matches(name, names, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    raise InvalidInputError(f"Unknown solver {given!r}. {hint}The names are {', '.join(names)}.")


def usable(name: str) -> Algorithm | None:
    """The algorithm of that name, or None if it is unknown or cannot run here."""
    try:
        return resolve(name)
    except (SolverUnavailableError, InvalidInputError):
        return None


def available_solvers() -> list[str]:
    """The names of the solvers that can really solve here: installed, and licensed if need be."""
    return [name for name in solver_names() if usable(name)]
