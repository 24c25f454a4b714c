"""A networkx graph, reduced to the arrays that routing needs."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from enum import Enum
from functools import cache
from itertools import compress
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._errors import InvalidInputError
from .._readers.contents import LINK_ID
from .._readers.table import column_key
from .._stored import stored
from .._types import Array

Pair: TypeAlias = tuple[Hashable, Hashable]
Ends: TypeAlias = tuple[Array, Array]  # the origins and destinations of flows, as positions

_key = cache(column_key)  # every edge repeats the same few names


class _Outside(Enum):
    OUTSIDE = "<outside>"

    def __repr__(self) -> str:
        return self.value

    __str__ = __repr__

    def __reduce_ex__(self, protocol: object) -> Any:
        return "OUTSIDE"


_Outside.__module__ = "oed.network"  # where a pickle finds it by that name


OUTSIDE = _Outside.OUTSIDE
"""The far end of an access link: `(OUTSIDE, v)` is v's ingress and `(v, OUTSIDE)` its egress."""


@stored("edge", "length attributes")
class Edge(NamedTuple):
    """One direction of one of the graph's edges."""

    length: float
    attributes: dict[Any, Any]


@stored("topology", "nodes index tails heads weights", collections="edges")
@dataclass(frozen=True, eq=False)
class Topology:
    """Nodes by name, and the one-way links between them by the nodes' positions in `nodes`.

    `edges` has, for each link, the parallel edges that it stands for, the lightest first.
    """

    nodes: tuple[Hashable, ...]
    index: dict[Hashable, int]
    tails: Array
    heads: Array
    weights: Array
    edges: tuple[tuple[Edge, ...], ...]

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
        parallel: dict[tuple[int, int], list[Edge]] = {}
        for u, v, attributes in graph.edges(data=True):
            i, j = index[u], index[v]
            if i == j:
                continue
            length = 1.0 if weight is None else _weight_of((u, v), attributes, weight)
            edge = Edge(length, _plain_values(attributes))
            for link in ((i, j), (j, i)) if both_ways else ((i, j),):
                parallel.setdefault(link, []).append(edge)
        if not parallel:
            raise InvalidInputError("The graph has no edge between two different nodes.")
        edges = tuple(tuple(sorted(each, key=lambda e: e.length)) for each in parallel.values())
        weights = [each[0].length for each in edges]
        if math.isinf(2 * sum(weights)):
            raise InvalidInputError("The link weights overflow when added up: scale them down.")
        tails, heads = np.array(list(parallel), dtype=np.int32).T
        return cls(tuple(index), index, tails, heads, np.array(weights), edges)

    @property
    def links(self) -> list[Pair]:
        """Each link as the names of its two nodes."""
        ends = zip(self.tails.tolist(), self.heads.tolist(), strict=True)
        return [(self.nodes[tail], self.nodes[head]) for tail, head in ends]

    @property
    def link_ids(self) -> list[Any]:
        """The id of each link's lightest edge."""
        return [edge_id(parallel[0]) for parallel in self.edges]

    def among(self, kept: Array) -> "Topology":
        """The same nodes with only the links in this mask."""
        arrays = self.tails[kept], self.heads[kept], self.weights[kept]
        return Topology(self.nodes, self.index, *arrays, tuple(compress(self.edges, kept)))

    def arrivals(self, closed: Array) -> Array:
        """Where the links into each node end: at the node, or at a new dead end if it is closed."""
        arrival = np.arange(len(self.nodes), dtype=np.int32)
        arrival[closed] = len(arrival) + np.arange(np.count_nonzero(closed))
        return arrival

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

    def locate_all(self, nodes: Sequence[Hashable], what: str) -> Array:
        """`locate` for millions of nodes."""
        try:
            return np.fromiter(map(self.index.__getitem__, nodes), np.int32, len(nodes))
        except (KeyError, TypeError):  # `locate` says which
            return np.array([self.locate(node, what) for node in nodes])

    def mask(self, nodes: Iterable[Hashable], what: str) -> Array:
        """Whether each node is among `nodes`."""
        if isinstance(nodes, str) or not isinstance(nodes, Iterable):
            raise InvalidInputError(f"{what} must be a list of nodes, not {nodes!r}.")
        chosen = np.zeros(len(self.nodes), dtype=bool)
        chosen[[self.locate(node, what) for node in nodes]] = True
        return chosen


def as_objects(names: Sequence[object]) -> Array:
    """Names as an array, in which a tuple stays one item."""
    return np.fromiter(names, dtype=object, count=len(names))


def named(attributes: Mapping[Any, Any], *names: str) -> Any:
    """The attribute with the first of these names, spelled as freely as a column's; or None."""
    by_key = {_key(name): value for name, value in attributes.items() if isinstance(name, str)}
    return next((by_key[key] for key in map(_key, names) if key in by_key), None)


def edge_id(edge: Edge) -> Any:
    """The id that the edge's file or graph gave it, or None."""
    return named(edge.attributes, *LINK_ID)


def _plain_values(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Numbers and text alone, which cannot change later and can be stored anywhere."""
    kept = {}
    for name, value in attributes.items():
        if isinstance(value, np.number | np.bool_ | np.str_):
            kept[name] = value.item()
        elif isinstance(value, str | int | float):
            kept[name] = value
        elif is_finite(value):
            kept[name] = float(value)
    return kept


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
    """Whether it is a finite number of any type, such as the `Decimal` of a database."""
    try:
        return (isinstance(value, Real) or hasattr(value, "is_finite")) and math.isfinite(value)
    except OverflowError:
        return False
