"""Linearising a nonlinear mean around a guess of its parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._checks import as_numbers, as_vector, is_pandas
from .._errors import InvalidInputError
from .._frozen import freeze
from .._types import Array
from .derivatives import derivative
from .names import Names, as_names, axis_names
from .noise import Noise, as_covariance
from .stack import Stack

_WORST_ERROR = 1e-2  # of a derivative, relative to the largest one of its parameter and response


def read_model(
    mean: Callable[[Any, Any], Any], points: Any, theta: Any, covariance: Any, parameters: Any
) -> tuple[Stack, Names | None, Names | None, Any]:
    """The stack, names, parameter names and settings behind `Candidates.from_model`."""
    if not callable(mean):
        raise InvalidInputError(f"mean must be a function mean(point, theta), not {mean!r}.")
    items = _points(points)
    guess, labels, pack = _theta(theta)
    parameters = labels if parameters is None else parameters
    if parameters is not None:
        parameters = as_names(parameters, len(guess), "parameters")

    centre = _means(mean, items, lambda: pack(guess.copy()))
    count, responses = centre.shape
    noise = _noise(covariance, items, responses)

    def evaluate(column: int, rows: Array, arguments: Array) -> Array:
        values = np.full((len(rows), responses), np.nan)
        for slot, (row, argument) in enumerate(zip(rows.tolist(), arguments, strict=True)):
            moved = guess.copy()
            moved[column] = argument
            try:
                value = np.asarray(mean(items[row], pack(moved)))
            except (ArithmeticError, ValueError):  # the step left the domain
                continue
            if value.dtype.kind != "c":
                values[slot] = value.ravel()
        return values

    X = np.empty((count * responses, len(guess)))
    for column, name in enumerate(parameters or range(len(guess))):
        with np.errstate(all="ignore"):
            slopes, errors = derivative(partial(evaluate, column), guess[column], centre)
        unreliable = errors > _WORST_ERROR * abs(slopes).max(axis=0)
        if unreliable.any():
            row = int(unreliable.any(axis=1).argmax())
            raise InvalidInputError(
                f"mean has no derivative in parameter {name!r} at point {row} ({items[row]}): it "
                f"has a kink, a jump or the edge of its domain at {guess[column]}, or too few "
                "correct digits. Move the guess, or leave the point out."
            )
        X[:, column] = slopes.ravel()
    names = axis_names(points.index) if is_pandas(points, "DataFrame") else None
    stack = Stack(X, responses * np.arange(count + 1, dtype=np.int64), noise)
    return stack, names, parameters, _settings(points, items)


def _points(points: Any) -> list[Any]:
    if is_pandas(points, "DataFrame"):
        items = [row for _, row in points.copy().iterrows()]
    elif isinstance(points, np.ndarray) and points.ndim:
        items = list(freeze(np.array(points, np.float64 if points.dtype.kind == "f" else None)))
    elif np.iterable(points) and not isinstance(points, str | Mapping):
        items = list(points)
    else:
        items = []
    if not items:
        raise InvalidInputError("points must be a list, array or DataFrame of one point or more.")
    return items


def _theta(theta: Any) -> tuple[Array, Any, Callable[[Array], Any]]:
    """The guess as a vector, its labels, and the way back to the form that the user gave."""
    guess = as_vector(list(theta.values()) if isinstance(theta, Mapping) else theta, "theta")
    if guess.size == 0:
        raise InvalidInputError("theta is empty. It needs a guess for each parameter.")
    if isinstance(theta, Mapping):
        return guess, list(theta), lambda values: dict(zip(theta, values, strict=True))
    if is_pandas(theta, "Series"):
        return guess, axis_names(theta.index), partial(theta.__class__, index=theta.index)
    return guess, None, (lambda values: values) if np.ndim(theta) else (lambda values: values[0])


def _means(mean: Callable[[Any, Any], Any], items: list[Any], guess: Callable[[], Any]) -> Array:
    values: list[Array] = []
    for row, point in enumerate(items):
        length = len(values[0]) if values else None
        values.append(as_vector(mean(point, guess()), f"The mean at point {row}", length))
    if values[0].size == 0:
        raise InvalidInputError("mean returns no response. It must return a number or a vector.")
    return np.array(values)


def _noise(covariance: Any, items: list[Any], responses: int) -> Noise | None:
    def checked(value: Any, rows: int, what: str) -> Noise:
        return Noise.of(as_covariance(value, rows, what), rows, what)

    if covariance is None:
        return None
    if callable(covariance):
        each = [
            checked(covariance(point), responses, f"The covariance at point {row}")
            for row, point in enumerate(items)
        ]
        return Noise.concatenate(each, [responses] * len(items))
    given = as_numbers(covariance, "covariance")
    if responses == 1 and given.ndim == 1 and given.size > 1:
        return checked(given, len(items), "covariance")
    return checked(given, responses, "covariance").repeated(len(items))


def _settings(points: Any, items: list[Any]) -> Any:
    try:
        import pandas
    except ImportError:
        return None
    if is_pandas(points, "DataFrame"):
        return points.copy()
    if isinstance(items[0], Mapping) or hasattr(items[0], "_fields"):
        return pandas.DataFrame(items)
    if all(isinstance(item, tuple | list) or getattr(item, "ndim", 0) == 1 for item in items):
        return pandas.DataFrame([list(item) for item in items]).add_prefix("x")
    name = points.name if is_pandas(points, "Series") and points.name is not None else "x"
    return pandas.Series(items, name=name).to_frame().copy()
