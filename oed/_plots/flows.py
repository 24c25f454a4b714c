"""An estimate of flows: the model against the readings, and what changed on the map."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter

from .._candidates.labels import spelled
from .._errors import InvalidInputError
from .._stored import unwrap
from .._tables.display import amount, counted
from .._types import Array
from ..network._demands import mean_volumes
from ..network._residuals import chi_square_text
from . import canvas
from .base_map import BaseMap
from .canvas import BLUE, GREY, INK, ORANGE, PALE, literal
from .network_map import draw_arrows, name_nodes

if TYPE_CHECKING:
    from ..network import Flows, Residuals

_CHANGES = LinearSegmentedColormap.from_list(
    "change", [BLUE, "#8fb4d6", PALE, "#eeb27a", "#c2500f"]
)
_MOST_DRAWN = 10_000  # readings; of more, a random choice is drawn
_SURPRISE = 4.0  # standard deviations, which one good reading in 16,000 is off
_MOST_NAMED = 5
_WIDE_RANGE = 30  # of the largest reading over the median, at which the axes turn logarithmic


def plot_flows(flows: "Flows", ax: Any, kind: str | None) -> Any:
    """One of the two pictures; or, on a new figure, both. Returns the first axes."""
    if kind not in (None, "counts", "map"):
        raise InvalidInputError(f"kind must be 'counts' or 'map', not {kind!r}.")
    if kind == "map":
        return _plot_changes(flows, ax)
    if kind is None and ax is None:
        from matplotlib import pyplot

        layout = ConstrainedLayoutEngine(h_pad=0.12, w_pad=0.12)
        ax, beside = pyplot.figure(figsize=(12.4, 5.8), layout=layout).subplots(
            ncols=2, width_ratios=[1, 1.3]
        )
        _plot_changes(flows, beside).set_anchor("N")
    return _plot_fit(flows.residuals(), canvas.axes(ax, 5.8, 5.8))


def _plot_fit(fit: "Residuals", ax: Any) -> Any:
    counts, before, fitted = (values.ravel() for values in (fit.counts, fit.before, fit.fitted))
    read = np.flatnonzero(~np.isnan(counts))
    drawn = read
    if len(read) > _MOST_DRAWN:
        drawn = np.random.default_rng(0).choice(read, _MOST_DRAWN, replace=False)
    area = float(np.clip(2500 / max(len(drawn), 1), 2, 26))
    ax.axline((0, 0), (1, 1), color=GREY, lw=0.7, zorder=1)
    style = {"s": area, "linewidths": 0, "rasterized": len(drawn) > 2000}
    handles = [
        ax.scatter(counts[drawn], before[drawn], color=PALE, label="prior", **style),
        ax.scatter(counts[drawn], fitted[drawn], color=BLUE, label="estimate", **style),
    ]
    _scale(ax, counts[read], np.concatenate([counts[read], before[read], fitted[read]]))
    handles += _mark_surprises(fit, ax)
    some = f" ({len(drawn):,} of {len(read):,} drawn)" if len(drawn) < len(read) else ""
    ax.set(xlabel=f"reading{some}", ylabel="model")
    canvas.quiet(ax, "bottom", "left")
    canvas.legend(ax, handles, ncols=1, loc="upper left", borderaxespad=0.5, handletextpad=0.2)
    for mark in ax.get_legend().legend_handles:
        mark.set_sizes([26])
    check = chi_square_text(fit)
    canvas.heading(ax, f"The model against {counted(len(read), 'reading')}", check.capitalize())
    return ax


def _scale(ax: Any, counts: Array, shown: Array) -> None:
    """The same on both axes. It is logarithmic if most readings would crowd into a corner."""
    least, most = shown.min(initial=0.0), shown.max(initial=0.0) or 1.0
    positive = counts[counts > 0]
    limits = least - 0.02 * most, 1.05 * most
    if len(positive) and most > _WIDE_RANGE * np.median(positive):
        linear = 10 ** np.floor(np.log10(np.quantile(positive, 0.05)))
        ax.set_xscale("symlog", linthresh=linear, linscale=0.5)
        ax.set_yscale("symlog", linthresh=linear, linscale=0.5)
        limits = 1.5 * least - 0.2 * linear, 1.5 * most
    ax.set(xlim=limits, ylim=limits)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: amount(value)))


def _mark_surprises(fit: "Residuals", ax: Any) -> list[Any]:
    """Ring and name the readings that are furthest from what the prior expected."""
    shape = len(fit.labels), -1
    sizes = np.nan_to_num(abs(fit.innovations)).reshape(shape)
    worst = np.argsort(-sizes.max(axis=1), kind="stable")[:_MOST_NAMED]
    worst = worst[sizes[worst].max(axis=1) > _SURPRISE]
    if not len(worst):
        return []
    where = worst, sizes[worst].argmax(axis=1)
    places = np.column_stack([fit.counts.reshape(shape)[where], fit.before.reshape(shape)[where]])
    rings = ax.scatter(*places.T, 80, facecolors="none", edgecolors=ORANGE, linewidths=1.2)
    rings.set_label("most surprising")
    on_axes = (ax.transScale + ax.transLimits).transform(places)
    for number, (reading, (x, y)) in enumerate(zip(worst.tolist(), on_axes, strict=True)):
        if (abs(on_axes[:number] - (x, y)) < (0.3, 0.04)).all(axis=1).any():
            continue  # it would cover an earlier name
        side = {"xytext": (-8, 0), "ha": "right"} if x > 0.6 else {"xytext": (8, 0), "ha": "left"}
        name = literal(spelled(fit.labels[reading][0], "link"))
        text = ax.annotate(name, places[number], textcoords="offset points", **side)
        text.set(va="center", fontsize=7.5, color=INK)
    return [rings]


def _plot_changes(flows: "Flows", ax: Any) -> Any:
    """Width and colour grow with the change in a link's load, on average over any periods."""
    network = unwrap(flows).network
    before, after = mean_volumes(unwrap(flows).before), mean_volumes(flows.volumes)
    base = BaseMap(network, ax, 1.2)
    ax, inner = base.ax, base.inner
    changes = (network.routing @ (after - before))[inner]
    # One wrong count must not take the colour out of all the other links.
    most = float(np.quantile(abs(changes[changes != 0]), 0.98)) if changes.any() else 1.0
    colours = ScalarMappable(Normalize(-most, most), _CHANGES)
    tails, heads = base.tails[inner], base.heads[inner]
    starts, ends = base.points[tails], base.points[heads]
    shown = np.where(abs(changes) < 0.02 * most, 0.0, changes.clip(-most, most))
    clear = base.radii[np.stack([tails, heads])] / base.scale
    draw_arrows(ax, starts, ends, shown, clear, base.bold, colours)

    sites = {site for site, _, _ in flows.residuals().labels}
    is_read = np.array([link in sites for link in network.links])[inner]
    if is_read.any() and not is_read.all():
        places = (0.45 * starts + 0.55 * ends)[is_read]
        dots = ax.scatter(*places.T, 12, INK, edgecolors="white", linewidths=0.4, zorder=4)
        dots.set_label("link with readings")
        base.handles.insert(0, dots)
    busy = sum(np.bincount(end, abs(changes), len(base.points)) for end in (tails, heads))
    inked = np.linspace(starts, ends, 33)[1:-1, shown != 0].reshape(-1, 2)
    name_nodes(base, network.nodes, np.asarray(busy), base.radii, inked)

    bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.01, 0.25, 0.018, 0.5)), extend="both")
    bar.set_label("change in the load")
    bar.outline.set_visible(False)
    canvas.quiet(bar.ax)
    if base.handles:
        canvas.legend(ax, base.handles, bbox_to_anchor=(1, 0), fontsize=8, handletextpad=0.4)
    base.footnote(["Arrows keep to the right of their link"])
    total = f"Total {amount(before.sum())} before, {amount(after.sum())} after"
    periods = f", on average over {len(network.periods):,} periods" if network.periods[1:] else ""
    canvas.heading(ax, "What the readings changed", total + periods)
    return ax
