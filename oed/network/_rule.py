"""How a network's flows find their routes, at first and again after links are lost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._frozen import Frozen, freeze
from .._stored import stored
from .._types import Array, Sparse
from ._equilibrium import equilibrium
from ._paths import Paths, given_routes
from ._routing import Router, access_rows
from ._topology import Topology
from ._transit import Transit, transit

METHODS = ("ecmp", "single", "equilibrium")

# The links × pairs matrix, and the paths of the pairs for which they are known.
Routes: TypeAlias = tuple[Sparse, Paths | None]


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

    def route(self, topology: Topology, ends: tuple[Array, Array], volumes: Array) -> Routes | None:
        """The routes of these origins and destinations; None where `ShortestPaths` gives them."""
        self.router(topology).require_paths(*ends)
        if self.method != "equilibrium":
            return None
        paths = equilibrium(topology, self.closed, *ends, volumes)
        return self._with_access(paths.matrix(len(volumes)), ends), paths

    def adopt(
        self, topology: Topology, ends: tuple[Array, Array], own: Mapping[Any, Any]
    ) -> Routes:
        """The user's own routes."""
        matrix, paths = given_routes(own, topology, *ends)
        return self._with_access(matrix, ends), paths

    def divert(
        self, topology: Topology, ends: tuple[Array, Array], before: Routes, up: Array
    ) -> tuple[Array, Routes]:
        """The user's own routes on the links that are `up`, and which pairs still have one.

        A flow moves to its other paths, and failing that to the shortest that are left.
        """
        matrix, listed = before[0][: len(up)], before[1]
        listed = listed or Paths(sparse.csr_array((0, len(up))), np.empty(0, int), np.empty(0))
        count, down = matrix.shape[1], (~up).astype(float)
        paths = listed.among(listed.links @ down == 0)
        on_paths = np.bincount(paths.pairs, minlength=count) > 0
        broken = ~on_paths & (down @ matrix > 0)
        router = self.router(topology)
        moved = broken & router.connects(*ends)
        kept = ~broken | moved

        parts = [paths.matrix(count)[up][:, on_paths], matrix[up][:, ~on_paths & ~broken]]
        if moved.any():
            parts.append(router.route(ends[0][moved], ends[1][moved], access_links=False))
        columns = np.concatenate(
            [np.flatnonzero(m) for m in (on_paths, ~on_paths & ~broken, moved)]
        )
        matrix = sparse.csr_array(sparse.hstack(parts, format="csc")[:, np.argsort(columns)])
        paths = Paths(paths.links[:, up], np.cumsum(kept)[paths.pairs] - 1, paths.shares)
        return kept, (self._with_access(matrix, (ends[0][kept], ends[1][kept])), paths)

    def _with_access(self, matrix: Sparse, ends: tuple[Array, Array]) -> Sparse:
        if not self.access_links:
            return matrix
        access = access_rows(*ends, len(self.closed)).T
        return sparse.csr_array(sparse.vstack([matrix, access], format="csr"))


@dataclass(frozen=True, eq=False)
class ShortestPaths:
    """The routes under `"ecmp"` or `"single"`, worked out in the form that is asked for."""

    rule: Rule
    topology: Topology
    origins: Array
    destinations: Array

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


def recovered_rule(topology: Topology, ends: tuple[Array, Array], matrix: Sparse) -> Rule:
    """The simplest rule that gives this matrix, for networks stored before rules were kept.

    If there is none, the routes count as the user's own.
    """
    count, links = len(topology.nodes), len(topology.tails)
    access_links, entries = matrix.shape[0] > links, matrix[:links].tocoo()
    heads = topology.heads[entries.row]
    unpassed = np.zeros(count, bool)
    unpassed[np.concatenate(ends)] = True
    unpassed[heads[heads != ends[1][entries.col]]] = False
    for closed in (np.zeros(count, bool), unpassed):
        for method in ("ecmp", "single"):
            rule = Rule(method, closed, access_links)
            routed = ShortestPaths(rule, topology, *ends).matrix
            if np.allclose((routed - matrix).data, 0):
                return rule
    return Rule("given", unpassed, access_links)
