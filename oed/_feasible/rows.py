"""Linear constraints on the weights, and the one test of whether they hold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg import EPSILON, scale_rows
from .._types import Array, Sparse

FEASIBILITY = 1e-9  # by how much a constraint may be broken, relative to its terms

PART_OF_A_RUN = 1e-3  # whole runs may break a row by no more, however large its terms

INFEASIBLE = (
    "No weights satisfy all the constraints together with w ≥ 0 and the total. "
    "Relax or remove a constraint, or change the total."
)


class Rows(NamedTuple):
    """lower ≤ matrix·w ≤ upper, with infinite sides where there are none."""

    matrix: Sparse
    lower: Array
    upper: Array

    @classmethod
    def none(cls, count: int) -> "Rows":
        return cls(sparse.csr_array((0, count)), np.zeros(0), np.zeros(0))

    @classmethod
    def stack(cls, parts: Sequence["Rows"]) -> "Rows":
        matrices, lower, upper = zip(*parts, strict=True)
        matrix = sparse.csr_array(sparse.vstack(matrices, format="csr"))
        return cls(matrix, np.concatenate(lower), np.concatenate(upper))

    def extremes(self) -> tuple[Array, Array]:
        """The least and the largest coefficient of each row in size, rounding errors aside."""
        lengths = np.diff(self.matrix.indptr)
        least, most, filled = np.ones(len(lengths)), np.ones(len(lengths)), lengths > 0
        if filled.any():
            sizes, starts = np.abs(self.matrix.data), self.matrix.indptr[:-1][filled]
            most[filled] = np.maximum.reduceat(sizes, starts)
            sizes[sizes < np.repeat(4 * EPSILON * most, lengths)] = np.inf
            least[filled] = np.minimum.reduceat(sizes, starts)
        return least, most

    def allowance(self, terms: Array, mass: float, whole: bool) -> Array:
        """By how much each row may be broken where its terms have these sizes.

        This is the one test of feasibility: weights, whole runs and roundings all take it.
        """
        least = self.extremes()[0]
        allowed = FEASIBILITY * np.maximum(terms, mass * least)
        if whole:
            allowed = np.minimum(allowed, PART_OF_A_RUN * least) + 16 * EPSILON * terms
        return np.asarray(allowed)

    def violations(self, weights: Array, mass: float, whole: bool = False) -> Array:
        """By how many times its allowance each row is broken, for weights or for rows of them."""
        levels, terms = (self.matrix @ weights.T).T, (abs(self.matrix) @ weights.T).T
        excess = np.maximum(self.lower - levels, levels - self.upper)
        return np.asarray(np.maximum(excess, 0.0) / self.allowance(terms, mass, whole))

    def scaled(self) -> "Rows":
        """With the coefficients of each row centred on 1."""
        sizes = np.sqrt(np.multiply(*self.extremes()))
        return Rows(scale_rows(self.matrix, 1.0 / sizes), self.lower / sizes, self.upper / sizes)

    def budgets(self) -> tuple[Sparse, Array]:
        """The rows that can be written as costs·w ≤ budget, with no negative cost."""
        sums, sizes = self.matrix.sum(axis=1), abs(self.matrix).sum(axis=1)
        signs = np.sign(sums)
        budgets = np.where(signs > 0, self.upper, -self.lower)
        chosen = np.flatnonzero((np.abs(sums) == sizes) & (sizes > 0) & np.isfinite(budgets))
        return scale_rows(self.matrix[chosen], signs[chosen]), budgets[chosen]


def payments(prices: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The rows' multipliers, zero where their side is infinite, and each times its side."""
    sides = np.where(prices > 0, upper, lower)
    prices = np.where(np.isfinite(sides), prices, 0.0)
    return prices, prices * np.where(np.isfinite(sides), sides, 0.0)
