"""A guess of the parameters, and the form in which a user's functions expect it."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .._checks import as_vector, is_pandas
from .._errors import InvalidInputError
from .._frozen import Frozen, changed
from .._stored import stored
from .._tables.alignment import by_parameter
from .._tables.names import Names, axis_names, preview
from .._types import Array


@stored("guess", "values form keys")
class Guess(Frozen):
    """θ as a vector, with the way back to the array, number, dict or Series that was given.

    Attributes:
        keys: Those of a dict, or the index of a Series.
    """

    values: Array
    form: str
    keys: Any

    def __init__(self, theta: Any) -> None:
        mapping = isinstance(theta, Mapping)
        values = as_vector(list(theta.values()) if mapping else theta, "theta")
        if values.size == 0:
            raise InvalidInputError("theta is empty. It needs a guess for each parameter.")
        if mapping:
            self._set(values=values, form="dict", keys=tuple(theta))
        elif is_pandas(theta, "Series"):
            self._set(values=values, form="series", keys=theta.index.copy())
        else:
            self._set(values=values, form="array" if np.ndim(theta) else "number", keys=None)

    @classmethod
    def of(cls, theta: Any, parameters: Names) -> Self:
        """Read a guess for parameters that have their names and their order already."""
        self = cls(by_parameter(theta, parameters, "theta"))
        if len(self.values) != len(parameters):
            raise InvalidInputError(
                f"theta has length {len(self.values)}, but needs a value for each of the "
                f"{len(parameters)} parameters: {preview(parameters)}."
            )
        return self

    @property
    def names(self) -> Names | None:
        names: Names | None = axis_names(self.keys) if self.form == "series" else self.keys
        return names

    @property
    def sizes(self) -> Array:
        """The scale of each parameter: its absolute value, or 1 for a zero."""
        return np.where(self.values == 0, 1.0, abs(self.values))

    def moved_to(self, theta: Array) -> Self:
        return changed(self, values=theta.copy())

    def as_given(self) -> Any:
        """Return a copy of the values in the user's form."""
        return self.packed(self.values.copy())

    def packed(self, values: Array) -> Any:
        """Put other values into the user's form. The receiver may write to them."""
        if self.form == "array":
            return values
        if self.form == "dict":
            return dict(zip(self.keys, values, strict=True))
        if self.form == "number":
            return values[0]
        import pandas

        return pandas.Series(values, index=self.keys)

    def agrees(self, other: "Guess") -> bool:
        return np.array_equal(self.values, other.values)
