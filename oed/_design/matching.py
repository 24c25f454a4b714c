"""Matching the candidates of designs that share their weights."""

from collections.abc import Hashable, Iterable

import numpy as np
from scipy import sparse

from .._candidates.experiments import Experiments
from .._candidates.joining import join
from .._candidates.nonlinear.points import comparable
from .._candidates.stack import Stack
from .._errors import InvalidInputError
from .._tables.names import preview, same_names


def union_of(scenarios: Iterable[Experiments]) -> Experiments:
    """The first scenario's candidates, then as empty experiments those that only others have."""
    first, *others = scenarios
    if first.domain is not None:  # each lists only a sample of the same region
        return first
    parts, seen = [first], set[Hashable]()
    for own in others:
        lacking = np.flatnonzero(first.places_of(own) < 0).tolist()
        new = [place for place in lacking if own.names[place] not in seen]
        if new:
            parts.append(_empty(own, new, len(first.parameters)))
            seen.update(parts[-1].names)
    return first if len(parts) == 1 else join(parts)


def _empty(candidates: Experiments, places: list[int], parameters: int) -> Experiments:
    """Some of the candidates with their names and settings, but with rows of zeros."""
    stack = Stack(sparse.csr_array((len(places), parameters)), np.arange(len(places) + 1))
    names, settings = tuple(candidates.names[place] for place in places), candidates.settings
    return Experiments(stack, names, points=None if settings is None else settings.iloc[places])


def require_matching(first: Experiments, other: Experiments, what: str) -> None:
    """Candidates without names go by position, which is a mistake on different grids."""
    if other is first:
        return
    if first.domain is not None or other.domain is not None:
        if not (first.domain and other.domain and first.domain.is_like(other.domain)):
            raise InvalidInputError(
                f"{what} is not on the same region as the first design. Build all the designs "
                "on one Region object."
            )
    elif first.given_names is not None and other.given_names is not None:
        if (first.places_of(other) < 0).all():
            raise InvalidInputError(
                f"{what} has no candidate in common with the first design: they are named "
                f"{preview(other.names, 3)}, against {preview(first.names, 3)}. Use the same names."
            )
    elif not same_names(first.names, other.names):
        raise InvalidInputError(
            f"{what} has {len(other):,} candidates and the first design {len(first):,}, but not "
            "both have names to match them by. Name the candidates of both."
        )
    elif _have_other_settings(first, other):
        raise InvalidInputError(
            f"{what} has other settings than the first design at the same positions, and the "
            "candidates have no names. Build all the designs on the same points."
        )


def _have_other_settings(first: Experiments, other: Experiments) -> bool:
    one, two = first.points, other.points
    if one is None or two is None:
        return False
    if not isinstance(one, np.ndarray) and not isinstance(two, np.ndarray):
        shared = one.columns.intersection(two.columns)
        tables = (comparable(table[shared]) for table in (one, two))
        one, two = (table.astype(object).fillna(0).to_numpy() for table in tables)
    are_arrays = isinstance(one, np.ndarray) and isinstance(two, np.ndarray)
    return are_arrays and one.shape == two.shape and not np.array_equal(one, two)
