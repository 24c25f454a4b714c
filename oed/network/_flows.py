"""Estimated flows, as users see them."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._candidates.experiment import Experiment
from .._checks import as_numbers, is_pandas
from .._errors import InvalidInputError
from .._readers.raw import PathLike
from .._stored import Facade, forwarded, wrap
from .._types import Array, Axes, Frame
from .._writers.saving import form_of, save
from ._demands import truth_by_pair
from ._flow_estimate import FlowEstimate, rms
from ._residuals import FlowResiduals
from ._writing import FORMS, flows_file

if TYPE_CHECKING:
    from ._network import Network


class Flows(Facade[FlowEstimate], shows=FlowEstimate):
    """Estimated flows, as `Network.estimate` returns them.

    Attributes:
        volumes: One for each of the network's pairs; with periods, pairs × periods.
        standard_errors: Their standard deviations, given the prior and the readings. They take
            no credit for the flows being nonnegative.
    """

    volumes: Array = forwarded()
    standard_errors: Array = forwarded()

    @property
    def network(self) -> "Network":
        """The network with these volumes, on the routes by which they were estimated.

        Negative volumes are raised to zero.
        """
        from ._network import Network

        return wrap(Network, self._record.network)

    @property
    def posterior(self) -> Experiment:
        """What is now known of the flows, to be the prior of the next design or estimate.

        With periods it is that of the last.
        """
        return wrap(Experiment, self._record.posterior)

    def residuals(self) -> FlowResiduals:
        """Each count's fit, GEH and standardised innovation, and the overall χ²."""
        return self._record.residuals

    def score(self, truth: Any) -> dict[str, float]:
        """How near the estimate is to volumes that are known, as in a simulation.

        Args:
            truth: A network, a mapping from pairs to volumes, or an array like `volumes`.

        Returns:
            `"error"`, which is Σ|estimate − truth| / Σ truth; `"coverage"`, the fraction of the
            true volumes within 1.96 standard errors; `"rms_error"`, the root mean square of the
            errors; and `"rms_standard_error"`, which is what the estimate expects that to be.
        """
        volumes, unmodelled = self._true_volumes(truth)
        errors = abs(self.volumes - volumes)
        return {
            "error": float((errors.sum() + unmodelled) / (volumes.sum() + unmodelled)),
            "coverage": float(np.mean(errors <= 1.96 * self.standard_errors)),
            "rms_error": rms(errors),
            "rms_standard_error": rms(self.standard_errors),
        }

    def to_frame(self) -> Frame:
        """A pandas row for each flow in each period: its `prior`, `volume` and `standard_error`."""
        return self._record.table().to_frame(indexed=False)

    def write(self, path: PathLike) -> None:
        """Write the volumes as demands that `read_network` reads back.

        Args:
            path: Its suffix is the format. `.csv` has the columns of `to_frame`. `.omx` has a
                matrix for each period. `.tntp` needs numbered nodes, and holds one period.
        """
        form = form_of(path, FORMS)
        save(path, flows_file(os.fspath(path), form, self._record))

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
        return self._record.summary().text()

    def _repr_html_(self) -> str:
        return self._record.summary().html()

    def _true_volumes(self, truth: Any) -> tuple[Array, float]:
        """In the order of the pairs; and the total of any other pairs, which is all missed."""
        from ._network import Network

        if isinstance(truth, Network):
            self._require_periods(truth.periods)
            truth = dict(zip(truth.pairs, truth.volumes, strict=True))
        elif is_pandas(truth, "DataFrame"):
            self._require_periods(truth.columns)
        truth = truth_by_pair(truth)
        unmodelled = 0.0
        if isinstance(truth, Mapping):
            left = dict(truth)
            if left.keys().isdisjoint(self.network.pairs):
                raise InvalidInputError("The truth has none of the network's pairs.")
            shapes = {np.shape(volume) for volume in left.values()}
            silent = np.zeros(shapes.pop())
            truth = [left.pop(pair, silent) for pair in self.network.pairs]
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

    def _require_periods(self, periods: Iterable[object]) -> None:
        for own, other in zip(self.network.periods, periods, strict=False):
            if isinstance(own, str) and isinstance(other, str) and own != other:
                raise InvalidInputError(
                    f"The truth has the period {other!r} where the estimate has {own!r}. To "
                    "compare them in order all the same, pass its volumes as an array."
                )
