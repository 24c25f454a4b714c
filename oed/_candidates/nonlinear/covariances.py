"""Reading the `covariance` of `Candidates.from_model`: shared, by point, or from a function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._checks import as_numbers, is_pandas
from ..._errors import InvalidInputError
from ..._tables.alignment import aligned, aligned_square, is_labelled
from ..._types import Array
from ..noise import Noise, as_covariance
from .mean import Mean, VectorisedMean


def read_noise(covariance: Any, mean: Mean) -> tuple[Noise | None, bool]:
    """Return the noise of all responses, and whether it was given as a value for each point."""
    if covariance is None:
        return None, False
    if callable(covariance):
        return _from_function(covariance, mean), False
    count, responses = len(mean.lengths), int(mean.lengths.max())
    given = as_numbers(covariance, "covariance")
    if (mean.lengths != responses).any():
        if given.ndim:
            raise InvalidInputError(
                f"The points have from {mean.lengths.min()} to {responses} responses, so they "
                "cannot share a covariance. Give one variance, or a function of the point."
            )
        return Noise.of(as_covariance(given, 1, "covariance"), mean.lengths.sum(), ""), False
    covariance = covariance if is_labelled(covariance) else given
    if responses == 1 and given.ndim == 1 and given.size > 1:
        return _checked(given, count, "covariance", mean), True
    return _checked(covariance, responses, "covariance", mean).repeated(count), False


def _from_function(function: Callable[[Any], Any], mean: Mean) -> Noise | None:
    values = _covariances(function, mean)
    if isinstance(values, np.ndarray):
        responses = mean.centre.shape[1]

        def locate(row: int) -> str:
            return f"point {row // responses}"

        return Noise(as_covariance(values, values.size, "The covariance", locate))
    lengths = mean.lengths.tolist()
    each = [
        _checked(value, length, f"The covariance at point {row}", mean) if length else None
        for row, (value, length) in enumerate(zip(values, lengths, strict=True))
    ]
    return Noise.concatenate(each, lengths)


def _checked(value: Any, rows: int, what: str, mean: Mean) -> Noise:
    """Read the covariance of so many rows, by the responses' labels if they have any."""
    index = mean.indices.get(rows) if rows > 1 else None
    return Noise.of(as_covariance(aligned_square(value, index, what), rows, what), rows, what)


def _covariances(function: Callable[[Any], Any], mean: Mean) -> list[Any] | Array:
    """One for each point; or, where all are variances, a vector with one for each response."""
    count, responses = mean.centre.shape
    if not isinstance(mean, VectorisedMean):
        return [function(point) for point in mean.points]
    values = function(mean.points)
    if is_pandas(values, "DataFrame"):
        values = aligned(values, mean.indices[responses], "The covariance", axis=1)
    values = as_numbers(values, "The covariance")
    if values.shape == (count, responses, responses):
        return list(values)
    if values.shape not in ((), (count,), (count, responses)):
        raise InvalidInputError(
            f"With vectorized=True, covariance gets all {count} points, and must return a "
            f"variance, a row of variances or a matrix for each, not shape {values.shape}."
        )
    return np.broadcast_to(values.T, (responses, count)).T.ravel()
