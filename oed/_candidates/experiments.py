"""A list of experiments, as the library works with it. `Candidates` is its public face."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._cached import cached_property
from .._errors import InvalidInputError
from .._linalg import scale_rows
from .._regions.domain import Domain
from .._regions.starting_points import discretisation, is_listable
from .._regions.thin import warn_of_unexplored
from .._stored import stored
from .._tables.amounts import with_factor_names
from .._tables.lookup import Lookup
from .._tables.names import Names, check_distinct, same_names, take_names
from .._types import Array, Frame
from .knowledge import Knowledge
from .model import Model, ModelOutput
from .nonlinear.gradient import Differentiated
from .nonlinear.points import settings_of
from .provenance import Provenance
from .row_function import RegionRows
from .stack import Stack


class Source:
    """What an application knows about the experiments that it has made, such as their network.

    Attributes:
        goes_by_name: Whether it finds them by name, and so still describes a selection of them.
    """

    goes_by_name = False

    @property
    def noun(self) -> str:
        """What a table calls one of them."""
        return "experiment"

    @property
    def period_label(self) -> Any:
        """What the period is called in which they measure; None if there is no such name."""
        return None

    def split(self, name: Hashable) -> tuple[Hashable, str | None]:
        """A name as its site and its kind, where a site has experiments of several kinds."""
        return name, None


@stored(
    "experiments",
    "stack given_names given_parameters points provenance source domain is_sample labels knowledge",
)
@dataclass(frozen=True, eq=False)
class Experiments:
    """The record behind `Candidates`. It checks and copies nothing that it is given.

    Attributes:
        points: The factor settings: a DataFrame, or an array of points that stands for one.
        domain: The region that they stand for. They are then only its discretisation.
        is_sample: Whether any was picked from such a discretisation, which the user never chose.
        labels: Those of a Series that was given as X. They order its entries, if they turn out to
            name the parameters.
        knowledge: What is known of their values. With None they are measurements without any.
    """

    stack: Stack
    given_names: Names | None = None
    given_parameters: Names | None = None
    points: Frame | Array | None = None
    provenance: Provenance = Provenance()  # noqa: RUF009  (immutable)
    source: Source | None = None
    domain: Domain | None = None
    is_sample: bool = False
    labels: Names | None = None
    knowledge: Knowledge | None = None

    @classmethod
    def of(cls, evaluation: ModelOutput) -> "Experiments":
        stack, names, parameters, settings, made_by = evaluation
        return cls(stack, names, parameters, settings, Provenance.of(made_by))

    def __len__(self) -> int:
        return len(self.stack)

    @property
    def names(self) -> Names:
        return range(len(self)) if self.given_names is None else self.given_names

    @property
    def parameters(self) -> Names:
        size = self.stack.shape[1]
        return range(size) if self.given_parameters is None else self.given_parameters

    @property
    def has_responses(self) -> bool:
        """Whether all the rows are measurements, which can be predicted, counted and observed."""
        return self.provenance.has_responses

    @property
    def known(self) -> Knowledge:
        return self.knowledge or Knowledge.measured(self.stack)

    @cached_property
    def weighted(self) -> Stack:
        """The rows as a prior has them, where each experiment counts for its runs."""
        stack = self.stack
        if self.knowledge is None or (self.knowledge.runs == 1).all():
            return stack
        return Stack(scale_rows(stack.X, self._root_runs), stack.offsets, stack.noise)

    @property
    def weighted_values(self) -> Array:
        """The values that go with the whitened rows of `weighted`."""
        return self.stack.whiten(self.known.values * self._root_runs)

    @property
    def _root_runs(self) -> Array:
        return np.asarray(np.sqrt(self.known.runs)[self.stack.owners])

    @cached_property
    def settings(self) -> Frame | None:
        return settings_of(self.points) if isinstance(self.points, np.ndarray) else self.points

    @cached_property
    def lookup(self) -> Lookup:
        return Lookup(self.names, "experiment")

    @cached_property
    def model(self) -> Model:
        return self.provenance.model(self.stack)

    @cached_property
    def gradients(self) -> list[Differentiated]:
        """The gradients that the user has asked for, so that a target can follow a fitted θ."""
        return []

    @cached_property
    def region_rows(self) -> RegionRows:
        """The rows anywhere in their region."""
        assert self.domain is not None
        return self.model.rows_on(self.domain, self.domain.coordinates(self.settings), self.stack)

    def at(self, settings: Any, variance: Any = None) -> "Experiments":
        """Evaluate their model at other settings."""
        settings = with_factor_names(settings, self.provenance.factors)
        evaluation = self.model.at(settings, variance)
        return Experiments.of(evaluation._replace(parameters=self.given_parameters))

    def roughly_at(self, settings: Frame) -> "Experiments":
        """Evaluate it for a picture, which can do with a slow model's interpolated rows."""
        if self.domain is None or not self.region_rows.is_interpolated:
            return self.at(settings)
        stack = self.region_rows(self.domain.coordinates(settings)).as_stack()
        return Experiments(stack, given_parameters=self.given_parameters, points=settings)

    def on(self, domain: Domain, variance: Any = None) -> "Experiments":
        """Evaluate their model on a region."""
        evaluation = self.model.over(domain, first_settings(domain, variance), variance)
        return Experiments.of(evaluation._replace(parameters=self.given_parameters)).over(domain)

    def over(self, domain: Domain) -> "Experiments":
        """Let experiments at `first_settings` stand for the region, unless they list all of it."""
        return self if is_listable(domain) else replace(self, domain=domain)

    def take(self, chosen: Array) -> "Experiments":
        """Select by position, with names and settings."""
        names, settings = None, self.settings
        if self.given_names is not None:
            names = take_names(self.given_names, chosen)
            check_distinct(names, "experiments")
        if settings is not None:
            settings = settings.iloc[chosen]
            settings = settings.reset_index(drop=True) if names is None else settings
        source = self.source if self.source is not None and self.source.goes_by_name else None
        return replace(self.take_rows(chosen), given_names=names, points=settings, source=source)

    def take_rows(self, chosen: Array) -> "Experiments":
        """Select by position without names and settings, which is far quicker."""
        return Experiments(
            self.stack.take(chosen),
            given_parameters=self.given_parameters,
            provenance=self.provenance.take(chosen),
            is_sample=self.is_sample or self.domain is not None,
            knowledge=self.knowledge and self.knowledge.take(chosen, self.stack.offsets),
        )

    def copies(self, chosen: Array) -> "Experiments":
        """Select by positions that may repeat. The copies keep their points but not their names."""
        points = self.points
        if isinstance(points, np.ndarray):
            points = points[chosen]
        elif points is not None:
            points = points.iloc[chosen].reset_index(drop=True)
        return replace(self.take_rows(chosen), points=points)

    def places_of(self, part: "Experiments") -> Array:
        """Where each experiment of `part` stands among these, by name; −1 if it does not."""
        if same_names(self.names, part.names):
            return np.arange(len(part))
        places = self.lookup.places
        return np.array([places.get(name, -1) for name in part.names])

    def weights_for(self, part: "Experiments", weights: Array) -> Array:
        """Weights on these, as weights on `part`."""
        return np.append(weights, 0.0)[self.places_of(part)]


def first_settings(domain: Domain, variance: Any) -> Frame:
    """Where a model on a region is first evaluated."""
    if not callable(variance) and np.ndim(variance) == 1 and len(variance) > 1:
        raise variance_by_row()
    points = discretisation(domain)
    warn_of_unexplored(domain, points)
    return domain.frame(points)


def variance_by_row() -> InvalidInputError:
    return InvalidInputError(
        "A region has no rows to give variances for. Give one number, or a function of the point."
    )
