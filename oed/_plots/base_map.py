"""A network's links, nodes and zones, on which the maps are drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colorbar import Colorbar
from scipy.spatial import KDTree

from .._tables.display import counted
from .._types import Array, Axes
from ..network._routed import RoutedNetwork
from . import canvas
from .canvas import GREY, INK, PALE, literal
from .layout import node_points

_ALL_NAMED = 60  # nodes; beyond, only the busiest are named
_BUSIEST = 14
_MARGIN = 0.06
_CORNERS = ((1, 1), (-1, 1), (1, -1), (-1, -1))


class BaseMap:
    """Draws the network in grey. Lengths are in units of its longer side.

    Attributes:
        ax: The axes.
        points: Each node's place.
        tails: Each link's first node, as a position; −1 for the outside.
        heads: Each link's second node.
        inner: Whether each link joins two nodes.
        inner_links: The two nodes of each such link.
        scale: Points on paper for a length of 1.
        bold: The width of the widest link.
        radii: How far what is drawn at each node reaches, in points on paper.
        handles: The legend's entries so far.
    """

    def __init__(self, network: RoutedNetwork, ax: Axes | None, key_width: float) -> None:
        index = {node: position for position, node in enumerate(network.nodes)}
        ends = np.array([[index.get(end, -1) for end in link] for link in network.links])
        self.tails, self.heads = ends.T
        self.inner = (ends >= 0).all(axis=1)
        self.inner_links = links = ends[self.inner]
        self._nodes = network.nodes
        points, self._placed = node_points(network, *links.T)

        extent = np.maximum(points.max(axis=0), 0.45)
        self.points = points = points + (extent - points.max(axis=0)) / 2
        frame = extent + 2 * _MARGIN
        self.ax = ax = canvas.axes(ax, max(7.2 * frame[0], 5.4) + key_width, 7.2 * frame[1] + 0.8)
        ax.set(xlim=(-_MARGIN, frame[0] - _MARGIN), ylim=(-_MARGIN, frame[1] - _MARGIN), aspect=1)
        ax.set_axis_off()
        self.scale = 72 * float(np.min(canvas.inches(ax) / frame))
        spacing = float(np.median(KDTree(points).query(points, 2)[0][:, 1]))
        self.bold = float(np.clip(0.22 * spacing, 0.0065, 0.014))

        zones = np.zeros(len(points), bool)
        zones[[index[zone] for zone in network.zones]] = True
        is_connector, width = zones[links].any(axis=1), max(0.12 * self.bold * self.scale, 0.6)
        style: dict[str, Any] = {"colors": PALE, "zorder": 1, "linewidths": width}
        ax.add_collection(LineCollection(list(points[links[~is_connector]]), **style))
        self.radii = np.where(zones, 0.65, 0.25) * self.bold * self.scale
        # Thousands of nodes or zones at full size would hide the roads.
        room = np.where(zones, 100 / max(zones.sum(), 1), 1000 / len(points))
        self.radii *= np.minimum(room, 1) ** 0.5
        areas = (2 * self.radii) ** 2
        ax.scatter(*points[~zones].T, s=areas[~zones], color=GREY, linewidths=0, zorder=2.5)
        self.handles: list[Artist] = []
        if zones.any():
            dotted = LineCollection(list(points[links[is_connector]]), linestyles=":", **style)
            look = {"color": "white", "edgecolors": GREY, "linewidths": 0.7, "zorder": 2.5}
            marks = ax.scatter(*points[zones].T, s=areas[zones], marker="^", label="zone", **look)
            dotted.set_label("connector")
            self.handles = [marks, ax.add_collection(dotted)]

    def draw_arrows(self, values: Array, colours: ScalarMappable) -> None:
        """Draw half an arrow to the right of each inner link in use, so that both ways show."""
        order = np.argsort(abs(values), kind="stable")[np.count_nonzero(values == 0) :]
        links, values, bold = self.inner_links[order], values[order], self.bold
        starts, ends = self.points[links.T]
        length = np.maximum(np.hypot(*(ends - starts).T), 1e-12)
        along = (ends - starts) / length[:, None]
        right = along[:, ::-1] * [1, -1]
        width = bold * (0.1 + 0.9 * (abs(values) / colours.get_clim()[1]) ** 0.6)
        first, short = np.minimum(self.radii[links.T] / self.scale + 0.1 * bold, 0.25 * length)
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
        arrows.set(array=values, linewidth=0)
        self.ax.add_collection(arrows)

    def at_nodes(self, values: Array) -> Array:
        """Add up the values of the links that start or end at each node."""
        ends = np.concatenate([self.tails, self.heads])
        return np.bincount(ends + 1, np.tile(values, 2), len(self.points) + 1)[1:]

    def name_nodes(self, busy: Array, has_arrow: Array | None = None) -> None:
        """Name all the nodes, or of many the busiest, clear of the inner links with an arrow."""
        order = np.argsort(-busy, kind="stable")
        if len(order) > _ALL_NAMED:
            order = order[: min(_BUSIEST, np.count_nonzero(busy))]
        names = [literal(self._nodes[node], 22) for node in order.tolist()]
        drawn = self.inner_links[:0] if has_arrow is None else self.inner_links[has_arrow]
        starts, ends = self.points[drawn.T]
        inked = np.linspace(starts, ends, 33)[1:-1].reshape(-1, 2)
        self.name(names, self.points[order], self.radii[order], self.points, self.radii, inked)

    def name(
        self,
        names: Sequence[str],
        places: Array,
        radii: Array,
        marks: Array,
        sizes: Array,
        inked: Array,
    ) -> None:
        """Write each name beside its place, where it covers no earlier name and the least else.

        Args:
            names: The texts, the most important first.
            places: Where they belong.
            radii: How far to stay from there, in points on paper.
            marks: The places of the marks to avoid.
            sizes: Their radii.
            inked: Further places to avoid, if there is room.
        """
        ax, scale = self.ax, self.scale
        sides = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), *(0.8 * np.array(_CORNERS))])
        taken = np.empty((0, 4))
        halo = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.75, "linewidth": 0}
        for name, place, radius in zip(names, places, radii, strict=True):
            half = np.array([2.4 * len(name) + 1, 4.5])
            offsets = sides * (half + radius + 1.5)
            centres = (place * scale + offsets)[:, None]
            clashes = (np.abs(centres - taken[:, :2]) < half + taken[:, 2:]).all(axis=2).any(axis=1)
            clashes |= centres[:, 0, 0] + half[0] > ax.get_xlim()[1] * scale  # the colour bar
            if clashes.all():
                continue
            covered = (np.abs(centres - marks * scale) < half + sizes[:, None]).all(axis=2)
            crossed = (np.abs(centres - inked * scale) < half + 2).all(axis=2)
            side = np.where(clashes, np.inf, 8 * covered.sum(axis=1) + crossed.sum(axis=1)).argmin()
            taken = np.vstack([taken, [*centres[side, 0], *half]])
            text = ax.annotate(name, place, offsets[side], textcoords="offset points")
            text.set(ha="center", va="center", fontsize=7.5, color=INK, bbox=halo, zorder=5)

    def colour_bar(self, colours: ScalarMappable, **options: Any) -> Colorbar:
        return canvas.colour_bar(self.ax, colours, (1.01, 0.25, 0.018, 0.5), **options)

    def legend(self, own: Sequence[Artist]) -> None:
        """Explain these marks, and any zones and connectors, below the map."""
        if handles := [*own, *self.handles]:
            canvas.legend(self.ax, handles, bbox_to_anchor=(1, 0), fontsize=8, handletextpad=0.4)

    def footnote(self, notes: list[str]) -> None:
        """Write the notes below the map, and say so if nodes had no coordinates."""
        if self._placed == len(self.points):
            notes = [*notes, "The layout is schematic"]
        elif self._placed:
            notes = [*notes, f"{counted(self._placed, 'node')} placed for lack of coordinates"]
        where = {"transform": self.ax.transAxes, "va": "top"}
        self.ax.text(0, 0, "\n".join(notes), fontsize=8, color=GREY, **where)
