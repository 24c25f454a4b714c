"""Puts a `Network` together from a user's files."""

import os
from collections.abc import Hashable, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any, Literal

from .._errors import InvalidInputError
from .._readers.contents import Demands
from .._readers.text import PathLike, file_error, shown, tidy
from ._network import Network

if TYPE_CHECKING:
    from .._readers.formats import Reader


def read_network(
    path: PathLike,
    demands: PathLike | Sequence[PathLike] | Mapping[Any, Any] | Literal[False] | None = None,
    *,
    weight: str | EllipsisType | None = ...,
    directed: bool | None = None,
    positions: PathLike | Mapping[Any, Any] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **options: Any,
) -> Network:
    """Read a network from GML, GraphML, TNTP, SNDlib (native or XML) or CSV.

    Args:
        path: The file of links.
        demands: A TNTP, SNDlib or CSV file; a list of such files, one for each period; or a
            mapping, as for `Network`. By default an SNDlib file brings its own, which `False`
            leaves out.
        weight: The attribute or column to route on; `None` counts hops. By default TNTP routes
            on free-flow time, a CSV file on its column `weight`, SNDlib on its routing costs
            unless all are zero, and the others on hops.
        directed: Whether the rows of a CSV file are one-way links. It is needed unless the file
            lists every link in both directions, or has a column `directed`.
        positions: A TNTP node file, a CSV file with the columns `node,x,y`, or a mapping. By
            default `NAME_net.tntp` takes them from a `NAME_node.tntp` in the same folder.
        encoding: The code page of files that are not Unicode, such as `"cp1252"`.
        decimal: `"."` or `","`, where a CSV file leaves a number such as 1,234 in doubt.
        **options: `routing`, `access_links`, `no_through` and `periods`, as for `Network`.

    Raises:
        InvalidInputError: A file is missing, malformed, ambiguous or too large. The message
            names the file, the cause and, where it is known, the line.
    """
    from .._readers.formats import Reader  # imports networkx, which is slow

    if directed not in (None, True, False):
        raise InvalidInputError(f"directed must be True, False or None, not {directed!r}.")
    reader = Reader(encoding, decimal)
    contents = reader.network(path, weight, directed)
    nodes = {_text(node): node for node in contents.graph}

    listed = contents.demands if demands is None else _read_demands(reader, demands, nodes)
    volumes: Any = None if demands is False else demands
    if listed is not None:
        _check_nodes(listed, nodes)
        volumes = {(nodes[_text(o)], nodes[_text(d)]): v for (o, d), v in listed.volumes.items()}
        options.setdefault("periods", listed.periods)

    points: Any = _node_file_beside(Path(path)) if positions is None else positions
    if isinstance(points, str | os.PathLike):
        found = reader.positions(points)
        if nodes.keys().isdisjoint(found):
            raise file_error(os.fspath(points), f"none of these nodes is in {os.fspath(path)}.")
        points = {node: found[name] for name, node in nodes.items() if name in found}

    options.setdefault("no_through", contents.no_through)
    try:
        return Network(contents.graph, volumes, weight=contents.weight, positions=points, **options)
    except InvalidInputError as error:
        files = dict.fromkeys([os.fspath(path), *([listed.path] if listed else [])])
        raise file_error(" with ".join(files), str(error)) from None


def _read_demands(reader: "Reader", source: Any, nodes: Mapping[str, Hashable]) -> Demands | None:
    """The demands in a file or a list of files; `None` for anything else."""
    from .._readers.formats import as_periods

    if isinstance(source, str | os.PathLike):
        return reader.demands(source, nodes)
    if not (isinstance(source, Sequence) and source):
        return None
    files = [reader.demands(path, nodes) for path in source]
    for file in files:
        _check_nodes(file, nodes)
    return as_periods(files)


def _check_nodes(demands: Demands, nodes: Mapping[str, Hashable]) -> None:
    for name, line in demands.lines.items():
        if _text(name) not in nodes:
            folded = {_loosely(known): known for known in nodes}
            near = [folded[match] for match in get_close_matches(_loosely(name), folded)]
            hint = "Close names" if near else "Its nodes include"
            examples = ", ".join(map(shown, near or list(nodes)[:3]))
            message = f"the node {shown(name)} is not in the network. {hint}: {examples}."
            raise file_error(demands.path, message, line)


def _text(node: Hashable) -> str:
    """A node as a file of demands or positions spells it."""
    return tidy(str(node))


def _loosely(name: str) -> str:
    return name.casefold().lstrip("0")  # spreadsheets drop leading zeros


def _node_file_beside(path: Path) -> Path | None:
    if not path.name.endswith("_net.tntp"):
        return None
    sibling = path.expanduser().with_name(path.name.removesuffix("net.tntp") + "node.tntp")
    return sibling if sibling.is_file() else None
