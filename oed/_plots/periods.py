"""The effort in each period, against the traffic."""

import re
from typing import Any

import numpy as np

from .._candidates import labels
from .._candidates.experiments import Experiments
from .._candidates.periods import by_period, periods_of
from .._design.recovery import Result
from .._types import Array, Axes
from ..network._source import monitors_of
from . import canvas
from .canvas import BLUE, ORANGE, literal

_MOST_TICKS = 12


def plot_periods(result: Result, ax: Axes | None) -> Axes:
    """Draw each as a part of its total, so that effort in step with traffic meets the line."""
    ax = canvas.axes(ax, 7.5, 4.4)
    candidates = result.design.candidates
    effort = by_period(candidates, result.weights) / (result.weights.sum() or 1.0)
    places = range(len(effort))
    handles = [ax.bar(places, effort, width=0.72, color=BLUE, label="effort", zorder=2)]
    traffic = _traffic(candidates)
    if traffic is not None:
        marker = {"marker": "o", "ms": 5, "mec": "white"} if len(effort) <= 48 else {}
        handles += ax.plot(places, traffic, color=ORANGE, lw=2, label="traffic", zorder=3, **marker)
        canvas.legend(ax, handles)

    names, day = _without_common_day(labels.period_labels(candidates))
    step = -(-len(names) // _MOST_TICKS)
    canvas.name_ticks(ax, places[::step], [literal(name, 20) for name in names[::step]])
    ax.set(xlabel=day or "period", ylabel="share of the total", ylim=(0, 1.1 * ax.get_ylim()[1]))
    ax.yaxis.set_major_formatter(canvas.percentages())
    canvas.ruled(ax)
    canvas.heading(ax, "Effort by period", canvas.verdict(result))
    return ax


def _traffic(candidates: Experiments) -> Array | None:
    volumes = []
    for period in periods_of(candidates):
        source = monitors_of(period)
        if source is None or source.period is None:
            return None
        volumes.append(source.network.volumes[:, source.period].sum())
    return np.asarray(np.array(volumes) / (sum(volumes) or 1.0))


def _without_common_day(names: list[Any]) -> tuple[list[Any], str]:
    """The times of day and their date, if the periods all lie within one day."""
    matches = [re.fullmatch(r"(\d{4}-\d\d-\d\d)[T ](.+)", str(name)) for name in names]
    days = {match[1] if match else "" for match in matches}
    if len(days) > 1 or days == {""}:
        return names, ""
    return [match[2] for match in matches if match], days.pop()
