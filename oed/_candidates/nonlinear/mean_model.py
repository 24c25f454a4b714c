"""Linearising a nonlinear mean around a guess of its parameters."""

import copy
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from ..._checks import is_pandas
from ..._errors import InvalidInputError, warn
from ..._frozen import changed
from ..._linalg import dense
from ..._portable import Portable
from ..._regions.domain import Domain
from ..._scalars import as_flag
from ..._stored import stored
from ..._tables.alignment import aligned, axis_lookup, is_labelled
from ..._tables.names import Names, as_names, axis_names
from ..._tables.settings import points_of
from ..._types import Array, Frame
from ..family import check_family, mean_variances, shift_slopes
from ..guess import Guess
from ..interpolated_rows import InterpolatedRows, sample_rows
from ..model import Model, ModelOutput
from ..noise import Noise, scaled_noise
from ..point_model import REPEATED, PointModel
from ..row_function import PointRows, RegionRows, RememberedRows
from ..stack import Stack
from .calls import calls_shown
from .covariances import read_noise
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
        tuning: For a slow mean on a region, the `Kernel.tuning` that interpolates its rows.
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
        self, points: Any, covariance: Any, table: Frame | None = None, domain: Domain | None = None
    ) -> ModelOutput:
        """Linearise the mean at some points, which may have been read from a `table`.

        Args:
            domain: The region that the points discretise. A slow mean gets fewer points of it.
        """
        with calls_shown():
            settings, items = read_points(points, self.vectorized)
            mean = self.mean_at(items)
            mean.check_pointwise()
            is_even = (mean.lengths == mean.lengths[0]).all()
            if mean.is_slow and is_even and domain is not None and domain.continuous.any():
                slow = changed(self, is_slow=True)
                return slow.sampled_on(domain, domain.coordinates(table), mean.centre, covariance)
            return self._linearised(mean, points, settings, covariance, table)

    def sampled_on(self, domain: Domain, grid: Array, means: Array, covariance: Any) -> ModelOutput:
        """Linearise at as few points as it takes to interpolate the rows; see `sample_rows`."""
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
        self, mean: Mean, points: Any, settings: Any, covariance: Any, table: Frame | None
    ) -> ModelOutput:
        labelled = points if table is None else table
        is_single = (mean.lengths == 1).all()
        if is_single and is_labelled(labelled) and is_pandas(covariance, "Series"):
            covariance = aligned(covariance, axis_lookup(labelled.index, "point"), "covariance")
        noise, per_point = read_noise(covariance, mean)
        slopes, largest = self._slopes(mean)
        stack = self._stacked(mean, slopes, largest, noise)

        kept = {name: value for name, value in self.given.items() if name != "covariance"}
        if covariance is not None and not per_point:
            kept["covariance"] = covariance if callable(covariance) else copy.deepcopy(covariance)
        form = Form.of(points, settings, mean.points)
        model = changed(self, per_point=per_point, is_slow=mean.is_slow, tuning=None)
        if self.largest is None:  # these are its first points
            kept |= {"form": self.given.get("form", form), "sample": mean.sample.points}
            model = changed(model, sampled=mean.sample.centre, largest=largest)
        model = changed(model, given=Portable(kept)).covering([form])
        names = axis_names(labelled.index) if is_pandas(labelled, "DataFrame") else None
        settings = settings if table is None else table
        return ModelOutput(stack, names, self.parameters, settings, model)

    def _slopes(self, mean: Mean) -> tuple[Array, Array]:
        """Return the slopes by parameter, point and response, and the `largest` ones."""
        names = self.parameters or range(len(self.guess.values))
        known = None if self.largest is None else _resized(self.largest, mean.centre.shape[1])
        if "jacobian" in self.given:
            is_trusted = mean.is_slow and known is not None  # it has passed at the first points
            slopes = supplied_slopes(self.given["jacobian"], mean, names, is_trusted=is_trusted)
        else:
            found = differentiate(mean, known)
            found.check(
                "mean",
                names,
                self.guess.values,
                lambda row: f" at point {row} ({one(mean.points, row)})",
            )
            slopes = found.slopes
        return slopes, abs(slopes).max(axis=1) if known is None else known

    def _stacked(self, mean: Mean, slopes: Array, largest: Array, noise: Noise | None) -> Stack:
        """Make a row of each response's slopes, and multiply its variance by the family's."""
        is_measured, shifts = mean.is_measured, None
        if self.family is not None:
            means = np.where(is_measured, mean.centre, 1.0)  # which every family allows
            variances, slopes = mean_variances(self.family, means, slopes, largest)
            noise = scaled_noise(noise, variances[is_measured])
            shifts = shift_slopes(self.family, means[is_measured])
        X = slopes.reshape(len(slopes), -1).T
        X = np.ascontiguousarray(X if is_measured.all() else X[is_measured.ravel()])
        offsets = np.append(0, np.cumsum(mean.lengths, dtype=np.int64))
        return Stack(X, offsets, noise, shifts=shifts)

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
            return self._linearised(self.mean_at(items), given, settings, covariance, None).stack

        is_plain = self.family is None and "covariance" not in self.given
        exact = RememberedRows(domain, points, stack, evaluate, 1.0 if is_plain else None)
        return InterpolatedRows(exact, self.tuning) if self.is_slow else exact

    def with_guess(self, theta: Array) -> "MeanModel":
        """The same model, linearised elsewhere."""
        self._require_whole("from_model", ("covariance",))
        moved = changed(self, guess=self.guess.moved_to(theta))
        sampled = moved.mean_at(self.given["sample"]).centre
        return changed(moved, sampled=sampled, largest=None, tuning=None)

    def _require_repeatable(self, covariance: Any) -> None:
        self._require_whole("from_model", () if covariance is None else ("covariance",))
        if covariance is None and self.per_point:
            raise InvalidInputError(
                "The covariance was given point by point, so it is unknown at other settings. "
                "Pass variance to `at`, or give from_model a function of the point."
            )
        again, before = self.mean_at(self.given["sample"]).centre, self.sampled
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
        mean = self.mean_at(self.given["sample"])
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

    def mean_at(self, items: Any) -> Mean:
        """Evaluate the mean at the guess, for points as `read_points` returns them."""
        kind = VectorisedMean if self.vectorized else Mean
        width = 0 if self.sampled is None else self.sampled.shape[1]
        return kind(self.given["mean"], items, self.guess, width, self.is_slow)


def _resized(largest: Array, width: int) -> Array:
    """Cut or pad the slopes, for points with another number of responses."""
    resized = np.zeros((len(largest), width))
    resized[:, : largest.shape[1]] = largest[:, :width]
    return resized


def _equal(first: Any, second: Any) -> bool:
    first, second = (dense(v) if sparse.issparse(v) else v for v in (first, second))
    return np.array_equal(first, second)
