"""How far some responses are from a model's: the deviance, and its linearisation.

Its argument is θ, followed by the coefficients of any fixed shifts. The deviance is a sum of
squared residuals: whitened ones for normal errors, and deviance residuals for a family.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._cached import cached_property
from .._candidates.curves import Curve
from .._candidates.family import deviance_residuals, pearson_residuals, predictor_variances
from .._candidates.noise import Noise
from .._linalg import dense
from .._types import Array, Matrix
from .precision import LinearModel
from .strata import Correlation, Stratum, correlation_of, fixed_columns

_NUDGE = 0.01
_CAP = 500.0  # of a predictor, whose exponential must not overflow


@dataclass(frozen=True, eq=False)
class Sample:
    """The responses of one curve.

    Attributes:
        measured: Which of the curve's rows have a value.
        y: Those values.
        runs: Of how many runs each is the mean.
    """

    curve: Curve
    measured: Array
    y: Array
    runs: Array

    @cached_property
    def noise(self) -> Noise | None:
        """The noise of one run's responses, among those that were measured."""
        noise = self.curve.noise
        if noise is None or len(self.measured) == noise.covariance.shape[0]:
            return noise
        if not noise.correlated:
            return noise.take(self.measured)
        covariance = noise.covariance[self.measured][:, self.measured]
        return Noise.of(covariance, len(self.measured), "The covariance of the responses")

    def whiten(self, values: Array) -> Array:
        """Whiten by the stated covariance and the number of runs."""
        whitened = values if self.noise is None else self.noise.whiten(values)
        return np.asarray((whitened.T * np.sqrt(self.runs)).T)

    def residuals(self, predictor: Array, *, pearson: bool) -> Array:
        family = self.curve.family
        if family is None:
            return self.whiten(self.y - predictor)
        of_family = pearson_residuals if pearson else deviance_residuals
        return self.whiten(of_family(family, self.y, predictor))

    def weights(self, predictor: Array) -> Array:
        """The slope of a Pearson residual in the predictor, on average and without its sign."""
        if self.curve.family is None:
            return np.ones(len(predictor))
        return predictor_variances(self.curve.family, predictor.clip(-_CAP, _CAP)) ** -0.5


class Linearised(NamedTuple):
    """The model at some θ, and the whitened Pearson residuals there."""

    model: LinearModel
    residuals: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood:
    """All the responses of a fit, sample after sample.

    Attributes:
        beliefs, believed: Whitened rows B and values b, which add ‖b − Bθ‖² to the deviance.
        strata: The blocks of each response.
        total: The number of runs behind all the responses.
    """

    samples: Sequence[Sample]
    beliefs: Matrix
    believed: Array
    total: float
    strata: tuple[Stratum, ...] = ()
    is_dispersion_known: bool = False

    @property
    def size(self) -> int:
        return int(self.beliefs.shape[1])

    @property
    def is_linear(self) -> bool:
        """Whether the predictors are, which makes the deviance convex."""
        return all(sample.curve.is_linear for sample in self.samples)

    @property
    def has_family(self) -> bool:
        return any(sample.curve.family for sample in self.samples)

    @cached_property
    def runs(self) -> Array:
        return np.concatenate([sample.runs for sample in self.samples])

    @cached_property
    def fixed(self) -> Array:
        """What each coefficient of the fixed shifts adds to each predictor."""
        return fixed_columns(self.strata, np.ones(len(self.runs)), self.runs)

    @cached_property
    def correlation(self) -> Correlation | None:
        """H, for normal errors, whose weights do not depend on θ."""
        scales = np.concatenate([sample.whiten(np.ones(len(sample.y))) for sample in self.samples])
        return correlation_of(self.strata, scales)

    def with_ratios(self, ratios: Array) -> "Likelihood":
        """Return the likelihood with a new ratio for each random stratum."""
        remaining = iter(ratios.tolist())
        strata = [s._replace(ratio=next(remaining)) if s.is_random else s for s in self.strata]
        return replace(self, strata=tuple(strata))

    def agrees(self, other: "Likelihood", theta: Array) -> bool:
        """Whether both have the same responses, errors and predictors, as far as θ can show."""
        # A guess may have zeros, at which different models agree.
        generic = theta + _NUDGE * np.where(theta == 0, 1, theta) / np.arange(1, len(theta) + 1)

        def kinds(each: Likelihood) -> list[object]:
            return [[(s.curve.family, len(s.y)) for s in each.samples], each.fixed.shape]

        def numbers(each: Likelihood) -> Array:
            point = np.append(generic, np.zeros(each.fixed.shape[1]))
            pairs = zip(each.samples, each.predictors(point), strict=True)
            own = [sample.whiten(np.c_[sample.y, eta, np.ones(len(eta))]) for sample, eta in pairs]
            return np.concatenate([np.vstack(own).ravel(), each._belief_residuals(point)])

        if kinds(self) != kinds(other) or self.beliefs.shape != other.beliefs.shape:
            return False
        return np.allclose(numbers(self), numbers(other), 1e-8, 0, equal_nan=True)

    def predictors(self, point: Array) -> list[Array]:
        theta, shifts = point[: self.size], self.split(self.fixed @ point[self.size :])
        pairs = zip(self.samples, shifts, strict=True)
        return [sample.curve.values(theta)[sample.measured] + shift for sample, shift in pairs]

    def split(self, values: Array) -> list[Array]:
        """Split a value for each response by sample."""
        return np.split(values, np.cumsum([len(sample.y) for sample in self.samples])[:-1])

    @np.errstate(all="ignore")
    def residuals(self, point: Array) -> Array:
        """Their sum of squares is the deviance. Some are not finite outside the model's domain."""
        pairs = zip(self.samples, self.predictors(point), strict=True)
        own = np.concatenate([sample.residuals(eta, pearson=False) for sample, eta in pairs])
        return np.append(self._independent(own[:, None]), self._belief_residuals(point))

    def deviance(self, point: Array) -> float:
        with np.errstate(over="ignore"):
            found = float(np.square(self.residuals(point)).sum())
        return np.inf if np.isnan(found) else found

    def linearised(
        self, point: Array, *, roughly: bool = False, predictors: list[Array] | None = None
    ) -> Linearised:
        """Linearise at a point. A family's weights are taken there, or at the given predictors."""
        theta, rows, scales, residuals = point[: self.size], [], [], []
        for sample, eta in zip(self.samples, predictors or self.predictors(point), strict=True):
            slopes = sample.curve.slopes(theta, roughly=roughly)[sample.measured]
            weights = sample.weights(eta)
            rows.append(sample.whiten(slopes * weights[:, None]))
            scales.append(sample.whiten(weights))
            residuals.append(sample.residuals(eta, pearson=True))
        model = LinearModel(
            rows=np.vstack(rows),
            scales=np.concatenate(scales),
            runs=self.runs,
            observations=float(len(self.runs)),
            beliefs=self.beliefs,
            strata=self.strata,
            is_dispersion_known=self.is_dispersion_known,
            is_differenced=not self.is_linear,
        )
        return Linearised(model, np.concatenate(residuals))

    def scoring(self, point: Array, linearised: Linearised) -> tuple[Array, Array]:
        """A and r such that the least-squares solution of A·step = r is Fisher's scoring step."""
        model, residuals = linearised
        both = np.column_stack([model.rows, self.fixed * model.scales[:, None], residuals])
        beliefs = np.pad(dense(self.beliefs), [(0, 0), (0, self.fixed.shape[1])])
        both = np.vstack([self._independent(both), np.c_[beliefs, self._belief_residuals(point)]])
        return both[:, :-1], both[:, -1]

    def _independent(self, columns: Array) -> Array:
        return columns if self.correlation is None else self.correlation.whiten(columns)[0]

    def _belief_residuals(self, point: Array) -> Array:
        return np.asarray(self.believed - self.beliefs @ point[: self.size])
