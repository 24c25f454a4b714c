"""The words and the table that describe a plan of stations."""

import math
from collections import Counter
from itertools import compress

import numpy as np

from .._candidates import labels
from .._tables.display import amount, counted
from .._tables.results import Column, ResultTable
from ._source import site_numbers
from ._station_plan import StationPlan


def title(stations: StationPlan) -> str:
    design = stations.result.design
    kept = f" and {len(stations.existing):,} existing" if stations.existing else ""
    sites = len(np.unique(site_numbers(design.candidates)))
    return (
        f"Plan for criterion {design.criterion.name}: {counted(len(stations.new), 'new station')}"
        f"{kept} among {counted(sites, 'site')}, "
        f"{counted(len(design.candidates.parameters), 'flow')}"
    )


def facts(stations: StationPlan) -> list[tuple[str, str]]:
    found = []
    if not math.isnan(stations.error_after):
        K = stations.target
        scope = "all flows" if K is None else counted(K.shape[1], "target flow")
        found.append(("error", f"{before_and_after(stations)} (root mean square over {scope})"))
        if math.isfinite(stations.error_after) and stations.rms_volume:
            errors = stations.error_before, stations.error_after
            relative = [f"{e / stations.rms_volume:.1%}" for e in errors if e < math.inf]
            volume = amount(stations.rms_volume)
            found.append(
                ("", f"that is {' and '.join(relative)} of their typical volume, {volume}")
            )
    seen = f"{stations.trip_share:.1%} of the trips and {stations.pair_share:.1%} of the pairs"
    found.append(("coverage", f"{seen} pass a station"))
    if stations.source.kinds and stations.new:
        found.append(("new", new_by_kind(stations)))
    if stations.new and stations.cost is not None:
        found.append(("cost", f"{stations.cost:,.10g}"))
    if not math.isnan(stations.gain_bound):
        found.append(("gain", gain(stations)))
    return found


def new_by_kind(stations: StationPlan) -> str:
    numbers = Counter(compress(stations.kinds, ~stations.is_existing))
    return ", ".join(f"{numbers[kind]:,} {kind}" for kind in stations.source.kinds)


def before_and_after(stations: StationPlan) -> str:
    before = amount(stations.error_before) if stations.error_before < math.inf else "unbounded"
    return f"{before} before, {amount(stations.error_after)} after"


def gain(stations: StationPlan) -> str:
    """Rounded down, so that "at least" stays true."""
    if stations.result.status == "optimal":
        return "the best possible"
    return f"at least {math.floor(1e3 * stations.gain_bound) / 10:g}% of the best possible"


def table(stations: StationPlan, rows: int | None) -> ResultTable:
    """New stations first, those that add most on top. Blank columns are left out."""
    kind = stations.source.noun
    names = Column(kind, [labels.spelled(name, kind) for name in stations.sites])
    columns = [
        column
        for column in stations.table().columns
        if any(value is not None and value == value for value in column.values)
    ]
    order = np.lexsort((-np.array(stations.adds, float), stations.is_existing))[:rows].tolist()
    notes = []
    if len(order) < len(stations.names):
        notes.append(f"… and {len(stations.names) - len(order):,} more.")
    if any(column.name == "adds" for column in columns):
        notes.append("A station adds the share by which the error would grow without it.")
    below = [" ".join(notes)] if notes else []
    return ResultTable([names, *stations.kind_columns(), *columns], below).take(order)
