"""A graph with routed traffic, and the experiments that can be run on it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._candidates.candidates import Candidates
from .._candidates.experiment import Experiment
from .._candidates.knowledge import Knowledge
from .._checks import is_by_name
from .._errors import InvalidInputError
from .._frozen import freeze, lend
from .._scalars import check_choice, is_count
from .._stored import Facade, forwarded, unwrap, wrap
from .._types import Array, Sparse
from ._campaign import Campaign
from ._demands import Periods, are_labelled, demand_arrays, matching, period_labels
from ._estimation import estimate
from ._failures import Failures
from ._flows import Flows
from ._gravity import gravity
from ._monitors import monitor_lists
from ._noise import NoiseModel
from ._positions import Coordinates, node_positions
from ._priors import demand_prior, history_prior
from ._readings import Readings
from ._routed import RoutedNetwork
from ._rule import METHODS, Rule
from ._sensor import COUNTER, Sensor
from ._source import PLACES
from ._source import MonitorSource as MonitorSource  # old pickles look for it here
from ._topology import Pair, Topology

_OFF_ROAD_ADVICE = (
    "To leave them out of the target, give the criterion K=network.select(connectors=False)."
)


class Network(Facade[RoutedNetwork], shows=RoutedNetwork):
    """A graph whose origin-destination flows are routed over its links.

    An undirected edge is two links, parallel edges become one link of the least weight, and
    self-loops are dropped. The network is immutable and keeps no reference to its arguments.

    Args:
        graph: Any networkx graph.
        demands: `{(origin, destination): volume}`, or a sequence of volumes per pair, one for
            each period. By default every pair with a path has a volume of 1.
        weight: The edge attribute that holds a link's length. `None` counts hops.
        routing: `"ecmp"` splits a flow evenly at each hop among the links on shortest paths.
            `"single"` takes the one whose next node comes first by name. `"equilibrium"` is
            Wardrop's, from each edge's `capacity`, `b` and `power`, with the weight as its
            free-flow time. Or your own routes: a mapping from each pair to a path (a list of
            nodes), a list of paths, `{path: fraction}` or `{link: fraction}`.
        access_links: Give each node v the links `(OUTSIDE, v)` and `(v, OUTSIDE)`, by which its
            traffic enters and leaves the network, and let (v, v) be a pair.
        no_through: Nodes where paths may start or end but not pass, such as traffic zones.
        positions: `{node: (x, y)}`, for maps. By default the nodes' attributes `pos`,
            `Longitude` and `Latitude`, or `x` and `y`.
        periods: A label for each period of the demands.

    Attributes:
        nodes: The nodes, in the graph's order.
        links: The links (u, v) in the order of the graph's edges, then ingress, then egress links.
        pairs: The flows (origin, destination), which are the parameters of the monitors.
        periods: The periods' labels, or 0, 1, … if they have none. Empty without periods.
        zones: The nodes without through traffic.
        connectors: The links that start or end at a zone. They stand for many small streets, not
            a road.
        off_road_pairs: The flows that take connectors alone, so that no monitor on a road sees
            them.
        dropped_pairs: The flows that `without` left with no path. They are not among `pairs`.

    Examples:
        >>> import networkx as nx
        >>> from oed.network import Network
        >>> net = Network(nx.path_graph("ABC"), {("A", "C"): 30, ("B", "C"): 10})
        >>> dict(zip(net.links, net.loads.tolist()))
        {('A', 'B'): 30.0, ('B', 'A'): 0.0, ('B', 'C'): 40.0, ('C', 'B'): 0.0}
    """

    nodes: tuple[Hashable, ...] = forwarded()
    links: tuple[Pair, ...] = forwarded()
    pairs: tuple[Pair, ...] = forwarded()
    periods: tuple[int | str, ...] = forwarded()
    zones: tuple[Hashable, ...] = forwarded()
    connectors: tuple[Pair, ...] = forwarded()
    off_road_pairs: tuple[Pair, ...] = forwarded()
    dropped_pairs: tuple[Pair, ...] = forwarded()

    def __init__(
        self,
        graph: Any,
        demands: Mapping[Any, Any] | None = None,
        *,
        weight: Hashable | None = None,
        routing: str | Mapping[Any, Any] = "ecmp",
        access_links: bool = False,
        no_through: Iterable[Hashable] = (),
        positions: Mapping[Any, Any] | None = None,
        periods: Iterable[Any] | None = None,
    ) -> None:
        own = dict(routing.items()) if is_by_name(routing) else None
        if own is None:
            check_choice("routing", routing, METHODS, ", or a mapping from pairs to routes")
        method = str(routing) if own is None else "given"
        topology = Topology.of(graph, weight)
        if method == "equilibrium" and weight is None:
            topology = Topology.of(graph, _free_flow_time(topology))
        rule = Rule(method, topology.mask(no_through, "no_through"), bool(access_links))
        if demands is None and own is not None:
            demands = dict.fromkeys(own, 1.0)
        if demands is None:
            origins, destinations = rule.router(topology).reachable_pairs(loops=access_links)
            volumes = np.ones(len(origins))
        else:
            origins, destinations, volumes = demand_arrays(demands, topology, loops=access_links)
        located = node_positions(graph, topology, positions)
        labels = period_labels(periods, volumes)
        ends = origins, destinations
        listed = None if own is None else rule.adopt(topology, ends, own)
        self._show(RoutedNetwork.of(topology, rule, ends, volumes, labels, located, listed))

    @property
    def positions(self) -> Mapping[Hashable, Coordinates]:
        """The coordinates (x, y) of the nodes that have them."""
        return MappingProxyType(self._record.positions)

    @property
    def link_weights(self) -> Array:
        """Each link's length in routing; 0 for an access link."""
        inner = self._record.topology.weights
        weights: Array = freeze(np.pad(inner, (0, len(self.links) - len(inner))))
        return weights

    @property
    def volumes(self) -> Array:
        """The volume of each pair; pairs × periods if the demands have periods."""
        return self._record.volumes.view()

    @property
    def routing_matrix(self) -> Sparse:
        """Sparse, links × pairs: the fraction of each flow on each link."""
        return lend(self._record.routing)

    @property
    def loads(self) -> Array:
        """The total volume on each link; links × periods if the demands have periods."""
        return np.asarray(self._record.routing @ self.volumes)

    @property
    def link_attributes(self) -> Mapping[Pair, Mapping[Any, Any]]:
        """The numbers and text on each link's edge; of parallel edges, on the lightest."""
        edges = (parallel[0].attributes for parallel in self._record.topology.edges)
        each = zip_longest(self.links, edges)  # an access link has no edge
        return {link: MappingProxyType(attributes or {}) for link, attributes in each}

    @property
    def link_ids(self) -> tuple[Any, ...]:
        """Each link's attribute `link_id`, `edge_id` or `id`; `None` if it has none."""
        ids = self._record.topology.link_ids
        return (*ids, *[None] * (len(self.links) - len(ids)))

    def monitors(
        self,
        observe: str = "od",
        at: str = "links",
        noise: NoiseModel | None = None,
        period: int | str | None = None,
        *,
        connectors: bool = True,
    ) -> Candidates:
        """The candidate monitors, named by link or by node.

        Args:
            observe: `"od"` gives a link one row per flow on it, whose entry is the flow's
                fraction. `"destination"` adds up the rows of flows with the same destination,
                and `"total"` all of them, as a plain counter does.
            at: `"links"`, or `"nodes"`: a node has the rows of every link that enters it.
            noise: A noise model; `None` is unit variance. It sees each volume raised to at least
                a thousandth of that flow's mean over the periods, so that no variance is zero.
            period: The position or label of the period whose volumes set the noise. By default,
                the mean over the periods.
            connectors: `False` leaves out the connectors, and the zones among the nodes.

        Warns:
            UserWarning: Without connectors, some flows pass no monitor.

        Examples:
            The link B → C carries both flows, so it gets all the effort.

            >>> import oed
            >>> import networkx as nx
            >>> from oed.network import Network
            >>> net = Network(nx.path_graph("ABC"), {("A", "C"): 30, ("B", "C"): 10})
            >>> oed.Design(net.monitors(), "A").solve().weights.round(3)
            array([0., 0., 1., 0.])
        """
        position = None if period is None else self._record.locate_period(period)
        return self._monitors(Sensor(observe, noise), at, connectors, [position])[0]

    def monitors_by_period(
        self,
        observe: str = "od",
        at: str = "links",
        noise: NoiseModel | None = None,
        *,
        connectors: bool = True,
    ) -> list[Candidates]:
        """The `monitors` of each period in turn: the list that `oed.temporal` takes."""
        periods = range(self._record.period_count())
        return self._monitors(Sensor(observe, noise), at, connectors, periods)

    def prior(
        self,
        share: float | Sequence[float] | Array | Mapping[Any, float],
        *,
        origins: float = 0,
        destinations: float = 0,
    ) -> Experiment:
        """What the demand matrix tells: each flow is its volume, to within a relative error.

        It serves as the `prior` of a design, which takes the mean volumes, and of `estimate`.

        Args:
            share: The relative standard deviation, such as 0.2 for 20%: one number, a sequence in
                the order of `pairs`, or a mapping by pair.
            origins: That of a further error, which all flows from one origin have in common.
            destinations: Likewise for all flows to one destination. With either, a design may
                have 5,000 flows.

        Examples:
            >>> import networkx as nx
            >>> from oed.network import Network
            >>> net = Network(nx.path_graph("ABC"), {("A", "C"): 30, ("B", "C"): 10})
            >>> net.prior(0.2).covariance ** 0.5
            array([6., 2.])
        """
        return wrap(Experiment, demand_prior(self._record, share, origins, destinations))

    def prior_from_history(self, cycle: int = 1) -> Experiment:
        """What the network's periods tell about later ones: a mean, a covariance and a persistence.

        The covariance allows for drift. It serves `estimate`, and designs of up to 5,000 flows.

        Args:
            cycle: The number of periods after which the traffic repeats, such as 24 hours. Each
                gets a mean of its own.
        """
        return wrap(Experiment, history_prior(self._record, cycle))

    def gravity(self, counts: Mapping[Any, Any]) -> Self:
        """The network with volumes in proportion to what enters at the origin, times what leaves.

        Args:
            counts: As for `estimate`. Only those of the access links, or of the zones'
                connectors, are used.
        """
        return wrap(type(self), gravity(self._record, counts))

    def estimate(
        self,
        counts: Mapping[Any, Any] | Readings | None,
        *,
        prior: Experiment,
        noise: NoiseModel | None = COUNTER,
        samples: Readings | Sequence[Readings] | None = None,
        nonnegative: bool = True,
        filter: bool = False,
        reassign: int = 0,
    ) -> Flows:
        """The most probable flows, given counts on some links and a prior. It needs no plan.

        Args:
            counts: A mapping from links to a number, or to one for each period, where NaN is a
                gap; a DataFrame of links and periods; or `None` if there are only samples.
            prior: From `prior` or `prior_from_history`, or the `posterior` of an earlier estimate.
            noise: The counts' error. A `RelativeError` is relative to the count.
            samples: Readings from `read_samples` or `Solution.simulate`, which know their errors.
            nonnegative: Whether to find the most probable flows among those of zero or more.
            filter: Whether each period also learns from the readings of those before it.
            reassign: With equilibrium routing, how many times to route the estimate anew and
                estimate again.

        Warns:
            UserWarning: A count disagrees with the others, or lies on a link that no flow takes;
                or the readings show that the prior is too tight.

        Examples:
            A count of 40 ± 2 meets a prior of 30 ± 6. It tells nothing of the other flow.

            >>> import networkx as nx
            >>> from oed.network import Network
            >>> net = Network(nx.path_graph("ABC"), {("A", "C"): 30, ("B", "C"): 10})
            >>> flows = net.estimate({("A", "B"): 40}, prior=net.prior(0.2))
            >>> flows.volumes.round(1), flows.standard_errors.round(1)
            (array([39., 10.]), array([1.9, 2. ]))
        """
        campaign = Campaign.of(self._record, counts, samples, noise)
        return wrap(Flows, estimate(self._record, campaign, prior, nonnegative, filter, reassign))

    def select(self, pairs: Iterable[Any] | None = None, *, connectors: bool = True) -> Sparse:
        """The matrix K that makes a criterion count only some flows, with a column for each.

        Args:
            pairs: A list of `(origin, destination)`, in which `None` stands for any node. By
                default all.
            connectors: `False` leaves out the flows that cross no road.
        """
        network, chosen = self._record, np.arange(len(self.pairs))
        if pairs is not None:
            chosen = matching(pairs, network.topology, network.ends)
        if not connectors:
            chosen = chosen[network.crosses_road[chosen]]
        if not chosen.size:
            raise InvalidInputError("None of these flows crosses a road. Allow the connectors.")
        entries = np.ones(len(chosen)), (chosen, np.arange(len(chosen)))
        return sparse.csr_array(entries, (len(self.pairs), len(chosen)))

    def coverage(self, sites: Iterable[Hashable], at: str = "links") -> Array:
        """For each pair, the fraction of its flow that passes any of these links or nodes."""
        check_choice("at", at, PLACES)
        chosen = self._record.mask(sites, at)
        watched = chosen if at == "links" else np.append(chosen, False)[self._record.heads]
        return self._record.coverage(watched)

    def without(self, links: Iterable[Pair]) -> Self:
        """The network rerouted without these one-way links. All others keep their names.

        Flows left with no path drop out, and are listed in `dropped_pairs`. A flow on routes of
        your own moves to its other paths, or else to the shortest that are left.
        """
        return wrap(type(self), self._record.without(links))

    def failures(self) -> Mapping[Pair, "Network"]:
        """For each edge, the network `without` it in both directions, routed when looked up."""
        return Failures(self)

    def link_counts(self, variance: float | Array = 1.0) -> Experiment:
        """The total load of every link (SNMP counters), as a prior or as one more candidate.

        Args:
            variance: The variance of a count: one number, or one for each link.
        """
        counts = unwrap(Experiment(self._record.routing, variance, name="link counts"))
        by_link = Knowledge.measured(counts.listed.stack).labelled(self.links)
        measured = replace(counts.listed, knowledge=by_link)  # no belief that the links are empty
        return wrap(Experiment, replace(counts, listed=measured))

    def by_period(self) -> dict[Any, Self]:
        """For each period, the network with only its demands, on the same routes."""
        return {
            self.periods[column]: self._with_volumes(self.volumes[:, column].copy(), ())
            for column in range(self._record.period_count())
        }

    def merge_periods(self, n: int) -> Self:
        """The same network with `n` periods, each the mean of equally many consecutive ones.

        `merge_periods(8)` turns 24 hours into 8 slots of 3 hours, labelled by their first hour.
        """
        count = self._record.period_count()
        divisors = [d for d in range(1, count + 1) if count % d == 0]
        if not is_count(n) or n not in divisors:
            raise InvalidInputError(
                f"{count} periods cannot be merged into {n!r} of equal length. "
                f"Choose one of {', '.join(map(str, divisors))}."
            )
        n = int(n)
        volumes = self.volumes.reshape(len(self.pairs), n, -1).mean(axis=2)
        periods = self.periods[:: count // n] if are_labelled(self.periods) else tuple(range(n))
        return self._with_volumes(volumes, periods)

    def __repr__(self) -> str:
        periods = f", {len(self.periods):,} periods" if self.periods else ""
        return (
            f"<Network: {len(self.nodes):,} nodes, {len(self.links):,} links, "
            f"{len(self.pairs):,} pairs{periods}>"
        )

    def _monitors(
        self, sensor: Sensor, at: str, connectors: bool, periods: Sequence[int | None]
    ) -> list[Candidates]:
        if not connectors:
            self._record.warn_off_road(_OFF_ROAD_ADVICE)
        return monitor_lists(self._record, sensor, at, connectors, periods=periods)

    def _with_volumes(self, volumes: Array, periods: Periods) -> Self:
        return wrap(type(self), self._record.with_volumes(volumes, periods))


def _free_flow_time(topology: Topology) -> str:
    """The weight for equilibrium routing, which cannot count hops."""
    if any("free_flow_time" not in edge.attributes for each in topology.edges for edge in each):
        raise InvalidInputError(
            "Equilibrium routing needs each edge's free-flow time. Name the attribute or column "
            "that holds it, as in weight='minutes'."
        )
    return "free_flow_time"
