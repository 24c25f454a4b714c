"""A network's links, flows and routes, as arrays. `Network` is its public face."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np

from .._cached import cached_property
from .._errors import InvalidInputError, warn
from .._frozen import changed, freeze
from .._stored import stored
from .._tables.display import counted
from .._tables.lookup import Lookup
from .._tables.names import preview
from .._types import Array, Sparse
from ._coverage import passing
from ._demands import Periods, are_labelled, mean_volumes, positive_volumes
from ._positions import Coordinates
from ._rule import ListedRoutes, Rule, ShortestPaths
from ._topology import OUTSIDE, Ends, Pair, Topology, as_objects

# For a variance, a flow has at least this fraction of its mean over the periods. A silent period
# would otherwise make it known exactly.
LEAST_VOLUME = 1e-3


@stored(
    "network",
    "topology rule links tails heads pairs origins destinations volumes periods positions listed "
    "dropped_pairs is_recovered",
)
@dataclass(frozen=True, eq=False)
class RoutedNetwork:
    """Its `links` are those of the topology, followed by any access links.

    Attributes:
        tails: Each link's first node, as a position; −1 for the outside.
        heads: Each link's second node.
        origins: Each pair's first node, as a position.
        destinations: Each pair's second node.
        listed: The routes, unless they are the rule's shortest paths.
        is_recovered: Whether the rule is only a guess, since 0.1.0 stored none.
    """

    topology: Topology
    rule: Rule
    links: tuple[Pair, ...]
    tails: Array
    heads: Array
    pairs: tuple[Pair, ...]
    origins: Array
    destinations: Array
    volumes: Array
    periods: Periods
    positions: dict[Hashable, Coordinates]
    listed: ListedRoutes | None
    dropped_pairs: tuple[Pair, ...] = ()
    is_recovered: bool = False

    @classmethod
    def of(
        cls,
        topology: Topology,
        rule: Rule,
        ends: Ends,
        volumes: Array,
        periods: Periods,
        positions: dict[Hashable, Coordinates],
        listed: ListedRoutes | None = None,
        dropped_pairs: tuple[Pair, ...] = (),
    ) -> Self:
        """Lay out these flows. Unless their routes are `listed`, the rule finds them."""
        tails, heads = topology.tails, topology.heads
        if rule.access_links:
            inside, outside = np.arange(len(topology.nodes)), np.full(len(topology.nodes), -1)
            tails = np.concatenate([tails, outside, inside])
            heads = np.concatenate([heads, inside, outside])
        names = as_objects([*topology.nodes, OUTSIDE])
        origins, destinations = ends
        return cls(
            topology,
            rule,
            links=tuple(zip(names[tails], names[heads], strict=True)),
            tails=tails,
            heads=heads,
            pairs=tuple(zip(names[origins], names[destinations], strict=True)),
            origins=origins,
            destinations=destinations,
            volumes=freeze(volumes),
            periods=periods,
            positions=positions,
            listed=listed or rule.route(topology, ends, mean_volumes(volumes)),
            dropped_pairs=dropped_pairs,
        )

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        return self.topology.nodes

    @property
    def ends(self) -> Ends:
        return self.origins, self.destinations

    @cached_property
    def routes(self) -> ListedRoutes | ShortestPaths:
        return self.listed or ShortestPaths(self.rule, self.topology, *self.ends)

    @property
    def routing(self) -> Sparse:
        """Links × pairs. Shortest paths are written out only when this is first asked for."""
        return self.routes.matrix

    @property
    def is_connector(self) -> Array:
        closed = np.append(self.rule.closed, False)
        return np.asarray(closed[self.tails] | closed[self.heads])

    @property
    def crosses_road(self) -> Array:
        return np.asarray((~self.is_connector).astype(float) @ self.routing > 0)

    @property
    def zones(self) -> tuple[Hashable, ...]:
        return tuple(compress(self.nodes, self.rule.closed))

    @property
    def connectors(self) -> tuple[Pair, ...]:
        return tuple(compress(self.links, self.is_connector))

    @property
    def off_road_pairs(self) -> tuple[Pair, ...]:
        return tuple(compress(self.pairs, ~self.crosses_road))

    @cached_property
    def mean_volumes(self) -> Array:
        return mean_volumes(self.volumes)

    def volumes_in(self, period: int | None) -> Array:
        """Those of one period, or else their mean."""
        return self.mean_volumes if period is None else self.volumes[:, period]

    def noise_volumes(self, period: int | None) -> Array:
        """`volumes_in` as a noise model sees them, which is all positive."""
        means = positive_volumes(self.mean_volumes)
        if period is None:
            return means
        return np.asarray(np.maximum(self.volumes[:, period], LEAST_VOLUME * means))

    def period_count(self) -> int:
        """The number of periods. Having none is an error."""
        if not self.periods:
            raise InvalidInputError(
                "This network has no periods. Give each pair a sequence of volumes, or read "
                "demands from a file with a time column."
            )
        return len(self.periods)

    def locate_period(self, period: int | str) -> int:
        count = self.period_count()
        if isinstance(period, int | np.integer) and -count <= period < count:
            return int(period) % count
        if isinstance(period, str) and period in self.periods:
            return self.periods.index(period)
        labels = f", or a label such as {self.periods[0]!r}" if are_labelled(self.periods) else ""
        raise InvalidInputError(
            f"There is no period {period!r}. Give a position from 0 to {count - 1}{labels}."
        )

    def places(self, at: str) -> tuple[Hashable, ...]:
        """The links, or the nodes."""
        return self.links if at == "links" else self.nodes

    def mask(self, names: Iterable[Hashable], at: str) -> Array:
        """Whether each link, or each node, is among `names`."""
        if at == "nodes":
            return self.topology.mask(names, "the sites")
        listed: list[Any] = list(names) if isinstance(names, Iterable) else [names]
        if not all(isinstance(link, tuple | list) for link in listed):
            raise InvalidInputError(
                f"Expected a list of links [(u, v), ...], not {preview(listed)}."
            )
        lookup, chosen = Lookup(self.links, "link"), np.zeros(len(self.links), dtype=bool)
        chosen[[lookup.position(tuple(link)) for link in listed]] = True
        return chosen

    def coverage(self, watched: Array) -> Array:
        """For each pair, the fraction of its flow that takes a link in this mask."""
        return passing(self.routing, self.routes.paths, self.tails, self.heads, watched)

    def warn_off_road(self, advice: str) -> bool:
        """Warn if any flow crosses no road, and return whether one does."""
        if unseen := self.off_road_pairs:
            fraction = self.volumes[~self.crosses_road].sum() / self.volumes.sum()
            warn(
                f"No road is crossed by {counted(len(unseen), 'flow')} with {fraction:.2%} of the "
                f"trips: {preview(unseen)}. {advice}",
            )
        return bool(unseen)

    def with_volumes(self, volumes: Array, periods: Periods) -> Self:
        """The same flows on the same routes, which neither network works out a second time."""
        return changed(self, volumes=volumes, periods=periods, routes=self.routes)

    def reassigned(self, volumes: Array) -> Self:
        """The same flows in one period, on the routes that the rule gives these volumes."""
        listed = self.rule.route(self.topology, self.ends, volumes)
        return changed(self, volumes=volumes, periods=(), listed=listed)

    def without(self, links: Iterable[Pair]) -> Self:
        """Take out these links and route anew, as `Network.without` describes."""
        is_down, inner = self.mask(links, "links"), len(self.topology.tails)
        if is_down[inner:].any():
            link = self.links[inner + is_down[inner:].argmax()]
            raise InvalidInputError(f"{link!r} is an access link, which cannot be taken out.")
        is_up, rule = ~is_down[:inner], self.rule
        if self.is_recovered:
            warn(
                "This network was stored without its way of routing, so the simplest that fits "
                f"its routes is used: {rule.method!r}, with {counted(len(self.zones), 'zone')}. "
                "Build it again to be sure.",
            )
        topology, listed = self.topology.among(is_up), None
        if rule.method == "given":
            assert self.listed is not None
            kept, listed = rule.divert(topology, self.ends, self.listed, is_up)
        else:
            kept = rule.router(topology).connects(*self.ends)
        if not kept.any() or not is_up.any():
            raise InvalidInputError(
                f"Without {preview(list(compress(self.links, is_down)))}, no flow has a path."
            )
        ends, volumes = (self.origins[kept], self.destinations[kept]), self.volumes[kept]
        dropped = (*self.dropped_pairs, *compress(self.pairs, ~kept))
        return self.of(topology, rule, ends, volumes, self.periods, self.positions, listed, dropped)
