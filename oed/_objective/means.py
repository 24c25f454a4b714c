"""Weighted means of several objectives, as in Bayesian and compound designs."""

import numpy as np

from .._types import Array
from ..conic import Builder, Expression
from .combination import Combination, Cones
from .groups import Group, Minorants
from .minorant import Minorant


class _Mean(Combination):
    def __init__(self, name: str, group: Group, probabilities: Array) -> None:
        super().__init__(name, group)
        self._probabilities = probabilities

    def joined(self, minorants: Minorants, multipliers: Array | None) -> Minorant:
        """With valueₛ ≥ levelₛ/tₛ, the mean is at least that of the levels over Σ shareₛ·tₛ.

        For the geometric mean that is the inequality of the means, and for the arithmetic one that
        of Cauchy and Schwarz.
        """
        logs = np.log(minorants.levels + 1e-300)
        shares, (_, bases, scores, source) = self.shares(logs, None), minorants
        return Minorant(self.value_of(logs), float(shares @ bases), shares @ scores, source)


class GeometricMean(_Mean):
    """Π valueₛ^πₛ, for positive probabilities π."""

    def mix(self, logs: Array) -> Array:
        return np.tensordot(self._probabilities, logs, 1)

    def shares(self, logs: Array, multipliers: Array | None) -> Array:
        return self._probabilities

    def cones(self, builder: Builder, reciprocals: Expression, scales: Array) -> Cones:
        mean = builder.geometric_mean(reciprocals, self._probabilities)
        return Cones(mean, self.value_of(np.log(scales)))


class ArithmeticMean(_Mean):
    """Σ πₛ·valueₛ, for positive π."""

    def mix(self, logs: Array) -> Array:
        largest = logs.max(axis=0)
        return np.asarray(
            largest + np.log(np.tensordot(self._probabilities, np.exp(logs - largest), 1))
        )

    def shares(self, logs: Array, multipliers: Array | None) -> Array:
        return np.asarray(self._probabilities * np.exp(logs - self.mix(logs)))

    def bend(self, shares: Array, gradients: Array) -> Array:
        return np.asarray(np.sqrt(shares)[:, None] * (gradients - shares @ gradients))

    def cones(self, builder: Builder, reciprocals: Expression, scales: Array) -> Cones:
        """The harmonic mean v of the vₛ: v² ≤ uₛvₛ and Σ shareₛ·uₛ ≤ v."""
        count, logs = len(scales), np.log(scales)
        mean, u = builder.variable(), builder.variable(count)
        builder.square_at_most(mean[np.zeros(count, dtype=int)], u, reciprocals, np.arange(count))
        builder.at_most(self.shares(logs, None) @ u, mean)
        return Cones(mean, self.value_of(logs))
