"""A design's weights, with the proof of how good they are."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, cast

from .._cached import cached_property
from .._candidates import periods
from .._criteria.traits import basis_of
from .._errors import InvalidInputError
from .._inference.estimate import estimate
from .._inference.observations import warn_if_by_run
from .._inference.result import Estimate
from .._objective import Certified, Proof, Task
from .._scalars import as_positive
from .._stored import Facade, forwarded, unwrap, wrap
from .._types import Array, Axes, Frame
from ..conic import StopReason
from .application import application_of
from .history import History
from .limits import EfficiencyLimit
from .recovery import Recovered, Result, recover
from .reporting.precision import require_static
from .reporting.report import Report
from .reporting.targets import target_matrix
from .run_sheet import run_sheet
from .scenarios import Scenarios
from .solving import lower
from .summary import ROWS, frame
from .weights import LinearConstraint

if TYPE_CHECKING:
    from .design import Design


class Solution(Facade[Result], shows=Result):
    """Feasible weights, their value, and a lower bound on the optimum.

    Attributes:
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

    weights: Array = forwarded()
    value: float = forwarded()
    lower_bound: float = forwarded()
    efficiency_bound: float = forwarded()
    bound_source: str = forwarded()
    status: Literal["optimal", "feasible"] = forwarded()
    stop_reason: StopReason = forwarded()
    solver: str = forwarded()
    iterations: int | None = forwarded()
    seconds: float = forwarded()
    compile_seconds: float = forwarded()
    counts: Array | None = forwarded()

    def __init__(
        self,
        design: "Design",
        found: Certified,
        tol: float,
        seconds: float,
        counts: Array | None = None,
    ) -> None:
        self._show(Result.of(Recovered(unwrap(design), found), tol, seconds, counts))

    @cached_property
    def design(self) -> "Design":
        """The design that this solves.

        For one on a region or in blocks, it is that design restricted to the points found. Its
        `solve` weighs those anew, and its `certify` still measures a plan against the whole.
        """
        return cast("Design", wrap(Facade, self._record.design))

    @property
    def support(self) -> dict[Any, float]:
        """The weight of each experiment that is used, by name, in candidate order."""
        return self._record.support

    @property
    def history(self) -> History:
        """A row for each recorded step, with `seconds`, `value` and `lower_bound`.

        Those are the best so far, and the last row has this solution's own. `to_frame()` gives a
        pandas table. It is empty for a solution that an older version has stored.
        """
        return History(self._record.history)

    @cached_property
    def scenarios(self) -> Scenarios | None:
        """The value and efficiency in each scenario and under each limit, if there are any."""
        design = self._record.design
        return Scenarios(self) if design.limits or design.scenarios else None

    def round(self, runs: int) -> "Solution":
        """The same design in whole runs, each of which weighs total/runs; see `counts`.

        The constraints and the prior keep their meaning, and so does the lower bound.
        """
        from .._solvers.integer import rounded

        started, own = time.perf_counter(), self._record
        task = Task(lower(own.design), own.tol)
        found, counts = rounded(task, own.weights, Proof(own.lower_bound, own.bound_source), runs)
        recovered = recover(own.design, task, replace(found, solver=f"{own.solver}, rounded"))
        return wrap(Solution, Result.of(recovered, own.tol, time.perf_counter() - started, counts))

    def estimate(self, observations: Any, *, n: float | None = None, prior: Any = None) -> Estimate:
        """An estimate of Kᵀθ, and its standard errors at the variances that the design states.

        It is the best linear unbiased one; or for a nonlinear mean or a family, the most likely.
        For a run sheet with its responses, use `Design.fit`.

        Args:
            observations: The mean observation of each experiment used: a mapping by name, or a
                sequence over the support or over all candidates.
            n: The number of runs that a weight of 1 stands for.
            prior: The prior's observed values. Without them a belief keeps its own mean, which is
                zero for a plain `Experiment`, and a measurement is left out with a warning.
        """
        design = self._record.design
        if design.scenarios:
            raise InvalidInputError(
                "An estimate needs one model. Choose a scenario's design, and call "
                "`scenario.design.certify(scenario.weights).estimate(...)`."
            )
        if design.strata is not None:
            raise InvalidInputError(
                "An estimate from runs in blocks needs each run's block. Add the responses to "
                "solution.run_sheet(), and call design.fit(sheet, response)."
            )
        require_static(design, "An estimate")
        if self.counts is not None:
            warn_if_by_run(observations, self.counts)
        if n is None and self.counts is not None and not design.integer:
            n = float(self.counts.sum() / self.weights.sum())
        observations = application_of(self._record).observations(self._record, observations)
        K = target_matrix(design)
        K = basis_of(design.criterion) if K is None else K
        return estimate(
            design.candidates, design.prior, K, self.weights, observations, n=n, prior=prior
        )

    def shadow_price(self, constraint: "LinearConstraint | EfficiencyLimit[Design]") -> Any:
        """The change in the optimal value per unit rise of a constraint's bound.

        It belongs to the design's optimum, which the first call finds again to more digits.

        Args:
            constraint: One that `subject_to` was given. A limit's bound is its efficiency.

        Returns:
            A number, or an array for several rows. It is infinite where no rise is possible.
        """
        from .prices import shadow_price

        if not isinstance(constraint, LinearConstraint | EfficiencyLimit):
            raise InvalidInputError(
                f"shadow_price takes a constraint that subject_to was given, not {constraint!r}."
            )
        given: Facade[Any] = constraint
        return shadow_price(self._record, unwrap(given))

    def to_frame(self) -> Frame:
        """The support as a pandas table: factor settings, weights and, if whole, runs."""
        return frame(self._record.design, self.weights, self.counts)

    def run_sheet(self, seed: int | None = 0) -> Frame:
        """A pandas table with a row for each run, in a random order that keeps blocks together.

        Args:
            seed: Fixes the order. With None it is a new one each time.
        """
        return run_sheet(self._record, seed)

    def report(self, *, runs: float | None = None, **options: Any) -> Report:
        """What this plan will tell: efficiencies, standard errors, correlations and power.

        Args:
            runs: The number of runs that the weights stand for, if they are not whole runs.
            options: Those of `Report`.
        """
        if self.counts is not None:
            if runs not in (None, self.counts.sum()):
                raise InvalidInputError(
                    f"This plan has {self.counts.sum()} runs. Leave `runs` out."
                )
            return Report(self.design, self.counts.astype(float), **options)
        scale = 1.0
        if runs is not None:
            scale = as_positive(runs, "runs must be a positive number") / self.weights.sum()
        return Report(self.design, self.weights * scale, **options)

    def plot(self, ax: Axes = None, *, kind: str | None = None) -> Axes:
        """Draw what fits the problem, and return the matplotlib axes.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            kind: "map" for the effort or the stations on a network, "time" for the effort by
                period, "weights" for the weights with the sensitivity curve, "blocks" for the
                settings run by run, or "scenarios" for the efficiency in each scenario of a
                robust design.
        """
        from .._plots import plot_solution

        return plot_solution(self, ax, kind)

    def stations(self) -> Any:
        """For a choice of sites on a network: the `oed.network.Stations` that describe it."""
        return self._stations

    @cached_property
    def _stations(self) -> Any:
        return application_of(self._record).stations(self._record)

    def simulate(self, truth: Any, seed: int | None = 0) -> Any:
        """For a plan on a network: the `oed.network.Readings` that it would get from these volumes.

        Args:
            truth: A volume for each of the network's pairs, or pairs × periods; a mapping from
                pairs, as demands are; or a `Network`, which brings its own routes and periods.
            seed: Fixes the errors. With None they are new each time.
        """
        return application_of(self._record).simulate(self._record, truth, seed)

    def to_geojson(self) -> dict[str, Any]:
        """A network's monitors in use as a GeoJSON FeatureCollection, ready for `json.dump`."""
        return application_of(self._record).geojson(self._record)

    def by_period(self) -> Array:
        """The effort in each period of a time model."""
        return periods.by_period(self._record.design.candidates, self.weights)

    def by_location(self) -> dict[Any, float]:
        """The effort at each location of a time model, summed over the periods."""
        return periods.by_location(self._record.design.candidates, self.weights)

    def __str__(self) -> str:
        return application_of(self._record).summary(self._record, ROWS).text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return application_of(self._record).summary(self._record, ROWS).html()
