"""The experiments that a formula makes of a table, through formulaic."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._errors import InvalidInputError, needs_extra, warn
from ..._linalg import dense
from ..._tables.alignment import aligned, axis_lookup
from ..._tables.names import axis_names, preview
from ..._tables.settings import points_of, read_table
from ..._types import Array, Frame
from ..family import check_family, require_information
from ..guess import Guess
from ..matrices import read_rows
from ..model import ModelOutput
from ..stack import Stack
from .coding import Coding, explained
from .origin import Origin
from .response import Response

_LARGEST = 1e150  # entry: the information holds sums of squares
_SAMPLE = 1000  # rows


def read_formula(
    formula: Any,
    frame: Any,
    variance: Any,
    context: Mapping[str, Any] | None,
    family: Any,
    theta: Any,
) -> ModelOutput:
    """All that lies behind `Candidates.from_formula`."""
    with needs_extra("tables", "Candidates.from_formula"):
        import formulaic  # noqa: F401

    check_family(family)
    if family is None and theta is not None:
        raise InvalidInputError(
            "theta has no effect on a linear model. Give a family too; or, for a function of the "
            "parameters, pass theta to candidates.gradient."
        )
    settings = read_table(frame, "Candidates.from_formula")
    with explained(formula, settings):
        X, coding = Coding.fit(formula, settings, context or {})
    if family not in (None, "gamma") and theta is None:
        raise InvalidInputError(
            f"A {family} model needs theta, a guess for each of {preview(coding.columns)}."
        )
    try:
        guess = None if theta is None else Guess.of(theta, coding.columns)
    except InvalidInputError as error:
        raise InvalidInputError(
            f"{error} For runs in the coding of other candidates, use candidates.at(frame)."
        ) from None
    response = Response(family, guess, coding.columns).with_variance(variance)
    found = coded(X, coding.changed(response=response), settings, variance)
    _warn_of_vanishing(X, coding)
    if guess is not None:
        require_information(family, response.predictor(X, coding.columns))
    return found


def coded(X: Array, coding: Coding, settings: Frame, variance: Any) -> ModelOutput:
    """The experiments with that model matrix."""
    if callable(variance):
        variance = [variance(point) for point in points_of(settings)]
    variance = aligned(variance, axis_lookup(settings.index, "row"), "variance")
    what = f"The model matrix of {coding.formula!r}"
    stack, names, parameters = read_rows(
        X, variance, None, axis_names(settings.index), coding.columns, what
    )
    _require_squares(stack.X, coding)
    if coding.response.guess is not None:
        given = 1.0 if stack.noise is None else stack.noise.covariance
        variances = coding.response.variances(X, coding.columns, given)
        stack = Stack.of_rows(stack.X, stack.offsets, variances)
    return ModelOutput(stack, names, parameters, settings, Origin.of(coding))


def _warn_of_vanishing(X: Array, coding: Coding) -> None:
    """Warn of a tiny column. It is no error, since a table joined later may have larger values."""
    sample = abs(X[:: len(X) // _SAMPLE + 1]).max(axis=0)  # clears most columns at little cost
    small = np.flatnonzero(sample < 1 / _LARGEST)
    for column, size in zip(small, abs(X[:, small]).max(axis=0), strict=True):
        if not 0 < size < 1 / _LARGEST:
            continue
        warn(
            f"The term {coding.columns[column]} is at most {size:.3g}, which may count as "
            "zero once it is squared. Shift or rescale its factor.",
        )


def _require_squares(X: Array, coding: Coding) -> None:
    if max(X.max(), -X.min()) > _LARGEST:
        sizes = abs(dense(X)).max(axis=0)
        raise InvalidInputError(
            f"The term {coding.columns[np.argmax(sizes)]} reaches {sizes.max():.3g}, which is too "
            "large to square in double precision. Shift or rescale its factor, as in "
            "exp((a - 400) / 100)."
        )
