"""The network, with the effort on its links or nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from .._design.recovery import Result
from .._tables.display import counted
from .._types import Array, Axes
from ..network._application import effort_by_site
from ..network._source import monitors_of
from ..network._stations import station_plan
from . import canvas
from .base_map import BaseMap
from .canvas import GREY
from .station_map import plot_stations

_COLOURS = LinearSegmentedColormap.from_list(
    "effort", ["#a9d3df", "#4f9fc4", "#3a5ca8", "#8c2981", "#d6453d"]
)
_HALVES = {"ingress": Path.wedge(90, 270), "egress": Path.wedge(-90, 90)}


def plot_map(result: Result, ax: Axes | None) -> Axes:
    """Width, area and colour grow with the share of the effort, summed over any periods."""
    stations = station_plan(result)
    if stations is not None:
        return plot_stations(stations, ax)
    source = monitors_of(result.design.candidates)
    assert source is not None
    network, on_links = source.network, source.at == "links"
    shares, elsewhere = _shares(result, network.links if on_links else network.nodes)
    base = BaseMap(network, ax, 1.2)
    most = float(shares.max()) or 1.0
    colours = ScalarMappable(PowerNorm(0.6, 0, most), _COLOURS)

    markers = {}
    if on_links:
        markers = _draw_access_links(base, shares, colours)
        base.draw_arrows(shares[base.inner], colours)
        base.name_nodes(base.at_nodes(shares), shares[base.inner] > 0)
    else:
        _discs(base, np.arange(len(shares)), shares, "o", 2.4, colours)
        base.name_nodes(shares)

    bar = base.colour_bar(colours, label="share of the effort")
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, most)
    bar.set_ticks([tick for tick in ticks if tick <= most])
    bar.formatter = canvas.percentages()
    style: dict[str, Any] = {"color": GREY, "ms": 9, "mew": 0, "ls": ""}
    base.legend(
        [Line2D([], [], marker=m, label=f"{way} link", **style) for way, m in markers.items()]
    )
    notes = ["Arrows keep to the right of their link"] if on_links else []
    if elsewhere:
        notes.append(f"{100 * elsewhere:.3g}% of the effort is not on the map")
    base.footnote(notes)
    title = f"Effort on {np.count_nonzero(shares):,} of {counted(len(shares), source.at[:-1])}"
    canvas.heading(base.ax, title, canvas.verdict(result))
    return base.ax


def _shares(result: Result, places: Sequence[object]) -> tuple[Array, float]:
    """Each place's share of the effort, and the share of the candidates that are no place."""
    effort = effort_by_site(result)
    total = float(result.weights.sum()) or 1.0
    shares = np.array([effort.pop(place, 0.0) for place in places]) / total
    return shares, sum(effort.values()) / total


def _draw_access_links(
    base: BaseMap, shares: Array, colours: ScalarMappable
) -> dict[str, Path | str]:
    """Draw a disc at each one's node, or half a disc if both ways are used. Returns the markers."""
    ways = {"ingress": (base.heads, base.tails < 0), "egress": (base.tails, base.heads < 0)}
    used = [way for way, (_, is_own) in ways.items() if shares[is_own].any()]
    markers: dict[str, Path | str] = {way: _HALVES[way] if len(used) == 2 else "o" for way in used}
    for way, marker in markers.items():
        nodes, is_own = ways[way]
        _discs(base, nodes[is_own], shares[is_own], marker, 1.25, colours)
    return markers


def _discs(
    base: BaseMap,
    nodes: Array,
    shares: Array,
    marker: Path | str,
    size: float,
    colours: ScalarMappable,
) -> None:
    """Draw markers whose area is the share. The largest radius is `size` times the widest link."""
    radii = size * base.bold * base.scale * np.sqrt(shares / colours.get_clim()[1])
    base.radii[nodes] = np.maximum(base.radii[nodes], radii)
    used = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    if used.size:
        x, y = base.points[nodes[used]].T
        style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm, "linewidths": 0.6}
        areas = (2 * radii[used]) ** 2
        base.ax.scatter(
            x, y, areas, shares[used], marker=marker, edgecolors="white", zorder=3, **style
        )
