"""The expected responses of some experiments as a function of θ, which is what a fit moves."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .._errors import InvalidInputError
from .._frozen import changed
from .._linalg import dense, ranges
from .._tables.settings import group_numbers
from .._types import Array
from .experiments import Experiments
from .family import link, link_slopes, variance_function
from .formulas.response import Response
from .guess import Guess
from .noise import Noise
from .nonlinear.mean_model import MeanModel
from .nonlinear.points import comparable, read_points

_STEP = 1e-5  # of a parameter: central differences then keep about ten digits
_LEAST_SIZE = 1e-3  # of its guess, for a parameter that passes zero


class Curve(ABC):
    """The predictor η(θ) of each response: its mean, or with a family the link of its mean.

    Attributes:
        noise: The covariance that the user stated. With a family that is the dispersion.
    """

    family: str | None
    noise: Noise | None
    is_linear = False

    @abstractmethod
    def values(self, theta: Array) -> Array:
        """η, which is NaN where θ lies outside the model's domain."""

    @abstractmethod
    def slopes(self, theta: Array, *, roughly: bool = False) -> Array:
        """∂η/∂θ, with a row for each response. Rough ones cost less, and serve a search."""


class LinearCurve(Curve):
    """η = Xθ."""

    is_linear = True

    def __init__(self, experiments: Experiments, response: Response | None) -> None:
        self._X, self.noise = dense(experiments.stack.X), experiments.stack.noise
        self.family = None if response is None else response.family
        if response is not None and self.noise is not None:
            own = response.variances(self._X, experiments.parameters)
            self.noise = Noise(self.noise.covariance / own)

    def values(self, theta: Array) -> Array:
        return np.asarray(self._X @ theta)

    def slopes(self, theta: Array, *, roughly: bool = False) -> Array:
        return self._X


class MeanCurve(Curve):
    """A user's mean, which is called once for each distinct point."""

    guess: Guess

    def __init__(self, experiments: Experiments, model: MeanModel) -> None:
        self.family, self.guess, self.noise = model.family, model.guess, experiments.stack.noise
        self._model = changed(model, family=None, largest=None)
        self._points, owners = _distinct_points(experiments, model)
        self._mean = model.mean_at(read_points(self._points, model.vectorized)[1])
        lengths = self._mean.lengths
        self._rows = ranges((np.cumsum(lengths) - lengths)[owners], lengths[owners])
        if self.family is not None and self.noise is not None:
            if self.noise.correlated:
                raise InvalidInputError(
                    f"Correlated {self.family} responses have no likelihood to maximise. Fit them "
                    "by estimating equations, with a fitting package."
                )
            own = variance_function(self.family, self._means(self.guess.values[None])[0])
            self.noise = Noise(self.noise.covariance / np.where(own > 0, own, 1.0))

    def values(self, theta: Array) -> Array:
        means = self._means(theta[None])[0]
        return means if self.family is None else link(self.family, means)

    def slopes(self, theta: Array, *, roughly: bool = False) -> Array:
        slopes = None if roughly else self._derivatives(theta)
        if slopes is None:
            slopes = self._differences(theta)
        if self.family is None:
            return slopes
        return np.asarray(slopes / link_slopes(self.family, self.values(theta))[:, None])

    @np.errstate(all="ignore")
    def _means(self, thetas: Array) -> Array:
        return np.asarray(self._mean.at(thetas)[:, self._mean.is_measured][:, self._rows])

    @np.errstate(all="ignore")
    def _derivatives(self, theta: Array) -> Array | None:
        """Differentiate as for a design. Return None at a kink or at the edge of the domain."""
        model = changed(self._model, guess=self.guess.moved_to(theta))
        with suppress(InvalidInputError), warnings.catch_warnings(action="ignore"):
            return dense(model.linearised(self._points, None).stack.X)[self._rows]
        return None

    @np.errstate(all="ignore")
    def _differences(self, theta: Array) -> Array:
        """Take central differences, or one-sided ones at the edge of the domain."""
        steps = _STEP * np.maximum(abs(theta), _LEAST_SIZE * self.guess.sizes)
        above, below = self._means(theta + np.diag(steps)), self._means(theta - np.diag(steps))
        changes = (above - below) / 2
        if not np.isfinite(changes).all():
            centre = self._means(theta[None])
            one_sided = np.where(np.isfinite(above), above - centre, centre - below)
            changes = np.where(np.isfinite(changes), changes, one_sided)
        return np.asarray(np.where(np.isfinite(changes), changes, 0.0).T / steps)


def mean_guess(experiments: Experiments) -> Guess | None:
    """Return the guess of the experiments' nonlinear mean, if they have one."""
    return next((m.guess for m in experiments.provenance.models if isinstance(m, MeanModel)), None)


def curves_of(experiments: Experiments) -> Iterator[tuple[Array, Curve]]:
    """The positions of the experiments of each kind of model among these, and their curve."""
    if experiments.provenance.periods:
        raise InvalidInputError(
            "A time model holds only the linearisation of a nonlinear mean or a family, which "
            "would give wrong estimates. Fit each period with a design of its own candidates."
        )
    origin, rest = experiments.provenance.origin, np.ones(len(experiments), bool)
    if origin is not None:
        for number, coding in enumerate(origin.codings):
            own = np.flatnonzero(origin.numbers == number)
            if own.size and coding.response.family is not None:
                rest[own] = False
                yield own, LinearCurve(experiments.take_rows(own), coding.response)
    model = mean_model(experiments)
    if model is not None:
        own = np.flatnonzero(made_by_a_mean(experiments, model))
        rest[own] = False
        if own.size:
            yield own, MeanCurve(experiments.copies(own), model)
    if rest.any():
        yield np.flatnonzero(rest), LinearCurve(experiments.take_rows(np.flatnonzero(rest)), None)


def mean_model(experiments: Experiments) -> MeanModel | None:
    """Return the one nonlinear mean of the experiments, or None. Several are refused."""
    models = [model for model in experiments.provenance.models if isinstance(model, MeanModel)]
    if not models:
        return None
    first = models[0]
    if first.given["mean"] is None or first.given.get("form") is None:
        raise InvalidInputError(
            "These candidates come from a pickle, which could not hold their mean. Call from_model "
            "again, or use a function defined at the top level of a module."
        )
    for model in models[1:]:
        is_same = model.given["mean"] == first.given["mean"] and model.family == first.family
        if not is_same or (model.family is not None and not model.guess.agrees(first.guess)):
            raise InvalidInputError(
                "These experiments were joined from several nonlinear models, so they cannot be "
                "fitted. Write one mean, with a factor that says which model a point belongs to."
            )
    return first.joined(models[1:])


def made_by_a_mean(experiments: Experiments, model: MeanModel) -> Array:
    """Mark the experiments that the mean made. The others have no settings, or a formula's."""
    points, origin = experiments.points, experiments.provenance.origin
    is_mixed = None in experiments.provenance.models
    own = np.full(len(experiments), points is not None)
    if is_mixed and points is not None and experiments.settings is not None:
        own = experiments.settings.notna().any(axis=1).to_numpy()
    if not (model.factors and own.any()) and not (is_mixed and experiments.settings is not None):
        raise InvalidInputError(
            "A nonlinear mean is fitted at its points, which these experiments have lost. Select "
            "them with a list, as in candidates[[0, 2]], and not one by one. Points that are no "
            "array also need the extra oed[tables]."
        )
    return own if origin is None else own & (origin.numbers < 0)


def _distinct_points(experiments: Experiments, model: MeanModel) -> tuple[Any, Array]:
    """Return the distinct points as the mean takes them, and each experiment's among them."""
    table: Any = experiments.points
    if isinstance(table, np.ndarray):
        return table, np.arange(len(table))
    form = model.given["form"]
    used = [name for name in form.used(table.columns) if name in table]
    table = table[used] if used else table.dropna(axis="columns", how="all")
    try:
        owners = group_numbers(comparable(table), list(table.columns))
    except TypeError:  # points that cannot be compared
        owners = np.arange(len(table))
    return form.read(table.iloc[np.unique(owners, return_index=True)[1]])[1], owners
