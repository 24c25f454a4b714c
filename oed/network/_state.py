"""What a network stores: its links, flows and routes, as arrays."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._errors import InvalidInputError
from .._stored import Stored, stored
from .._tables.lookup import Lookup
from .._tables.names import preview
from .._types import Array, Sparse
from ._demands import mean_volumes
from ._paths import Paths
from ._positions import Point
from ._rule import Routes, Rule, ShortestPaths, recovered_rule
from ._topology import OUTSIDE, Edge, Pair, Topology
from ._transit import Transit


@stored(
    "network",
    "_nodes _positions _links _tails _heads _link_weights _pairs _origins _destinations _volumes "
    "_periods _listed_routing _paths _dropped _topology _rule _is_recovered",
)
class NetworkState(Stored):
    """The private state of a `Network`, and the ways to look things up in it."""

    _nodes: tuple[Hashable, ...]
    _positions: dict[Hashable, Point]
    _links: tuple[Pair, ...]
    _heads: Array
    _link_weights: Array
    _pairs: tuple[Pair, ...]
    _destinations: Array
    _volumes: Array
    _periods: tuple[int | str, ...]
    _listed_routing: Sparse | None  # None where `_shortest` gives it
    # Defaults, since stored pickles lack them.
    _paths: Paths | None = None
    _dropped: tuple[Pair, ...] = ()
    _is_recovered = False

    def _lay_out(
        self,
        topology: Topology,
        rule: Rule,
        ends: tuple[Array, Array],
        volumes: Array,
        routes: Routes | None,
    ) -> None:
        """Without `routes`, the rule finds them."""
        matrix, paths = routes or rule.route(topology, ends, mean_volumes(volumes)) or (None, None)
        n = len(topology.nodes)
        tails, heads, weights = topology.tails, topology.heads, topology.weights
        if rule.access_links:
            inside, outside = np.arange(n), np.full(n, -1)
            tails = np.concatenate([tails, outside, inside])
            heads = np.concatenate([heads, inside, outside])
            weights = np.concatenate([weights, np.zeros(2 * n)])
        names = np.fromiter([*topology.nodes, OUTSIDE], dtype=object)  # OUTSIDE has index -1
        self._set(
            _topology=topology,
            _rule=rule,
            _nodes=topology.nodes,
            _links=tuple(zip(names[tails], names[heads], strict=True)),
            _tails=tails,
            _heads=heads,
            _link_weights=weights,
            _pairs=tuple(zip(names[ends[0]], names[ends[1]], strict=True)),
            _origins=ends[0],
            _destinations=ends[1],
            _volumes=volumes,
            _listed_routing=matrix,
            _paths=paths,
            # Copies with other volumes share this, and so whatever it works out later.
            _shortest=ShortestPaths(rule, topology, *ends) if matrix is None else None,
        )

    @cached_property
    def _routing(self) -> Sparse:
        """Links × pairs. Shortest paths are written out only when this is first asked for."""
        return self._listed_routing if self._shortest is None else self._shortest.matrix

    @property
    def _transit(self) -> Transit | None:
        return None if self._shortest is None else self._shortest.transit

    def _with_volumes(self, volumes: Array, periods: tuple[int | str, ...]) -> Self:
        """The same flows on the same routes."""
        other = object.__new__(type(self))
        other._set(**vars(self) | {"_volumes": volumes, "_periods": periods})
        return other

    def _mask(self, names: Iterable[Hashable], at: str) -> Array:
        """Whether each link, or each node, is among `names`."""
        if at == "nodes":
            return self._topology.mask(names, "the sites")
        listed: list[Any] = list(names) if isinstance(names, Iterable) else [names]
        if not all(isinstance(link, tuple | list) for link in listed):
            raise InvalidInputError(
                f"Expected a list of links [(u, v), ...], not {preview(listed)}."
            )
        lookup, chosen = Lookup(self._links, "link"), np.zeros(len(self._links), dtype=bool)
        chosen[[lookup.position(tuple(link)) for link in listed]] = True
        return chosen

    def _is_connector(self) -> Array:
        closed = np.append(self._rule.closed, False)
        return np.asarray(closed[self._tails] | closed[self._heads])

    def _crosses_road(self) -> Array:
        return np.asarray((~self._is_connector()).astype(float) @ self._routing > 0)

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

    # `_lay_out` sets the rest. Stored pickles lack them, and work them out when first asked.

    @cached_property
    def _shortest(self) -> ShortestPaths | None:
        if self._listed_routing is not None:
            return None
        return ShortestPaths(self._rule, self._topology, self._origins, self._destinations)

    @cached_property
    def _tails(self) -> Array:
        index = {node: i for i, node in enumerate(self._nodes)}
        return np.array([index.get(tail, -1) for tail, _ in self._links], dtype=np.int32)

    @cached_property
    def _origins(self) -> Array:
        return np.array([self._topology.index[node] for node, _ in self._pairs], dtype=np.int32)

    @cached_property
    def _topology(self) -> Topology:
        inner = (self._tails >= 0) & (self._heads >= 0)
        ends = self._tails[inner], self._heads[inner].astype(np.int32)
        weights, index = self._link_weights[inner], {n: i for i, n in enumerate(self._nodes)}
        edges = tuple((Edge(length, {}),) for length in weights.tolist())
        return Topology(self._nodes, index, *ends, weights, edges)

    @cached_property
    def _rule(self) -> Rule:
        self._set(_is_recovered=True)
        return recovered_rule(self._topology, (self._origins, self._destinations), self._routing)
