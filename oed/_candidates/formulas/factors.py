"""Giving the columns that a formula reads the types that it needs."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ..._errors import InvalidInputError, warn
from ..._readers.decimals import is_number
from ..._types import Frame
from .spelling import normalised

_LEVELS = re.compile(r"(C|hashed)\(")
_GROWS = re.compile(r"\*|pow|square")  # what may overflow on the way to a level


def uses(name: Any, code: Sequence[str], call: bool = False) -> list[str]:
    """The factors, as `code`, that mention a column; or, with `call`, perhaps a function."""
    spelt = re.escape(normalised(str(name)))
    word = re.compile(rf"(?<![\w.]){spelt}(?![\w{'' if call else '('}])")
    return [text for text in code if word.search(normalised(text))]


def used_columns(settings: Frame, code: Sequence[str]) -> Frame:
    """The columns that the formula reads, checked, in types that every formulaic knows."""
    table = settings.loc[:, [bool(uses(name, code)) for name in settings]].reset_index(drop=True)
    for name, column in list(table.items()):
        if column.isna().any():
            row = int(column.isna().to_numpy().argmax())
            raise InvalidInputError(
                f"Factor {name!r} has no value in row {row} of the frame. Fill it in or remove "
                "the row."
            )
        table[name] = _plain(column, bare=str(name) in code)
    return table


def _plain(column: Any, bare: bool) -> Any:
    import pandas

    if isinstance(column.dtype, pandas.CategoricalDtype):
        return column
    if column.dtype.kind in "biuf":
        return column.astype(getattr(column.dtype, "numpy_dtype", column.dtype))
    if not (pandas.api.types.is_string_dtype(column.dtype) or column.dtype.kind == "O"):
        return column
    column = column.astype(object)
    try:
        values = column.unique()
    except TypeError:  # lists, say, for a function in the context to read
        return column
    numbers: list[Any] = [
        v for v in values if isinstance(v, Real | Decimal) and not isinstance(v, bool)
    ]
    if len(numbers) == len(values):
        inferred = column.infer_objects()
        return inferred if inferred.dtype.kind in "iuf" else column.astype(np.float64)
    numbers += [v for v in values if isinstance(v, str) and is_number(v)]
    if numbers and bare:
        warn(
            f"Factor {column.name!r} holds text, so each value is a category, {numbers[0]!r} too. "
            f"Convert it with pandas.to_numeric, or write C({column.name}) if these are levels.",
        )
    return column


def in_floats(table: Frame, code: Sequence[str]) -> Frame:
    """Numbers as float64, since integers overflow without a word. Mere levels keep their type."""
    numbers = [
        name
        for name, dtype in table.dtypes.items()
        if dtype.kind in "iuf"
        and any(_GROWS.search(text) or not _LEVELS.match(text) for text in uses(name, code))
    ]
    return table.astype(dict.fromkeys(numbers, np.float64))


def context_by_row(context: Mapping[str, Any], index: Any, code: Sequence[str]) -> dict[str, Any]:
    """A Series with the frame's labels follows its rows, which the formula sees numbered from 0."""
    import pandas

    found = dict(context)
    if index.equals(pandas.RangeIndex(len(index))):
        return found
    for name, value in context.items():
        if not isinstance(value, pandas.Series) or len(value) != len(index):
            continue
        word = re.escape(name)
        looked_up = re.compile(rf"(?<![\w.]){word}(\[|\.(loc|at|get)\b)|(map|replace)\({word}\b")
        if any(map(looked_up.search, code)):
            continue
        if value.index.equals(index):
            found[name] = value.reset_index(drop=True)
        elif index.is_unique and index.isin(value.index).all():
            found[name] = value.loc[index].reset_index(drop=True)
    return found


def context_in_floats(context: dict[str, Any], code: Sequence[str]) -> dict[str, Any]:
    """Convert the context's NumPy integers to floats, if multiplied: others may be indices."""
    floats = dict(context)
    for name, value in context.items():
        word = re.escape(name)
        multiplied = re.compile(rf"^{word}$|(?<![\w.]){word}\s*\*|\*\s*{word}(?![\w.\[])")
        kind = getattr(getattr(value, "dtype", None), "kind", None)
        if kind in ("i", "u") and any(map(multiplied.search, code)):
            floats[name] = value.astype(np.float64)
    return floats
