"""What a choice of sites on a network achieves. `Stations` is its public face."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np

from .._cached import cached_property
from .._candidates.periods import periods_of
from .._criteria import AOptimal
from .._criteria.traits import is_targeted, target_of
from .._design.problems import listed_problem
from .._design.recovery import Result
from .._design.solving import value_at
from .._design.specification import Specification
from .._errors import NotEstimableError
from .._feasible import FEASIBILITY
from .._inference.covariance import Covariance
from .._information import Problem
from .._stored import stored
from .._tables.display import amount
from .._tables.results import Column, ResultTable, formatted
from .._types import Array, Matrix
from ._source import MonitorSource, monitors_of


def chooses_stations(design: Specification) -> bool:
    """Whether the design makes a yes-or-no choice for each of a network's monitors."""
    candidates = design.candidates
    if not design.integer or monitors_of(candidates) is None or periods_of(candidates):
        return False
    return bool(weight_limits(design)[1].max() < 2)


def weight_limits(design: Specification) -> tuple[Array, Array]:
    """The least and the most of each weight, by the constraints on it alone."""
    count = len(design.candidates)
    least, most = np.zeros(count), np.full(count, np.inf)
    for constraint in design.constraints:
        matrix = constraint.matrix
        rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
        rows = rows[matrix.data[matrix.indptr[rows]] != 0]
        entries = matrix.indptr[rows]
        limits = np.array([constraint.lower[rows], constraint.upper[rows]]) / matrix.data[entries]
        np.maximum.at(least, matrix.indices[entries], limits.min(axis=0))
        np.minimum.at(most, matrix.indices[entries], limits.max(axis=0))
    return least, most


def existing_sites(design: Specification) -> Array:
    """Whether the constraints force a station on each candidate."""
    return weight_limits(design)[0] > FEASIBILITY


@stored("stations", "result")
@dataclass(frozen=True, eq=False)
class StationPlan:
    """Arrays by station are in the candidates' order. `Stations` describes the figures."""

    result: Result

    @property
    def source(self) -> MonitorSource:
        source = monitors_of(self.result.design.candidates)
        assert source is not None
        return source

    @property
    def target(self) -> Matrix | None:
        return target_of(self.result.design.nominal.criterion)

    @cached_property
    def names(self) -> list[Hashable]:
        return list(self.result.support)

    @cached_property
    def sites(self) -> list[Hashable]:
        return [self.source.split(name)[0] for name in self.names]

    @cached_property
    def kinds(self) -> list[str | None]:
        return [self.source.split(name)[1] for name in self.names]

    @cached_property
    def is_existing(self) -> Array:
        return np.asarray(existing_sites(self.result.design)[self.result.used])

    @property
    def existing(self) -> tuple[Hashable, ...]:
        return tuple(compress(self.names, self.is_existing))

    @property
    def new(self) -> tuple[Hashable, ...]:
        return tuple(compress(self.names, ~self.is_existing))

    @cached_property
    def error_before(self) -> float:
        return self._error(self.is_existing)

    @cached_property
    def error_after(self) -> float:
        return self._error(np.ones(len(self.names), bool))

    @cached_property
    def adds(self) -> list[float]:
        """For each station, the fraction by which the error would grow without it."""
        places = np.arange(len(self.names))
        without = [self._error(places != place) for place in places]
        return [max(error / self.error_after - 1, 0.0) for error in without]

    @cached_property
    def rms_volume(self) -> float:
        volumes = self._volumes if self.target is None else self.target.T @ self._volumes
        return math.sqrt(np.mean(volumes**2))

    @property
    def trip_share(self) -> float:
        return float(self._coverage @ self._volumes / (self._volumes.sum() or 1.0))

    @property
    def pair_share(self) -> float:
        return float(np.mean(self._coverage > 0))

    @cached_property
    def gain_bound(self) -> float:
        result, design = self.result, self.result.design
        if isinstance(design.criterion, AOptimal):
            before = (self.error_before / self.root_mean(1.0)) ** 2
        else:
            before = value_at(design, existing_sites(design).astype(float))
        if before == math.inf:
            return math.nan
        best = before - result.lower_bound
        if best <= FEASIBILITY * before:  # there is nothing to gain
            return 1.0
        return min(max((before - result.value) / best, 0.0), 1.0)

    @property
    def cost(self) -> float | None:
        if not set(self.new) <= self._costs.keys():
            return None
        return math.fsum(self._costs[name] for name in self.new)

    @cached_property
    def ids(self) -> list[object]:
        network, sites = self.source.network, self.source.sites
        ids: dict[Hashable, object] = {}
        if self.source.at == "links":
            ids.update(zip(network.links, network.topology.link_ids, strict=False))
        own = {} if sites is None else sites.ids
        stations = zip(self.names, self.sites, strict=True)
        return [own.get(name, ids.get(site)) for name, site in stations]

    def kind_columns(self) -> list[Column]:
        return [Column("kind", self.kinds)] if self.source.kinds else []

    def table(self) -> ResultTable:
        """What is known of each station, without its name."""
        columns = [
            Column("id", self.ids),
            Column("status", ["existing" if old else "new" for old in self.is_existing]),
            Column("load", self._loads(), amount),
        ]
        if self._costs:
            pairs = zip(self.names, self.is_existing, strict=True)
            costs = [None if is_existing else self._costs.get(name) for name, is_existing in pairs]
            columns.append(Column("cost", costs, formatted(",.10g")))
        return ResultTable([*columns, Column("adds", self.adds, _added)])

    def root_mean(self, variances: float) -> float:
        """The error that goes with a sum of the target's variances."""
        count = len(self._volumes) if self.target is None else self.target.shape[1]
        return math.sqrt(variances / count)

    @property
    def _costs(self) -> Mapping[Hashable, float]:
        return {} if self.source.sites is None else self.source.sites.costs

    @property
    def _volumes(self) -> Array:
        return self.source.network.volumes_in(self.source.period)

    def _loads(self) -> list[float | None]:
        """What each station reads. An experiment from elsewhere has no load."""
        places, kinds = (part.tolist() for part in self.source.locate(self.names))
        loads = {kind: self.source.loads(kind, self._volumes).tolist() for kind in set(kinds)}
        stations = zip(places, kinds, strict=True)
        return [None if place < 0 else loads[kind][place] for place, kind in stations]

    @cached_property
    def _coverage(self) -> Array:
        network, (places, kinds) = self.source.network, self.source.locate(self.names)
        watched = np.zeros(len(network.links), bool)
        for kind in np.unique(kinds).tolist():
            watched |= np.isin(self.source.readers(kind), places[(kinds == kind) & (places >= 0)])
        return network.coverage(watched)

    @cached_property
    def _problem(self) -> Problem:
        """That of the stations alone, which is far smaller than that of all the sites."""
        design, used = self.result.design, self.result.used
        stations = design.candidates.take_rows(used if len(used) else np.array([0]))
        alone = Specification(
            candidates=stations,
            criterion=AOptimal(),
            prior=design.nominal.prior,
            total=float(len(stations)),
            integer=True,
        )
        return listed_problem(alone, alone.polytope, integer=True)

    def _error(self, chosen: Array) -> float:
        """The error with only the stations in this mask."""
        if not is_targeted(self.result.design.nominal.criterion):
            return math.nan
        weights = chosen.astype(float) if len(chosen) else np.zeros(1)
        try:
            return self.root_mean(Covariance(self._problem, weights).trace(self.target))
        except NotEstimableError:
            return math.inf


def _added(growth: float) -> str:
    return "needed" if growth == math.inf else formatted(".2%")(growth)
