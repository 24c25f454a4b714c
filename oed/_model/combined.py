"""A design for several scenarios at once."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from .._criteria import Criterion
from .._errors import InvalidInputError
from .._feasible import Polytope
from .._objective import ArithmeticMean, GeometricMean, Group, Maximum, Objective, group_of
from .._solvers.optimum import Optimum, in_turn, optima_on_simplex
from .._types import Array
from .candidates import Candidates
from .design import Design
from .display import counted
from .lowering import Lowering, naming, places_in, require_matching, seen_by
from .names import same_names
from .weights import Constraint

_MEANS = {"geometric": GeometricMean, "arithmetic": ArithmeticMean}
_WORDS = {"geometric": "Bayesian", "arithmetic": "mean", "relative": "maximin", "plain": "minimax"}


class OfScenarios(Criterion):
    """Stands for the criteria of all the scenarios, in reports."""

    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def name(self) -> str:
        return self._name

    def value(self, information: Any) -> NoReturn:
        raise InvalidInputError(
            f"The criterion {self._name} belongs to its scenarios, and to no other design."
        )


class Combined(Design):
    """What `oed.robust.bayesian` and `maximin` return.

    Attributes:
        designs: The scenarios, by name.
        kind: "geometric" or "arithmetic" for a mean; "relative" or "plain" for the worst case.
        probabilities: Those of a mean.
        references: What a plain worst case divides the values by, if anything.
    """

    designs: dict[Hashable, Design]
    kind: str
    probabilities: Array | None
    references: Array | None = None

    def __init__(
        self, designs: Mapping[Any, Design], kind: str, probabilities: Array | None = None
    ) -> None:
        (leader, first), *others = designs.items()
        for name, design in others:
            for attribute in ("total", "integer", "blocks"):
                if (own := getattr(design, attribute)) != (theirs := getattr(first, attribute)):
                    raise InvalidInputError(
                        f"Scenario {name!r} has {attribute}={own}, but scenario {leader!r} has "
                        f"{attribute}={theirs}. They share their weights, so give all the same."
                    )
        candidates = _all_candidates(designs)
        names = list(dict.fromkeys(design.criterion.name for design in designs.values()))
        limits = {
            (id(limit.design), limit.share): limit for d in designs.values() for limit in d.limits
        }
        self._set(
            designs=dict(designs),
            kind=kind,
            probabilities=probabilities,
            candidates=candidates,
            criterion=OfScenarios(f"{_WORDS[kind]} {'/'.join(names[:3])}{'/…' * (len(names) > 3)}"),
            prior=None,
            total=first.total,
            integer=first.integer,
            constraints=_all_constraints(list(designs.values()), candidates),
            limits=tuple(limits.values()),
            blocks=first.blocks,
            _budgets=tuple({id(b): b for d in designs.values() for b in d._budgets}.values()),
        )

    def information(self, weights: Any) -> NoReturn:
        raise InvalidInputError("Each scenario has its own M. Ask one of `design.designs` for it.")

    def __repr__(self) -> str:
        return (
            f"<Design: {self.criterion.name} over {counted(len(self.designs), 'scenario')}, "
            f"{self._extent}, total {self.total}>"
        )

    @property
    def _nominal(self) -> Design:
        return next(iter(self.designs.values()))._nominal

    @property
    def _refers_to_optima(self) -> bool:
        nested = any(design._refers_to_optima for design in self.designs.values())
        return nested or self.kind == "relative" or bool(self.limits)

    def _objective(self, lowering: Lowering) -> Objective:
        likely = np.ones(len(self.designs)) if self.probabilities is None else self.probabilities
        named = [item for item, p in zip(self.designs.items(), likely, strict=True) if p > 0]
        parts, name = [], self.criterion.name
        for label, design in named:
            with naming(f"scenario {label!r}"):
                parts.append(design._objective(lowering._replace(cluster=None)))
        group = (group_of if lowering.cluster is None else lowering.cluster.group)(parts)
        if self.kind in _MEANS:
            return _MEANS[self.kind](name, group, likely[likely > 0])
        if self.kind == "plain":
            return Maximum(name, group, likely if self.references is None else self.references)
        values, bounds = np.array([optimum[:2] for optimum in self._optima(group, lowering)]).T
        worst = Maximum(name, group, values)
        # Against the true optima the value may be larger by this much, and the bound is not.
        worst.rounding += 1 - (bounds / values).min()
        worst.floor = float((bounds / values).max())
        return worst

    def _plain_optima(self, deadline: float = math.inf) -> Sequence[Optimum]:
        """Each scenario's own optimum, whatever constraints this design adds."""
        simplex = Polytope.simplex(len(self.candidates), self.total)
        lowering = Lowering(self.candidates, simplex, self.integer, deadline)
        return self._optima(
            group_of([d._objective(lowering) for d in self.designs.values()]), lowering
        )

    def _find_optima(self) -> None:
        """All at once, if that is faster than one by one."""
        designs = self.designs.values()
        if not self.integer and all(d._is_plain and d._known_optimum is None for d in designs):
            self._plain_optima()

    def _optima(self, group: Group, lowering: Lowering) -> Sequence[Optimum]:
        def solve(item: tuple[Hashable, Design], deadline: float) -> Optimum:
            with naming(f"scenario {item[0]!r}"):
                return item[1]._optimum(deadline)

        unknown = any(design._known_optimum is None for design in self.designs.values())
        # On a simplex, each part is the whole of its scenario's problem.
        plain = all(design._is_plain for design in self.designs.values()) and not self.integer
        if unknown and plain and not lowering.integer:
            whole = same_names(lowering.candidates.names, self.candidates.names)
            if not (whole and lowering.polytope.is_simplex):
                return self._plain_optima(lowering.deadline)
            solve_all = getattr(group, "optima", partial(optima_on_simplex, group))
            found: list[Optimum] = solve_all(lowering.halfway())
            for design, optimum in zip(self.designs.values(), found, strict=True):
                weights = seen_by(design.candidates, lowering.candidates, optimum.weights)
                design._remember(optimum._replace(weights=weights), lowering.deadline)
            return found
        return in_turn(solve, list(self.designs.items()), lowering.halfway())


def _all_candidates(designs: Mapping[Hashable, Design]) -> Candidates:
    """The first scenario's, and then as empty experiments those that only others have."""
    first = next(iter(designs.values())).candidates
    extra: dict[Hashable, None] = {}
    for name, design in designs.items():
        own = design.candidates
        require_matching(first, own, f"Scenario {name!r}")
        lacking = np.flatnonzero(places_in(first, own) < 0).tolist()
        extra |= dict.fromkeys(own.names[place] for place in lacking)
    if not extra:
        return first
    empty = sparse.csr_array((len(extra), len(first.parameters)))
    return first + Candidates.from_rows(empty, names=list(extra))


def _all_constraints(designs: Sequence[Design], candidates: Candidates) -> tuple[Constraint, ...]:
    """Each one once, on the shared weights."""
    found: dict[tuple[bytes, ...], Constraint] = {}
    for design in designs:
        places = places_in(candidates, design.candidates) if design.constraints else np.arange(0)
        for constraint in design.constraints:
            own, lower, upper = constraint.matrix, constraint.lower, constraint.upper
            entries = np.array(own.data), places[own.indices], np.array(own.indptr)
            if (key := tuple(part.tobytes() for part in (*entries, lower, upper))) not in found:
                matrix = sparse.csr_array(entries, (len(lower), len(candidates)))
                found[key] = Constraint(matrix, lower, upper, candidates.names)
    return tuple(found.values())
