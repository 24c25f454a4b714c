"""What a solution on a network's monitors shows: stations, connectors and a map."""

from collections import defaultdict
from collections.abc import Hashable
from functools import partial
from typing import Any

from .._candidates import periods
from .._candidates.labels import source_of
from .._design.application import Application, application_for
from .._design.recovery import Result
from .._design.summary import Summary, facts, summarise
from .._stored import unwrap, wrap
from .._tables.display import counted
from .._tables.results import ResultTable
from . import _station_text
from ._geojson import features
from ._packets import rate_columns, sampling_facts
from ._planned import by_monitor
from ._readings import Readings
from ._simulation import simulate
from ._source import MonitorSource, monitors_of
from ._station_plan import StationPlan, chooses_stations
from ._stations import Stations, station_plan


class _OnNetwork(Application):
    def summary(self, result: Result, rows: int | None) -> Summary:
        plan = station_plan(result)
        if plan is None:
            usual = summarise(result, rows, partial(rate_columns, result))
            known = [*_on_connectors(result, None), *usual.facts]
            return usual._replace(facts=[*known, *sampling_facts(result)])
        known = [*_station_text.facts(plan), *_on_connectors(result, plan), *facts(result)]
        known += sampling_facts(result)
        return Summary(_station_text.title(plan), known, _station_text.table(plan, rows))

    def file_table(self, result: Result) -> ResultTable:
        """Stations and sampling add their own columns at the end."""
        table, plan = super().file_table(result), station_plan(result)
        own = [] if plan is None else plan.table().columns
        return ResultTable([*table.columns, *own, *rate_columns(result, result.used)])

    def simulate(self, result: Result, truth: object, seed: int | None) -> Readings:
        return wrap(Readings, simulate(result, truth, seed))

    def observations(self, result: Result, given: object) -> object:
        return by_monitor(result, unwrap(given)) if isinstance(given, Readings) else given

    def stations(self, result: Result) -> Any:
        if not chooses_stations(result.design):
            return super().stations(result)
        return wrap(Stations, StationPlan(result))

    def geojson(self, result: Result) -> dict[str, Any]:
        return features(result, self.file_table(result))


application_for.register(MonitorSource, lambda source: _OnNetwork())


def effort_by_site(result: Result) -> dict[Hashable, float]:
    """The weights, summed over any periods and kinds."""
    candidates = result.design.candidates
    is_timed = bool(periods.periods_of(candidates))
    named = periods.by_location(candidates, result.weights) if is_timed else result.support
    source, effort = source_of(candidates), defaultdict[Hashable, float](float)
    for name, weight in named.items():
        effort[source.split(name)[0]] += weight
    return dict(effort)


def connector_share(result: Result) -> float | None:
    """The share of the effort on a network's connectors or zones; None if it has none."""
    candidates = result.design.candidates
    source = monitors_of(candidates)
    if source is None or not source.network.zones:
        return None
    effort = effort_by_site(result)
    off_road = source.network.connectors if source.at == "links" else source.network.zones
    return sum(effort.get(site, 0.0) for site in off_road) / (float(result.weights.sum()) or 1.0)


def _on_connectors(result: Result, plan: StationPlan | None) -> list[tuple[str, str]]:
    share, source = connector_share(result), monitors_of(result.design.candidates)
    if not share or source is None:
        return []
    what = "connectors" if source.at == "links" else "zones"
    part = f"{share:.1%} of the effort"
    if plan is not None:
        part = f"{round(share * len(plan.names)):,} of {counted(len(plan.names), 'station')}"
    return [(what, f"{part} on {what}, which are not real roads")]
