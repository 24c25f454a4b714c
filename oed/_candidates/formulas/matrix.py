"""From a formula's terms to its model matrix.

This module needs formulaic and pandas, so it is imported where it is used.
"""

import ast
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor, Term

from ..._errors import InvalidInputError
from .evaluation import Evaluation, width
from .size import require_room

_LITERAL = Factor.EvalMethod.LITERAL


def model_matrix(
    terms: Sequence[Term],
    evaluation: Evaluation,
    levels: Mapping[str, list[Any]],
    rows: int,
    first: bool,
) -> Any:
    """formulaic's matrix with its spec. The `first` table is the one that a formula came with."""
    values = factor_values(terms, evaluation)
    widths = {text: width(value, len(levels.get(text, ()))) for text, value in values.items()}
    texts = [[f.expr for f in term.factors if f.eval_method is not _LITERAL] for term in terms]
    require_room(texts, widths, rows, first)
    return encoded(terms, values, levels, rows)


def factor_values(terms: Sequence[Term], evaluation: Evaluation) -> dict[str, Any]:
    """By each factor's text."""
    factors = {f.expr: f for term in terms for f in term.factors if f.eval_method is not _LITERAL}
    return {text: evaluation.value(factor) for text, factor in factors.items()}


def encoded(
    terms: Sequence[Term], values: Mapping[str, Any], levels: Mapping[str, list[Any]], rows: int
) -> Any:
    """formulaic's matrix of factors that have these values."""
    ready = {text: Factor(text, eval_method="lookup") for text in values}
    formula = Formula(
        [Term([ready.get(f.expr, f) for f in term.factors]) for term in terms], _ordering="none"
    )
    known = {k: (Factor.Kind.CATEGORICAL, {"categories": list(v)}) for k, v in levels.items()}
    spec = ModelSpec(formula=formula, na_action="raise", output="numpy", encoder_state=known)
    with warnings.catch_warnings():
        # Otherwise a value outside the stated levels is coded like the first level.
        warnings.simplefilter("error", DataMismatchWarning)
        matrix = spec.get_model_matrix(pandas.DataFrame(index=range(rows)), context=values)
    _require_multipliers(matrix.model_spec)
    return matrix


def _require_multipliers(spec: Any) -> None:
    """formulaic multiplies by 4 in `0 + 2:oil`."""
    for term, parts, _ in spec.structure:
        numbers = [ast.literal_eval(f.expr) for f in term.factors if f.eval_method is _LITERAL]
        if any(part.scale != math.prod(numbers) for part in parts):
            raise InvalidInputError(
                f"The term {term} multiplies categories by a number. Leave the number out, or put "
                "it with a numeric factor, as in I(2 * x):oil."
            )
