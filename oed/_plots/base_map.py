"""A network's links, nodes and zones, on which the maps are drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from scipy.spatial import KDTree

from .._tables.display import counted
from .._types import Array
from ..network._routed import RoutedNetwork
from . import canvas
from .canvas import GREY, INK, PALE
from .layout import node_points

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
        scale: Points on paper for a length of 1.
        bold: The width of the widest link.
        radii: How far what is drawn at each node reaches, in points on paper.
        handles: The legend's entries so far.
    """

    def __init__(self, network: RoutedNetwork, ax: Any, key_width: float) -> None:
        index = {node: position for position, node in enumerate(network.nodes)}
        ends = np.array([[index.get(end, -1) for end in link] for link in network.links])
        self.tails, self.heads = ends.T
        self.inner = (ends >= 0).all(axis=1)
        points, self._placed = node_points(network, *ends[self.inner].T)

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
        links = ends[self.inner]
        is_connector, width = zones[links].any(axis=1), max(0.12 * self.bold * self.scale, 0.6)
        style: dict[str, Any] = {"colors": PALE, "zorder": 1, "linewidths": width}
        ax.add_collection(LineCollection(list(points[links[~is_connector]]), **style))
        self.radii = np.where(zones, 0.65, 0.25) * self.bold * self.scale
        # Thousands of nodes or zones at full size would hide the roads.
        self.radii *= (
            np.minimum(np.where(zones, 100 / max(zones.sum(), 1), 1000 / len(points)), 1) ** 0.5
        )
        areas = (2 * self.radii) ** 2
        ax.scatter(*points[~zones].T, s=areas[~zones], color=GREY, linewidths=0, zorder=2.5)
        self.handles: list[Any] = []
        if zones.any():
            dotted = LineCollection(list(points[links[is_connector]]), linestyles=":", **style)
            look = {"color": "white", "edgecolors": GREY, "linewidths": 0.7, "zorder": 2.5}
            marks = ax.scatter(*points[zones].T, s=areas[zones], marker="^", label="zone", **look)
            dotted.set_label("connector")
            self.handles = [marks, ax.add_collection(dotted)]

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

    def footnote(self, notes: list[str]) -> None:
        if self._placed:
            some = f"{counted(self._placed, 'node')} placed for lack of coordinates"
            notes = [
                *notes,
                "The layout is schematic" if self._placed == len(self.points) else some,
            ]
        where = {"transform": self.ax.transAxes, "va": "top"}
        self.ax.text(0, 0, "\n".join(notes), fontsize=8, color=GREY, **where)
