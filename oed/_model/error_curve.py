"""How many stations are needed: the error of the flows against their number."""

import math
import warnings
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from .._criteria import AOptimal
from .._errors import (
    ConvergenceWarning,
    InfeasibleError,
    InvalidInputError,
    NotEstimableError,
    needs_extra,
)
from .._frozen import Frozen
from .._types import Array
from .design import Design
from .display import Grid, amount
from .solution import Solution
from .stations import TARGETED, Stations, chooses_stations, existing_sites, weight_limits

_STEPS = 8  # each is a solve, and so many show the curve's bend


class ErrorCurve(Frozen):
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
        counts = check_curve(stations.solution.design, counts) or _usual_counts(stations)
        solutions = _solve_each(stations, counts, time_limit)
        errors = np.array([math.inf if s is None else Stations(s).error_after for s in solutions])
        bounds = np.array([stations._root_mean(s.lower_bound) if s else np.nan for s in solutions])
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

    def to_frame(self) -> Any:
        """A pandas table of the error and its bound, by the number of new stations."""
        with needs_extra("tables", "to_frame"):
            import pandas

        return pandas.DataFrame(self._columns()).set_index("stations")

    def plot(self, ax: Any = None) -> Any:
        """Draw the curve on these matplotlib axes, or on new ones, and return them."""
        from .._plots import plot_curve

        return plot_curve(self, ax)

    def __repr__(self) -> str:
        rows = [
            (f"{count:,}", amount(error), amount(bound))
            for count, error, bound in zip(*self._columns().values(), strict=True)
        ]
        return Grid(("new stations", "error", "no plan is below"), rows, range(3)).text()

    def _columns(self) -> dict[str, list[Any]]:
        arrays = {"stations": self.counts, "error": self.errors, "bound": self.bounds}
        return {name: array.tolist() for name, array in arrays.items()}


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
        total = None if design.total is None else size
        other = Design(
            design.candidates, design.criterion, prior=design.prior, total=total, integer=True
        )
        other = other.subject_to(design.constraints, [] if total else other.w.sum() <= size)
        # The curve shows the gap that the warning is about.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            try:
                found[count] = other.solve(time_limit=time_limit, progress=False)
            except (InfeasibleError, NotEstimableError):
                found[count] = None
    return [found[count] for count in counts]


def check_curve(design: Design, counts: Iterable[int] | None) -> list[int] | None:
    """Refuse what has no curve. Returns the counts in order."""
    if not chooses_stations(design) or not isinstance(design.criterion, TARGETED) or design.limits:
        raise InvalidInputError(
            "The curve of the error needs a choice of stations, under the criterion A, D or E, "
            "with one scenario and no limit on an efficiency."
        )
    if counts is None:
        return None
    listed, room = list(counts) if isinstance(counts, Iterable) else [], _room(design)
    if not listed or not all(isinstance(n, Integral) and 0 <= int(n) <= room for n in listed):
        raise InvalidInputError(
            f"The curve needs a list of whole numbers from 0 to {room:,}, the number of free "
            f"sites, not {counts!r}."
        )
    return sorted(set(map(int, listed)))


def _usual_counts(stations: Stations) -> list[int]:
    design, own = stations.solution.design, len(stations.new)
    most = own if design.total is None else min(2 * own, _room(design))
    return sorted({*range(0, most, max(1, round(most / _STEPS))), own, most})


def _room(design: Design) -> int:
    """The number of sites open to a new station."""
    return int(np.count_nonzero((weight_limits(design)[1] >= 1) & ~existing_sites(design)))
