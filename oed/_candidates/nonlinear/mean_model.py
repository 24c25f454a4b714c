"""Linearising a nonlinear mean around a guess of its parameters."""

import copy
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from ..._checks import as_numbers, is_pandas
from ..._errors import InvalidInputError, warn
from ..._frozen import changed
from ..._linalg import dense
from ..._portable import Portable
from ..._regions.domain import Domain
from ..._scalars import as_flag
from ..._stored import stored
from ..._symmetric import diagonal
from ..._tables.alignment import aligned, aligned_square, axis_lookup, is_labelled
from ..._tables.names import Names, as_names, axis_names
from ..._tables.settings import points_of
from ..._types import Array
from ..family import check_family, mean_variances, shift_slopes
from ..guess import Guess
from ..interpolated_rows import InterpolatedRows, sample_rows
from ..model import Model, ModelOutput
from ..noise import Noise, as_covariance
from ..point_model import REPEATED, PointModel
from ..row_function import PointRows, RegionRows, RememberedRows
from ..stack import Stack
from .calls import calls_shown
from .jacobian import differentiate
from .mean import Mean, VectorisedMean
from .points import Form, one, read_points
from .supplied import supplied_slopes


@stored("mean", "given guess parameters family vectorized per_point sampled largest is_slow tuning")
class MeanModel(PointModel):
    """All that it takes to linearise the mean at further points.

    Attributes:
        given: Holds the mean; also the jacobian and the covariance, if any.
        per_point: Whether the covariance was a value for each point.
        sampled: The mean at the sample of the points.
        largest: The largest slopes at the first points, by parameter and response. Errors at
            further points count against them, since those may all lie where the mean is flat.
        is_slow: Whether the mean was found so, as `Mean` defines it.
        tuning: For a slow mean on a region, that of the `SampledRows` of its rows.
    """

    guess: Guess
    parameters: Names | None
    family: str | None
    per_point: bool = False
    sampled: Array | None = None
    largest: Array | None = None
    is_slow: bool = False
    tuning: Array | None = None

    def __init__(
        self, mean: Any, theta: Any, parameters: Any, family: Any, jacobian: Any, vectorized: Any
    ) -> None:
        given = Portable(mean=mean, **({} if jacobian is None else {"jacobian": jacobian}))
        for name, function in given.items():
            if not callable(function):
                raise InvalidInputError(
                    f"{name} must be a function {name}(point, theta), not {function!r}."
                )
        vectorized = as_flag(vectorized, "vectorized")
        check_family(family)
        guess = Guess(theta)
        parameters = guess.names if parameters is None else parameters
        if parameters is not None:
            parameters = as_names(parameters, len(guess.values), "parameters")
        self._set(
            given=given, guess=guess, parameters=parameters, family=family, vectorized=vectorized
        )

    def linearised(
        self, points: Any, covariance: Any, table: Any = None, domain: Domain | None = None
    ) -> ModelOutput:
        """The experiments at some points, which may have been read from a `table`.

        Args:
            domain: The region that the points discretise. A slow mean gets fewer points of it.
        """
        with calls_shown():
            settings, items = read_points(points, self.vectorized)
            mean = self._mean(items)
            if isinstance(mean, VectorisedMean):
                mean.require_pointwise()
            is_even = (mean.lengths == mean.lengths[0]).all()
            if mean.is_slow and is_even and domain is not None and domain.continuous.any():
                slow = changed(self, is_slow=True)
                return slow.sampled_on(domain, domain.coordinates(table), mean.centre, covariance)
            return self._linearised(mean, points, settings, covariance, table)

    def sampled_on(self, domain: Domain, grid: Array, means: Array, covariance: Any) -> ModelOutput:
        """At as few points as it takes to interpolate the rows; see `sample_rows`."""
        model = self

        def evaluate(points: Array) -> Stack:
            nonlocal model
            table = domain.frame(points)
            if "form" in model.given:
                items = model.given["form"].read(table)[1]
            else:
                items = table if self.vectorized else list(points_of(table))
            output = model.linearised(items, covariance, table)
            assert isinstance(output.made_by, MeanModel)
            assert output.made_by.largest is not None
            slopes = abs(PointRows.of(output.stack).X).max(axis=0).T
            model = changed(output.made_by, largest=np.maximum(output.made_by.largest, slopes))
            return output.stack

        with warnings.catch_warnings(record=True) as caught:
            points, stack, tuning = sample_rows(domain, grid, means, evaluate)
        for warning in caught[:1]:  # each batch would repeat it
            warn(str(warning.message), warning.category)
        model = changed(model, tuning=tuning)
        return ModelOutput(stack, None, self.parameters, domain.frame(points), model)

    def _linearised(
        self, mean: Mean, points: Any, settings: Any, covariance: Any, table: Any
    ) -> ModelOutput:
        items = mean.points
        labelled = points if table is None else table
        is_single = (mean.lengths == 1).all()
        if is_single and is_labelled(labelled) and is_pandas(covariance, "Series"):
            covariance = aligned(covariance, axis_lookup(labelled.index, "point"), "covariance")
        noise, per_point = _noise(covariance, mean)

        named = self.parameters or range(len(self.guess.values))
        known = None if self.largest is None else _resized(self.largest, mean.centre.shape[1])
        if "jacobian" in self.given:
            is_trusted = mean.is_slow and known is not None  # it has passed at the first points
            slopes = supplied_slopes(self.given["jacobian"], mean, named, is_trusted=is_trusted)
        else:
            found = differentiate(mean, known)
            place = lambda row: f" at point {row} ({one(items, row)})"  # noqa: E731
            found.check("mean", named, self.guess.values, place)
            slopes = found.slopes
        largest = abs(slopes).max(axis=1) if known is None else known
        is_measured, shifts = mean.is_measured, None
        if self.family is not None:
            means = np.where(is_measured, mean.centre, 1.0)  # which every family allows
            variances, slopes = mean_variances(self.family, means, slopes, largest)
            noise = scaled_noise(noise, variances[is_measured])
            shifts = shift_slopes(self.family, means[is_measured])

        kept = {name: value for name, value in self.given.items() if name != "covariance"}
        if covariance is not None and not per_point:
            kept["covariance"] = covariance if callable(covariance) else copy.deepcopy(covariance)
        model, form = self, Form.of(points, settings, items)
        if self.largest is None:
            kept |= {"form": self.given.get("form", form), "sample": mean.sample.points}
            model = changed(model, sampled=mean.sample.centre, largest=largest)
        model = changed(model, given=Portable(kept), per_point=per_point, is_slow=mean.is_slow)
        model = changed(model, tuning=None).covering([form])
        X = slopes.reshape(len(named), -1).T
        X = np.ascontiguousarray(X if is_measured.all() else X[is_measured.ravel()])
        stack = Stack(
            X, np.append(0, np.cumsum(mean.lengths, dtype=np.int64)), noise, shifts=shifts
        )
        names = axis_names(labelled.index) if is_pandas(labelled, "DataFrame") else None
        return ModelOutput(
            stack, names, self.parameters, settings if table is None else table, model
        )

    def at(self, settings: Any, variance: Any = None) -> ModelOutput:
        return self.over(None, settings, variance)

    def over(self, domain: Domain | None, settings: Any, variance: Any = None) -> ModelOutput:
        self._require_repeatable(variance)
        table, points = self.given["form"].read(settings)
        covariance = self.given.get("covariance") if variance is None else variance
        return self.linearised(points, covariance, table, domain)

    def rows_on(self, domain: Domain, points: Array, stack: Stack) -> RegionRows:
        def evaluate(new: Array) -> Stack:
            self._require_whole("from_model")
            given = self._points_in(domain, new)
            settings, items = read_points(given, self.vectorized)
            covariance = self.given.get("covariance")
            return self._linearised(self._mean(items), given, settings, covariance, None).stack

        is_plain = self.family is None and "covariance" not in self.given
        exact = RememberedRows(domain, points, stack, evaluate, 1.0 if is_plain else None)
        return InterpolatedRows(exact, self.tuning) if self.is_slow else exact

    def with_guess(self, theta: Array) -> "MeanModel":
        """The same model, linearised elsewhere."""
        self._require_whole("from_model", ("covariance",))
        moved = changed(self, guess=changed(self.guess, values=theta.copy()))
        sampled = moved._mean(self.given["sample"]).centre  # noqa: SLF001  (its own kind)
        return changed(moved, sampled=sampled, largest=None, tuning=None)

    def _require_repeatable(self, covariance: Any) -> None:
        self._require_whole("from_model", () if covariance is None else ("covariance",))
        if covariance is None and self.per_point:
            raise InvalidInputError(
                "The covariance was given point by point, so it is unknown at other settings. "
                "Pass variance to `at`, or give from_model a function of the point."
            )
        again, before = self._mean(self.given["sample"]).centre, self.sampled
        assert before is not None
        if again.shape != before.shape or (abs(again - before) > REPEATED * abs(before)).any():
            raise InvalidInputError(
                "mean no longer gives the values that it gave, perhaps because it reads a variable "
                "that has changed. Call from_model again."
            )

    @property
    def response_names(self) -> Names | None:
        if self.given["mean"] is None or self.given["sample"] is None:
            return None
        mean = self._mean(self.given["sample"])
        labels = mean.indices[mean.lengths.max()]
        return None if labels is None else labels.names

    @property
    def states_variance(self) -> bool:
        return self.per_point or "covariance" in self.given

    def agrees(self, other: Model) -> bool:
        return (
            isinstance(other, MeanModel)
            and self.guess.agrees(other.guess)
            and (self.family, self.per_point) == (other.family, other.per_point)
            and self.given["mean"] == other.given["mean"]
            and _equal(self.given.get("covariance"), other.given.get("covariance"))
        )

    def _mean(self, items: Any) -> Mean:
        kind = VectorisedMean if self.vectorized else Mean
        width = 0 if self.sampled is None else self.sampled.shape[1]
        return kind(self.given["mean"], items, self.guess, width, self.is_slow)


def _resized(largest: Array, width: int) -> Array:
    """For points with another number of responses."""
    resized = np.zeros((len(largest), width))
    resized[:, : largest.shape[1]] = largest[:, :width]
    return resized


def _equal(first: Any, second: Any) -> bool:
    first, second = (dense(v) if sparse.issparse(v) else v for v in (first, second))
    return np.array_equal(first, second)


def _noise(covariance: Any, mean: Mean) -> tuple[Noise | None, bool]:
    """The noise of all responses, and whether it was given as a value for each point."""
    count, responses = len(mean.lengths), int(mean.lengths.max())

    def checked(value: Any, rows: int, what: str) -> Noise:
        index = mean.indices[rows] if responses > 1 and rows > 1 else None
        return Noise.of(as_covariance(aligned_square(value, index, what), rows, what), rows, what)

    if covariance is None:
        return None, False
    if callable(covariance):
        values = _covariances(covariance, mean)
        if isinstance(values, np.ndarray):
            locate = lambda row: f"point {row // responses}"  # noqa: E731
            return Noise(as_covariance(values, values.size, "The covariance", locate)), False
        lengths = mean.lengths.tolist()
        each = [
            checked(value, length, f"The covariance at point {row}") if length else None
            for row, (value, length) in enumerate(zip(values, lengths, strict=True))
        ]
        return Noise.concatenate(each, lengths), False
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
        return checked(given, count, "covariance"), True
    return checked(covariance, responses, "covariance").repeated(count), False


def _covariances(function: Any, mean: Mean) -> list[Any] | Array:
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


def scaled_noise(noise: Noise | None, variances: Array) -> Noise:
    """With each response's variance multiplied, and the correlations kept."""
    if noise is None or not noise.correlated:
        return Noise(variances if noise is None else variances * noise.covariance)
    roots, inverse = diagonal(np.sqrt(variances)), diagonal(1 / np.sqrt(variances))
    return Noise(roots @ noise.covariance @ roots, noise.whitener @ inverse)
