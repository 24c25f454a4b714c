"""The variance of a formula's response: as given, times that of a generalised linear model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._checks import as_numbers
from ..._errors import InvalidInputError
from ..._frozen import Frozen, changed
from ..._portable import Portable
from ..._stored import stored
from ..._tables.names import Names, preview
from ..._types import Array
from ..family import predictor_variances
from ..guess import Guess


@stored("response", "given per_row family guess coefficients")
class Response(Frozen):
    """What `from_formula` was told besides the formula and the table.

    Attributes:
        given: Holds the variance, if it is a number or a function.
        per_row: Whether the variance was a value for each row.
        coefficients: The guess, by column name.
    """

    given: Portable
    per_row: bool
    family: str | None
    guess: Guess | None
    coefficients: Mapping[str, float]

    def __init__(
        self, family: str | None = None, guess: Guess | None = None, columns: Names = ()
    ) -> None:
        named = {} if guess is None else dict(zip(columns, guess.values, strict=True))
        self._set(given=Portable(), per_row=False, family=family, guess=guess, coefficients=named)

    def with_variance(self, variance: Any) -> "Response":
        per_row = False
        if variance is not None and not callable(variance):
            numbers = as_numbers(variance, "variance")
            per_row = numbers.ndim > 0
            variance = None if per_row else float(numbers)
        given = Portable({} if variance is None else {"variance": variance})
        return changed(self, given=given, per_row=per_row)

    @property
    def is_default(self) -> bool:
        return not (self.given or self.per_row or self.family)

    def predictor(self, X: Array, columns: Names) -> Array:
        return np.asarray(X @ np.array([self.coefficients[name] for name in columns]))

    def variances(self, X: Array, columns: Names, given: Array | float = 1.0) -> Array:
        """The variance of each row: the given one, times the family's."""
        if self.family is None or self.guess is None:
            return np.full(len(X), given)
        return given * predictor_variances(self.family, self.predictor(X, columns))

    def recoded(
        self, lead: "Response", old: tuple[Array, Names], new: tuple[Array, Names]
    ) -> "Response":
        """The response once its rows and their column names have the coding of `lead`.

        A guess means something else in each coding, so the leading one must be meant here too:
        by the same values, or by the same predictions.
        """
        if self.guess is None:
            return self
        if missing := [name for name in new[1] if name not in lead.coefficients]:
            raise InvalidInputError(
                f"The first table's theta has no value for {preview(missing)}. Make candidates "
                "from one table with all levels, and the others with candidates.at(frame)."
            )
        if not (
            self.coefficients.items() <= lead.coefficients.items()
            or np.allclose(self.predictor(*old), lead.predictor(*new))
        ):
            raise InvalidInputError(
                "The two differ in theta and in their coding, so it is unclear what theta means. "
                "Use candidates.at(frame), or give both the same theta."
            )
        return changed(self, guess=lead.guess, coefficients=lead.coefficients)

    def agrees(self, other: "Response", variance: bool) -> bool:
        """Whether both are one model, and if asked with one variance."""
        same = self.per_row == other.per_row and (
            self.given.get("variance", 1) == other.given.get("variance", 1)
        )
        model = (self.family, self.coefficients) == (other.family, other.coefficients)
        return model and (same or not variance)
