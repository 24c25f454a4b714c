"""Puts a `Network` together from a user's files."""

import os
from collections.abc import Hashable, Mapping, Sequence
from types import EllipsisType
from typing import TYPE_CHECKING, Any, Literal

from .._errors import InvalidInputError
from .._readers.contents import Demands, NetworkFile, unknown_node
from .._readers.headings import using
from .._readers.messages import file_error, warn
from .._readers.raw import PathLike
from .._readers.text import read_text, tidy
from .._stored import unwrap
from .._tables.display import counted
from .._tables.names import preview
from ._network import Network
from ._read_tables import names_of
from ._rule import METHODS
from ._topology import Topology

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
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    matrix: str | Sequence[str] | None = None,
    lookup: str | None = None,
    **options: Any,
) -> Network:
    """Read a network from GML, GraphML, TNTP, SNDlib (native or XML), GMNS or a table.

    A table is a CSV file or a sheet of an `.xlsx` workbook. Any file may be packed by gzip.

    Args:
        path: The file of links, or a GMNS folder.
        demands: A table or a TNTP, SNDlib or OMX file; a list of such files, one for each period;
            or a mapping, as for `Network`. By default an SNDlib file brings its own, which
            `False` leaves out.
        weight: The attribute or column to route on; `None` counts hops. By default TNTP and GMNS
            route on free-flow time, a table on its column `weight`, SNDlib on its routing costs
            unless all are zero, and the others on hops.
        directed: Whether the rows of a CSV file are one-way links. It is needed unless the file
            lists every link in both directions, or has a column `directed`.
        positions: A TNTP node file, GeoJSON points, a CSV file with the columns `node,x,y`, or a
            mapping. By default `NAME_net.tntp` takes them from a `NAME_node.tntp` in the same
            folder, and GMNS from its `node.csv`.
        encoding: The code page of files that are not Unicode, such as `"cp1250"`. Without it
            they are read as Windows-1252, with a warning.
        decimal: `"."` or `","`, where a CSV file leaves a number such as 1,234 in doubt.
        sheet: The sheet to read from workbooks. A path such as `"city.xlsx#Links"` names its own.
        columns: Your own headings by role, such as `{"origin": "Von", "volume": "Tonnen"}`.
            `{"time": None}` says that no column holds periods.
        matrix: The matrix to read from an OMX file, or a list with one for each period.
        lookup: The list in an OMX file that names its zones.
        **options: `routing`, `access_links`, `no_through` and `periods`, as for `Network`.
            `routing` may also be a CSV file of paths or fractions by link.

    Raises:
        InvalidInputError: A file is missing, malformed, ambiguous or too large. The message
            names the file, the cause and, where it is known, the line.

    Warns:
        UserWarning: Parallel edges were merged, loops were dropped, or a file has two plausible
            readings. The message says which one was taken.
    """
    from .._readers.formats import Reader  # imports networkx, which is slow

    if directed not in (None, True, False):
        raise InvalidInputError(f"directed must be True, False or None, not {directed!r}.")
    with using(columns) as headings:
        reader = Reader(encoding, decimal, sheet, headings, matrix, lookup)
        contents = reader.network(path, weight, directed)
        nodes = {_text(node): node for node in contents.graph}
        listed = _read_demands(reader, demands, contents, nodes)
        points = _read_positions(reader, positions, contents, nodes)
        files = [os.fspath(path), *([listed.path] if listed else [])]
        if _is_file(options.get("routing")):
            from .._readers.planning import parse_routes

            routes = read_text(options["routing"], encoding, sheet)
            topology = Topology.of(contents.graph, None)
            names = names_of(topology, topology.links, headings)
            options["routing"] = parse_routes(routes, names, decimal)
            files.append(routes.path)

    volumes: Any = None if demands is False else demands
    if listed is not None:
        volumes = {(nodes[_text(o)], nodes[_text(d)]): v for (o, d), v in listed.volumes.items()}
        options.setdefault("periods", listed.periods)
    zones = options.setdefault("no_through", contents.no_through)
    if isinstance(zones, list):  # from the command, they come as text
        options["no_through"] = [nodes.get(z, z) if isinstance(z, str) else z for z in zones]
    try:
        network = Network(
            contents.graph, volumes, weight=contents.weight, positions=points, **options
        )
    except InvalidInputError as error:
        raise file_error(" with ".join(dict.fromkeys(files)), str(error)) from None
    _report_merged(files[0], contents.graph, unwrap(network).topology)
    return network


def _read_demands(
    reader: "Reader", source: Any, contents: NetworkFile, nodes: Mapping[str, Hashable]
) -> Demands | None:
    """The demands in a file, a list of files or the network's own file; else `None`."""
    from .._readers.formats import as_periods

    if isinstance(source, str | os.PathLike):
        return _checked(reader.demands(source, contents, nodes), nodes)
    if isinstance(source, Sequence) and source:
        return as_periods([_checked(reader.demands(p, contents, nodes), nodes) for p in source])
    if reader.matrix is not None or reader.lookup is not None:
        raise InvalidInputError("A matrix or a lookup is named, but no OMX file of demands.")
    return _checked(contents.demands, nodes) if source is None and contents.demands else None


def _checked(demands: Demands, nodes: Mapping[str, Hashable]) -> Demands:
    for name, line in demands.lines.items():
        if _text(name) not in nodes:
            raise file_error(demands.path, unknown_node(name, nodes), line)
    return demands


def _read_positions(
    reader: "Reader", source: Any, contents: NetworkFile, nodes: Mapping[str, Hashable]
) -> Any:
    if not isinstance(source, str | os.PathLike | None):
        return source
    found = (
        reader.own_positions(contents, nodes) if source is None else reader.positions(source, nodes)
    )
    return found and {node: found[name] for name, node in nodes.items() if name in found}


def _report_merged(path: str, graph: Any, topology: Topology) -> None:
    """Say which of the file's edges did not become links of their own."""
    said = []
    each = zip(topology.links, topology.edges, strict=True)
    if merged := [link for link, edges in each if len(edges) > 1]:
        links = counted(len(merged), "link")
        said.append(
            f"parallel edges are merged into {links} of their least weight: {preview(merged)}"
        )
    if loops := [u for u, v in graph.edges() if u == v]:
        said.append(
            f"edges from a node to itself are left out: {len(loops):,}, at {preview(loops)}"
        )
    if said:
        warn(file_error(path, "; ".join(said) + "."))


def _text(node: Hashable) -> str:
    """A node as a file of demands or positions spells it."""
    return tidy(str(node))


def _is_file(routing: Any) -> bool:
    """A word that is no method and no file either is left for `Network` to refuse."""
    if not isinstance(routing, str):
        return isinstance(routing, os.PathLike)
    return routing not in METHODS and (not routing.isalpha() or os.path.exists(routing))
