"""The points at which a user's function is evaluated, in the form in which it expects them."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._checks import is_pandas
from ..._errors import InvalidInputError
from ..._frozen import freeze
from ..._stored import stored
from ..._tables.settings import Setting, points_of, read_table, require_columns
from ..._types import Array, Frame

POINTWISE = 1e-2  # of a result's size: a solver's steps may depend on the other points


def read_points(points: Any, vectorized: bool) -> tuple[Any, Any]:
    """The settings, and the points: a list, or for a vectorised mean an array or named columns.

    An array stands for its own settings, since a DataFrame costs as much as many calls of a mean.
    """
    items: Any = []
    if is_pandas(points, "DataFrame"):
        items = points.copy()
    elif isinstance(points, np.ndarray) and points.ndim:
        items = freeze(np.array(points, np.float64 if points.dtype.kind == "f" else None))
    elif np.iterable(points) and not isinstance(points, str | Mapping):
        items = list(points)
    if len(items) == 0:
        raise InvalidInputError("points must be a list, array or DataFrame of one point or more.")
    settings = _settings(points, items)
    if not vectorized:
        rows = (row for _, row in items.iterrows()) if is_pandas(items, "DataFrame") else items
        return settings, list(rows)
    if settings is not None and (is_pandas(items, "DataFrame") or _is_record(items[0])):
        return settings, Setting({k: freeze(v.to_numpy(copy=True)) for k, v in settings.items()})
    try:
        return settings, freeze(np.asarray(items))
    except ValueError:
        raise InvalidInputError("With vectorized=True, all points must have one length.") from None


def count(points: Any) -> int:
    return len(next(iter(points.values()), ()) if isinstance(points, Setting) else points)


def spread(rows: int, most: int) -> Array:
    """Up to `most` of so many rows, from the first to the last."""
    most = min(most, rows)
    return np.arange(most) * (rows - 1) // max(most - 1, 1)


def is_column(value: object) -> bool:
    """Whether it could be a table's column, whose entries may be schedules of any lengths."""
    return isinstance(value, list | tuple) or np.ndim(value) == 1  # type: ignore[arg-type]


def take(points: Any, rows: Array) -> Any:
    if isinstance(points, Setting):
        return Setting({name: freeze(column[rows]) for name, column in points.items()})
    return [points[row] for row in rows] if isinstance(points, list) else freeze(points[rows])


def one(points: Any, row: int) -> Any:
    if isinstance(points, Setting):
        return Setting({name: column.item(row) for name, column in points.items()})
    return points[row]


@stored("form of points", "kind columns is_ragged")
class Form(NamedTuple):
    """How a table of settings becomes points like those that were given.

    Attributes:
        kind: "table", "value", "array", or the type of a point: dict, list, tuple or a named tuple.
        columns: Those of the settings.
        is_ragged: Whether the points are sequences of several lengths. A shorter one leaves its
            last columns blank.
    """

    kind: Any
    columns: tuple[Any, ...]
    is_ragged: bool = False

    @classmethod
    def of(cls, points: Any, settings: Any, items: Any) -> "Form":
        if isinstance(settings, np.ndarray):
            return cls("value" if settings.ndim == 1 else "array", tuple(_columns(settings)))
        columns = () if settings is None else tuple(settings.columns)
        if is_pandas(points, "DataFrame") or isinstance(items, Setting):
            return cls("table", columns)
        first = items[0]
        if isinstance(first, Mapping):
            return cls(dict, columns)
        if not _is_sequence(first):
            return cls("value", columns)
        is_ragged = all(map(_is_sequence, items)) and len(set(map(len, items))) > 1
        return cls(type(first) if isinstance(first, tuple | list) else "array", columns, is_ragged)

    def covering(self, other: "Form") -> "Form":
        """The form that also has room for the other's points, if those differ in length."""
        are_sequences = {self.kind, other.kind} <= {tuple, list, "array"}
        if not are_sequences or (other.columns == self.columns and not other.is_ragged):
            return self
        return self._replace(columns=max(self.columns, other.columns, key=len), is_ragged=True)

    def used(self, columns: Collection[Any]) -> list[Any]:
        """The columns of a table that make up its points."""
        if not self.is_ragged:
            return list(self.columns)
        length = 1
        while f"x{length}" in columns:
            length += 1
        if any(name in columns for name in self.columns[length:]):
            return list(self.columns)  # one is missing in the middle
        return [f"x{column}" for column in range(length)]

    def read(self, frame: Any) -> tuple[Frame | None, Any]:
        """The table, if `frame` is one, and the points in it."""
        is_table = is_pandas(frame, "DataFrame") or isinstance(frame, Mapping)
        if self.kind != "table" and not is_table:
            return None, frame
        table = read_table(frame, "Candidates.at")
        if self.kind == "value" and table.shape[1] == 1:  # the mean never saw its factor's name
            return table, table.iloc[:, 0].to_numpy()
        columns = self.used(table.columns)
        require_columns(table, columns)
        used = table[columns]
        if self.is_ragged:
            return table, list(map(np.array if self.kind == "array" else self.kind, _filled(used)))
        if self.kind == "table":
            return table, used
        if self.kind in ("value", "array"):
            return table, (used.iloc[:, 0] if self.kind == "value" else used).to_numpy()
        if self.kind is dict:
            return table, list(points_of(used))
        make = getattr(self.kind, "_make", self.kind)
        return table, list(map(make, used.itertuples(index=False, name=None)))


def comparable(table: Frame) -> Frame:
    """The settings with a tuple for each that is a list or an array, as a choice set may be."""
    keys = table.copy()
    for name, column in table.items():
        if column.dtype == object:
            keys[name] = column.map(_as_tuple)
    return keys


def _as_tuple(setting: object) -> object:
    setting = setting.tolist() if isinstance(setting, np.ndarray) else setting
    return tuple(map(_as_tuple, setting)) if isinstance(setting, list | tuple) else setting


def _filled(table: Frame) -> list[tuple[Any, ...]]:
    """Each row, up to its last entry that is not blank."""
    lengths = (table.notna().to_numpy() * np.arange(1, table.shape[1] + 1)).max(axis=1)
    rows = zip(*(column.tolist() for _, column in table.items()), strict=True)
    return [row[:length] for row, length in zip(rows, lengths, strict=True)]


def _is_sequence(point: Any) -> bool:
    return isinstance(point, tuple | list) or getattr(point, "ndim", 0) == 1


def _is_record(point: Any) -> bool:
    return isinstance(point, Mapping) or hasattr(point, "_fields")


def settings_of(points: Array) -> Frame | None:
    """The DataFrame of an array of points; `None` without pandas."""
    try:
        import pandas
    except ImportError:
        return None
    return pandas.DataFrame(points, columns=_columns(points), copy=True)


def _columns(points: Array) -> list[str]:
    return ["x"] if points.ndim == 1 else [f"x{column}" for column in range(points.shape[1])]


def _settings(points: Any, items: Any) -> Any:
    if isinstance(items, np.ndarray) and items.dtype.kind in "biuf" and items.ndim <= 2:
        return items
    try:
        import pandas
    except ImportError:
        return None
    if is_pandas(points, "DataFrame"):
        return points.copy()
    items = list(items)
    is_integer = pandas.api.types.is_integer
    if _is_record(items[0]):
        return pandas.DataFrame(items)
    if all(map(_is_sequence, items)):
        width = max(map(len, items))
        table = pandas.DataFrame([[*item, *[None] * (width - len(item))] for item in items])
        for column in range(min(map(len, items)), width):
            # Blanks would turn whole numbers into floats, which cannot serve as indices.
            if all(is_integer(item[column]) for item in items if len(item) > column):
                table[column] = table[column].astype("Int64")
        return table.add_prefix("x")
    name = points.name if is_pandas(points, "Series") and points.name is not None else "x"
    return pandas.Series(items, name=name).to_frame().copy()


def require_pointwise(is_same_alone: Callable[[], bool], function: str, result: str) -> None:
    """Refuse a vectorised function that gives other results for a few of its points alone.

    That shows `x / x.max()`, and points along another axis that happens to be as long.
    """
    cause = None
    try:
        if is_same_alone():
            return
    except Exception as error:
        cause = error
    raise InvalidInputError(
        f"With vectorized=True, {function} must take any number of points and return {result} for "
        "each that does not depend on the others, but on a few of the points it "
        f"{'fails' if cause else 'gives other values'}. Put all that varies by point into "
        "points, or leave vectorized out."
    ) from cause
