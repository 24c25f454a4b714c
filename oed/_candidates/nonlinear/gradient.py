"""The gradient of functions of the parameters, for the delta method."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._checks import as_vector
from ..._errors import InvalidInputError
from ..._tables.names import Names
from ..._types import Array
from ..guess import Guess
from .jacobian import differentiate
from .mean import Mean


class Differentiated(NamedTuple):
    """A function of θ, with its gradient at a guess as a matrix."""

    function: Callable[[Any], Any]
    guess: Guess
    slopes: Array


def gradient(f: Callable[[Any], Any], guess: Guess, names: Names) -> Array:
    """A row per parameter and a column per value of `f`; a vector if `f` returns a number."""
    if not callable(f):
        raise InvalidInputError(f"f must be a function f(theta), not {f!r}.")

    def values(_: None, theta: Any) -> Any:
        value = f(theta)
        return list(value.values()) if isinstance(value, Mapping) else value

    value = values(None, guess.as_given())
    if as_vector(value, "f at theta").size == 0:
        raise InvalidInputError("f returns nothing. It must return a number or a vector.")
    found = differentiate(Mean(values, [None], guess))
    found.check("f", names, guess.values, lambda _: "")
    return found.slopes[:, 0] if np.ndim(value) else found.slopes[:, 0, 0]
