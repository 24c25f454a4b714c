"""Weighted means of several objectives, as in Bayesian and compound designs."""

from abc import abstractmethod

import numpy as np

from .._types import Array
from ..conic import Builder, Expression
from .combination import Combination
from .groups import Group, Minorants
from .minorant import Minorant


class _Mean(Combination):
    def __init__(self, name: str, group: Group, probabilities: Array) -> None:
        super().__init__(name, group)
        self._probabilities = probabilities

    def joined(self, minorants: Minorants, multipliers: Array | None) -> Minorant:
        """Mix the denominators tₛ in any shares λ; those of `shares` are tight at the optimum."""
        levels, bases, scores, source = minorants
        shares = self.shares(np.log(levels + 1e-300), None) if multipliers is None else multipliers
        return Minorant(
            self._level(levels * shares), float(shares @ bases), shares @ scores, source
        )

    @abstractmethod
    def _level(self, levels: Array) -> float:
        """The least of mean·Σtₛ, where each valueₛ is levelₛ/tₛ."""


class GeometricMean(_Mean):
    """Π valueₛ^πₛ, for positive probabilities π."""

    def mix(self, logs: Array) -> Array:
        return np.tensordot(self._probabilities, logs, 1)

    def shares(self, logs: Array, multipliers: Array | None) -> Array:
        return self._probabilities

    def _level(self, levels: Array) -> float:
        """By the inequality of the means."""
        return self.value_of(np.log(levels / self._probabilities + 1e-300))

    def cones(
        self, builder: Builder, reciprocals: Expression, scales: Array
    ) -> tuple[Expression, float]:
        mean = builder.geometric_mean(reciprocals, self._probabilities)
        return mean, self.value_of(np.log(scales))


class ArithmeticMean(_Mean):
    """Σ πₛ·valueₛ, for positive π."""

    def mix(self, logs: Array) -> Array:
        largest = logs.max(axis=0)
        return np.asarray(
            largest + np.log(np.tensordot(self._probabilities, np.exp(logs - largest), 1))
        )

    def shares(self, logs: Array, multipliers: Array | None) -> Array:
        return np.asarray(self._probabilities * np.exp(logs - self.mix(logs)))

    def _level(self, levels: Array) -> float:
        """By Cauchy and Schwarz."""
        return float(np.sqrt(self._probabilities * levels).sum() ** 2)

    def bend(self, shares: Array, gradients: Array) -> Array:
        return np.asarray(np.sqrt(shares)[:, None] * (gradients - shares @ gradients))

    def cones(
        self, builder: Builder, reciprocals: Expression, scales: Array
    ) -> tuple[Expression, float]:
        """The harmonic mean v of the vₛ: v² ≤ uₛvₛ and Σ shareₛ·uₛ ≤ v."""
        count, logs = len(scales), np.log(scales)
        mean, u = builder.variable(), builder.variable(count)
        builder.square_at_most(mean[np.zeros(count, dtype=int)], u, reciprocals, np.arange(count))
        builder.at_most(self.shares(logs, None) @ u, mean)
        return mean, self.value_of(logs)
