"""A model's rows at any points."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._cached import cached_property
from ..._linalg import dense, upper_factor
from ..._types import Array
from ..candidates import Candidates
from ..formulas.polynomial import Polynomial
from ..regions.quadrature import quadrature
from ..stack import Stack

QUICK = 70.0
_REMEMBERED = 200_000  # points of a slow model


class Rows(NamedTuple):
    """Arrays by point and response.

    Attributes:
        scales: What whitening makes of a shift of 1 in the response.
    """

    X: Array
    whitened: Array
    scales: Array

    @classmethod
    def of(cls, stack: Stack) -> "Rows":
        shape = len(stack), -1, stack.X.shape[1]
        scales = stack.whiten(np.ones(stack.X.shape[0])).reshape(len(stack), -1)
        return cls(dense(stack.X).reshape(shape), dense(stack.whitened).reshape(shape), scales)


class Source(ABC):
    """Coordinates beyond the model's own, such as a block's number, are ignored.

    Attributes:
        polynomial: The mean's derivatives, if they are polynomials.
        variance: That of every response, if it is the same everywhere.
    """

    polynomial: Polynomial | None = None
    variance: float | None = None

    @abstractmethod
    def __call__(self, points: Array) -> Rows: ...

    @property
    def work(self) -> float:
        """The microseconds of a call for a few points, roughly."""
        return QUICK


class Listed(Source):
    """Candidates, of which `place` finds the one at each point."""

    def __init__(self, candidates: Candidates, place: Callable[[Array], Array]) -> None:
        self._rows, self._place = Rows.of(candidates._stack), place

    def __call__(self, points: Array) -> Rows:
        places = self._place(points)
        return Rows(*(part[places] for part in self._rows))


class OnRegion(Source):
    """A formula or a model on its region."""

    def __init__(self, candidates: Candidates) -> None:
        assert candidates._region is not None
        self.candidates, self.region = candidates, candidates._region
        self.points, own = (
            self.region._coordinates(candidates._settings),
            Rows.of(candidates._stack),
        )
        self._known: dict[bytes, Array] = {}
        if candidates._origin is not None:
            coding = candidates._formula.coding
            self._response, self._columns = coding.response, coding.columns
            self._given = candidates._formula._variance()
            box = np.outer([0.0, 1.0], np.ones(self.points.shape[1]))
            box[:, self.region._tied] = self.region._box
            factors = self.region._factors
            self.polynomial = Polynomial.fitted(coding, factors, box, self.points, own.X[:, 0])
            if not callable(self._given) and self._response.family in (None, "gamma"):
                self.variance = 1.0 if self._given is None else float(self._given)
        elif (model := candidates._models[0]) and own.scales.min() == 1 == own.scales.max():
            self.variance = None if model.family or "covariance" in model.given else 1.0
        if self.polynomial is None:
            self._remember(self.points, own)

    @property
    def work(self) -> float:
        if self.polynomial is None:  # many calls find their rows remembered
            return QUICK + 100.0 * len(self.candidates.parameters)
        return QUICK * (1 + 3 * callable(self._given))

    def __call__(self, points: Array) -> Rows:
        points = points[:, : self.points.shape[1]]
        if self.polynomial is None:
            return self._recalled(np.ascontiguousarray(points))
        X = self.polynomial(points)[:, None]
        if self.variance == 1:
            return Rows(X, X, np.ones((len(X), 1)))
        variances = self._response.variances(X[:, 0], self._columns)
        if callable(self._given):
            own = np.array([self._given(point) for point in self.region._named(points)], float)
            if not (valid := (own > 0) & (own < np.inf)).all():
                self.candidates.at(self.region._frame(points[~valid]))  # raises in the usual words
            variances = variances * own
        elif self._given is not None:
            variances = variances * self._given
        scales = variances[:, None] ** -0.5
        return Rows(X, X * scales[:, :, None], scales)

    def _recalled(self, points: Array) -> Rows:
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        keys = list(map(bytes, points))
        if new := list({key: at for at, key in enumerate(keys) if key not in self._known}.values()):
            self._remember(points[new], Rows.of(self._evaluated(points[new])))
        table, size = np.array([self._known[key] for key in keys]), len(self.candidates.parameters)
        return Rows(table[..., :size], table[..., size:-1], table[..., -1])

    def _remember(self, points: Array, rows: Rows) -> None:
        table = np.concatenate([rows.X, rows.whitened, rows.scales[..., None]], axis=2)
        self._known.update(zip(map(bytes, np.ascontiguousarray(points)), table, strict=True))

    def _evaluated(self, points: Array) -> Stack:
        model, region = self.candidates._models[0], self.region
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # said once already
            if model is None or None in model.given.values():
                return self.candidates.at(region._frame(points))._stack
            named = region._frame(points) if model.vectorized else region._named(points)
            return model.linearised(named, model.given.get("covariance")).stack

    @cached_property
    def root(self) -> Array:
        """Rows whose Gram matrix is the mean of XᵀX over the region."""
        polynomial, region = self.polynomial, self.region
        if polynomial is not None and not region._where:
            return upper_factor(polynomial.coefficients)  # its basis is orthonormal
        points, weights = quadrature(region, None if polynomial is None else 2 * polynomial.degree)
        rows = self(points).X * np.sqrt(weights)[:, None, None]
        return upper_factor(rows.reshape(-1, rows.shape[2]))
