"""From the attributes of a `Network` in 0.1.0 and 0.2.0 to today's record."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from .._errors import InvalidInputError
from .._stored import State
from .._types import Sparse
from ..network._routed import RoutedNetwork
from ..network._rule import ListedRoutes, Rule, ShortestPaths
from ..network._topology import Edge, Ends, Topology


def routed_network(state: State) -> RoutedNetwork:
    """Both releases kept the routing matrix. 0.1.0 kept no topology and no rule."""
    topology, matrix = state.get("_topology") or _topology(state), state["_routing"]
    origins = np.array([topology.index[origin] for origin, _ in state["_pairs"]], np.int32)
    ends = origins, state["_destinations"]
    network = RoutedNetwork.of(
        topology,
        state.get("_rule") or _simplest_rule(topology, ends, matrix),
        ends,
        state["_volumes"],
        state["_periods"],
        state["_positions"],
        ListedRoutes(matrix, state.get("_paths")),
        state.get("_dropped", ()),
    )
    return replace(network, is_recovered=state.get("_is_recovered", "_rule" not in state))


def _topology(state: State) -> Topology:
    index = {node: position for position, node in enumerate(state["_nodes"])}
    ends = np.array([[index.get(end, -1) for end in link] for link in state["_links"]], np.int32)
    is_inner = (ends >= 0).all(axis=1)
    tails, heads = ends[is_inner].T
    weights = state["_link_weights"][is_inner]
    edges = tuple((Edge(length, {}),) for length in weights.tolist())
    return Topology(state["_nodes"], index, tails, heads, weights, edges)


def _simplest_rule(topology: Topology, ends: Ends, matrix: Sparse) -> Rule:
    """The first rule that gives this matrix. If none does, the routes count as the user's own."""
    count, links = len(topology.nodes), len(topology.tails)
    access_links, entries = matrix.shape[0] > links, matrix[:links].tocoo()
    heads = topology.heads[entries.row]
    unpassed = np.zeros(count, bool)
    unpassed[np.concatenate(ends)] = True
    unpassed[heads[heads != ends[1][entries.col]]] = False
    for closed, method in product((np.zeros(count, bool), unpassed), ("ecmp", "single")):
        rule = Rule(method, closed, access_links)
        with suppress(InvalidInputError):  # routes that are too large to list are not these
            if np.allclose((ShortestPaths(rule, topology, *ends).matrix - matrix).data, 0):
                return rule
    return Rule("given", unpassed, access_links)
