"""A graph with routed traffic, and the experiments that can be run on it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from types import MappingProxyType
from typing import Any

import numpy as np

from .._errors import InvalidInputError
from .._frozen import Frozen, lend
from .._model.candidates import Candidates
from .._model.experiment import Experiment
from .._types import Array, Sparse
from ._demands import demand_arrays, period_labels
from ._monitors import Observations, checked_variances
from ._noise import NoiseModel
from ._positions import Point, node_positions
from ._routing import Router
from ._topology import OUTSIDE, Pair, Topology

# For the noise, a flow's volume is at least this share of its mean over the periods.
_VOLUME_FLOOR = 1e-3


class Network(Frozen):
    """A graph whose origin-destination flows follow shortest paths.

    An undirected edge is two links, parallel edges become one link of the least weight, and
    self-loops are dropped. The network is immutable and keeps no reference to its arguments.

    Args:
        graph: Any networkx graph.
        demands: `{(origin, destination): volume}`, or a sequence of volumes per pair, one for
            each period. By default every pair with a path has a volume of 1.
        weight: The edge attribute that holds a link's length. `None` counts hops.
        routing: `"ecmp"` splits a flow evenly at each hop among the links on shortest paths.
            `"single"` takes the one whose next node comes first by name.
        access_links: Give each node v the links `(OUTSIDE, v)` and `(v, OUTSIDE)`, by which its
            traffic enters and leaves the network, and let (v, v) be a pair.
        no_through: Nodes where paths may start or end but not pass, such as traffic zones.
        positions: `{node: (x, y)}`, for maps. By default the nodes' attributes `pos`,
            `Longitude` and `Latitude`, or `x` and `y`.
        periods: A label for each period of the demands.
    """

    _nodes: tuple[Hashable, ...]
    _positions: dict[Hashable, Point]
    _links: tuple[Pair, ...]
    _heads: Array
    _link_weights: Array
    _pairs: tuple[Pair, ...]
    _destinations: Array
    _volumes: Array
    _periods: tuple[int | str, ...]
    _routing: Sparse

    def __init__(
        self,
        graph: Any,
        demands: Mapping[Any, Any] | None = None,
        *,
        weight: Hashable | None = None,
        routing: str = "ecmp",
        access_links: bool = False,
        no_through: Iterable[Hashable] = (),
        positions: Mapping[Any, Any] | None = None,
        periods: Iterable[Any] | None = None,
    ) -> None:
        _check_choice("routing", routing, ("ecmp", "single"))
        topology = Topology.of(graph, weight)
        closed = topology.mask(no_through, "no_through")
        router = Router(topology, closed, single_path=routing == "single")
        if demands is None:
            origins, destinations = router.reachable_pairs(loops=access_links)
            volumes = np.ones(len(origins))
        else:
            origins, destinations, volumes = demand_arrays(demands, topology, loops=access_links)

        n = len(topology.nodes)
        tails, heads, weights = topology.tails, topology.heads, topology.weights
        if access_links:
            inside, outside = np.arange(n), np.full(n, -1)
            tails = np.concatenate([tails, outside, inside])
            heads = np.concatenate([heads, inside, outside])
            weights = np.concatenate([weights, np.zeros(2 * n)])
        names = np.fromiter([*topology.nodes, OUTSIDE], dtype=object)  # OUTSIDE has index -1

        self._set(
            _nodes=topology.nodes,
            _positions=node_positions(graph, topology, positions),
            _links=tuple(zip(names[tails], names[heads], strict=True)),
            _heads=heads,
            _link_weights=weights,
            _pairs=tuple(zip(names[origins], names[destinations], strict=True)),
            _destinations=destinations,
            _volumes=volumes,
            _periods=period_labels(periods, volumes),
            _routing=router.route(origins, destinations, access_links=access_links),
        )

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The nodes, in the graph's order."""
        return self._nodes

    @property
    def positions(self) -> Mapping[Hashable, Point]:
        """The coordinates (x, y) of the nodes that have them."""
        return MappingProxyType(self._positions)

    @property
    def links(self) -> tuple[Pair, ...]:
        """The links (u, v) in the order of the graph's edges, then ingress, then egress links."""
        return self._links

    @property
    def link_weights(self) -> Array:
        """Each link's length in routing; 0 for an access link."""
        return self._link_weights.view()

    @property
    def pairs(self) -> tuple[Pair, ...]:
        """The flows (origin, destination), which are the parameters of the monitors."""
        return self._pairs

    @property
    def volumes(self) -> Array:
        """The volume of each pair; pairs × periods if the demands have periods."""
        return self._volumes.view()

    @property
    def periods(self) -> tuple[int | str, ...]:
        """The periods' labels, or 0, 1, … if they have none. Empty without periods."""
        return self._periods

    @property
    def routing_matrix(self) -> Sparse:
        """Sparse, links × pairs: the fraction of each flow on each link."""
        return lend(self._routing)

    @property
    def loads(self) -> Array:
        """The total volume on each link; links × periods if the demands have periods."""
        return np.asarray(self._routing @ self._volumes)

    def monitors(
        self,
        observe: str = "od",
        at: str = "links",
        noise: NoiseModel | None = None,
        period: int | str | None = None,
    ) -> Candidates:
        """The candidate monitors, named by link or by node.

        Args:
            observe: `"od"` gives a link one row per flow on it, whose entry is the flow's
                fraction. `"destination"` adds up the rows of flows with the same destination.
            at: `"links"`, or `"nodes"`: a node has the rows of every link that enters it.
            noise: A noise model; `None` is unit variance. It sees each volume raised to at least
                a thousandth of that flow's mean over the periods, so that no variance is zero.
            period: The position or label of the period whose volumes set the noise. By default,
                the mean over the periods.
        """
        position = None if period is None else self._locate(period)
        return self._monitors(observe, at, noise, [position])[0]

    def monitors_by_period(
        self, observe: str = "od", at: str = "links", noise: NoiseModel | None = None
    ) -> list[Candidates]:
        """The `monitors` of each period in turn: the list that `oed.temporal` takes."""
        return self._monitors(observe, at, noise, range(self._period_count()))

    def link_counts(self, variance: float | Array = 1.0) -> Experiment:
        """The total load of every link (SNMP counters), as a prior or as one more candidate.

        Args:
            variance: The variance of a count: one number, or one for each link.
        """
        return Experiment(self._routing, variance, name="link counts")

    def merge_periods(self, n: int) -> "Network":
        """The same network with `n` periods, each the mean of equally many consecutive ones.

        `merge_periods(8)` turns 24 hours into 8 slots of 3 hours, labelled by their first hour.
        """
        count = self._period_count()
        divisors = [d for d in range(1, count + 1) if count % d == 0]
        if not isinstance(n, Integral) or n not in divisors:
            raise InvalidInputError(
                f"{count} periods cannot be merged into {n!r} of equal length. "
                f"Choose one of {', '.join(map(str, divisors))}."
            )
        volumes = self._volumes.reshape(len(self._pairs), n, -1).mean(axis=2)
        labelled = isinstance(self._periods[0], str)
        periods = self._periods[:: count // n] if labelled else tuple(range(n))
        merged = object.__new__(type(self))
        merged._set(**vars(self) | {"_volumes": volumes, "_periods": periods})
        return merged

    def __repr__(self) -> str:
        periods = f", {len(self._periods):,} periods" if self._periods else ""
        return (
            f"<Network: {len(self._nodes):,} nodes, {len(self._links):,} links, "
            f"{len(self._pairs):,} pairs{periods}>"
        )

    def _monitors(
        self, observe: str, at: str, noise: NoiseModel | None, periods: Iterable[int | None]
    ) -> list[Candidates]:
        _check_choice("observe", observe, ("od", "destination"))
        _check_choice("at", at, ("links", "nodes"))
        names = self._links if at == "links" else self._nodes
        monitor_of = np.arange(len(names)) if at == "links" else self._heads
        destinations = self._destinations if observe == "destination" else None
        rows = Observations.of(self._routing, monitor_of, len(names), destinations)
        return [
            Candidates._of(
                rows.stack(None if noise is None else self._variances(rows, noise, period)),
                names,
                self._pairs,
                source=MonitorSource(self, at, period),
            )
            for period in periods
        ]

    def _variances(self, rows: Observations, noise: NoiseModel, period: int | None) -> Array:
        volumes = self._volumes.mean(axis=1) if self._periods else self._volumes
        if period is not None:
            volumes = np.maximum(self._volumes[:, period], _VOLUME_FLOOR * volumes)
        traffic = rows.traffic(self._links, self._pairs, volumes, self._routing @ volumes)
        return checked_variances(noise, traffic)

    def _period_count(self) -> int:
        if not self._periods:
            raise InvalidInputError(
                "This network has no periods. Give each pair a sequence of volumes, or read "
                "demands from a file with a time column."
            )
        return len(self._periods)

    def _locate(self, period: int | str) -> int:
        count = self._period_count()
        if isinstance(period, int | np.integer) and -count <= period < count:
            return int(period) % count
        if isinstance(period, str) and period in self._periods:
            return self._periods.index(period)
        first = self._periods[0]
        labels = f", or a label such as {first!r}" if isinstance(first, str) else ""
        raise InvalidInputError(
            f"There is no period {period!r}. Give a position from 0 to {count - 1}{labels}."
        )


@dataclass(frozen=True)
class MonitorSource:
    """Where a set of monitors came from, so that a plot can draw them on the map.

    Attributes:
        network: The network.
        at: `"links"` or `"nodes"`.
        period: A position in the network's periods, or `None`.
    """

    network: Network
    at: str
    period: int | None


def _check_choice(what: str, value: str, choices: tuple[str, str]) -> None:
    if value not in choices:
        raise InvalidInputError(f"{what} must be {choices[0]!r} or {choices[1]!r}, not {value!r}.")
