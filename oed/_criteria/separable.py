"""Criteria that, on a diagonal M, are a sum over the parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array


class Separable(NamedTuple):
    """value = `value`(Σ weightsⱼ·loss(Mⱼⱼ)), for an increasing `value`.

    The loss is −dᵖ/p, or −log d for p = 0: convex and decreasing for p < 1.
    """

    weights: Array
    power: float
    value: Callable[[Array], Array]

    def loss(self, diagonal: Array) -> Array:
        return -np.log(diagonal) if self.power == 0 else diagonal**self.power / -self.power

    def slope(self, diagonal: Array) -> Array:
        """Minus the derivative of the loss."""
        return np.asarray(diagonal ** (self.power - 1))
