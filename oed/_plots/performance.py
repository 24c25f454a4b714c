"""A curve for each solver: its performance profile, or its proved gap against time."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .._design.comparing.comparison import Comparison
from .._design.comparing.standings import Standings
from .._design.design import Design
from .._design.solution import Solution
from .._errors import InvalidInputError
from .._stored import unwrap
from .._tables.display import counted
from .._types import Array, Axes
from . import canvas
from .canvas import BLUE, GREY, INK, ORANGE, PALE, literal

_COLOURS = (BLUE, ORANGE, "#2e9470", "#b8466b", "#7a5fb5", INK, "#55aad4")
_DASHES = ("-", "--", "-.", ":")  # they tell curves apart in print, and where those coincide
_FLOOR = 1e-3  # of the tolerance: where smaller gaps are drawn, since 0 has no logarithm


def plot_profile(standings: Standings, ax: Axes | None) -> Axes:
    """Draw the fraction of the designs that each solver solved within a factor of the best time."""
    ratios = standings.ratios
    largest = ratios[np.isfinite(ratios)].max(initial=1.0)
    end = max(2.0, largest**1.08)
    ax = canvas.axes(ax, 7.5, 4.4)
    lines = []
    for place, (solver, own) in enumerate(zip(standings.solvers, ratios.T, strict=True)):
        factors = np.unique([1.0, *own[np.isfinite(own)], end])
        solved = np.searchsorted(np.sort(own), factors, side="right") / len(own)
        style = _style(place) | {"label": literal(solver), "linewidth": 1.8}
        lines += ax.step(factors, solved, where="post", **style)
    ax.set_xscale("log")
    ax.set(xlim=(1, end), ylim=(-0.02, 1.02))
    ax.set(xlabel="time, as a multiple of the fastest solver's", ylabel="designs solved")
    ax.xaxis.set_major_locator(LogLocator(base=2 if end < 100 else 10))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda factor, _: f"{factor:,.0f}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(canvas.percentages())
    subtitle = f"{counted(len(ratios), 'design')}; higher is better"
    return _finished(ax, lines, "Performance profile", subtitle)


def plot_convergence(comparison: Comparison, ax: Axes | None) -> Axes:
    """A curve for each run that found a design, with a dot at its end."""
    runs = [(row.solver, row.solution) for row in comparison if row.solution is not None]
    if not runs:
        raise InvalidInputError("There is no convergence to draw: no solver found a design.")
    solvers = list(dict.fromkeys(row.solver for row in comparison if row.status != "unavailable"))
    tol = min(unwrap(solution).tol for _, solution in runs)
    is_crowded = len(runs) > len(solvers)
    ax = canvas.axes(ax, 7.5, 4.4)
    for solver, solution in runs:
        seconds, gaps = _gaps(solution)
        style = _style(solvers.index(solver)) | {"marker": "o", "markevery": [-1], "markersize": 4}
        style |= {"linewidth": 0.9, "alpha": 0.7} if is_crowded else {"linewidth": 1.8}
        gaps = np.maximum(gaps, _FLOOR * tol)
        ax.step(seconds, gaps, where="post", label=literal(solver), **style)
    ax.axhline(tol, color=GREY, linewidth=0.8, zorder=1)
    beside = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    ax.annotate("tol", (0, tol), (4, 3), fontsize=9, color=GREY, **beside)
    ax.set(xscale="log", yscale="log", xlabel="seconds", ylabel="1 − lower bound / value")
    drawn = {solver for solver, _ in runs}
    handles = [
        Line2D([], [], label=literal(solver), marker="o", markersize=4, **_style(place))
        for place, solver in enumerate(solvers)
        if solver in drawn
    ]
    design, count = comparison.design, len(comparison.designs or ())
    subtitle = f"A curve for each run on {counted(count, 'design')}"
    return _finished(ax, handles, "Proved gap", subtitle if design is None else described(design))


def described(design: Design) -> str:
    is_listed = unwrap(design).candidates.domain is None
    extent = counted(len(design.candidates), "candidate") if is_listed else "a region"
    parameters = counted(len(design.candidates.parameters), "parameter")
    return f"Criterion {literal(design.criterion.name)}, {extent}, {parameters}"


def _gaps(solution: Solution) -> tuple[Array, Array]:
    """The times of the recorded steps, and the gap that had been proved by each."""
    # The last row is the solution's own, and all that one from an earlier release has.
    last = solution.seconds, solution.value, solution.lower_bound
    seconds, values, bounds = np.array([*solution.history[:-1], last]).T
    return seconds, 1 - bounds / values


def _style(place: int) -> dict[str, Any]:
    return {"color": _COLOURS[place % len(_COLOURS)], "linestyle": _DASHES[place % len(_DASHES)]}


def _finished(ax: Axes, handles: list[Line2D], title: str, subtitle: str) -> Axes:
    canvas.quiet(ax, "bottom", "left")
    ax.tick_params(which="minor", color=PALE, labelcolor=GREY, labelsize=8)
    ax.grid(axis="y", color=PALE, linewidth=0.5)
    ax.set_axisbelow(True)
    canvas.legend(ax, handles, ncols=1, loc="upper left", bbox_to_anchor=(1.02, 1))
    canvas.heading(ax, title, subtitle)
    return ax
