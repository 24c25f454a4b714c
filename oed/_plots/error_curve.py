"""The error of the flows against the number of new stations."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from .._types import Axes
from ..network._error_curve import ErrorCurve
from . import canvas
from .canvas import BLUE, GREY, ORANGE


def plot_curve(curve: ErrorCurve, ax: Axes | None) -> Axes:
    """The best plans found, above the errors that no plan reaches."""
    ax = canvas.axes(ax, 7.5, 4.4)
    errors, bounds = (np.where(np.isfinite(y), y, np.nan) for y in (curve.errors, curve.bounds))
    dots = {"marker": "o", "ms": 5, "mec": "white", "zorder": 3, "clip_on": False}
    handles = ax.plot(curve.counts, errors, color=BLUE, lw=2, label="best plan found", **dots)
    if not np.isnan(bounds).all():
        handles += ax.plot(
            curve.counts, bounds, color=GREY, lw=1, ls="--", label="no plan is below"
        )
    plan = curve.stations
    own = dots | {"ms": 10, "ls": "", "color": ORANGE, "label": "this plan"}
    handles += ax.plot([len(plan.new)], [plan.error_after], **own)
    canvas.legend(ax, handles)

    ax.set(xlabel="new stations", ylabel="error of a flow", ylim=(0, 1.15 * ax.get_ylim()[1]))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    canvas.ruled(ax)
    subtitle = "Root mean square of the flows' standard errors, in the unit of the volumes"
    canvas.heading(ax, "Error against the number of stations", subtitle)
    return ax
