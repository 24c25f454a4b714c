"""Finds the nodes and links of a network that is already read, as a table spells them."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeAlias

from .cells import without_totals
from .contents import unknown_node
from .headings import DESTINATION, LINK, ORIGIN, Headings, KnownColumn
from .messages import listed, shown
from .table import Table, read_table
from .text import TextFile, tidy

Pair: TypeAlias = tuple[Any, Any]

_ARROW = re.compile("->|→")


class Names:
    """Finds a network's nodes and links, and the columns, as a file spells them.

    Args:
        nodes: The nodes.
        links: The links.
        ids: For each edge, its id or None, and its link.
        headings: The user's own headings.

    Attributes:
        known: The names of the nodes and the ids of the links.
        parallel: For each link that stands for several edges, their ids.
    """

    def __init__(
        self,
        nodes: Iterable[Hashable],
        links: Sequence[Pair],
        ids: Iterable[tuple[Any, Pair]],
        headings: Headings,
    ) -> None:
        self.headings = headings
        self._links = set(links)
        ends = (end for link in links for end in link)  # the outside is no node
        self._nodes = {tidy(str(node)): node for node in (*nodes, *ends)}
        self._by_id: dict[str, list[Pair]] = {}
        edges: dict[Pair, list[str | None]] = {}
        for given, link in ids:
            name = None if given is None else tidy(str(given))
            own = edges.setdefault(link, [])
            if name is not None and name not in own:
                self._by_id.setdefault(name, []).append(link)
            own.append(name)
        self.parallel = {link: own for link, own in edges.items() if len(set(own)) > 1}
        self.known = self._nodes.keys() | self._by_id.keys()

    def table(self, file: TextFile, decimal: str | None, *headers: Sequence[KnownColumn]) -> Table:
        """The table below a row that has all the columns of one of `headers`."""
        table = read_table(file, decimal=decimal, is_header=self.header(*headers))
        return without_totals(table, self.known)

    def header(self, *headers: Sequence[KnownColumn]) -> Callable[[list[str]], bool]:
        tests = [self.headings.header(*columns) for columns in headers]
        return lambda cells: any(test(cells) for test in tests)

    def as_id(self, name: str) -> str:
        """In a column with gaps, pandas writes the id 101 as 101.0."""
        whole = name.removesuffix(".0")
        return whole if name not in self._by_id and whole in self._by_id else name

    def is_node(self, name: str) -> bool:
        return name in self._nodes

    def is_link(self, name: str) -> bool:
        """Whether the text is a link's id, or has the form `A -> B`."""
        return self.as_id(name) in self._by_id or len(_ARROW.split(name)) == 2

    def joins(self, name: str, tail: str, head: str) -> bool:
        """Whether the link of this name goes from the one node to the other."""
        if links := self._by_id.get(self.as_id(name)):
            return (self._nodes.get(tail), self._nodes.get(head)) in links
        return [end.strip() for end in _ARROW.split(name)] == [tail, head]

    def node(self, table: Table, row: int, name: str) -> Hashable:
        if name not in self._nodes:
            raise table.error(unknown_node(name, self._nodes), row)
        return self._nodes[name]

    def nodes(self, table: Table, column: int) -> list[Hashable]:
        return [self.node(table, row, name) for row, name in enumerate(table.text(column))]

    def link(self, table: Table, row: int, link: Pair) -> Pair:
        if link not in self._links:
            hint = " There is one the other way." if link[::-1] in self._links else ""
            raise table.error(f"there is no link from {link[0]!r} to {link[1]!r}.{hint}", row)
        return link

    def links(
        self, table: Table, ends: Sequence[int | None], column: int | None = None
    ) -> list[list[Pair]]:
        """The links of each row: by the columns `ends`, or else by an id or as `A -> B`."""
        if ends[0] is not None and ends[1] is not None:
            pairs = zip(self.nodes(table, ends[0]), self.nodes(table, ends[1]), strict=True)
            return [[self.link(table, row, link)] for row, link in enumerate(pairs)]
        if column is None:
            column = self.headings.find(table, LINK)
        if column is None:
            present = listed(table.columns)
            raise table.error(
                f"expected the columns 'source' and 'target', or 'link_id'; found {present}. "
                "Name them, as in columns={'link_id': 'HEADING'}."
            )
        return [self.spelled(table, row, name) for row, name in enumerate(table.text(column))]

    def spelled(self, table: Table, row: int, name: str) -> list[Pair]:
        """The links that an id stands for, or the one that is written as `A -> B`."""
        if links := self._by_id.get(self.as_id(name)):
            return links
        ends = _ARROW.split(name)
        if len(ends) == 2:
            tail, head = (self.node(table, row, end.strip()) for end in ends)
            return [self.link(table, row, (tail, head))]
        known = ", ".join(map(shown, list(self._by_id)[:3]))
        hint = f"Its ids include {known}" if known else "Use the columns 'source' and 'target'"
        raise table.error(f"no link of the network has the id {shown(name)}. {hint}.", row)

    def pairs(self, table: Table) -> list[Pair]:
        columns = [self.headings.require(table, end) for end in (ORIGIN, DESTINATION)]
        return list(zip(*(self.nodes(table, column) for column in columns), strict=True))
