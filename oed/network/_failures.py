"""A network under each failure of one edge."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from .._model.display import counted
from ._topology import OUTSIDE, Pair

if TYPE_CHECKING:
    from ._network import Network


class Failures(Mapping[Pair, "Network"]):
    """Each edge's network is routed when it is asked for, since all of them may not fit at once.

    An edge is named by the first of its links, and found by either.
    """

    def __init__(self, network: "Network") -> None:
        self._network = network
        self._links: dict[Pair, list[Pair]] = {}
        for link in network.links:
            if OUTSIDE not in link:
                self._links.setdefault(self._name(link), []).append(link)

    def _name(self, edge: Pair) -> Pair:
        return edge[::-1] if isinstance(edge, tuple) and edge[::-1] in self._links else edge

    def __getitem__(self, edge: Pair) -> "Network":
        return self._network.without(self._links[self._name(edge)])

    def __contains__(self, edge: object) -> bool:
        return isinstance(edge, tuple) and self._name(edge) in self._links

    def __iter__(self) -> Iterator[Pair]:
        return iter(self._links)

    def __len__(self) -> int:
        return len(self._links)

    def __repr__(self) -> str:
        return f"<Failures of {counted(len(self), 'edge')}>"
