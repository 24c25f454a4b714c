"""The flows that were estimated from counts."""

import os
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from .._candidates.experiment import Experiment
from .._checks import as_numbers, is_pandas
from .._design.summary import Summary
from .._errors import InvalidInputError
from .._readers.raw import PathLike
from .._stored import Stored, stored
from .._tables.display import amount, counted
from .._tables.names import counts_from_zero
from .._tables.results import Column, ResultTable
from .._types import Array, Axes, Frame
from .._writers.saving import form_of, save
from ._demands import mean_volumes
from ._residuals import GOOD_GEH, Residuals, chi_square_text
from ._state import NetworkState
from ._writing import FORMS, flows_file

_Network = TypeVar("_Network", bound=NetworkState)
_SHOWN = 5


@stored("flows", "volumes standard_errors network posterior _before _errors_before _residuals")
class Flows(Stored, Generic[_Network]):
    """Estimated flows, as `Network.estimate` returns them.

    Attributes:
        volumes: One for each of the network's pairs; with periods, pairs × periods.
        standard_errors: Their standard deviations, given the prior and the readings. They take
            no credit for the flows being nonnegative.
        network: The network with these volumes, on the routes by which they were estimated.
            Negative volumes are raised to zero.
        posterior: What is now known of the flows, to be the prior of the next design or
            estimate. With periods it is that of the last.
    """

    volumes: Array
    standard_errors: Array
    network: _Network
    posterior: Experiment
    _before: Array  # the prior's mean
    _errors_before: Array
    _residuals: Residuals

    def residuals(self) -> Residuals:
        """Each count's fit, GEH and standardised innovation, and the overall χ²."""
        return self._residuals

    def score(self, truth: Any) -> dict[str, float]:
        """How near the estimate is to volumes that are known, as in a simulation.

        Args:
            truth: A network, a mapping from pairs to volumes, or an array like `volumes`.

        Returns:
            `"error"`, which is Σ|estimate − truth| / Σ truth; `"coverage"`, the share of the true
            volumes within 1.96 standard errors; `"rms_error"`, the root mean square of the errors;
            and `"rms_standard_error"`, which is what the estimate expects that to be.
        """
        volumes, unmodelled = self._true_volumes(truth)
        errors = abs(self.volumes - volumes)
        return {
            "error": float((errors.sum() + unmodelled) / (volumes.sum() + unmodelled)),
            "coverage": float(np.mean(errors <= 1.96 * self.standard_errors)),
            "rms_error": _rms(errors),
            "rms_standard_error": _rms(self.standard_errors),
        }

    def to_frame(self) -> Frame:
        """A pandas row for each flow in each period: its `prior`, `volume` and `standard_error`."""
        return self._table().to_frame(indexed=False)

    def write(self, path: PathLike) -> None:
        """Write the volumes as demands that `read_network` reads back.

        Args:
            path: Its suffix is the format. `.csv` has the columns of `to_frame`. `.omx` has a
                matrix for each period. `.tntp` needs numbered nodes, and holds one period.
        """
        form = form_of(path, FORMS)
        save(path, flows_file(os.fspath(path), form, self.network, self._table()))

    def plot(self, ax: Axes = None, *, kind: str | None = None) -> Axes:
        """Draw the fit, and return the matplotlib axes.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            kind: "counts" for the model against the readings, or "map" for the change in each
                link's load. By default a new figure has both.
        """
        from .._plots import plot_flows

        return plot_flows(self, ax, kind)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _table(self) -> ResultTable:
        network = self.network
        nodes = np.fromiter(network._nodes, dtype=object, count=len(network._nodes))
        repeats = max(len(network._periods), 1)
        columns = [
            Column("origin", np.tile(nodes[network._origins], repeats).tolist()),
            Column("destination", np.tile(nodes[network._destinations], repeats).tolist()),
            Column("prior", self._before.T.ravel(), amount),
            Column("volume", self.volumes.T.ravel(), amount),
            Column("standard_error", self.standard_errors.T.ravel(), amount),
        ]
        if network._periods:
            periods = np.repeat(network._periods, len(network._pairs)).tolist()
            columns.insert(0, Column("period", periods))
        return ResultTable(columns)

    def _summary(self) -> Summary:
        fit, periods = self._residuals, len(self.network._periods)
        is_read = ~np.isnan(fit.counts)
        title = f"Estimate of {counted(len(self.volumes), 'flow')}"
        title += f" in {counted(periods, 'period')}" if periods else ""
        title += f" from {counted(int(is_read.sum()), 'reading')}"
        before, after = mean_volumes(self._before), mean_volumes(self.volumes)
        totals = f"{amount(before.sum())} before, {amount(after.sum())} after"
        errors = f"{amount(_rms(self._errors_before))} before, {amount(_rms(self.standard_errors))}"
        facts = [
            ("total", totals + (" (mean of the periods)" if periods else "")),
            ("error", f"{errors} after (root mean square over all flows)"),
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
        origins, destinations = zip(*(self.network._pairs[pair] for pair in largest), strict=True)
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

    def _true_volumes(self, truth: Any) -> tuple[Array, float]:
        """In the order of the pairs; and the total of any other pairs, which is all missed."""
        if isinstance(truth, NetworkState):
            self._require_periods(truth._periods)
            truth = dict(zip(truth._pairs, truth._volumes, strict=True))
        elif is_pandas(truth, "DataFrame") and not counts_from_zero(truth.index):
            truth = dict(zip(truth.index, truth.to_numpy(), strict=True))
        elif is_pandas(truth, "Series") and not counts_from_zero(truth.index):
            truth = dict(truth.items())
        unmodelled = 0.0
        if isinstance(truth, Mapping):
            left = dict(truth)
            if left.keys().isdisjoint(self.network._pairs):
                raise InvalidInputError("The truth has none of the network's pairs.")
            shapes = {np.shape(volume) for volume in left.values()}
            silent = np.zeros(shapes.pop())
            truth = [left.pop(pair, silent) for pair in self.network._pairs]
            unmodelled = float(as_numbers(list(left.values()), "The truth").sum())
        volumes = as_numbers(truth, "The truth")
        if volumes.shape != self.volumes.shape:
            raise InvalidInputError(
                f"The truth has shape {volumes.shape}, and the volumes {self.volumes.shape}. "
                "Give it the same pairs and periods."
            )
        if not (np.isfinite(volumes).all() and volumes.sum() > 0):
            raise InvalidInputError("The truth must be finite, and have a positive total.")
        return volumes, unmodelled

    def _require_periods(self, periods: tuple[int | str, ...]) -> None:
        for own, other in zip(self.network._periods, periods, strict=False):
            if isinstance(own, str) and isinstance(other, str) and own != other:
                raise InvalidInputError(
                    f"The truth has the period {other!r} where the estimate has {own!r}. To "
                    "compare them in order all the same, pass truth.volumes."
                )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
