"""The plug through which an application, such as a network, adds to what a solution shows."""

from functools import singledispatch
from typing import Any

from .._candidates.experiments import Source
from .._candidates.labels import source_of
from .._errors import InvalidInputError
from .._tables.results import ResultTable
from .recovery import Result
from .summary import Summary, summarise, support_table


class Application:
    """How results are shown. This base serves candidates that belong to no application."""

    def summary(self, result: Result, rows: int | None) -> Summary:
        return summarise(result, rows)

    def file_table(self, result: Result) -> ResultTable:
        """The support, as files hold it."""
        return support_table(result, result.used, for_file=True)

    def stations(self, result: Result) -> Any:
        raise InvalidInputError(
            "This design does not choose stations. That takes a network's monitors, "
            "integer=True and the constraint design.w <= 1; see oed.network.station_design."
        )

    def simulate(self, result: Result, truth: object, seed: int | None) -> Any:
        raise InvalidInputError("Readings can be simulated only for a network's monitors.")

    def observations(self, result: Result, given: object) -> object:
        """What the user has observed, as `Solution.estimate` reads it."""
        return given

    def geojson(self, result: Result) -> dict[str, Any]:
        raise InvalidInputError("GeoJSON needs a design on a network's monitors.")


@singledispatch
def application_for(source: Source) -> Application:
    """An application registers itself here, for its own kind of source."""
    return Application()


def application_of(result: Result) -> Application:
    return application_for(source_of(result.design.candidates))
