"""How many stations are needed: the error of the flows against their number."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._criteria import AOptimal
from .._criteria.traits import is_targeted
from .._design.design import Design
from .._design.solution import Solution
from .._design.specification import Specification
from .._errors import ConvergenceWarning, InfeasibleError, InvalidInputError, NotEstimableError
from .._scalars import is_count
from .._stored import Stored, stored, unwrap, wrap
from .._tables.display import amount
from .._tables.results import Column, ResultTable, formatted
from .._types import Array, Axes, Frame
from ._source import site_numbers
from ._station_plan import chooses_stations, existing_sites, weight_limits
from ._stations import Stations

_STEPS = 8  # each is a solve, and so many show the curve's bend


@stored("error curve", "stations counts errors bounds solutions")
class ErrorCurve(Stored):
    """The error for several numbers of new stations. `Stations.curve()` returns it.

    Attributes:
        stations: The plan that it was drawn for.
        counts: The numbers of new stations, ascending.
        errors: The error of the best plan found for each; infinite where there is none.
        bounds: No plan of that size has a smaller error. NaN unless the criterion is A.
        solutions: Those plans; `None` for 0 stations, and where there is none.
    """

    stations: Stations
    counts: Array
    errors: Array
    bounds: Array
    solutions: tuple[Solution | None, ...]

    def __init__(
        self, stations: Stations, counts: Iterable[int] | None, time_limit: float | None
    ) -> None:
        counts = check_curve(unwrap(stations.solution.design), counts) or _usual_counts(stations)
        plan = unwrap(stations)
        solutions = _solve_each(stations, counts, time_limit)
        errors = np.array([math.inf if s is None else Stations(s).error_after for s in solutions])
        bounds = np.array([plan.root_mean(s.lower_bound) if s else np.nan for s in solutions])
        if counts[0] == 0:
            errors[0] = bounds[0] = stations.error_before
        if not isinstance(stations.solution.design.criterion, AOptimal):
            bounds[:] = np.nan
        self._set(
            stations=stations,
            counts=np.array(counts),
            errors=errors,
            bounds=bounds,
            solutions=tuple(solutions),
        )

    def to_frame(self) -> Frame:
        """A pandas table of the error and its bound, by the number of new stations."""
        return curve_table(self).to_frame()

    def plot(self, ax: Axes = None) -> Axes:
        """Draw the curve on these matplotlib axes, or on new ones, and return them."""
        from .._plots import plot_curve

        return plot_curve(self, ax)

    def __repr__(self) -> str:
        return curve_table(self).text()


def curve_table(curve: ErrorCurve) -> ResultTable:
    return ResultTable(
        [
            Column("stations", curve.counts, formatted(","), "new stations"),
            Column("error", curve.errors, amount),
            Column("bound", curve.bounds, amount, "no plan is below"),
        ]
    )


def _solve_each(
    stations: Stations, counts: list[int], time_limit: float | None
) -> list[Solution | None]:
    """The best plan for each number of new stations, under the design's own constraints."""
    design = stations.solution.design
    found: dict[int, Solution | None] = {0: None}
    if stations.solution.solver != "given":  # a plan from elsewhere need not be the best
        found[len(stations.new)] = stations.solution
    for count in sorted(set(counts) - found.keys()):
        size = count + len(stations.existing)
        if design.total is None:
            other = design.subject_to(design.w.sum() <= size)
        else:
            other = wrap(Design, replace(unwrap(design), total=float(size)))
        # The curve shows the gap that the warning is about.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            try:
                found[count] = other.solve(time_limit=time_limit, progress=False)
            except (InfeasibleError, NotEstimableError):
                found[count] = None
    return [found[count] for count in counts]


def check_curve(design: Specification, counts: Iterable[int] | None) -> list[int] | None:
    """Refuse what has no curve. Returns the counts in order."""
    if not chooses_stations(design) or not is_targeted(design.criterion) or design.limits:
        raise InvalidInputError(
            "The curve of the error needs a choice of stations, under the criterion A, D or E, "
            "with one scenario and no limit on an efficiency."
        )
    if counts is None:
        return None
    room = _room(design)
    listed = list(counts) if isinstance(counts, Iterable) else []
    if not listed or not all(is_count(n, 0, room) for n in listed):
        raise InvalidInputError(
            f"The curve needs a list of whole numbers from 0 to {room:,}, the number of free "
            f"sites, not {counts!r}."
        )
    return sorted(set(map(int, listed)))


def _usual_counts(stations: Stations) -> list[int]:
    design, own = unwrap(stations.solution.design), len(stations.new)
    most = own if design.total is None else min(2 * own, _room(design))
    return sorted({*range(0, most, max(1, round(most / _STEPS))), own, most})


def _room(design: Specification) -> int:
    """The number of sites open to a new station."""
    is_open = (weight_limits(design)[1] >= 1) & ~existing_sites(design)
    return len(np.unique(site_numbers(design.candidates)[is_open]))
