"""The checks of single arguments: numbers, counts and flags.

Each takes the `requirement` that an error states, such as "tol must be a number between 0 and 1".
"""

import math
from numbers import Real
from typing import TypeGuard

import numpy as np

from ._errors import InvalidInputError


def is_number(value: object) -> TypeGuard[float]:
    """Whether it is one real number. True and False are not, since they are never meant as one."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_count(value: object, least: float = 1, most: float = math.inf) -> TypeGuard[float]:
    """Whether it is a whole number in that range, of any type: 3.0 is one."""
    return is_number(value) and least <= value <= most and abs(value) < math.inf and value % 1 == 0


def as_count(value: object, requirement: str, least: float = 1, most: float = math.inf) -> int:
    if not is_count(value, least, most):
        raise _refusal(requirement, value)
    return int(value)


def as_number(
    value: object, requirement: str, least: float = -math.inf, most: float = math.inf
) -> float:
    """A number from `least` to `most`, both of which are allowed."""
    if not (is_number(value) and least <= value <= most):
        raise _refusal(requirement, value)
    return float(value)


def as_positive(value: object, requirement: str, below: float = math.inf) -> float:
    """A number strictly between 0 and `below`."""
    if not (is_number(value) and 0 < value < below):
        raise _refusal(requirement, value)
    return float(value)


def as_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _refusal(f"{name} must be True or False", value)
    return bool(value)


def check_choice(name: str, value: object, choices: tuple[str, ...], other: str = "") -> None:
    """Refuse all but these words. `other` tells of any further form that the argument takes."""
    if not isinstance(value, str) or value not in choices:
        raise _refusal(f"{name} must be {' or '.join(map(repr, choices))}{other}", value)


def _refusal(requirement: str, value: object) -> InvalidInputError:
    return InvalidInputError(f"{requirement}, not {value!r}.")
