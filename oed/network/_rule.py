"""How a network's flows find their routes, at first and again after links are lost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._frozen import Frozen, freeze
from .._stored import stored
from .._types import Array, Sparse
from ._equilibrium import equilibrium
from ._paths import Paths, given_routes
from ._routing import Router, access_rows
from ._topology import Ends, Topology
from ._transit import Transit, transit

METHODS = ("ecmp", "single", "equilibrium")


@stored("listed routes", "matrix paths")
@dataclass(frozen=True, eq=False)
class ListedRoutes:
    """The routes of an equilibrium, or the user's own.

    Attributes:
        matrix: Links × pairs: the fraction of each flow on each link.
        paths: Those of the pairs for which they are known.
    """

    matrix: Sparse
    paths: Paths | None

    transit = None  # they follow no next hops


@stored("routing rule", "method closed access_links")
class Rule(Frozen):
    """A way of routing.

    Attributes:
        method: One of `METHODS`, or `"given"` for the user's own routes.
        closed: Whether each node is closed to through traffic.
        access_links: Whether each node has an ingress and an egress link.
    """

    method: str
    closed: Array
    access_links: bool

    def __init__(self, method: str, closed: Array, access_links: bool) -> None:
        self._set(method=method, closed=closed, access_links=access_links)

    def router(self, topology: Topology) -> Router:
        return Router(topology, self.closed, single_path=self.method == "single")

    def route(self, topology: Topology, ends: Ends, volumes: Array) -> ListedRoutes | None:
        """The routes of these origins and destinations; None where `ShortestPaths` gives them."""
        self.router(topology).require_paths(*ends)
        if self.method != "equilibrium":
            return None
        paths = equilibrium(topology, self.closed, *ends, volumes)
        return self._with_access(paths.matrix(len(volumes)), paths, ends)

    def adopt(self, topology: Topology, ends: Ends, own: Mapping[Any, Any]) -> ListedRoutes:
        """Check the user's own routes."""
        return self._with_access(*given_routes(own, topology, *ends), ends)

    def divert(
        self, topology: Topology, ends: Ends, before: ListedRoutes, up: Array
    ) -> tuple[Array, ListedRoutes]:
        """Which pairs still have a route on the links that are `up`, and those routes.

        A flow moves to its other paths, and failing that to the shortest that are left.
        """
        origins, destinations = ends
        matrix, count, down = before.matrix[: len(up)], len(origins), (~up).astype(float)
        listed = before.paths or Paths(
            sparse.csr_array((0, len(up))), np.empty(0, int), np.empty(0)
        )
        paths = listed.among(listed.links @ down == 0)
        on_paths = np.bincount(paths.pairs, minlength=count) > 0
        broken = ~on_paths & (down @ matrix > 0)
        on_links = ~on_paths & ~broken
        router = self.router(topology)
        moved = broken & router.connects(*ends)
        kept = ~broken | moved

        parts = [paths.matrix(count)[up][:, on_paths], matrix[up][:, on_links]]
        if moved.any():
            parts.append(router.route(origins[moved], destinations[moved], access_links=False))
        columns = np.concatenate([np.flatnonzero(part) for part in (on_paths, on_links, moved)])
        matrix = sparse.csr_array(sparse.hstack(parts, format="csc")[:, np.argsort(columns)])
        paths = Paths(paths.links[:, up], np.cumsum(kept)[paths.pairs] - 1, paths.shares)
        return kept, self._with_access(matrix, paths, (origins[kept], destinations[kept]))

    def _with_access(self, matrix: Sparse, paths: Paths, ends: Ends) -> ListedRoutes:
        if self.access_links:
            access = access_rows(*ends, len(self.closed)).T
            matrix = sparse.csr_array(sparse.vstack([matrix, access], format="csr"))
        return ListedRoutes(freeze(matrix), paths)


@dataclass(frozen=True, eq=False)
class ShortestPaths:
    """The routes under `"ecmp"` or `"single"`, worked out in the form that is asked for."""

    rule: Rule
    topology: Topology
    origins: Array
    destinations: Array

    paths = None  # there may be exponentially many

    @cached_property
    def matrix(self) -> Sparse:
        """Links × pairs: the fraction of each flow on each link."""
        router, access_links = self.rule.router(self.topology), self.rule.access_links
        return freeze(router.route(self.origins, self.destinations, access_links=access_links))

    @cached_property
    def transit(self) -> Transit | None:
        """What each link carries to each destination, if that has a far sparser form."""
        router, ends = self.rule.router(self.topology), (self.origins, self.destinations)
        sizes = len(self.topology.tails), len(self.topology.nodes)
        return transit(router, ends, *sizes, access_links=self.rule.access_links)
