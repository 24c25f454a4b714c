"""Making one design of several, whose weights are matched by the candidates' names."""

from collections.abc import Hashable, Iterable, Mapping
from typing import NoReturn

import numpy as np
from scipy import sparse

from .._candidates.experiments import Experiments
from .._criteria import Criterion
from .._errors import InvalidInputError
from .._frozen import freeze
from .._information import Information
from .._stored import stored
from .._types import Array
from .linear import Bounded
from .matching import require_matching, union_of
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
        require_matching(first.candidates, design.candidates, f"Scenario {name!r}")
    candidates = union_of(design.candidates for design in designs.values())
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
