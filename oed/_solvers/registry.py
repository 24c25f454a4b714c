"""The one namespace of solver names."""

import difflib
from collections.abc import Callable

from .._errors import InvalidInputError, SolverUnavailableError
from ..conic import Backend
from . import backends
from .auto import Auto
from .conic import ConicRoute, checked_form
from .exchange import Exchange
from .multiplicative import Multiplicative
from .newton import Newton
from .proposals import Proposals, Proposer
from .solver import Solver, unavailable

# `AveragedC` takes a solver by name, and so adds itself.
DIRECT: dict[str, Callable[[], Solver]] = {
    "newton": Newton,
    "multiplicative": Multiplicative,
    "exchange": Exchange,
}


def register_backend(name: str, backend: Backend | type[Backend]) -> None:
    """Make a conic backend usable by name, as an entry point in "oed.backends" would.

    Args:
        name: The name for `Design.solve`, in any letter case. It replaces a backend so named.
        backend: A `Backend`, or its class.
    """
    if not isinstance(name, str) or not name or name.lower() in ("auto", *DIRECT):
        raise InvalidInputError(f"A backend cannot be named {name!r}. Choose another name.")
    backends.register(name.lower(), backend)


def solver_names() -> list[str]:
    """Every known name but "auto", usable here or not."""
    return list(dict.fromkeys([*DIRECT, *backends.names()]))


def resolve(solver: object) -> Solver:
    """The algorithm for a name or a solver object.

    Raises:
        SolverUnavailableError: If it cannot run here.
    """
    if isinstance(solver, str):
        algorithm = _by_name(solver)
    elif isinstance(solver, Solver):
        algorithm = solver
    elif isinstance(solver, Proposer):
        algorithm = Proposals(solver)
    elif isinstance(solver, type) and issubclass(solver, Proposer):
        name = solver.__name__
        raise InvalidInputError(f"{name} is a class. Pass an object of it: {name}().")
    else:
        algorithm = ConicRoute(backends.as_backend(solver))
    try:
        reason = unavailable(algorithm)
    except Exception as error:  # one broken backend must not end a listing of them all
        reason = f"Its check of itself raised {error!r}: reinstall it"
    if reason:
        raise SolverUnavailableError(f"Solver {algorithm.name!r} cannot run. {reason}.")
    return algorithm


def in_form(solver: Solver, form: object) -> Solver:
    """The solver, held to the conic form that the user has asked for, if any."""
    asked = checked_form(form)
    if asked is None:
        return solver
    if not isinstance(solver, ConicRoute):
        raise InvalidInputError(
            f'form="{asked}" is for conic backends, such as "clarabel", and solver '
            f"{solver.name!r} is none. Name a backend, or leave `form` out."
        )
    return ConicRoute(solver.backend, solver.name, form=asked)


def _by_name(given: str) -> Solver:
    name = given.lower()
    if name == "auto":
        return Auto()
    if name in DIRECT:
        return DIRECT[name]()
    if name in backends.names():
        return backends.route(name)
    names = ["auto", *solver_names()]
    near = difflib.get_close_matches(name, names, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    raise InvalidInputError(f"Unknown solver {given!r}. {hint}The names are {', '.join(names)}.")


def available_solvers() -> list[str]:
    """The names of the solvers that can really solve here: installed, and licensed if need be.

    Examples:
        >>> import oed
        >>> {"newton", "clarabel"} <= set(oed.available_solvers())
        True
    """
    return [name for name in solver_names() if _is_usable(name)]


def _is_usable(name: str) -> bool:
    try:
        resolve(name)
    except SolverUnavailableError:
        return False
    return True
