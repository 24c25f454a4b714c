"""The network, with its existing and its new stations."""

import math
from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from .._candidates import labels
from .._tables.display import counted
from .._types import Array, Axes
from ..network import _station_text
from ..network._station_plan import StationPlan
from . import canvas
from .base_map import BaseMap
from .canvas import BLUE, INK, ORANGE, literal
from .layout import earlier_at

_RADIUS = 6.0  # of a station's mark, in points on paper
_MOST_NAMED = 60
_KIND_COLOURS = (ORANGE, BLUE, "#2e8b57", "#8c2981", "#c0392b", "#17a2b8", INK)
# An arrowhead that points along the x-axis.
_ARROW = Path([(1, 0), (-0.8, 0.75), (-0.35, 0), (-0.8, -0.75), (1, 0)], closed=True)


def plot_stations(stations: StationPlan, ax: Axes | None) -> Axes:
    """A link's station is an arrowhead in the direction that it counts; any other is a disc."""
    source = stations.source
    network, on_links = source.network, source.at == "links"
    base = BaseMap(network, ax, 0.0)
    ax = base.ax

    index = {site: i for i, site in enumerate(network.links if on_links else network.nodes)}
    names = stations.sites
    shown = np.flatnonzero([name in index for name in names])
    sites = np.array([index[names[i]] for i in shown], int)
    tails, heads = (base.tails[sites], base.heads[sites]) if on_links else (sites, sites)
    starts = base.points[np.where(tails < 0, heads, tails)]
    ends = base.points[np.where(heads < 0, tails, heads)]
    angles, is_road = np.arctan2(*(ends - starts).T[::-1]), (starts != ends).any(axis=1)
    right = np.column_stack([np.sin(angles), -np.cos(angles)]) * is_road[:, None]
    places = (starts + ends) / 2 + right * 0.8 * _RADIUS / base.scale
    aside = np.where(is_road[:, None], right, [1.0, 0.0])  # for a second station on a site
    places += aside * earlier_at(sites)[:, None] * 1.6 * _RADIUS / base.scale

    handles: list[Artist] = []
    for label, look, among_all in _groups(stations):
        chosen = among_all[shown]
        if not chosen.any():
            continue
        roads = np.stack([starts, ends], axis=1)[chosen & is_road]
        ax.add_collection(LineCollection(list(roads), colors=look.colour, linewidths=1.6, zorder=2))
        marks = ax.scatter(*places[chosen].T, (2 * _RADIUS) ** 2, color=look.face, zorder=3)
        marks.set(edgecolor=look.edge, linewidth=look.width, label=label)
        disc = MarkerStyle("o").get_path().transformed(Affine2D().scale(0.4))
        marks.set_paths(
            [
                _ARROW.transformed(Affine2D().scale(0.55).rotate(angle)) if road else disc
                for angle, road in zip(angles[chosen], is_road[chosen], strict=True)
            ]
        )
        key = Line2D([], [], marker=_ARROW if len(roads) else "o", ms=9, ls="", label=label)
        key.set(color=look.face, markeredgecolor=look.edge, markeredgewidth=look.width)
        handles.append(key)

    ids, kind = stations.ids, stations.source.noun
    texts = [literal(labels.spelled(names[i], kind) if ids[i] is None else ids[i]) for i in shown]
    first = np.argsort(-np.array(stations.adds, float)[shown])[:_MOST_NAMED]
    texts, places = [texts[i] for i in first], places[first]
    spots = np.concatenate([places, base.points])
    radii = np.concatenate([np.full(len(places), _RADIUS), base.radii])
    if len(network.nodes) <= _MOST_NAMED and on_links:
        texts += [literal(node, 22) for node in network.nodes]
    inked = np.linspace(starts, ends, 33).reshape(-1, 2)
    base.name(texts, spots[: len(texts)], radii[: len(texts)], spots, radii, inked)

    below = {"loc": "upper right", "bbox_to_anchor": (1, 0.035), "fontsize": 8}
    handles += base.handles
    below["ncols"] = len(handles) if len(handles) <= 4 else 3
    canvas.legend(ax, handles, handletextpad=0.3, columnspacing=1.2, **below)
    notes = ["Arrows show the direction counted"] if is_road.any() else []
    if hidden := len(names) - len(shown):
        notes.append(f"{counted(hidden, 'station')} not on the map")
    base.footnote(notes)
    kept = f" and {len(stations.existing):,} existing" if stations.existing else ""
    canvas.heading(ax, counted(len(stations.new), "new station") + kept, _verdict(stations))
    return ax


class _Look(NamedTuple):
    colour: str
    face: str
    edge: str = "white"
    width: float = 0.6


def _groups(stations: StationPlan) -> Iterator[tuple[str, _Look, Array]]:
    """What the legend tells apart. Kinds differ in colour, and the existing ones are then open."""
    is_existing, kinds = stations.is_existing, np.array(stations.kinds, object)
    if not stations.source.kinds:
        yield "new station", _Look(ORANGE, ORANGE), ~is_existing
        yield "existing station", _Look(BLUE, BLUE), is_existing
    for kind, colour in zip(stations.source.kinds, cycle(_KIND_COLOURS), strict=False):
        name = literal(kind, 20)
        yield f"new {name}", _Look(colour, colour), (kinds == kind) & ~is_existing
        yield f"existing {name}", _Look(colour, "white", colour, 1.2), (kinds == kind) & is_existing


def _verdict(stations: StationPlan) -> str:
    if math.isnan(stations.error_after + stations.gain_bound):
        return canvas.verdict(stations.result)
    error = _station_text.before_and_after(stations)
    return f"Error of a flow {error}: {_station_text.gain(stations)} gain"
