"""A design's weights, with the proof of how good they are."""

import copy
import time
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._criteria.targeted import TargetedCriterion
from .._errors import InvalidInputError
from .._frozen import Frozen
from .._objective import SEARCHED, Certified, Duals, Proof
from .._types import Array
from ..conic import StopReason
from . import effort, geojson, report
from .run_sheet import run_sheet
from .scenarios import Scenarios
from .stations import Stations, chooses_stations

if TYPE_CHECKING:
    from .assessment import Report
    from .design import Design
    from .estimate import Estimate


class Solution(Frozen):
    """Feasible weights, their value, and a lower bound on the optimum.

    Attributes:
        design: The design that this solves. For one on a region or in blocks, it is the finite
            design on the points that were found.
        weights: One for each candidate, in their order.
        value: The criterion at those weights.
        lower_bound: No allowed design has a smaller value.
        efficiency_bound: lower_bound / value.
        bound_source: "certificate" if the bound was recomputed from a witness; otherwise the
            name of what it rests on, such as a branch-and-bound solver. "search" means that it is
            not proved: it holds unless a search of the region has missed a better point.
        status: "optimal" if a proved efficiency bound reaches 1 − tol, else "feasible".
        stop_reason: Why the solver stopped.
        solver: The solver that found the weights.
        iterations: Its iterations or nodes, if it counts any.
        seconds: The wall time of the solve.
        compile_seconds: The part of that spent on building a conic program.
        counts: Whole numbers of runs, for an integer or a rounded design; else None.
    """

    design: "Design"
    weights: Array
    value: float
    lower_bound: float
    efficiency_bound: float
    bound_source: str
    status: Literal["optimal", "feasible"]
    stop_reason: StopReason
    solver: str
    iterations: int | None
    seconds: float
    compile_seconds: float
    counts: Array | None
    _tol: float
    _mix: Array | None = None

    def __init__(
        self,
        design: "Design",
        found: Certified,
        tol: float,
        seconds: float,
        counts: Array | None = None,
    ) -> None:
        counts = found.weights if counts is None and design.integer else counts
        self._set(
            design=design,
            weights=found.weights,
            value=found.value,
            lower_bound=found.proof.bound,
            efficiency_bound=found.efficiency,
            bound_source=found.proof.source,
            status="optimal" if found.meets(tol) and found.proof.source != SEARCHED else "feasible",
            stop_reason=found.stop_reason,
            solver=found.solver,
            iterations=found.iterations,
            seconds=seconds,
            compile_seconds=found.compile_seconds,
            counts=None if counts is None else np.round(counts).astype(np.int64),
            _tol=tol,
        )
        if isinstance(dual := found.minorant and found.minorant.dual, Duals):
            self._set(_mix=_least_favourable(design, dual))

    @property
    def support(self) -> dict[Any, float]:
        """The weight of each experiment that is used, by name, in candidate order."""
        names = self.design.candidates.names
        return {names[place]: float(self.weights[place]) for place in self._used.tolist()}

    def _on(self, design: "Design", weights: Array) -> "Solution":
        """The same result, in a design that has further candidates after these."""
        other, padding = copy.copy(self), (0, len(weights) - len(self.weights))
        vars(other).pop("_used", None)
        counts = None if self.counts is None else np.pad(self.counts, padding)
        other._set(design=design, weights=weights, counts=counts)
        return other

    @cached_property
    def _used(self) -> Array:
        return np.flatnonzero(self.weights)

    @cached_property
    def scenarios(self) -> Scenarios | None:
        """The value and efficiency in each scenario and under each limit, if there are any."""
        design = self.design
        return Scenarios(self) if design.limits or design._nominal is not design else None

    def round(self, runs: int) -> "Solution":
        """The same design in whole runs, each of which weighs total/runs; see `counts`.

        The constraints and the prior keep their meaning, and so does the lower bound.
        """
        from .._solvers.integer import rounded

        started = time.perf_counter()
        task = replace(self.design._task, tol=self._tol)
        found, counts = rounded(
            task, self.weights, Proof(self.lower_bound, self.bound_source), runs
        )
        found = replace(found, solver=f"{self.solver}, rounded")
        return Solution(self.design, found, self._tol, time.perf_counter() - started, counts)

    def estimate(
        self, observations: Any, *, n: float | None = None, prior: Any = None
    ) -> "Estimate":
        """The best linear unbiased estimate of Kᵀθ, and its standard errors.

        Args:
            observations: The mean observation of each experiment used: a mapping by name, or a
                sequence over the support or over all candidates.
            n: The number of runs that a weight of 1 stands for.
            prior: The prior's observed values; zero by default.
        """
        from .estimate import estimate

        if (design := self.design)._nominal is not design:
            raise InvalidInputError(
                "An estimate needs one model. Choose a scenario's design, and call "
                "`scenario.design.certify(scenario.weights).estimate(...)`."
            )
        if design.blocks is not None:
            raise InvalidInputError(
                "An estimate from runs in blocks needs a model with block effects. Fit one to "
                "solution.run_sheet() with a regression package."
            )
        if n is None and self.counts is not None and not design.integer:
            n = float(self.counts.sum() / self.weights.sum())
        criterion, basis = design.criterion, design.criterion._basis
        K = criterion.K if isinstance(criterion, TargetedCriterion) else None
        K = K if basis is None else basis if K is None else basis @ K
        return estimate(
            design.candidates, design.prior, K, self.weights, observations, n=n, prior=prior
        )

    def to_frame(self) -> Any:
        """The support as a pandas table: factor settings, weights and, if whole, runs."""
        return report.frame(self)

    def run_sheet(self, seed: int | None = 0) -> Any:
        """A pandas table with a row for each run, in a random order that keeps blocks together.

        Args:
            seed: Fixes the order. With None it is a new one each time.
        """
        return run_sheet(self, seed)

    def report(self, *, runs: float | None = None, **options: Any) -> "Report":
        """What this plan will tell: efficiencies, standard errors, correlations and power.

        Args:
            runs: The number of runs that the weights stand for, if they are not whole runs.
            options: Those of `Report`.
        """
        from .assessment import Report, amounts_of

        return Report(self.design, amounts_of(self, runs), **options)

    def plot(self, ax: Any = None, *, kind: str | None = None) -> Any:
        """Draw what fits the problem, and return the matplotlib axes.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            kind: "map" for the effort or the stations on a network, "time" for the effort by
                period, "weights" for the weights with the sensitivity curve, or "scenarios" for
                the efficiency in each scenario of a robust design.
        """
        from .._plots import plot_solution

        return plot_solution(self, ax, kind)

    def stations(self) -> Stations:
        """For a choice of sites on a network: the errors, the coverage and what each adds."""
        if self._stations is None:
            raise InvalidInputError(
                "This design does not choose stations. That takes a network's monitors, "
                "integer=True and the constraint design.w <= 1; see oed.network.station_design."
            )
        return self._stations

    @cached_property
    def _stations(self) -> Stations | None:
        return Stations(self) if chooses_stations(self.design) else None

    def to_geojson(self) -> dict[str, Any]:
        """A network's monitors in use as a GeoJSON FeatureCollection, ready for `json.dump`."""
        return geojson.features(self)

    def by_period(self) -> Array:
        """The effort in each period of a time model."""
        return effort.by_period(self.design.candidates, self.weights)

    def by_location(self) -> dict[Any, float]:
        """The effort at each location of a time model, summed over the periods."""
        return effort.by_location(self.design.candidates, self.weights)

    def __str__(self) -> str:
        return report.text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return report.html(self)


def _least_favourable(design: "Design", duals: Duals) -> Array | None:
    """A maximin design's own multipliers, which follow those of its limits."""
    if getattr(design, "kind", None) not in ("relative", "plain"):
        return None
    start, count = len(design.limits) + bool(design.limits), len(vars(design)["designs"])
    own = duals.multipliers[start : start + count]
    return own / own.sum() if len(own) == count else None
