"""Linearising a nonlinear mean around a guess of its parameters."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..._checks import as_numbers, as_vector, is_pandas
from ..._errors import InvalidInputError
from ..._frozen import freeze
from ..._types import Array
from ..alignment import aligned, aligned_square, axis_lookup, is_labelled
from ..lookup import Lookup
from ..names import Names, as_names, axis_names
from ..noise import Noise, as_covariance
from ..stack import Stack
from .derivatives import Evaluate
from .jacobian import FEW_DIGITS, jacobian

_WORST_ERROR = 1e-2  # of a derivative, relative to the largest one of its parameter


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

    centre, index = _means(mean, items, lambda: pack(guess.copy()))
    count, responses = centre.shape
    if responses == 1 and is_labelled(points) and is_pandas(covariance, "Series"):
        covariance = aligned(covariance, axis_lookup(points.index, "point"), "covariance")
    noise = _noise(covariance, items, responses, index if responses > 1 else None)

    def evaluate(column: int, rows: Array, arguments: Array) -> Array:
        values = np.full((len(rows), responses), np.nan)
        for slot, (row, argument) in enumerate(zip(rows.tolist(), arguments, strict=True)):
            moved = guess.copy()
            moved[column] = argument
            with suppress(Exception):  # the step left the domain, and `mean` may say so in any way
                value = np.asarray(aligned(mean(items[row], pack(moved)), index, "The mean"))
                if value.dtype.kind != "c":
                    values[slot] = value.reshape(responses)
        return values

    with np.errstate(all="ignore"):
        functions: list[Evaluate] = [partial(evaluate, column) for column in range(len(guess))]
        slopes, errors, rough = jacobian(functions, guess, centre)
    named = parameters or range(len(guess))
    if (errors > _WORST_ERROR).any():
        column, row = np.argwhere(errors > _WORST_ERROR)[0].tolist()
        raise InvalidInputError(
            f"mean has no derivative in parameter {named[column]!r} at point {row} ({items[row]}): "
            f"it has a kink, a jump or the edge of its domain at {guess[column]}, or too few "
            "correct digits. Move the guess, leave the point out, or compute it more accurately."
        )
    worst = np.maximum(errors.max(axis=1), rough)
    if worst.max() > FEW_DIGITS:
        warnings.warn(
            f"mean is noisy: its derivatives in parameter {named[int(worst.argmax())]!r} have few "
            f"correct digits, with a relative error of {worst.max():.0e} or more. If it calls a "
            "solver, tighten the tolerances, as in solve_ivp(..., rtol=1e-8, atol=1e-10).",
            stacklevel=3,
        )
    X = np.ascontiguousarray(slopes.reshape(len(guess), -1).T)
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


def _means(
    mean: Callable[[Any, Any], Any], items: list[Any], guess: Callable[[], Any]
) -> tuple[Array, Lookup | None]:
    """The responses at each point, and their names if they come as a Series."""
    values: list[Array] = []
    index = None
    for row, point in enumerate(items):
        what, value = f"The mean at point {row}", mean(point, guess())
        if row == 0 and is_pandas(value, "Series"):
            index = axis_lookup(value.index, "response")
        length = len(values[0]) if values else None
        values.append(as_vector(aligned(value, index, what), what, length))
    if values[0].size == 0:
        raise InvalidInputError("mean returns no response. It must return a number or a vector.")
    return np.array(values), index


def _noise(covariance: Any, items: list[Any], responses: int, index: Lookup | None) -> Noise | None:
    def checked(value: Any, rows: int, what: str) -> Noise:
        return Noise.of(as_covariance(aligned_square(value, index, what), rows, what), rows, what)

    if covariance is None:
        return None
    if callable(covariance):
        each = [
            checked(covariance(point), responses, f"The covariance at point {row}")
            for row, point in enumerate(items)
        ]
        return Noise.concatenate(each, [responses] * len(items))
    given = as_numbers(covariance, "covariance")
    covariance = covariance if is_labelled(covariance) else given
    if responses == 1 and given.ndim == 1 and given.size > 1:
        return checked(given, len(items), "covariance")
    return checked(covariance, responses, "covariance").repeated(len(items))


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
