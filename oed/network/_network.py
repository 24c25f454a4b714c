"""A graph with routed traffic, and the experiments that can be run on it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._candidates.candidates import Candidates
from .._candidates.experiment import Experiment
from .._candidates.experiments import Experiments
from .._candidates.knowledge import Knowledge
from .._errors import InvalidInputError, warn
from .._frozen import lend
from .._scalars import is_count
from .._stored import unwrap, wrap
from .._tables.display import counted
from .._tables.names import preview
from .._types import Array, Sparse
from ._campaign import Campaign
from ._coverage import passing
from ._demands import demand_arrays, period_labels
from ._estimated import Flows
from ._estimation import Options, estimate
from ._failures import Failures
from ._flows import matching
from ._gravity import gravity
from ._noise import NoiseModel, RelativeError
from ._placement import monitor_stacks
from ._positions import Point, node_positions
from ._priors import demand_prior, history_prior
from ._readings import Readings
from ._rerouting import rerouted
from ._rule import METHODS, Rule
from ._sensor import Sensor, as_kept
from ._sites import Sites
from ._source import MonitorSource  # old pickles also look for it here
from ._state import NetworkState
from ._topology import Pair, Topology, edge_id

_COUNTER = RelativeError(0.05)
_OFF_ROAD_ADVICE = (
    "To leave them out of the target, give the criterion K=network.select(connectors=False)."
)


class Network(NetworkState):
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
            nodes), a list of paths, `{path: share}` or `{link: share}`.
        access_links: Give each node v the links `(OUTSIDE, v)` and `(v, OUTSIDE)`, by which its
            traffic enters and leaves the network, and let (v, v) be a pair.
        no_through: Nodes where paths may start or end but not pass, such as traffic zones.
        positions: `{node: (x, y)}`, for maps. By default the nodes' attributes `pos`,
            `Longitude` and `Latitude`, or `x` and `y`.
        periods: A label for each period of the demands.
    """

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
        own = dict(routing.items()) if hasattr(routing, "items") else None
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
        self._set(
            _positions=node_positions(graph, topology, positions),
            _periods=period_labels(periods, volumes),
        )
        ends = origins, destinations
        routes = None if own is None else rule.adopt(topology, ends, own)
        self._lay_out(topology, rule, ends, volumes, routes)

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

    @property
    def link_attributes(self) -> Mapping[Pair, Mapping[Any, Any]]:
        """The numbers and text on each link's edge; of parallel edges, on the lightest."""
        edges = [each[0].attributes for each in self._topology.edges]
        edges += [{}] * (len(self._links) - len(edges))
        return dict(zip(self._links, map(MappingProxyType, edges), strict=True))

    @property
    def link_ids(self) -> tuple[Any, ...]:
        """Each link's attribute `link_id`, `edge_id` or `id`; `None` if it has none."""
        ids = [edge_id(each[0]) for each in self._topology.edges]
        return (*ids, *[None] * (len(self._links) - len(ids)))

    @property
    def zones(self) -> tuple[Hashable, ...]:
        """The nodes without through traffic."""
        return tuple(compress(self._nodes, self._rule.closed))

    @property
    def connectors(self) -> tuple[Pair, ...]:
        """The links that start or end at a zone. They stand for many small streets, not a road."""
        return tuple(compress(self._links, self._is_connector()))

    @property
    def off_road_pairs(self) -> tuple[Pair, ...]:
        """The flows that take connectors alone, so that no monitor on a road sees them."""
        return tuple(compress(self._pairs, ~self._crosses_road()))

    @property
    def dropped_pairs(self) -> tuple[Pair, ...]:
        """The flows that `without` left with no path. They are no longer among `pairs`."""
        return self._dropped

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
        """
        position = None if period is None else self._locate(period)
        if not connectors:
            self._warn_off_road(_OFF_ROAD_ADVICE)
        return self._monitors(observe, at, noise, [position], connectors)[0]

    def monitors_by_period(
        self,
        observe: str = "od",
        at: str = "links",
        noise: NoiseModel | None = None,
        *,
        connectors: bool = True,
    ) -> list[Candidates]:
        """The `monitors` of each period in turn: the list that `oed.temporal` takes."""
        if not connectors:
            self._warn_off_road(_OFF_ROAD_ADVICE)
        return self._monitors(observe, at, noise, range(self._period_count()), connectors)

    def prior(
        self,
        share: float | Sequence[float] | Array | Mapping[Any, float],
        *,
        origins: float = 0,
        destinations: float = 0,
    ) -> Experiment:
        """What the demand matrix tells: each flow is its volume, to within a share of that.

        It serves as the `prior` of a design, which takes the mean volumes, and of `estimate`.

        Args:
            share: The standard deviation over the volume: one number, a sequence in the order of
                `pairs`, or a mapping from pair to share.
            origins: That of a further error, which all flows from one origin have in common.
            destinations: Likewise for all flows to one destination. With either, a design may
                have 5,000 flows.
        """
        return wrap(Experiment, demand_prior(self, share, origins, destinations))

    def prior_from_history(self, cycle: int = 1) -> Experiment:
        """What the network's periods tell about later ones: a mean, a covariance and a persistence.

        The covariance allows for drift. It serves `estimate`, and designs of up to 5,000 flows.

        Args:
            cycle: The number of periods after which the traffic repeats, such as 24 hours. Each
                gets a mean of its own.
        """
        return wrap(Experiment, history_prior(self, cycle))

    def gravity(self, counts: Mapping[Any, Any]) -> Self:
        """The network with volumes in proportion to what enters at the origin, times what leaves.

        Args:
            counts: As for `estimate`. Only those of the access links, or of the zones'
                connectors, are used.
        """
        return gravity(self, counts)

    def estimate(
        self,
        counts: Mapping[Any, Any] | Readings | None,
        *,
        prior: Experiment,
        noise: NoiseModel | None = _COUNTER,
        samples: Readings | Sequence[Readings] | None = None,
        nonnegative: bool = True,
        filter: bool = False,
        reassign: int = 0,
    ) -> Flows[Self]:
        """The most probable flows, given counts on some links and a prior. It needs no plan.

        Args:
            counts: A mapping from links to a number, or to one for each period, where NaN is a
                gap; a DataFrame of links and periods; or `None` if there are only samples.
            prior: From `prior` or `prior_from_history`, or the `posterior` of an earlier estimate.
            noise: The counts' error. A relative error is a share of the count.
            samples: Readings from `read_samples` or `Solution.simulate`, which know their errors.
            nonnegative: Whether to find the most probable flows among those of zero or more.
            filter: Whether each period also learns from the readings of those before it.
            reassign: With equilibrium routing, how many times to route the estimate anew and
                estimate again.

        Warns:
            UserWarning: A count disagrees with the others, or lies on a link that no flow takes;
                or the readings show that the prior is too tight.
        """
        options = Options.of(self, nonnegative, filter, reassign)
        return estimate(self, Campaign.of(self, counts, samples, noise), prior, options)

    def select(self, pairs: Iterable[Any] | None = None, *, connectors: bool = True) -> Sparse:
        """The matrix K that makes a criterion count only some flows, with a column for each.

        Args:
            pairs: A list of `(origin, destination)`, in which `None` stands for any node. By
                default all.
            connectors: `False` leaves out the flows that cross no road.
        """
        chosen = np.arange(len(self._pairs))
        if pairs is not None:
            chosen = matching(pairs, self._topology, (self._origins, self._destinations))
        if not connectors and not (chosen := chosen[self._crosses_road()[chosen]]).size:
            raise InvalidInputError("None of these flows crosses a road. Allow the connectors.")
        entries = np.ones(len(chosen)), (chosen, np.arange(len(chosen)))
        return sparse.csr_array(entries, (len(self._pairs), len(chosen)))

    def coverage(self, sites: Iterable[Hashable], at: str = "links") -> Array:
        """For each pair, the share of its flow that passes one or more of these links or nodes."""
        check_choice("at", at, ("links", "nodes"))
        chosen = self._mask(sites, at)
        watched = chosen if at == "links" else np.append(chosen, False)[self._heads]
        return passing(self._routing, self._paths, self._tails, self._heads, watched)

    def without(self, links: Iterable[Pair]) -> "Network":
        """The network rerouted without these one-way links. All others keep their names.

        Flows left with no path drop out, and are listed in `dropped_pairs`. A flow on routes of
        your own moves to its other paths, or else to the shortest that are left.
        """
        return rerouted(self, links)

    def failures(self) -> Mapping[Pair, "Network"]:
        """For each edge, the network `without` it in both directions, routed when looked up."""
        return Failures(self)

    def link_counts(self, variance: float | Array = 1.0) -> Experiment:
        """The total load of every link (SNMP counters), as a prior or as one more candidate.

        Args:
            variance: The variance of a count: one number, or one for each link.
        """
        counts = unwrap(Experiment(self._routing, variance, name="link counts"))
        by_link = Knowledge.measured(counts.listed.stack).labelled(self.links)
        measured = replace(counts.listed, knowledge=by_link)  # no belief that the links are empty
        return wrap(Experiment, replace(counts, listed=measured))

    def by_period(self) -> dict[Any, "Network"]:
        """For each period, the network with only its demands, on the same routes."""
        return {
            self._periods[column]: self._with_volumes(self._volumes[:, column].copy(), ())
            for column in range(self._period_count())
        }

    def merge_periods(self, n: int) -> "Network":
        """The same network with `n` periods, each the mean of equally many consecutive ones.

        `merge_periods(8)` turns 24 hours into 8 slots of 3 hours, labelled by their first hour.
        """
        count = self._period_count()
        divisors = [d for d in range(1, count + 1) if count % d == 0]
        if not is_count(n) or n not in divisors:
            raise InvalidInputError(
                f"{count} periods cannot be merged into {n!r} of equal length. "
                f"Choose one of {', '.join(map(str, divisors))}."
            )
        n = int(n)
        volumes = self._volumes.reshape(len(self._pairs), n, -1).mean(axis=2)
        labelled = isinstance(self._periods[0], str)
        periods = self._periods[:: count // n] if labelled else tuple(range(n))
        return self._with_volumes(volumes, periods)

    def __repr__(self) -> str:
        periods = f", {len(self._periods):,} periods" if self._periods else ""
        return (
            f"<Network: {len(self._nodes):,} nodes, {len(self._links):,} links, "
            f"{len(self._pairs):,} pairs{periods}>"
        )

    def _monitors(
        self,
        observe: str,
        at: str,
        noise: NoiseModel | None,
        periods: Sequence[int | None],
        connectors: bool,
        sites: Sites | None = None,
    ) -> list[Candidates]:
        """Without `connectors`, only the existing stations of `sites` still read any."""
        sensors = (as_kept(Sensor(observe, noise)),)
        check_choice("at", at, ("links", "nodes"))
        names, stacks = monitor_stacks(self, observe, at, noise, periods, connectors, sites)
        sources = [MonitorSource(self, at, t, bool(connectors), sites, sensors) for t in periods]
        return [
            wrap(Candidates, Experiments(stack, names, self._pairs, source=source))
            for source, stack in zip(sources, stacks, strict=True)
        ]

    def _warn_off_road(self, advice: str) -> bool:
        if unseen := self.off_road_pairs:
            share = self._volumes[~self._crosses_road()].sum() / self._volumes.sum()
            warn(
                f"No road is crossed by {counted(len(unseen), 'flow')} with {share:.2%} of the "
                f"trips: {preview(unseen)}. {advice}",
            )
        return bool(unseen)


def _free_flow_time(topology: Topology) -> str:
    """The weight for equilibrium routing, which cannot count hops."""
    if any("free_flow_time" not in edge.attributes for each in topology.edges for edge in each):
        raise InvalidInputError(
            "Equilibrium routing needs each edge's free-flow time. Name the attribute or column "
            "that holds it, as in weight='minutes'."
        )
    return "free_flow_time"


def check_choice(what: str, value: Any, choices: tuple[str, ...], other: str = "") -> None:
    if not isinstance(value, str) or value not in choices:
        listed = " or ".join(map(repr, choices))
        raise InvalidInputError(f"{what} must be {listed}{other}, not {value!r}.")
