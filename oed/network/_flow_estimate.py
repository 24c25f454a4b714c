"""The flows that were estimated from counts, and their tables. `Flows` is their public face."""

from dataclasses import dataclass

import numpy as np

from .._design.summary import Summary
from .._stored import stored
from .._tables.display import amount, counted
from .._tables.results import Column, ResultTable
from .._types import Array
from ._demands import mean_volumes
from ._priors import FlowPrior
from ._residuals import GOOD_GEH, FlowResiduals, chi_square_text
from ._routed import RoutedNetwork
from ._topology import as_objects

_SHOWN = 5


@stored("flows", "volumes standard_errors before errors_before network posterior residuals")
@dataclass(frozen=True, eq=False)
class FlowEstimate:
    """`before` and `errors_before` are the prior's volumes and standard errors."""

    volumes: Array
    standard_errors: Array
    before: Array
    errors_before: Array
    network: RoutedNetwork
    posterior: FlowPrior
    residuals: FlowResiduals

    def table(self) -> ResultTable:
        network = self.network
        nodes = as_objects(network.nodes)
        repeats = max(len(network.periods), 1)
        columns = [
            Column("origin", np.tile(nodes[network.origins], repeats).tolist()),
            Column("destination", np.tile(nodes[network.destinations], repeats).tolist()),
            Column("prior", self.before.T.ravel(), amount),
            Column("volume", self.volumes.T.ravel(), amount),
            Column("standard_error", self.standard_errors.T.ravel(), amount),
        ]
        if network.periods:
            periods = np.repeat(network.periods, len(network.pairs)).tolist()
            columns.insert(0, Column("period", periods))
        return ResultTable(columns)

    def summary(self) -> Summary:
        fit, periods = self.residuals, len(self.network.periods)
        is_read = ~np.isnan(fit.counts)
        title = f"Estimate of {counted(len(self.volumes), 'flow')}"
        title += f" in {counted(periods, 'period')}" if periods else ""
        title += f" from {counted(int(is_read.sum()), 'reading')}"
        before, after = mean_volumes(self.before), mean_volumes(self.volumes)
        totals = f"{amount(before.sum())} before, {amount(after.sum())} after"
        errors = amount(rms(self.errors_before)), amount(rms(self.standard_errors))
        facts = [
            ("total", totals + (" (mean of the periods)" if periods else "")),
            ("error", "{} before, {} after (root mean square over all flows)".format(*errors)),
        ]
        if is_read.any():
            counts = abs(fit.counts[is_read]).sum() or 1.0
            first = np.nansum(abs(fit.before - fit.counts)) / counts
            last = np.nansum(abs(fit.fitted - fit.counts)) / counts
            good = np.mean(fit.geh[is_read] < GOOD_GEH)
            off = f"{first:.1%} off the readings before, {last:.1%} after"
            facts.append(("fit", f"{off}; GEH under {GOOD_GEH:g} for {good:.0%}"))
        facts.append(("check", chi_square_text(fit)))

        largest = np.argsort(-abs(after - before), kind="stable")[:_SHOWN]
        origins, destinations = zip(*(self.network.pairs[pair] for pair in largest), strict=True)
        spread = np.sqrt(mean_volumes(self.standard_errors**2))
        columns = [
            Column("origin", list(map(str, origins))),
            Column("destination", list(map(str, destinations))),
            Column("prior", before[largest], amount),
            Column("volume", after[largest], amount),
            Column("standard_error", spread[largest], amount, "standard error"),
        ]
        notes = ["These flows changed most."] if len(after) > _SHOWN else []
        return Summary(title, facts, ResultTable(columns, notes))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
