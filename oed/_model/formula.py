"""The model matrix of a formula, through formulaic."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import is_pandas
from .._errors import InvalidInputError, needs_extra
from .names import Names, axis_names
from .rows import read_rows
from .stack import Stack


def read_formula(
    formula: Any, frame: Any, variance: Any, context: Mapping[str, Any] | None
) -> tuple[Stack, Names | None, Names | None, Any]:
    """The stack, names, parameter names and settings behind `Candidates.from_formula`."""
    with needs_extra("tables", "Candidates.from_formula"):
        import formulaic
        import pandas

    try:
        settings = frame.copy() if is_pandas(frame, "DataFrame") else pandas.DataFrame(frame).copy()
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"frame must be a DataFrame or its columns ({error}).") from None
    if len(settings) == 0 or not settings.columns.is_unique:
        raise InvalidInputError("frame needs at least one row, and a name of its own per column.")

    try:
        parsed = formulaic.Formula(formula)
        parsed = getattr(parsed, "rhs", parsed)  # a design comes before any response
        factors = _factors(parsed, settings)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Otherwise a value outside the stated levels is coded like the first level.
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            matrix = parsed.get_model_matrix(
                factors, context=context or {}, na_action="raise", output="numpy"
            )
        parameters = matrix.model_spec.column_names
    except InvalidInputError:
        raise
    except Exception as error:  # formulaic runs the user's code, which may raise anything
        raise InvalidInputError(
            f"The formula {formula!r} cannot be evaluated on the columns "
            f"{list(settings.columns)}: {error}"
        ) from error
    names = axis_names(settings.index)
    what = f"The model matrix of {formula!r}"
    return *read_rows(np.asarray(matrix), variance, None, names, parameters, what), settings


def _factors(parsed: Any, settings: Any) -> Any:
    """The frame to evaluate: complete where the formula reads it, with numbers as float64."""
    if not all(hasattr(term, "factors") for term in parsed):
        raise InvalidInputError("A design needs a formula of one part, without |.")
    code = [factor.expr for term in parsed for factor in term.factors]
    factors = settings.reset_index(drop=True)
    for name, column in list(factors.items()):
        word = re.compile(rf"(?<![\w.]){re.escape(str(name))}(?![\w(])")
        uses = [text for text in code if word.search(text)]
        if uses and column.isna().any():
            row = int(column.isna().to_numpy().argmax())
            raise InvalidInputError(
                f"Factor {name!r} has no value in row {row} of the frame. Fill it in or remove "
                "the row."
            )
        # Powers of integers overflow without a word. Levels keep their type, for their names.
        if uses and column.dtype.kind in "iuf" and not any("C(" in text for text in uses):
            factors[name] = column.astype(np.float64)
    return factors
