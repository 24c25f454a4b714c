"""A report's power against the number of runs, and the correlations of its estimates."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from .._design.reporting.power_curve import PowerCurve
from .._types import Array, Axes
from . import canvas
from .canvas import BLUE, GREY, INK, ORANGE, PALE, literal

_USUAL_AIM = 0.8
_MOST_CURVES = 8
_MOST_NAMED = 40
_MOST_WRITTEN = 12
_SIGNED = LinearSegmentedColormap.from_list("correlation", [BLUE, "#f7f7f7", ORANGE])


def plot_power(curve: PowerCurve, subtitle: str, ax: Axes | None) -> Axes:
    """Tests with one curve share a line. Of many lines, the weakest are named."""
    ax = canvas.axes(ax, 7.5, 4.4)
    names: dict[bytes, list[int]] = {}
    for test, powers in enumerate(curve.powers.T):
        names.setdefault(powers.round(3).tobytes(), []).append(test)
    groups = sorted(names.values(), key=lambda group: np.nansum(curve.powers[:, group[0]]))
    colours = [BLUE, ORANGE, *colormaps["tab10"](np.array([2, 3, 4, 5, 6, 9]))]
    handles, own = [], curve.runs == curve.planned
    for rank, group in enumerate(groups):
        powers = curve.powers[:, group[0]]
        if rank >= _MOST_CURVES:
            ax.plot(curve.runs, powers, color=PALE, lw=1, zorder=1)
            continue
        label = _listed([curve.names[test] for test in group])
        handles += ax.plot(curve.runs, powers, color=colours[rank], lw=1.8, label=label)
        ax.plot(curve.runs[own], powers[own], "o", color=colours[rank], ms=6, mec="white")
    ax.axhline(_USUAL_AIM, color=GREY, lw=0.9, ls=(0, (4, 3)), zorder=1)
    ax.axvline(curve.planned, color=PALE, lw=0.9, zorder=0)
    ax.annotate("this plan", (curve.planned, 0), (4, 4), textcoords="offset points", color=GREY)
    ax.set(xlabel="new runs" if curve.has_earlier_runs else "runs", ylabel="power", ylim=(0, 1.02))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10]))
    ax.yaxis.set_major_formatter(canvas.percentages())
    canvas.quiet(ax, "bottom", "left")
    canvas.legend(ax, handles[::-1], loc="upper left", bbox_to_anchor=(1.02, 1), ncols=1)
    canvas.heading(ax, "Power against the number of runs", f"This plan repeated; {subtitle}")
    return ax


def plot_correlations(terms: Sequence[object], correlations: Array, ax: Axes | None) -> Axes:
    """A term that is not estimable has a grey row and column."""
    ax, count = canvas.axes(ax, 6.8, 5.8), len(terms)
    shades = _SIGNED.with_extremes(bad=PALE)
    image = ax.imshow(correlations, cmap=shades, vmin=-1, vmax=1, interpolation="nearest")
    canvas.colour_bar(ax, image, (1.03, 0.2, 0.03, 0.6), label="correlation", ticks=[-1, 0, 1])
    if count <= _MOST_NAMED:
        names = [literal(term, 24) for term in terms]
        canvas.name_ticks(ax, range(count), names)
        ax.set_yticks(range(count), names)
    else:
        ax.set(xlabel="term", ylabel="term")
    others = np.nan_to_num(correlations) * (1 - np.eye(count))
    for row, column in np.argwhere(abs(others) >= 0.005) if count <= _MOST_WRITTEN else ():
        text = f"{others[row, column]:.2f}".replace("-", "−")
        ax.text(column, row, text, ha="center", va="center", fontsize=8, color=INK)
    canvas.quiet(ax)
    row, column = np.unravel_index(abs(others).round(6).argmax(), others.shape)
    pair = f"{literal(terms[row], 24)} and {literal(terms[column], 24)}"
    subtitle = f"The largest is {others[row, column]:+.2f}, between {pair}"
    if abs(others).max() < 0.005:
        subtitle = "None is as large as 0.005"
    if np.isnan(correlations).any():
        subtitle += "; grey is not estimable"
    canvas.heading(ax, "Correlations between the estimates", subtitle)
    return ax


def _listed(names: Sequence[object]) -> str:
    shown = ", ".join(literal(name, 20) for name in names[:2])
    return f"{shown} and {len(names) - 2} more" if len(names) > 2 else shown
