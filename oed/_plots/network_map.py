"""The network, with the effort on its links or nodes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from .._stored import unwrap
from .._tables.display import counted
from .._types import Array
from ..network._application import effort_by_site
from ..network._source import monitors_of
from ..network._stations import station_plan
from . import canvas
from .base_map import BaseMap
from .canvas import GREY, literal
from .station_map import plot_stations

if TYPE_CHECKING:
    from .._design.solution import Solution

_COLOURS = LinearSegmentedColormap.from_list(
    "effort", ["#a9d3df", "#4f9fc4", "#3a5ca8", "#8c2981", "#d6453d"]
)
_HALVES = {"ingress": Path.wedge(90, 270), "egress": Path.wedge(-90, 90)}
_ALL_NAMED = 60  # nodes; beyond, only the busiest are named
_BUSIEST = 14


def plot_map(solution: "Solution", ax: Any) -> Any:
    """Width, area and colour grow with the share of the effort, summed over any periods."""
    stations = station_plan(unwrap(solution))
    if stations is not None:
        return plot_stations(stations, ax)
    source = monitors_of(unwrap(solution).design.candidates)
    assert source is not None
    network, on_links = source.network, source.at == "links"
    shares, elsewhere = _shares(solution, network.links if on_links else network.nodes)
    base = BaseMap(network, ax, 1.2)
    ax, points, radii, scale, bold = base.ax, base.points, base.radii, base.scale, base.bold
    tails, heads, inner = base.tails, base.heads, base.inner
    colours = ScalarMappable(PowerNorm(0.6, 0, shares.max() or 1.0), _COLOURS)

    starts, ends, markers = points[tails[inner]], points[heads[inner]], {}
    if on_links:
        ways = {"ingress": (heads, tails < 0), "egress": (tails, heads < 0)}
        used = [way for way, (_, access) in ways.items() if shares[access].any()]
        markers = {way: _HALVES[way] if len(used) == 2 else "o" for way in used}
        for way, marker in markers.items():
            at, access = ways[way][0][ways[way][1]], ways[way][1]
            drawn = _discs(ax, points[at], shares[access], marker, 1.25 * bold * scale, colours)
            radii[at] = np.maximum(radii[at], drawn)
        clear = radii[np.stack([tails[inner], heads[inner]])] / scale
        draw_arrows(ax, starts, ends, shares[inner], clear, bold, colours)
        busy = sum(np.bincount(end + 1, shares, len(points) + 1)[1:] for end in (tails, heads))
        inked = np.linspace(starts, ends, 33)[1:-1, shares[inner] > 0].reshape(-1, 2)
    else:
        radii = np.maximum(radii, _discs(ax, points, shares, "o", 2.4 * bold * scale, colours))
        busy, inked = shares, np.empty((0, 2))
    name_nodes(base, network.nodes, np.asarray(busy), radii, inked)

    _key(base, colours, markers)
    notes = ["Arrows keep to the right of their link"] if on_links else []
    if elsewhere:
        notes.append(f"{100 * elsewhere:.3g}% of the effort is not on the map")
    base.footnote(notes)
    title = f"Effort on {np.count_nonzero(shares):,} of {counted(len(shares), source.at[:-1])}"
    canvas.heading(ax, title, canvas.verdict(unwrap(solution)))
    return ax


def _shares(solution: "Solution", places: Sequence[Any]) -> tuple[Array, float]:
    """Each place's share of the effort, and the share of the candidates that are no place."""
    effort = effort_by_site(unwrap(solution))
    total = float(solution.weights.sum()) or 1.0
    shares = np.array([effort.pop(place, 0.0) for place in places]) / total
    return shares, sum(effort.values()) / total


def draw_arrows(
    ax: Any, starts: Array, ends: Array, shares: Array, clear: Array, bold: float, colours: Any
) -> None:
    """Half an arrow to the right of each link in use, so that both directions show.

    `clear` has two rows: how far to stay from each link's start, and from its end.
    """
    order = np.argsort(abs(shares), kind="stable")[np.count_nonzero(shares == 0) :]
    starts, along, shares = starts[order], (ends - starts)[order], shares[order]
    length = np.maximum(np.hypot(*along.T), 1e-12)
    along = along / length[:, None]
    right = along[:, ::-1] * [1, -1]
    width = bold * (0.1 + 0.9 * (abs(shares) / colours.norm.vmax) ** 0.6)
    first, short = np.minimum(clear[:, order] + 0.1 * bold, 0.25 * length)
    # A heavy link that is short, as a zone's connector is, overshoots its ends to be seen.
    overshoot = np.maximum(2.6 * width - (length - first - short), 0) / 2
    first, last = first - overshoot, length - short + overshoot
    gap = np.full(len(width), 0.05 * bold)
    neck = last - np.minimum(1.6 * width + 0.9 * bold, 0.6 * (last - first))
    barb = gap + 1.4 * width + 0.25 * bold
    x = np.column_stack([first, last, neck, neck, first])
    y = np.column_stack([gap, gap, barb, gap + width, gap + width])
    outlines = starts[:, None] + x[..., None] * along[:, None] + y[..., None] * right[:, None]
    arrows = PolyCollection(list(outlines), cmap=colours.cmap, norm=colours.norm, zorder=2)
    arrows.set(array=shares, linewidth=0)
    ax.add_collection(arrows)


def _discs(ax: Any, points: Array, shares: Array, marker: Any, size: float, colours: Any) -> Array:
    """Markers whose area is the share. Returns their radii, in points on paper."""
    radii: Array = size * np.sqrt(shares / colours.norm.vmax)
    if (used := np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]).size:
        style = {"cmap": colours.cmap, "norm": colours.norm, "edgecolors": "white", "zorder": 3}
        areas = (2 * radii[used]) ** 2
        ax.scatter(*points[used].T, areas, shares[used], marker=marker, linewidths=0.6, **style)
    return radii


def name_nodes(
    base: BaseMap, nodes: Sequence[Any], busy: Array, radii: Array, inked: Array
) -> None:
    order = np.argsort(-busy, kind="stable")
    if len(nodes) > _ALL_NAMED:
        order = order[: min(_BUSIEST, np.count_nonzero(busy))]
    names = [literal(nodes[node], 22) for node in order.tolist()]
    base.name(names, base.points[order], radii[order], base.points, radii, inked)


def _key(base: BaseMap, colours: Any, markers: dict[str, Any]) -> None:
    ax = base.ax
    bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.01, 0.25, 0.018, 0.5)))
    bar.set_ticks(
        [t for t in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, bar.vmax) if t <= bar.vmax]
    )
    bar.formatter = canvas.percentages()
    bar.set_label("share of the effort")
    canvas.quiet(bar.ax)
    style: dict[str, Any] = {"color": GREY, "ms": 9, "mew": 0, "ls": ""}
    handles = [Line2D([], [], marker=m, label=f"{way} link", **style) for way, m in markers.items()]
    if handles := handles + base.handles:
        canvas.legend(ax, handles, bbox_to_anchor=(1, 0), fontsize=8, handletextpad=0.4)
