"""Puts a `Network`, and what is planned on it, together from a user's files."""

import os
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any, Literal

from .._errors import InvalidInputError
from .._readers.contents import Demands, unknown_node
from .._readers.text import PathLike, file_error, read_text, tidy
from ._network import Network, check_choice, mean_volumes
from ._rule import METHODS
from ._sites import Sites
from ._topology import Pair, Topology, edge_id

if TYPE_CHECKING:
    from .._readers.formats import Reader
    from .._readers.planning import Names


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
        positions: A TNTP node file, GeoJSON points, a CSV file with the columns `node,x,y`, or a
            mapping. By default `NAME_net.tntp` takes them from a `NAME_node.tntp` in the same
            folder.
        encoding: The code page of files that are not Unicode, such as `"cp1252"`.
        decimal: `"."` or `","`, where a CSV file leaves a number such as 1,234 in doubt.
        **options: `routing`, `access_links`, `no_through` and `periods`, as for `Network`.
            `routing` may also be a CSV file of paths or link shares.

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

    files = [os.fspath(path), *([listed.path] if listed else [])]
    if _is_file(options.get("routing")):
        from .._readers.planning import parse_routes

        routes, topology = (
            read_text(options["routing"], encoding),
            Topology.of(contents.graph, None),
        )
        options["routing"] = parse_routes(routes, _names(topology, topology.links), decimal)
        files.append(routes.path)
    zones = options.setdefault("no_through", contents.no_through)
    if isinstance(zones, list):  # from the command, they come as text
        options["no_through"] = [nodes.get(z, z) if isinstance(z, str) else z for z in zones]
    try:
        return Network(contents.graph, volumes, weight=contents.weight, positions=points, **options)
    except InvalidInputError as error:
        raise file_error(" with ".join(dict.fromkeys(files)), str(error)) from None


def read_sites(
    path: PathLike,
    network: Network,
    *,
    at: str = "links",
    encoding: str | None = None,
    decimal: str | None = None,
) -> Sites:
    """Read a CSV file of sites, with the optional columns `status`, `cost` and `site_id`.

    A link is named by `source` and `target`, or by `link_id`; with `at="nodes"`, a node is named
    by `node`. If some row is eligible, no site outside the file is; otherwise they all are.
    """
    from .._readers.planning import parse_sites

    check_choice("at", at, ("links", "nodes"))
    names = _names(network._topology, network.links)
    return Sites(**parse_sites(read_text(path, encoding), names, at, decimal))


def read_targets(path: PathLike, network: Network, *, encoding: str | None = None) -> list[Pair]:
    """Read the flows to estimate from the columns `origin` and `destination`; `*` is any node.

    The result is what `Network.select` takes.
    """
    from .._readers.planning import parse_targets

    names = _names(network._topology, network.links)
    return parse_targets(read_text(path, encoding), names, network.pairs)


def read_uncertainty(
    path: PathLike,
    network: Network,
    default: float | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> dict[Pair, float]:
    """Read how well each flow is known, as the shares that `Network.prior` takes.

    The columns are `origin`, `destination`, and either `share` or `sd`, a standard deviation in
    the volumes' unit. Pairs that are not listed get the share `default`.
    """
    from .._readers.planning import parse_uncertainty

    file, names = read_text(path, encoding), _names(network._topology, network.links)
    volumes = dict(zip(network.pairs, mean_volumes(network.volumes).tolist(), strict=True))
    shares = parse_uncertainty(file, names, volumes, decimal)
    if default is not None:
        return dict.fromkeys(network.pairs, default) | shares
    if missing := [pair for pair in network.pairs if pair not in shares]:
        raise file.error(
            f"the pair {missing[0]!r} and {len(missing) - 1:,} more are not listed. List them, "
            "or pass a default share."
        )
    return shares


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
            raise file_error(demands.path, unknown_node(name, nodes), line)


def _text(node: Hashable) -> str:
    """A node as a file of demands or positions spells it."""
    return tidy(str(node))


def _names(topology: Topology, links: Sequence[Pair]) -> "Names":
    from .._readers.planning import Names

    each = zip(links, topology.edges, strict=False)  # access links have no edge
    return Names(topology.nodes, links, ((edge_id(e), link) for link, edges in each for e in edges))


def _is_file(routing: Any) -> bool:
    """A word that is no method and no file either is left for `Network` to refuse."""
    if not isinstance(routing, str):
        return isinstance(routing, os.PathLike)
    return routing not in METHODS and (not routing.isalpha() or os.path.exists(routing))


def _node_file_beside(path: Path) -> Path | None:
    if not path.name.endswith("_net.tntp"):
        return None
    sibling = path.expanduser().with_name(path.name.removesuffix("net.tntp") + "node.tntp")
    return sibling if sibling.is_file() else None
