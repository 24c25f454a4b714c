"""A networkx graph, reduced to the arrays that routing needs."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from enum import Enum
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from .._errors import InvalidInputError
from .._types import Array

Pair: TypeAlias = tuple[Hashable, Hashable]


class _Outside(Enum):
    OUTSIDE = "<outside>"

    def __repr__(self) -> str:
        return self.value

    __str__ = __repr__


OUTSIDE = _Outside.OUTSIDE
"""The far end of an access link: `(OUTSIDE, v)` is v's ingress and `(v, OUTSIDE)` its egress."""


@dataclass(frozen=True, eq=False)
class Topology:
    """Nodes by name, and the one-way links between them by the nodes' positions in `nodes`."""

    nodes: tuple[Hashable, ...]
    index: dict[Hashable, int]
    tails: Array
    heads: Array
    weights: Array

    @classmethod
    def of(cls, graph: Any, weight: Hashable | None) -> "Topology":
        """Take each undirected edge both ways, the lightest of parallel edges, and no loop."""
        if not all(hasattr(graph, name) for name in ("nodes", "edges", "is_directed")):
            raise InvalidInputError(
                f"graph must be a networkx graph, not {type(graph).__name__}. Use "
                "networkx.Graph(edges) or DiGraph(edges) for a list, and read_network for a file."
            )
        index = {node: i for i, node in enumerate(graph.nodes)}
        both_ways = not graph.is_directed()
        lightest: dict[tuple[int, int], float] = {}
        for u, v, attributes in graph.edges(data=True):
            i, j = index[u], index[v]
            if i == j:
                continue
            length = 1.0 if weight is None else _weight_of((u, v), attributes, weight)
            for link in ((i, j), (j, i)) if both_ways else ((i, j),):
                lightest[link] = min(length, lightest.get(link, math.inf))
        if not lightest:
            raise InvalidInputError("The graph has no edge between two different nodes.")
        if math.isinf(2 * sum(lightest.values())):
            raise InvalidInputError("The link weights overflow when added up: scale them down.")
        tails, heads = np.array(list(lightest), dtype=np.int32).T
        return cls(tuple(index), index, tails, heads, np.array(list(lightest.values())))

    def locate(self, node: Hashable, what: str) -> int:
        """The index of `node`, which the input called `what` refers to."""
        try:
            return self.index[node]
        except (KeyError, TypeError):
            by_text = {str(known): known for known in self.nodes}
            near = [by_text[text] for text in get_close_matches(str(node), by_text)]
            hint = "Close names" if near else "Its nodes include"
            raise InvalidInputError(
                f"Node {node!r} in {what} is not in the network. "
                f"{hint}: {', '.join(map(repr, near or self.nodes[:3]))}."
            ) from None

    def mask(self, nodes: Iterable[Hashable], what: str) -> Array:
        """Whether each node is among `nodes`."""
        if isinstance(nodes, str) or not isinstance(nodes, Iterable):
            raise InvalidInputError(f"{what} must be a list of nodes, not {nodes!r}.")
        chosen = np.zeros(len(self.nodes), dtype=bool)
        chosen[[self.locate(node, what) for node in nodes]] = True
        return chosen


def _weight_of(edge: Pair, attributes: Mapping[Hashable, Any], weight: Hashable) -> float:
    if weight not in attributes:
        raise InvalidInputError(
            f"Edge {edge!r} has no attribute {weight!r} (it has {list(attributes)}). "
            "Give every edge a weight, or pass weight=None to count hops."
        )
    value = attributes[weight]
    if isinstance(value, np.float32):
        value = float(str(value))  # the decimal that was meant, so that 0.1 + 0.2 ties with 0.3
    if not is_finite(value) or value < 0:
        raise InvalidInputError(
            f"Edge {edge!r} has {weight!r} = {value!r}. Shortest paths need weights that are "
            "finite numbers, zero or more."
        )
    return float(value)


def is_finite(value: Any) -> bool:
    try:
        return (isinstance(value, Real) or hasattr(value, "is_finite")) and math.isfinite(value)
    except OverflowError:
        return False
