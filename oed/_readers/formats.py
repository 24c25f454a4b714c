"""Tells a network file's format, by its suffix or else by its content, and calls its parser."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from types import EllipsisType

import numpy as np

from . import geojson, graphs, network_csv, sndlib, tntp
from .contents import Demands, NetworkFile, check_volume_count
from .markup import parse_xml
from .text import PathLike, TextFile, file_error, read_text, shown

_SUFFIXES = {
    ".csv": "csv",
    ".tsv": "csv",
    ".gml": "gml",
    ".graphml": "xml",
    ".xml": "xml",
    ".tntp": "tntp",
}
_SIGNS = {
    "tntp": r"^<(?:NUMBER OF|END OF METADATA)|\Anode[ \t]+x[ \t]+y[ \t]+;",
    "xml": r"\A\s*<",
    "sndlib": r"^\?SNDlib|^NODES[ \t]*\(",
    "gml": r"^[ \t]*graph\s*\[",
}


@dataclass(frozen=True)
class Reader:
    """Reads the files of one network. The attributes are the options of `read_table`."""

    encoding: str | None = None
    decimal: str | None = None

    def network(
        self, path: PathLike, weight: str | EllipsisType | None, directed: bool | None
    ) -> NetworkFile:
        """Read a file of links, to be routed on `weight`; `...` leaves that to the format."""
        file, form = self._open(path)
        if form == "csv":
            contents = network_csv.parse_links(
                file, weight=weight, directed=directed, decimal=self.decimal
            )
        else:
            if directed is not None:
                raise file.error("directed is for CSV files; this format says it itself.")
            contents = _parse_network(file, form)
            if weight is not ...:
                contents = replace(contents, weight=weight)
        if not contents.graph.number_of_edges():
            advice = " Pass it as demands, with a file of links." if contents.demands else ""
            raise file.error(f"the file has no links.{advice}")
        return contents

    def demands(self, path: PathLike, nodes: Collection[str]) -> Demands:
        """Read a file of demands between `nodes`."""
        file, form = self._open(path)
        if form == "csv":
            return network_csv.parse_demands(file, nodes, self.decimal)
        demands = tntp.parse_trips(file) if form == "tntp" else _parse_network(file, form).demands
        if demands is None:
            raise file.error("the file has no demands.")
        return demands

    def positions(self, path: PathLike) -> dict[str, tuple[float, float]]:
        """Read a TNTP node file, GeoJSON points, or a CSV file of nodes and coordinates."""
        file, form = self._open(path)
        if file.text.lstrip().startswith("{"):
            return geojson.parse_points(file)
        if form == "tntp":
            return tntp.parse_nodes(file)
        return network_csv.parse_positions(file, self.decimal)

    def holds_network(self, path: PathLike) -> bool:
        """Whether the file is in a network's format, or a CSV file with the columns of a link."""
        file, form = self._open(path)
        return form != "csv" or network_csv.has_links(file)

    def _open(self, path: PathLike) -> tuple[TextFile, str]:
        form = _SUFFIXES.get(PurePath(str(path)).suffix.lower())
        # GML is Latin-1 by definition, and in TNTP only comments hold letters.
        file = read_text(path, self.encoding or ("latin-1" if form in ("gml", "tntp") else None))
        start = file.text[:20_000]
        signs = (name for name, sign in _SIGNS.items() if re.search(sign, start, re.I | re.M))
        return file, form or next(signs, "csv")


def _parse_network(file: TextFile, form: str) -> NetworkFile:
    if form != "xml":
        parsers = {"gml": graphs.parse_gml, "sndlib": sndlib.parse_native}
        return parsers.get(form, tntp.parse_network)(file)
    root = parse_xml(file)
    if root.tag == "graphml":
        return graphs.parse_graphml(file)
    if root.tag == "network":
        return sndlib.parse_xml_network(file, root)
    raise file.error(f"the root element {shown(root.tag)} is neither GraphML's nor SNDlib's.")


def as_periods(files: Sequence[Demands]) -> Demands:
    """Demands with one period for each file, labelled by the file's name."""
    for file in files:
        if file.periods is not None:
            raise file_error(file.path, "a file with a time column must be the only demands.")
    pairs = dict.fromkeys(pair for file in files for pair in file.volumes)
    check_volume_count(files[0].path, len(pairs), len(files))
    volumes = {pair: np.array([file.volumes.get(pair, 0.0) for file in files]) for pair in pairs}
    labels = [PurePath(file.path).stem for file in files]
    return Demands(files[0].path, volumes, labels if len(set(labels)) == len(files) else None)
