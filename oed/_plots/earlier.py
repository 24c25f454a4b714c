"""The runs that were made before a plan's, which its pictures show as rings."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from .._design.specification import Specification
from .._types import Array, Axes
from . import canvas
from .canvas import BLUE, INK, literal

LABEL = "earlier runs"
RING: dict[str, Any] = {
    "marker": "o",
    "ls": "",
    "mfc": "none",
    "mec": INK,
    "mew": 1.0,
    "ms": 9,
    "zorder": 4,
}


class Earlier(NamedTuple):
    """Their distinct settings, with a column for each factor; and the runs at each."""

    places: Array
    runs: Array


def earlier_runs(design: Specification, factors: Collection[str]) -> Earlier | None:
    """Those of the prior that have settings for these factors, which are named as on the axes."""
    prior = design.nominal.prior
    if prior is None or prior.settings is None or not factors:
        return None
    columns = {literal(name): column for name, column in prior.settings.items()}
    if not all(name in columns and columns[name].dtype.kind in "iuf" for name in factors):
        return None
    points = np.column_stack([columns[name].to_numpy(float, na_value=np.nan) for name in factors])
    is_run = ~prior.known.is_belief & np.isfinite(points).all(axis=1)
    if not is_run.any():
        return None
    places, place = np.unique(points[is_run], axis=0, return_inverse=True)
    return Earlier(places, np.bincount(place.ravel(), prior.known.runs[is_run]))


def key(ax: Axes, own: str) -> None:
    """Below the axes, where it hides nothing."""
    new = Line2D([], [], marker="o", ls="", color=BLUE, ms=7, label=own)
    handles = [new, Line2D([], [], label=LABEL, **RING)]
    below = offset_copy(ax.transAxes, ax.figure, y=-38, units="points")
    canvas.legend(ax, handles, loc="upper right", bbox_to_anchor=(1, 0), bbox_transform=below)
