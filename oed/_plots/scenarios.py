"""Efficiency by scenario, and the trade-off between two criteria."""

import numpy as np

from .._design.scenarios import Scenarios, efficiencies_of, spelled
from .._design.solution import Solution
from .._types import Axes
from ..robust._trade_off import TradeOff
from . import canvas
from .canvas import BLUE, ORANGE, PALE

_MOST_NAMED = 30


def plot_scenarios(scenarios: Scenarios, ax: Axes | None, nominal: Solution | None) -> Axes:
    """Scenarios stand in the order of the nominal plan's efficiency, the worst first."""
    ax = canvas.axes(ax, 8.0, 4.6)
    other = efficiencies_of(scenarios, nominal)
    order, places = np.argsort(other, kind="stable"), np.arange(len(other))
    own, other = np.array([row.efficiency for row in scenarios])[order], other[order]
    first = canvas.literal(spelled(scenarios.rows[0].name))
    label = "nominal plan" if nominal is not None else f"best plan for scenario {first} alone"
    few = len(places) <= _MOST_NAMED
    dots = {"ls": "", "marker": "o", "ms": 6 if few else 3, "zorder": 3, "clip_on": False}
    handles = ax.plot(places, other, color=ORANGE, label=label, **dots)
    handles[:0] = ax.plot(places, own, color=BLUE, label="this plan", **dots)
    if few:
        ax.vlines(places, other, own, color=PALE, lw=1.5)
        names = [canvas.literal(spelled(scenarios.rows[at].name)) for at in order.tolist()]
        canvas.name_ticks(ax, places.tolist(), names)
        ax.set(xlabel="scenario, from the worst for the other plan")
    else:
        ax.set(xlabel=f"{len(places):,} scenarios, from the worst for the other plan", xticks=[])
    least, most = min(own.min(), other.min()), max(own.max(), other.max(), 1.0)
    margin = max(0.15 * (most - least), 0.005)
    ax.set(ylabel="efficiency", ylim=(max(least - margin, -0.02), most + margin))
    ax.set_yticks([tick for tick in ax.get_yticks() if ax.get_ylim()[0] <= tick <= most + 1e-9])
    canvas.legend(ax, handles)
    ax.yaxis.set_major_formatter(canvas.percentages())
    canvas.ruled(ax)
    subtitle = f"The worst is {own.min():.1%} for this plan, and {other.min():.1%} for the other"
    canvas.heading(ax, "Efficiency by scenario", subtitle)
    return ax


def plot_trade_off(curve: TradeOff, ax: Axes | None) -> Axes:
    """Draw the efficiencies of the designs that no other beats on both criteria."""
    ax = canvas.axes(ax, 6.0, 4.8)
    ax.plot(*curve.efficiencies.T, color=BLUE, lw=2, marker="o", ms=6, mec="white", zorder=3)
    first, second = map(canvas.literal, curve.names)
    ax.set(xlabel=f"efficiency for {first}", ylabel=f"efficiency for {second}")
    ax.xaxis.set_major_formatter(canvas.percentages())
    ax.yaxis.set_major_formatter(canvas.percentages())
    canvas.ruled(ax)
    subtitle = "No design lies above and to the right of any dot"
    canvas.heading(ax, f"{first} against {second}", subtitle)
    return ax
