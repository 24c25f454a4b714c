"""The network, with the effort on its links or nodes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from .._model import labels
from .._model.display import counted
from .._model.effort import periods_of
from .._types import Array
from . import canvas
from .canvas import GREY, INK, PALE, literal
from .layout import node_points

if TYPE_CHECKING:
    from .._model.solution import Solution

_COLOURS = LinearSegmentedColormap.from_list(
    "effort", ["#a9d3df", "#4f9fc4", "#3a5ca8", "#8c2981", "#d6453d"]
)
_HALVES = {"ingress": Path.wedge(90, 270), "egress": Path.wedge(-90, 90)}
_ALL_NAMED = 60  # nodes; beyond, only the busiest are named
_BUSIEST = 14
_MARGIN = 0.06
_CORNERS = ((1, 1), (-1, 1), (1, -1), (-1, -1))


def plot_map(solution: "Solution", ax: Any) -> Any:
    """Width, area and colour grow with the share of the effort, summed over any periods."""
    source = labels.monitors(solution.design.candidates)
    network, on_links = source.network, source.at == "links"
    shares, elsewhere = _shares(solution, network.links if on_links else network.nodes)
    index = {node: position for position, node in enumerate(network.nodes)}
    tails, heads = np.array([[index.get(end, -1) for end in link] for link in network.links]).T
    inner = (tails >= 0) & (heads >= 0)
    points, placed = node_points(network, tails[inner], heads[inner])

    extent = np.maximum(points.max(axis=0), 0.45)
    points += (extent - points.max(axis=0)) / 2
    frame = extent + 2 * _MARGIN
    ax = canvas.axes(ax, max(7.2 * frame[0], 5.4) + 1.2, 7.2 * frame[1] + 0.8)
    ax.set(xlim=(-_MARGIN, frame[0] - _MARGIN), ylim=(-_MARGIN, frame[1] - _MARGIN), aspect=1)
    ax.set_axis_off()
    scale = 72 * float(np.min(canvas.inches(ax) / frame))  # points on paper for a length of 1
    spacing = float(np.median(KDTree(points).query(points, 2)[0][:, 1]))
    bold = float(np.clip(0.22 * spacing, 0.0065, 0.014))  # the widest link
    colours = ScalarMappable(PowerNorm(0.6, 0, shares.max() or 1.0), _COLOURS)

    starts, ends = points[tails[inner]], points[heads[inner]]
    roads = LineCollection(list(np.stack([starts, ends], axis=1)), colors=PALE, zorder=1)
    roads.set_linewidth(max(0.12 * bold * scale, 0.6))
    ax.add_collection(roads)
    radii, markers = np.full(len(points), 0.25 * bold * scale), {}
    ax.scatter(*points.T, s=(2 * radii) ** 2, color=GREY, linewidths=0, zorder=2.5)
    if on_links:
        ways = {"ingress": (heads, tails < 0), "egress": (tails, heads < 0)}
        used = [way for way, (_, access) in ways.items() if shares[access].any()]
        markers = {way: _HALVES[way] if len(used) == 2 else "o" for way in used}
        for way, marker in markers.items():
            at, access = ways[way][0][ways[way][1]], ways[way][1]
            drawn = _discs(ax, points[at], shares[access], marker, 1.25 * bold * scale, colours)
            radii[at] = np.maximum(radii[at], drawn)
        clear = radii[np.stack([tails[inner], heads[inner]])] / scale
        _arrows(ax, starts, ends, shares[inner], clear, bold, colours)
        busy = sum(np.bincount(end + 1, shares, len(points) + 1)[1:] for end in (tails, heads))
        inked = np.linspace(starts, ends, 33)[1:-1, shares[inner] > 0].reshape(-1, 2)
    else:
        radii = np.maximum(radii, _discs(ax, points, shares, "o", 2.4 * bold * scale, colours))
        busy, inked = shares, np.empty((0, 2))
    _name_nodes(ax, network.nodes, points, np.asarray(busy), radii, inked, scale)

    _key(ax, colours, markers)
    notes = ["Arrows keep to the right of their link"] if on_links else []
    if elsewhere:
        notes.append(f"{100 * elsewhere:.3g}% of the effort is not on the map")
    if placed:
        some = f"{counted(placed, 'node')} placed for lack of coordinates"
        notes.append("The layout is schematic" if placed == len(points) else some)
    ax.text(0, 0, "\n".join(notes), transform=ax.transAxes, fontsize=8, color=GREY, va="top")
    title = f"Effort on {np.count_nonzero(shares):,} of {counted(len(shares), source.at[:-1])}"
    canvas.heading(ax, title, canvas.verdict(solution))
    return ax


def _shares(solution: "Solution", places: Sequence[Any]) -> tuple[Array, float]:
    """Each place's share of the effort, and the share of the candidates that are no place."""
    timed = periods_of(solution.design.candidates)
    effort = solution.by_location() if timed else solution.support
    total = float(solution.weights.sum()) or 1.0
    shares = np.array([effort.pop(place, 0.0) for place in places]) / total
    return shares, sum(effort.values()) / total


def _arrows(
    ax: Any, starts: Array, ends: Array, shares: Array, clear: Array, bold: float, colours: Any
) -> None:
    """Half an arrow to the right of each link in use, so that both directions show.

    `clear` has two rows: how far to stay from each link's start, and from its end.
    """
    order = np.argsort(shares, kind="stable")[np.count_nonzero(shares == 0) :]
    starts, along, shares = starts[order], (ends - starts)[order], shares[order]
    length = np.maximum(np.hypot(*along.T), 1e-12)
    along = along / length[:, None]
    right = along[:, ::-1] * [1, -1]
    width = bold * (0.1 + 0.9 * (shares / colours.norm.vmax) ** 0.6)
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


def _name_nodes(
    ax: Any,
    nodes: Sequence[Any],
    points: Array,
    busy: Array,
    radii: Array,
    inked: Array,
    scale: float,
) -> None:
    """Name the busiest first, each on a side where it covers no other name and the least else."""
    order = np.argsort(-busy, kind="stable")
    if len(nodes) > _ALL_NAMED:
        order = order[: min(_BUSIEST, np.count_nonzero(busy))]
    sides = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), *(0.8 * np.array(_CORNERS))])
    paper, taken = points * scale, np.empty((0, 4))
    halo = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.75, "linewidth": 0}
    for node in order.tolist():
        name = literal(nodes[node], 22)
        half = np.array([2.4 * len(name) + 1, 4.5])
        offsets = sides * (half + radii[node] + 1.5)
        centres = (paper[node] + offsets)[:, None]
        clashes = (np.abs(centres - taken[:, :2]) < half + taken[:, 2:]).all(axis=2).any(axis=1)
        clashes |= centres[:, 0, 0] + half[0] > ax.get_xlim()[1] * scale  # the colour bar
        if clashes.all():
            continue
        covered = (np.abs(centres - paper) < half + radii[:, None]).all(axis=2).sum(axis=1)
        crossed = (np.abs(centres - inked * scale) < half + 2).all(axis=2).sum(axis=1)
        side = np.where(clashes, np.inf, 8 * covered + crossed).argmin()
        taken = np.vstack([taken, [*centres[side, 0], *half]])
        text = ax.annotate(name, points[node], offsets[side], textcoords="offset points")
        text.set(ha="center", va="center", fontsize=7.5, color=INK, bbox=halo, zorder=5)


def _key(ax: Any, colours: Any, markers: dict[str, Any]) -> None:
    bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.01, 0.25, 0.018, 0.5)))
    bar.set_ticks(
        [t for t in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, bar.vmax) if t <= bar.vmax]
    )
    bar.formatter = canvas.percentages()
    bar.set_label("share of the effort")
    canvas.quiet(bar.ax)
    if markers:
        style: dict[str, Any] = {"color": GREY, "ms": 9, "mew": 0, "ls": ""}
        handles = [
            Line2D([], [], marker=m, label=f"{way} link", **style) for way, m in markers.items()
        ]
        canvas.legend(ax, handles, bbox_to_anchor=(1, 0), fontsize=8, handletextpad=0.1)
