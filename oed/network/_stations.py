"""A choice of sites on a network, in an engineer's terms."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

from .._cached import cached_property
from .._design.recovery import Result
from .._design.solution import Solution
from .._stored import Facade, forwarded, unwrap, wrap
from .._tables.results import Column, ResultTable
from .._types import Frame
from ._station_plan import StationPlan, chooses_stations

if TYPE_CHECKING:
    from ._error_curve import ErrorCurve


class Stations(Facade[StationPlan], shows=StationPlan):
    """What a plan of stations achieves. `Solution.stations()` returns it.

    An error is the root mean square of the standard errors of the target's flows, in the unit of
    the volumes. It is infinite if a flow cannot be estimated, and NaN under criteria other than
    A, D and E, which have no target. For a robust design, errors are those of the first scenario.

    Attributes:
        existing: The stations that the constraints force, by name: a site, or `(site, kind)`.
        new: The others.
        error_before: The error with the prior and the existing stations.
        error_after: The error with the new stations too.
        rms_volume: The root mean square of the target's volumes, against which to judge an error.
        trip_share: The fraction of all trips that pass one or more stations.
        pair_share: The fraction of all pairs of which some trips pass a station.
        gain_bound: The fraction of the best possible gain that is proved, where the gain is the
            fall in the criterion that the new stations bring. NaN if the value before is infinite.
        cost: What the new stations cost together; `None` unless each has a cost.
    """

    existing: tuple[Hashable, ...] = forwarded()
    new: tuple[Hashable, ...] = forwarded()
    error_before: float = forwarded()
    error_after: float = forwarded()
    rms_volume: float = forwarded()
    trip_share: float = forwarded()
    pair_share: float = forwarded()
    gain_bound: float = forwarded()
    cost: float | None = forwarded()

    def __init__(self, solution: Solution) -> None:
        self._show(StationPlan(unwrap(solution)))

    @cached_property
    def solution(self) -> Solution:
        """The solution that this describes."""
        return wrap(Solution, self._record.result)

    def curve(
        self, counts: Iterable[int] | None = None, *, time_limit: float | None = None
    ) -> "ErrorCurve":
        """The error against the number of new stations, with the best sites for each number.

        Args:
            counts: The numbers to try. By default about eight, up to twice this plan's; under a
                budget, up to this plan's.
            time_limit: Seconds for each of the solves.
        """
        from ._error_curve import ErrorCurve

        return ErrorCurve(self, counts, time_limit)

    def to_frame(self) -> Frame:
        """A pandas row for each station: its id, status, load, cost and any kind, and its `adds`.

        That is the fraction by which the error would grow without it.
        """
        plan = self._record
        names = [Column(plan.source.noun, plan.sites), *plan.kind_columns()]
        return ResultTable([*names, *plan.table().columns]).to_frame()

    def __repr__(self) -> str:
        return str(self.solution)


def station_plan(result: Result) -> StationPlan | None:
    """That of a solution which chooses stations. The solution keeps it."""
    if not chooses_stations(result.design):
        return None
    stations: Stations = wrap(Solution, result).stations()
    return unwrap(stations)
