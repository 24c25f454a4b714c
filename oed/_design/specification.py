"""What a design asks for. `Design` is its public face, and nothing here solves anything."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._candidates.effects import BlockEffects, Shifts
from .._candidates.experiments import Experiments
from .._criteria import Criterion
from .._criteria.traits import is_largest_variance
from .._errors import InvalidInputError
from .._feasible import Polytope, Rows
from .._information import Problem
from .._objective import Minorant, Objective
from .._stored import stored
from .._types import Array
from .blocks import Blocks
from .linear import Bounded
from .matching import union_of
from .prediction import Prediction
from .strata import Strata
from .units import earlier_units

CandidatesOf = Callable[["Specification"], Experiments]

_ATTRIBUTES = (
    "candidates criterion prior total integer strata predicted units parent first_run sigma"
)


@stored("limit", "design share")
@dataclass(frozen=True, eq=False)
class Limit:
    """The constraint that `design`'s value is at most its optimum over `share`."""

    design: "Specification"
    share: float


class Reference(NamedTuple):
    """A design's optimum, against which others are measured. It lies from `bound` to `value`.

    Attributes:
        design: The listed design that the weights are for.
        is_searched: Whether the bound rests on a search.
    """

    value: float
    bound: float
    weights: Array
    design: "Specification | None" = None
    is_searched: bool = False


@dataclass
class Memo:
    """What has been worked out for a design, and does not depend on a solve's options."""

    problem: Problem | None = None
    objective: Objective | None = None
    unconstrained: Objective | None = None
    optimum: Reference | None = None
    tight: tuple[Array, Minorant] | None = None  # optimal weights and their dual, for prices


@stored("design", _ATTRIBUTES, collections="constraints limits")
@dataclass(frozen=True, eq=False, kw_only=True)
class Specification:
    """A design with one model.

    It is *open* if its runs may be anywhere in a region, or are yet to be put into blocks. A
    result needs a list of weights, so it belongs to a *restriction* of the design to its points.

    Attributes:
        predicted: In a restriction, the candidates at which I and G still predict.
        units: In a restriction with blocks, the number of each candidate's block in each stratum.
        parent: The design that this restricts, against whose optimum its plans are judged.
        first_run: The number that its run sheet begins with, which follows those of earlier sheets.
        sigma: What reports assume by default: 1, or the estimate from an earlier stage.
    """

    candidates: Experiments
    criterion: Criterion
    prior: Experiments | None = None
    total: float | None = 1.0
    integer: bool = False
    strata: Strata | None = None
    constraints: tuple[Bounded, ...] = ()
    limits: tuple[Limit, ...] = ()
    predicted: Experiments | None = None
    units: Array | None = None
    parent: "Specification | None" = None
    first_run: int = 1
    sigma: float = 1.0

    @property
    def scenarios(self) -> Mapping[Hashable, "Specification"]:
        return {}

    @property
    def blocks(self) -> Blocks | tuple[Blocks, ...] | None:
        """The strata as a user sees them."""
        return None if self.strata is None else self.strata.as_given

    @property
    def nominal(self) -> "Specification":
        """The design with one model that reports speak of."""
        return self

    @property
    def is_worst_case(self) -> bool:
        """Whether its value is that of its worst scenario."""
        return False

    @property
    def is_relative(self) -> bool:
        """Whether each scenario's value is first divided by its own optimum."""
        return False

    @property
    def references(self) -> list["Specification"]:
        """The designs to whose optima its value or its limits refer."""
        return [limit.design for limit in self.limits]

    def models(self) -> Iterator["Specification"]:
        """The designs with one model that it is made of, those of its limits included."""
        if not self.scenarios:
            yield self
        for part in (*self.scenarios.values(), *(limit.design for limit in self.limits)):
            yield from part.models()

    def leaves(self) -> list["Specification"]:
        """The same without those of its limits."""
        if not self.scenarios:
            return [self]
        return [model for part in self.scenarios.values() for model in part.leaves()]

    def with_parts(
        self,
        convert: Callable[["Specification"], "Specification"],
        candidates_of: CandidatesOf | None = None,
    ) -> Self:
        """With each of its scenarios converted, and the design of each of its limits.

        Args:
            candidates_of: Gives other candidates to a design with one model.
        """
        limits = tuple(Limit(convert(limit.design), limit.share) for limit in self.limits)
        candidates = self.candidates if candidates_of is None else candidates_of(self)
        return replace(self, candidates=candidates, limits=limits)

    @property
    def whole(self) -> "Specification":
        """Its parent, or else itself."""
        return self.parent or self

    @property
    def is_restriction(self) -> bool:
        return self.predicted is not None

    @property
    def is_open(self) -> bool:
        is_listed = self.candidates.domain is None and self.strata is None
        return not (is_listed or self.is_restriction)

    @property
    def is_plain(self) -> bool:
        """Whether its optimum is that of one criterion on the simplex of its candidates."""
        is_special = self.is_open or self.is_restriction or bool(self.scenarios)
        return not (is_special or self.constraints or self.limits or self.total is None)

    @property
    def factors(self) -> list[Any]:
        """The columns that a table of its runs must have."""
        each = (model.candidates.provenance.factors for model in self.models())
        return list(dict.fromkeys(name for factors in each for name in factors))

    @property
    def earlier_runs(self) -> float:
        """How many runs its prior holds."""
        if self.prior is None:
            return 0.0
        return float(self.prior.known.runs[~self.prior.known.is_belief].sum())

    def without_limits(self) -> Self:
        if not self.limits:
            return self
        return replace(self, limits=(), parent=self.parent and self.parent.without_limits())

    def unrestricted(self, method: str) -> "Specification":
        """The whole design, for a method that plans new runs."""
        if self.whole.is_restriction:
            raise InvalidInputError(
                f"This design is restricted to the points of a plan. Call `{method}` on the whole "
                "one."
            )
        return self.whole

    def require_listed(self) -> None:
        if self.is_open:
            raise InvalidInputError(
                "This design is on a region or in blocks, so it has no list of weights and no "
                "conic form. Judge a table of runs, such as solution.to_frame(); or use "
                "solution.design, or candidates made from region.grid(n) without blocks."
            )

    @cached_property
    def memo(self) -> Memo:
        return Memo()

    @cached_property
    def polytope(self) -> Polytope:
        self.require_listed()
        if not self.constraints:
            return Polytope.simplex(len(self.candidates), self.total)
        rows = Rows.stack([constraint.rows for constraint in self.constraints])
        return Polytope.of_rows(rows, self.total, self.integer, self.candidates.names)

    @property
    def total_rows(self) -> list[Rows]:
        """The constraint that the weights add up to the total, if there is one."""
        if self.total is None:
            return []
        total = np.array([self.total])
        return [Rows(sparse.csr_array(np.ones((1, len(self.candidates)))), total, total)]

    @cached_property
    def effects(self) -> BlockEffects | None:
        each, shifts = self.strata.each if self.strata else (), []
        for coordinate, blocks in enumerate(each, start=-len(each)):
            earlier, runs = self.earlier_units.get(blocks.name), 0.0
            if self.prior is not None and earlier is not None:
                runs = float(self.prior.known.runs[earlier >= 0].sum())
            shifts.append(Shifts.of(coordinate, blocks.sizes, blocks.variance_ratio, runs))
        return BlockEffects.of(shifts)

    @property
    def ratios(self) -> dict[Hashable, float | None]:
        """The variance ratio of each stratum of blocks, which is None for fixed effects."""
        return {} if self.strata is None else self.strata.ratios

    @cached_property
    def earlier_units(self) -> dict[Hashable, Array]:
        """By stratum, the block of each experiment of the prior, or −1. No new run shares one."""
        if self.strata is None:
            return {}
        return earlier_units(self.prior, self.strata, self.whole.candidates)

    @cached_property
    def prediction(self) -> Prediction | None:
        if self.predicted is None:
            return None
        nuisance = self.effects.size if self.effects else 0
        is_average = not is_largest_variance(self.criterion)
        return Prediction(self.predicted, nuisance, is_exact=True, is_average=is_average)


@stored(
    "robust design",
    f"{_ATTRIBUTES} kind probabilities divisors",
    collections="constraints limits designs",
)
@dataclass(frozen=True, eq=False, kw_only=True)
class RobustSpecification(Specification):
    """A mean or the worst of several designs, which share their weights.

    Attributes:
        kind: "geometric" or "arithmetic" for a mean; "relative" or "plain" for the worst case.
        probabilities: Those of a mean.
        divisors: What a plain worst case divides the values by, if anything.
    """

    designs: dict[Hashable, Specification]
    kind: str
    probabilities: Array | None = None
    divisors: Array | None = None

    @property
    def scenarios(self) -> Mapping[Hashable, Specification]:
        return self.designs

    @property
    def nominal(self) -> Specification:
        return next(iter(self.designs.values())).nominal

    @property
    def is_worst_case(self) -> bool:
        return self.probabilities is None

    @property
    def is_relative(self) -> bool:
        return self.kind == "relative"

    @property
    def references(self) -> list[Specification]:
        own = list(self.designs.values()) if self.is_relative else []
        nested = [other for design in self.designs.values() for other in design.references]
        return [*own, *nested, *super().references]

    def with_parts(
        self,
        convert: Callable[[Specification], Specification],
        candidates_of: CandidatesOf | None = None,
    ) -> Self:
        designs = {name: convert(design) for name, design in self.designs.items()}
        candidates = union_of(design.candidates for design in designs.values())
        return replace(super().with_parts(convert), designs=designs, candidates=candidates)
