"""An estimate of flows: the model against the readings, and what changed on the map."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import FuncFormatter

from .._candidates.labels import spelled
from .._errors import InvalidInputError
from .._stored import unwrap
from .._tables.display import amount, counted
from .._types import Array, Axes
from ..network import FlowResiduals, Flows
from ..network._demands import mean_volumes
from ..network._residuals import chi_square_text
from . import canvas
from .base_map import BaseMap
from .canvas import BLUE, GREY, INK, ORANGE, PALE, literal

_CHANGES = LinearSegmentedColormap.from_list(
    "change", [BLUE, "#8fb4d6", PALE, "#eeb27a", "#c2500f"]
)
_MOST_DRAWN = 10_000  # readings; of more, a random choice is drawn
_SURPRISE = 4.0  # standard deviations, which one good reading in 16,000 is off
_MOST_NAMED = 5
_WIDE_RANGE = 30  # of the largest reading over the median, at which the axes turn logarithmic


def plot_flows(flows: Flows, ax: Axes | None, kind: str | None) -> Axes:
    """One of the two pictures; or, on a new figure, both. Returns the first axes."""
    if kind not in (None, "counts", "map"):
        raise InvalidInputError(f"kind must be 'counts' or 'map', not {kind!r}.")
    if kind == "map":
        return _plot_changes(flows, ax)
    if kind is None and ax is None:
        ax, beside = canvas.figure(12.4, 5.8).subplots(ncols=2, width_ratios=[1, 1.3])
        _plot_changes(flows, beside).set_anchor("N")
    return _plot_fit(flows.residuals(), canvas.axes(ax, 5.8, 5.8))


def _plot_fit(fit: FlowResiduals, ax: Axes) -> Axes:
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


def _scale(ax: Axes, counts: Array, shown: Array) -> None:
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


def _mark_surprises(fit: FlowResiduals, ax: Axes) -> list[Artist]:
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


def _plot_changes(flows: Flows, ax: Axes | None) -> Axes:
    """Width and colour grow with the change in a link's load, on average over any periods."""
    network = unwrap(flows).network
    before, after = mean_volumes(unwrap(flows).before), mean_volumes(flows.volumes)
    base = BaseMap(network, ax, 1.2)
    ax, inner = base.ax, base.inner
    changes = np.where(inner, network.routing @ (after - before), 0.0)
    # One wrong count must not take the colour out of all the other links.
    most = float(np.quantile(abs(changes[changes != 0]), 0.98)) if changes.any() else 1.0
    colours = ScalarMappable(Normalize(-most, most), _CHANGES)
    shown = np.where(abs(changes) < 0.02 * most, 0.0, changes.clip(-most, most))[inner]
    base.draw_arrows(shown, colours)

    sites = {site for site, _, _ in flows.residuals().labels}
    is_read = np.array([link in sites for link in network.links])[inner]
    handles = []
    if is_read.any() and not is_read.all():
        starts, ends = base.points[base.inner_links[is_read].T]
        x, y = (0.45 * starts + 0.55 * ends).T
        dots = ax.scatter(x, y, 12, INK, edgecolors="white", linewidths=0.4, zorder=4)
        dots.set_label("link with readings")
        handles.append(dots)
    base.name_nodes(base.at_nodes(abs(changes)), shown != 0)

    base.colour_bar(colours, label="change in the load", extend="both")
    base.legend(handles)
    base.footnote(["Arrows keep to the right of their link"])
    total = f"Total {amount(before.sum())} before, {amount(after.sum())} after"
    periods = f", on average over {len(network.periods):,} periods" if network.periods[1:] else ""
    canvas.heading(ax, "What the readings changed", total + periods)
    return ax
