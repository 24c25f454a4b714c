"""A choice of sites on a network, in an engineer's terms."""

import math
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._criteria import AOptimal, DOptimal, EOptimal
from .._errors import needs_extra
from .._feasible import FEASIBILITY
from .._frozen import Frozen
from .._types import Array
from . import labels
from .effort import periods_of
from .station_variances import StationVariances

if TYPE_CHECKING:
    from .design import Design
    from .error_curve import ErrorCurve
    from .solution import Solution

TARGETED = (AOptimal, DOptimal, EOptimal)  # the criteria whose K says which flows matter


def chooses_stations(design: "Design") -> bool:
    """Whether the design makes a yes-or-no choice for each of a network's monitors."""
    candidates = design.candidates
    if not design.integer or labels.monitors(candidates) is None or periods_of(candidates):
        return False
    return bool(weight_limits(design)[1].max() < 2)


def weight_limits(design: "Design") -> tuple[Array, Array]:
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


def existing_sites(design: "Design") -> Array:
    """Whether the constraints force a station on each candidate."""
    return weight_limits(design)[0] > FEASIBILITY


class Stations(Frozen):
    """What a plan of stations achieves. `Solution.stations()` returns it.

    An error is the root mean square of the standard errors of the target's flows, in the unit of
    the volumes. It is infinite if a flow cannot be estimated, and NaN under criteria other than
    A, D and E, which have no target. For a robust design, errors are those of the first scenario.

    Attributes:
        solution: The solution that this describes.
        existing: The stations that the constraints force, by name.
        new: The others.
    """

    solution: "Solution"
    existing: tuple[Hashable, ...]
    new: tuple[Hashable, ...]
    _stands: Array  # for each station in candidate order, whether it exists already

    def __init__(self, solution: "Solution") -> None:
        stands = existing_sites(solution.design)[solution._used]
        marked = list(zip(solution.support, stands, strict=True))
        self._set(
            solution=solution,
            existing=tuple(name for name, old in marked if old),
            new=tuple(name for name, old in marked if not old),
            _stands=stands,
        )

    @cached_property
    def error_before(self) -> float:
        """The error with the prior and the existing stations."""
        return self._error(self._stands)

    @cached_property
    def error_after(self) -> float:
        """The error with the new stations too."""
        return self._error(np.ones(len(self._stands), bool))

    @cached_property
    def rms_volume(self) -> float:
        """The root mean square of the target's volumes, against which to judge an error."""
        K = getattr(self.solution.design._nominal.criterion, "K", None)
        return math.sqrt(np.mean((self._volumes if K is None else K.T @ self._volumes) ** 2))

    @property
    def trip_share(self) -> float:
        """The share of all trips that pass one or more stations."""
        return float(self._coverage @ self._volumes / (self._volumes.sum() or 1.0))

    @property
    def pair_share(self) -> float:
        """The share of all pairs of which some trips pass a station."""
        return float(np.mean(self._coverage > 0))

    @cached_property
    def gain_bound(self) -> float:
        """The share of the best possible gain that is proved; NaN if the value before is infinite.

        The gain is the fall in the criterion that the new stations bring.
        """
        solution = self.solution
        if isinstance(solution.design.criterion, AOptimal):
            before = (self.error_before / self._root_mean(1.0)) ** 2
        else:
            before = solution.design.value(existing_sites(solution.design).astype(float))
        if before == math.inf:
            return math.nan
        best = before - solution.lower_bound
        if best <= FEASIBILITY * before:  # there is nothing to gain
            return 1.0
        return min(max((before - solution.value) / best, 0.0), 1.0)

    @property
    def cost(self) -> float | None:
        """What the new stations cost together; `None` unless each has a cost."""
        costs = getattr(self._source.sites, "costs", {})
        return math.fsum(costs[n] for n in self.new) if set(self.new) <= costs.keys() else None

    def curve(
        self, counts: Iterable[int] | None = None, *, time_limit: float | None = None
    ) -> "ErrorCurve":
        """The error against the number of new stations, with the best sites for each number.

        Args:
            counts: The numbers to try. By default about eight, up to twice this plan's; under a
                budget, up to this plan's.
            time_limit: Seconds for each of the solves.
        """
        from .error_curve import ErrorCurve

        return ErrorCurve(self, counts, time_limit)

    def to_frame(self) -> Any:
        """A pandas row for each station: its id, status, load and cost, and what it `adds`.

        That is the share by which the error would grow without it.
        """
        with needs_extra("tables", "to_frame"):
            import pandas

        kind = labels.kind(self.solution.design.candidates)
        index = pandas.Index(list(self.solution.support), name=kind, tupleize_cols=False)
        return pandas.DataFrame(self._columns, index=index)

    def __repr__(self) -> str:
        return str(self.solution)

    @property
    def _source(self) -> Any:
        return labels.monitors(self.solution.design.candidates)

    @cached_property
    def _volumes(self) -> Array:
        volumes, period = self._source.network.volumes, self._source.period
        if period is not None:
            return np.asarray(volumes[:, period])
        return np.asarray(volumes.reshape(len(volumes), -1).mean(axis=1))

    @cached_property
    def _coverage(self) -> Array:
        network, at = self._source.network, self._source.at
        sites = self.solution.support.keys() & set(getattr(network, at))
        return np.asarray(network.coverage(sites, at))

    @cached_property
    def _columns(self) -> dict[str, list[Any]]:
        """What is known of each station, in candidate order."""
        source, names = self._source, list(self.solution.support)
        network, ids = source.network, {}
        loads = dict(
            zip(network.links, (network.routing_matrix @ self._volumes).tolist(), strict=True)
        )
        if source.at == "links":
            ids = dict(zip(network.links, network.link_ids, strict=True))
        else:
            by_link, loads = loads, dict.fromkeys(network.nodes, 0.0)
            for (_, head), load in by_link.items():
                loads[head] = loads.get(head, 0.0) + load
        ids |= getattr(source.sites, "ids", {})
        columns: dict[str, list[Any]] = {
            "id": list(map(ids.get, names)),
            "status": ["existing" if old else "new" for old in self._stands],
            "load": list(map(loads.get, names)),
        }
        if costs := getattr(source.sites, "costs", {}):
            columns["cost"] = [None if name in self.existing else costs.get(name) for name in names]
        without = [self._error(np.arange(len(names)) != i) for i in range(len(names))]
        return columns | {"adds": [max(error / self.error_after - 1, 0.0) for error in without]}

    @cached_property
    def _variances(self) -> StationVariances:
        design, used = self.solution.design, self.solution._used
        chosen = design.candidates[used if len(used) else [0]]
        nominal = design._nominal
        return StationVariances(chosen, nominal.prior, getattr(nominal.criterion, "K", None))

    def _error(self, chosen: Array) -> float:
        if not isinstance(self.solution.design._nominal.criterion, TARGETED):
            return math.nan
        return self._root_mean(self._variances(chosen if len(chosen) else np.array([False])))

    def _root_mean(self, variances: float) -> float:
        K = getattr(self.solution.design._nominal.criterion, "K", None)
        return math.sqrt(variances / (len(self._volumes) if K is None else K.shape[1]))
