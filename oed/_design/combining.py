"""Making one design of several, whose weights are matched by the candidates' names."""

from collections.abc import Hashable, Iterable, Mapping
from typing import NoReturn

import numpy as np
from scipy import sparse

from .._candidates.experiments import Experiments
from .._candidates.joining import join
from .._candidates.nonlinear.points import comparable
from .._candidates.stack import Stack
from .._criteria import Criterion
from .._errors import InvalidInputError
from .._frozen import freeze
from .._information import Information
from .._stored import stored
from .._tables.names import preview, same_names
from .._types import Array
from .linear import Bounded
from .specification import RobustSpecification, Specification

_WORDS = {"geometric": "Bayesian", "arithmetic": "mean", "relative": "maximin", "plain": "minimax"}


@stored("criterion of scenarios", "_name")
class OfScenarios(Criterion):
    """Stands for the criteria of all the scenarios, in reports."""

    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def name(self) -> str:
        return self._name

    def value(self, information: Information) -> NoReturn:
        raise InvalidInputError(
            f"The criterion {self._name} belongs to its scenarios, and to no other design."
        )


def combined(
    designs: Mapping[Hashable, Specification], kind: str, probabilities: Array | None = None
) -> RobustSpecification:
    """With the constraints and the limits of all the designs."""
    (leader, first), *others = designs.items()
    for name, design in others:
        for attribute in ("total", "integer", "blocks"):
            own, theirs = getattr(design, attribute), getattr(first, attribute)
            if own != theirs:
                raise InvalidInputError(
                    f"Scenario {name!r} has {attribute}={own}, but scenario {leader!r} has "
                    f"{attribute}={theirs}. They share their weights, so give all the same."
                )
    candidates = _all_candidates(designs)
    names = list(dict.fromkeys(design.criterion.name for design in designs.values()))
    limits = {(id(c.design), c.share): c for design in designs.values() for c in design.limits}
    return RobustSpecification(
        designs=dict(designs),
        kind=kind,
        probabilities=freeze(probabilities),
        candidates=candidates,
        criterion=OfScenarios(f"{_WORDS[kind]} {'/'.join(names[:3])}{'/...' * (len(names) > 3)}"),
        total=first.total,
        integer=first.integer,
        strata=first.strata,
        constraints=_all_constraints(designs.values(), candidates),
        limits=tuple(limits.values()),
        predicted=first.predicted,
        units=first.units,
        first_run=max(design.first_run for design in designs.values()),
    )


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


def _all_candidates(designs: Mapping[Hashable, Specification]) -> Experiments:
    """The first scenario's, and then as empty experiments those that only others have."""
    first = next(iter(designs.values())).candidates
    extra: dict[Hashable, None] = {}
    for name, design in designs.items():
        own = design.candidates
        require_matching(first, own, f"Scenario {name!r}")
        if own.domain is None:  # on a region, each lists a sample of its own
            lacking = np.flatnonzero(first.places_of(own) < 0).tolist()
            extra |= dict.fromkeys(own.names[place] for place in lacking)
    if not extra:
        return first
    empty = sparse.csr_array((len(extra), len(first.parameters)))
    return join([first, Experiments(Stack(empty, np.arange(len(extra) + 1)), tuple(extra))])


def _all_constraints(
    designs: Iterable[Specification], candidates: Experiments
) -> tuple[Bounded, ...]:
    """Each one once, on the shared weights."""
    if candidates.domain is not None:
        return tuple(dict.fromkeys(each for design in designs for each in design.constraints))
    found: dict[tuple[bytes, ...], Bounded] = {}
    for design in designs:
        places = candidates.places_of(design.candidates) if design.constraints else np.arange(0)
        for constraint in design.constraints:
            own, lower, upper = constraint.matrix, constraint.lower, constraint.upper
            entries = np.array(own.data), places[own.indices], np.array(own.indptr)
            key = tuple(part.tobytes() for part in (*entries, lower, upper))
            if key not in found:
                matrix = sparse.csr_array(entries, (len(lower), len(candidates)))
                found[key] = Bounded(matrix, lower, upper, candidates.names)
    return tuple(found.values())
