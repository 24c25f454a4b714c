"""The model matrix of a formula, through formulaic."""

from collections.abc import Mapping
from typing import Any

from ..._checks import is_pandas
from ..._errors import InvalidInputError, needs_extra
from ..alignment import aligned, axis_lookup
from ..names import Names, axis_names
from ..rows import read_rows
from ..stack import Stack
from .coding import Coding, explained
from .origin import Origin


def read_formula(
    formula: Any, frame: Any, variance: Any, context: Mapping[str, Any] | None
) -> tuple[Stack, Names | None, Names | None, Any, Origin]:
    """The stack, names, parameter names, settings and origin behind `Candidates.from_formula`."""
    with needs_extra("tables", "Candidates.from_formula"):
        import formulaic  # noqa: F401
        import pandas

    try:
        settings = frame.copy() if is_pandas(frame, "DataFrame") else pandas.DataFrame(frame).copy()
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"frame must be a DataFrame or its columns ({error}).") from None
    if len(settings) == 0 or not settings.columns.is_unique:
        raise InvalidInputError("frame needs at least one row, and a name of its own per column.")

    with explained(formula, settings):
        X, coding = Coding.fit(formula, settings, context or {})
    names = axis_names(settings.index)
    variance = aligned(variance, axis_lookup(settings.index, "row"), "variance")
    what = f"The model matrix of {formula!r}"
    return *read_rows(X, variance, None, names, coding.columns, what), settings, Origin.of(coding)
