"""What the designs that make up one objective have in common."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import InfeasibleError, InvalidInputError, NotEstimableError, UnboundedError
from .._feasible import Polytope
from .._types import Array
from .candidates import Candidates
from .names import preview, same_names

if TYPE_CHECKING:
    from .._solvers.distributed import Cluster


class Lowering(NamedTuple):
    """The weights that an objective is in.

    Attributes:
        deadline: That of the solve, for any optima that the objective refers to.
        cluster: Where to keep its parts.
    """

    candidates: Candidates
    polytope: Polytope
    integer: bool
    deadline: float = math.inf
    cluster: "Cluster | None" = None

    def halfway(self) -> float:
        return (time.perf_counter() + self.deadline) / 2


def places_in(whole: Candidates, part: Candidates) -> Array:
    """Where each candidate of `part` stands in `whole`, by name; −1 if it does not."""
    if same_names(whole.names, part.names):
        return np.arange(len(part))
    table = whole._lookup._table
    return np.array([table.get(name, -1) for name in part.names])


def require_matching(first: Candidates, other: Candidates, what: str) -> None:
    """Candidates without names go by position, which is a mistake on different grids."""
    if first._region is not None or other._region is not None:
        if not (first._region and other._region and first._region._is_like(other._region)):
            raise InvalidInputError(
                f"{what} is not on the same region as the first design. Build all the designs "
                "on one Region object."
            )
        return
    if other is first or (first._names is not None and other._names is not None):
        if other is not first and (places_in(first, other) < 0).all():
            raise InvalidInputError(
                f"{what} has no candidate in common with the first design: they are named "
                f"{preview(other.names, 3)}, against {preview(first.names, 3)}. Use the same names."
            )
        return
    if not same_names(first.names, other.names):
        raise InvalidInputError(
            f"{what} has {len(other):,} candidates and the first design {len(first):,}, but not "
            "both have names to match them by. Name the candidates of both."
        )
    one, two = map(_points, (first, other))
    if hasattr(one, "columns") and hasattr(two, "columns"):
        shared = one.columns.intersection(two.columns)
        one, two = (t[shared].astype(object).fillna(0).to_numpy() for t in (one, two))
    comparable = (
        isinstance(one, np.ndarray) and isinstance(two, np.ndarray) and one.shape == two.shape
    )
    if comparable and not np.array_equal(one, two):
        raise InvalidInputError(
            f"{what} has other settings than the first design at the same positions, and the "
            "candidates have no names. Build all the designs on the same points."
        )


def _points(candidates: Candidates) -> Any:
    return vars(candidates).get("_points", vars(candidates).get("_settings"))


def seen_by(part: Candidates, whole: Candidates, weights: Array) -> Array:
    """Weights on `whole`, as weights on `part`."""
    return np.append(weights, 0.0)[places_in(whole, part)]


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Say which design an error is about."""
    try:
        yield
    except (NotEstimableError, InfeasibleError, UnboundedError) as error:
        error.args = (f"In {what}: {error}",)
        raise
