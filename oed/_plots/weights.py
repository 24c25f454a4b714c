"""The weights, with the sensitivity that shows whether they are optimal."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from scipy.spatial import KDTree

from .._candidates import labels
from .._candidates.experiments import Experiments
from .._candidates.periods import periods_of
from .._design.recovery import Result
from .._design.restriction import restricted_to
from .._design.solving import lower
from .._stored import unwrap
from .._tables.display import counted
from .._types import Array
from . import canvas
from .canvas import BLUE, GREY, INK, ORANGE, literal
from .earlier import RING, Earlier, earlier_runs, key
from .sensitivity import sensitivity

if TYPE_CHECKING:
    from .._design.solution import Solution

_MOST_NAMED = 30
_MOST_POINTS = 2000  # of a curve
_DRAWN = 2, 401, 51  # values across a range of a region, by the number of ranges
_CELLS = 200  # along each side of a surface
_SHADES = LinearSegmentedColormap.from_list("sensitivity", ["#f4f5f7", "#fde3c0", "#f0a24f"])


def plot_weights(solution: "Solution", ax: Any) -> Any:
    """Over the plane of two factors, along one factor, or else candidate by candidate."""
    result = unwrap(solution)
    title = _title(result)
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
    canvas.heading(ax, title, canvas.verdict(unwrap(solution)))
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


def varying_factors(candidates: Experiments) -> dict[str, Array]:
    """The settings that vary, if they are one or two columns of numbers."""
    if candidates.settings is None or periods_of(candidates):
        return {}
    factors = {}
    for name, column in candidates.settings.items():
        if column.dtype.kind not in "iuf":
            if column.astype(str).nunique() > 1:
                return {}
        elif column.nunique(dropna=False) > 1:
            factors[literal(name)] = column.to_numpy(dtype=float, na_value=np.nan)
    complete = all(np.isfinite(values).all() for values in factors.values())
    return factors if complete and len(factors) <= 2 else {}


def _along_axis(ax: Any, candidates: Experiments, factors: dict[str, Array], sizes: Array) -> Array:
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


def _draw_earlier(ax: Any, x: Array, heights: Array) -> None:
    low, high = ax.get_xlim()
    margin = 0.03 * (high - low)
    ax.plot(x, heights, clip_on=False, **RING)
    ax.set(xlim=(min(low, x.min() - margin), max(high, x.max() + margin)))


def _draw_curve(ax: Any, x: Array, curve: Array, name: str, *, ordered: bool) -> None:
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
    bands = x if len(x) <= _MOST_POINTS else _cells(x, _MOST_POINTS)
    order = np.lexsort((-y, bands))
    highest = order[np.unique(bands[order], return_index=True)[1]]
    return x[highest], y[highest]


def _cells(x: Array, count: int) -> Array:
    return np.asarray(np.rint((x - x.min()) / (np.ptp(x) or 1.0) * (count - 1)), dtype=np.intp)


def over_plane(
    ax: Any,
    factors: dict[str, Array],
    sizes: Array,
    curve: Array | None,
    name: str,
    mark: float = 1.0,
    earlier: Earlier | None = None,
) -> None:
    """Discs whose area is the weight, on the candidates shaded by a curve. Its scale has `mark`."""
    (x_label, x), (y_label, y) = factors.items()
    if curve is not None:
        shaded = _shade(ax, x, y, curve, mark)
        bar = ax.figure.colorbar(shaded, cax=ax.inset_axes((1.03, 0.2, 0.025, 0.6)), label=name)
        canvas.quiet(bar.ax)
    used = np.flatnonzero(sizes)
    places, place = np.unique(np.column_stack([x[used], y[used]]), axis=0, return_inverse=True)
    totals = np.bincount(place.ravel(), sizes[used])
    every = np.append(totals, [] if earlier is None else earlier.runs)
    area = min(420, 9000 / max(len(every), 1)) / every.max(initial=1e-300)
    if earlier is not None:
        ring = {"facecolors": "none", "edgecolors": INK, "linewidths": 1.0, "zorder": 4}
        ax.scatter(*earlier.places.T, s=area * earlier.runs, **ring)
        x, y = np.append(x, earlier.places[:, 0]), np.append(y, earlier.places[:, 1])
    ax.scatter(*places.T, s=area * totals, color=BLUE, edgecolors="white", linewidths=0.8, zorder=3)
    if len(totals) <= _MOST_NAMED:
        for point, total in zip(places, totals, strict=True):
            text = f"{total:,.0f}" if total >= 1000 else f"{total:.3g}"
            note = ax.annotate(text, point, (0, 16), textcoords="offset points")
            note.set(ha="center", fontsize=8.5, color=INK)
    for values, limits in ((x, ax.set_xlim), (y, ax.set_ylim)):
        limits(values.min() - 0.09 * np.ptp(values), values.max() + 0.09 * np.ptp(values))
    ax.set(xlabel=x_label, ylabel=y_label)
    canvas.quiet(ax, "bottom", "left")


def _shade(ax: Any, x: Array, y: Array, curve: Array, mark: float) -> Any:
    """The largest sensitivity near each place. Where no candidate is, nothing is drawn."""
    columns, rows = _cells(x, _CELLS), _cells(y, _CELLS)
    highest = np.full((_CELLS, _CELLS), -np.inf)
    np.maximum.at(highest, (rows, columns), curve)
    filled = np.argwhere(highest > -np.inf)
    values = highest[tuple(filled.T)]
    style = {
        "cmap": _SHADES,
        "vmin": min(values.min(), 0.99 * mark),
        "vmax": max(values.max(), mark),
    }
    if len(filled) < 100:
        at = [v.min() + filled[:, k] * np.ptp(v) / (_CELLS - 1) for v, k in ((x, 1), (y, 0))]
        return ax.scatter(*at, 620, values, marker="s", edgecolors=canvas.PALE, lw=0.5, **style)
    tree = KDTree(filled)
    reach = float(np.median(tree.query(filled, 5)[0][:, -1]))
    distance, nearest = tree.query(np.indices(highest.shape).reshape(2, -1).T)
    image = np.where(distance <= reach, values[nearest], np.nan).reshape(highest.shape)
    extent = (x.min(), x.max(), y.min(), y.max())
    return ax.imshow(image, origin="lower", extent=extent, aspect="auto", **style)
