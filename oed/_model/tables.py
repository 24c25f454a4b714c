"""Reading a table of factor settings, and handing its rows to a user's functions."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .._checks import is_pandas
from .._errors import InvalidInputError, needs_extra
from .names import preview


class Point(dict[Any, Any]):
    """Settings by factor name. Like a row of a DataFrame, it allows `point.dose`."""

    def __getattr__(self, name: str) -> Any:
        if name in self:
            return self[name]
        raise AttributeError(f"There is no factor {name!r}.")


def read_table(frame: Any, feature: str) -> Any:
    """A DataFrame that nobody else holds."""
    with needs_extra("tables", feature):
        import pandas

    try:
        table = frame.copy() if is_pandas(frame, "DataFrame") else pandas.DataFrame(frame).copy()
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"frame must be a DataFrame or its columns ({error}).") from None
    if len(table) == 0 or not table.columns.is_unique:
        raise InvalidInputError("frame needs at least one row, and a name of its own per column.")
    return table


def require_columns(table: Any, needed: Iterable[Any]) -> None:
    if missing := [name for name in needed if name not in table.columns]:
        raise InvalidInputError(
            f"frame has the columns {preview(table.columns)}, but the model also needs "
            f"{preview(missing)}."
        )


def ask(function: Callable[[Any], Any], what: str, point: Point) -> Any:
    """A user's function of the point, in which a misspelt factor is explained."""
    try:
        return function(point)
    except (KeyError, AttributeError) as error:
        raise InvalidInputError(
            f"{what} fails with {error!r}. It gets a dict with the factors {preview(list(point))}."
        ) from error


def points_of(table: Any) -> Iterator[Point]:
    names, columns = list(table.columns), [column.tolist() for _, column in table.items()]
    return (Point(zip(names, row, strict=True)) for row in zip(*columns, strict=True))
