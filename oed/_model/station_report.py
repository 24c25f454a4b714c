"""The words and the table that describe a plan of stations."""

import math
from typing import Any

import numpy as np

from . import labels
from .display import Grid, amount, counted, shortened
from .stations import Stations

_NAME_LENGTH = 60


def title(stations: Stations) -> str:
    design = stations.solution.design
    kept = f" and {len(stations.existing):,} existing" if stations.existing else ""
    return (
        f"Plan for criterion {design.criterion.name}: {counted(len(stations.new), 'new station')}"
        f"{kept} among {counted(len(design.candidates), 'site')}, "
        f"{counted(len(design.candidates.parameters), 'flow')}"
    )


def facts(stations: Stations) -> list[tuple[str, str]]:
    found = []
    if not math.isnan(stations.error_after):
        K = getattr(stations.solution.design._nominal.criterion, "K", None)
        scope = "all flows" if K is None else counted(K.shape[1], "target flow")
        found.append(("error", f"{before_and_after(stations)} (root mean square over {scope})"))
        if math.isfinite(stations.error_after) and stations.rms_volume:
            errors = stations.error_before, stations.error_after
            shares = [f"{e / stations.rms_volume:.1%}" for e in errors if e < math.inf]
            volume = amount(stations.rms_volume)
            found.append(("", f"that is {' and '.join(shares)} of their typical volume, {volume}"))
    seen = f"{stations.trip_share:.1%} of the trips and {stations.pair_share:.1%} of the pairs"
    found.append(("coverage", f"{seen} pass a station"))
    if stations.new and stations.cost is not None:
        found.append(("cost", f"{stations.cost:,.10g}"))
    if not math.isnan(stations.gain_bound):
        found.append(("gain", gain(stations)))
    return found


def before_and_after(stations: Stations) -> str:
    before = amount(stations.error_before) if stations.error_before < math.inf else "unbounded"
    return f"{before} before, {amount(stations.error_after)} after"


def gain(stations: Stations) -> str:
    """Rounded down, so that "at least" stays true."""
    if stations.solution.status == "optimal":
        return "the best possible"
    return f"at least {math.floor(1e3 * stations.gain_bound) / 10:g}% of the best possible"


def table(stations: Stations, rows: int | None) -> tuple[Grid, str]:
    """New stations first, those that add most on top; and a note to go below."""
    solution, columns = stations.solution, stations._columns
    kind = labels.kind(solution.design.candidates)
    order = np.lexsort((-np.array(columns["adds"], float), stations._stands))[:rows].tolist()
    cells: dict[str, list[str]] = {kind: [labels.spelled(name, kind) for name in solution.support]}
    for name, column in columns.items():
        if any(texts := [_cell(name, value) for value in column]):
            cells[name] = texts
    body = [[shortened(column[row], _NAME_LENGTH) for column in cells.values()] for row in order]
    numeric = [place for place, name in enumerate(cells) if name in ("load", "cost", "adds")]
    hidden = len(stations._stands) - len(order)
    notes = [f"… and {hidden:,} more."] * bool(hidden)
    notes += ["A station adds the share by which the error would grow without it."] * (
        "adds" in cells
    )
    return Grid(list(cells), body, numeric), " ".join(notes)


def _cell(name: str, value: Any) -> str:
    if value is None or value != value:
        return ""
    if name == "adds":
        return "needed" if value == math.inf else f"{value:.2%}"
    if name == "cost":
        return f"{value:,.10g}"
    return amount(value) if name == "load" else str(value)
