"""Tells a network file's format, by its suffix or else by its content, and calls its parser."""

import os
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from types import EllipsisType

import numpy as np

from .._errors import InvalidInputError
from . import gml, gmns, graphml, positions, sndlib, tntp
from .contents import Demands, NetworkFile, check_volume_count
from .demands import parse_demands
from .headings import SOURCE, TARGET, Headings, KnownColumn, X, Y
from .layout import first_records
from .links import parse_links
from .markup import parse_xml
from .messages import file_error, shown, warn
from .omx import parse_omx
from .positions import Positions
from .raw import PathLike, RawFile, beside, label, read_raw, suffix
from .table import Table, read_table
from .text import HDF5, TextFile, as_text

_SUFFIXES = {
    ".csv": "csv",
    ".tsv": "csv",
    ".gml": "gml",
    ".graphml": "xml",
    ".xml": "xml",
    ".tntp": "tntp",
    ".geojson": "json",
    ".json": "json",
}
_SIGNS = {
    "json": r'\A\s*(?:\[\s*)?\{\s*["}]',
    "tntp": r"^<(?:NUMBER OF|END OF METADATA)|\Anode[ \t]+x[ \t]+y[ \t]+;",
    "xml": r"\A\s*<",
    "sndlib": r"^\?SNDlib|^NODES[ \t]*\(",
    "gml": r"^[ \t]*graph\s*\[",
}


@dataclass(frozen=True)
class Reader:
    """Reads the files of one network. The attributes are the options of `read_network`."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    headings: Headings = field(default_factory=Headings)
    matrix: str | Sequence[str] | None = None
    lookup: str | None = None

    def network(
        self, path: PathLike, weight: str | EllipsisType | None, directed: bool | None
    ) -> NetworkFile:
        """Read a file of links, to be routed on `weight`; `...` leaves that to the format."""
        file, form = self._open(read_raw(_links_in(path)))
        if form == "csv":
            table = self._table(file, SOURCE, TARGET)
            contents = parse_links(table, self.headings, weight, directed)
            nodes = beside(file.path, "link.csv", "node.csv")
            if nodes and gmns.holds_links(table):
                contents = gmns.with_nodes(contents, read_table(nodes, encoding=self.encoding))
                contents = replace(contents, node_file=nodes)
        elif directed is not None and form != "json":
            raise file.error("directed is for CSV files; this format says it itself.")
        elif form == "tntp":
            contents = tntp.parse_network(file, "free_flow_time" if weight is ... else weight)
            contents = replace(contents, node_file=beside(file.path, "_net.tntp", "_node.tntp"))
        else:
            contents = _parse_network(file, form)
            if weight is not ...:
                contents = replace(contents, weight=weight)
        if not contents.graph.number_of_edges():
            advice = " Pass it as demands, with a file of links." if contents.demands else ""
            raise file.error(f"the file has no links.{advice}")
        return contents

    def demands(self, path: PathLike, network: NetworkFile, nodes: Collection[str]) -> Demands:
        """Read a file of demands between the network's `nodes`, or between its zones."""
        raw, names = read_raw(path), {*nodes, *network.zones.values()}
        if raw.content.startswith(HDF5):
            return gmns.at_nodes(parse_omx(raw, names, self.matrix, self.lookup), network)
        if self.matrix is not None or self.lookup is not None:
            raise file_error(raw.path, "a matrix or a lookup is named, but the file is not OMX.")
        file, form = self._open(raw)
        if form == "csv":
            return gmns.at_nodes(parse_demands(file, names, self.headings, self.decimal), network)
        demands = tntp.parse_trips(file) if form == "tntp" else _parse_network(file, form).demands
        if demands is None:
            raise file.error("the file has no demands.")
        return demands

    def positions(self, path: PathLike, nodes: Collection[str]) -> Positions:
        """Read a TNTP node file, GeoJSON points, or a table of nodes and coordinates."""
        file, form = self._open(read_raw(path))
        if form == "json":
            found = positions.parse_geojson(file, nodes, self.headings)
        elif form == "tntp":
            found = tntp.parse_nodes(file)
        else:
            found = positions.parse_table(self._table(file, X, Y), nodes, self.headings)
        if found.keys().isdisjoint(nodes):
            raise file.error("none of these nodes is in the network.")
        return found

    def own_positions(self, network: NetworkFile, nodes: Collection[str]) -> Positions | None:
        """Those in the node file beside the links. Nobody asked for it, so it stops nothing."""
        try:
            return self.positions(network.node_file, nodes) if network.node_file else None
        except InvalidInputError as error:
            warn(InvalidInputError(f"{error} The network is read without coordinates."))
            return None

    def holds_network(self, path: PathLike) -> bool:
        """Whether the file is in a network's format, or a table with the columns of a link."""
        has_ends = self.headings.header(SOURCE, TARGET)
        with warnings.catch_warnings(action="ignore"):  # they come when it is read in earnest
            file, form = self._open(read_raw(_links_in(path)))
        return form != "csv" or any(has_ends(row) for _, row in first_records(file, has_ends)[1])

    def _table(self, file: TextFile, *columns: KnownColumn) -> Table:
        return read_table(file, decimal=self.decimal, is_header=self.headings.header(*columns))

    def _open(self, raw: RawFile) -> tuple[TextFile, str]:
        form = _SUFFIXES.get(suffix(raw.path))
        # GML is Latin-1 by definition, and in TNTP only comments hold letters.
        encoding = self.encoding or ("latin-1" if form in ("gml", "tntp") else None)
        file = as_text(raw, encoding, self.sheet)
        if file.stored is not None:
            return file, "csv"
        start = file.text[:20_000]
        signs = (name for name, sign in _SIGNS.items() if re.search(sign, start, re.I | re.M))
        return file, form or next(signs, "csv")


def _links_in(path: PathLike) -> PathLike:
    """The path itself or, for a folder, its GMNS table of links."""
    if not (isinstance(path, str | os.PathLike) and os.path.isdir(os.path.expanduser(path))):
        return path
    links = gmns.links_in(path)
    if links is None:
        raise file_error(os.fspath(path), "cannot be read: it is a folder without GMNS's link.csv.")
    return links


def _parse_network(file: TextFile, form: str) -> NetworkFile:
    if form == "json":
        raise file.error(
            "the file is JSON or GeoJSON, which is read only for the nodes' positions. "
            "Export links and demands as CSV."
        )
    if form != "xml":
        return gml.parse_gml(file) if form == "gml" else sndlib.parse_native(file)
    root = parse_xml(file)
    if root.tag == "graphml":
        return graphml.parse_graphml(file, root)
    if root.tag == "network":
        return sndlib.parse_xml_network(file, root)
    raise file.error(f"the root element {shown(root.tag)} is neither GraphML's nor SNDlib's.")


def as_periods(files: Sequence[Demands]) -> Demands:
    """Demands with one period for each file, labelled by the file's name."""
    for file in files:
        if file.periods is not None:
            raise file_error(file.path, "a file with periods of its own must be the only demands.")
    pairs = dict.fromkeys(pair for file in files for pair in file.volumes)
    check_volume_count(files[0].path, len(pairs), len(files))
    volumes = {pair: np.array([file.volumes.get(pair, 0.0) for file in files]) for pair in pairs}
    labels = [label(file.path) for file in files]
    return Demands(files[0].path, volumes, labels if len(set(labels)) == len(files) else None)
