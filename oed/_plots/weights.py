"""The weights, with the sensitivity that shows whether they are optimal."""

from dataclasses import replace

import numpy as np
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from .._candidates import labels
from .._candidates.experiments import Experiments
from .._design.recovery import Result
from .._design.restriction import restricted_to
from .._design.sensitivity import sensitivity
from .._design.solving import lower
from .._tables.display import counted
from .._types import Array, Axes
from . import canvas
from .canvas import BLUE, GREY, ORANGE, literal
from .earlier import RING, earlier_runs, key
from .plane import bands, over_plane, varying_factors

_MOST_NAMED = 30
_MOST_POINTS = 2000  # of a curve
_DRAWN = 2, 401, 51  # values across a range of a region, by the number of ranges


def plot_weights(result: Result, ax: Axes | None) -> Axes:
    """Over the plane of two factors, along one factor, or else candidate by candidate."""
    title, subtitle = _title(result), canvas.verdict(result)
    covering = _beside_grid(result) if result.design.is_restriction else result
    curve = None if covering is None else sensitivity(covering)
    result = covering or result
    candidates = result.design.candidates
    factors = varying_factors(candidates)
    ax = canvas.axes(ax, *((6.8, 5.6) if len(factors) == 2 else (7.5, 4.4)))
    amounts = result.weights if result.counts is None else result.counts
    unit = "weight" if result.counts is None else "runs"
    # The curve of a constrained design is net of what the constraints charge.
    is_free = curve is None or lower(result.design).polytope.is_simplex
    name = "sensitivity" if is_free else "net sensitivity"
    earlier = earlier_runs(result.design, factors)
    if len(factors) == 2:
        over_plane(ax, factors, amounts, curve, name, earlier=earlier)
    else:
        x = _along_axis(ax, candidates, factors, amounts)
        highest = amounts.max() or 1
        if earlier is not None:
            # Rounded weights and earlier runs have no common scale, so those then lie on the axis.
            heights = earlier.runs * (result.counts is None or result.design.integer)
            _draw_earlier(ax, earlier.places[:, 0], heights)
            highest = max(highest, heights.max())
        ax.set(ylabel=unit, ylim=(0, highest * (1.1 if curve is None else 1.75)))
        ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=unit == "runs"))
        if curve is not None:
            _draw_curve(ax, x, curve, name, ordered=bool(factors))
            ax.yaxis.label.set_color(BLUE)
    if earlier is not None:
        key(ax, "new runs" if unit == "runs" else unit)
    canvas.heading(ax, title, subtitle)
    return ax


def _title(result: Result) -> str:
    what, used = "Weights" if result.counts is None else "Runs", len(result.used)
    if result.design.is_restriction:
        return f"{what} on {counted(used, 'point')}"
    return f"{what} on {used:,} of {counted(len(result.design.candidates), 'candidate')}"


def _beside_grid(result: Result) -> Result | None:
    """A plan on a region of one or two factors, among further candidates that cover it."""
    whole = result.design.whole
    domain = whole.candidates.domain
    if domain is None or len(domain.factors) > 2 or whole.strata or whole.constraints:
        return None
    if any(factor.is_category and len(factor.levels or ()) > 1 for factor in domain.factors):
        return None  # no axis could show where the further candidates lie
    import pandas

    grid = domain.frame(domain.grid(_DRAWN[int(domain.continuous.sum())]))
    table = pandas.concat(
        [result.design.candidates.settings, grid], join="inner", ignore_index=True
    )
    counts = None if result.counts is None else np.pad(result.counts, (0, len(grid)))
    weights = np.pad(result.weights, (0, len(grid)))
    covered = restricted_to(whole, lambda model: model.candidates.roughly_at(table), None)
    return replace(result, design=covered, weights=weights, counts=counts)


def _along_axis(
    ax: Axes, candidates: Experiments, factors: dict[str, Array], sizes: Array
) -> Array:
    """Draw the weights as named bars or as stems, and return where the candidates are."""
    count, used = len(candidates), np.flatnonzero(sizes)
    label, x = next(iter(factors.items()), ("candidate", np.arange(count)))
    canvas.quiet(ax, "bottom", "left")
    if not factors and count <= _MOST_NAMED:
        ax.bar(x, sizes, width=0.66, color=BLUE)
        names = [literal(labels.label(candidates, place), 24) for place in range(count)]
        canvas.name_ticks(ax, range(count), names)
        return x
    few = len(used) <= 25
    at, heights = _envelope(x[used], sizes[used])
    ax.vlines(at, 0, heights, color=BLUE, lw=2.2 if few else 1.2)
    if few:
        ax.plot(at, heights, "o", color=BLUE, ms=6)
    margin = 0.03 * np.ptp(x)
    ax.set(xlabel=label, xlim=(x.min() - margin, x.max() + margin))
    if not factors:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return x


def _draw_earlier(ax: Axes, x: Array, heights: Array) -> None:
    low, high = ax.get_xlim()
    margin = 0.03 * (high - low)
    ax.plot(x, heights, clip_on=False, **RING)
    ax.set(xlim=(min(low, x.min() - margin), max(high, x.max() + margin)))


def _draw_curve(ax: Axes, x: Array, curve: Array, name: str, *, ordered: bool) -> None:
    twin, (at, values) = ax.twinx(), _envelope(x, curve)
    # Joining candidates that come in no order would draw a scribble.
    smooth = len(at) > _MOST_NAMED and np.abs(np.diff(values)).mean() < 0.03 * np.ptp(values)
    if ordered or smooth:
        twin.plot(at, values, color=ORANGE, lw=1.8, marker="." if len(at) <= 30 else "")
    else:
        sizes = np.where((len(at) <= _MOST_NAMED) | (np.abs(values - 1) < 1e-3), 30, 4)
        twin.scatter(at, values, sizes, color=ORANGE, linewidths=0, zorder=2)
    twin.axhline(1.0, color=GREY, lw=0.9, ls=(0, (4, 3)), zorder=1)
    low, high = min(values.min(), 0.0), max(values.max(), 1.0)
    pooled = ", largest among neighbours" if len(at) < len(x) else ""
    twin.set(ylabel=name + pooled, ylim=(low, high + 0.06 * (high - low)))
    canvas.quiet(twin, "right")
    twin.yaxis.label.set_color(ORANGE)
    if ax.figure.gca() is twin:  # pyplot's next command should go to the axes that are returned
        ax.figure.sca(ax)


def _envelope(x: Array, y: Array) -> tuple[Array, Array]:
    """The highest point at each x, or in each narrow band of x. No peak is lost."""
    places = x if len(x) <= _MOST_POINTS else bands(x, _MOST_POINTS)
    order = np.lexsort((-y, places))
    highest = order[np.unique(places[order], return_index=True)[1]]
    return x[highest], y[highest]
