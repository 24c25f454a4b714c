"""The set of allowed weights."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._errors import InfeasibleError
from .._types import Array
from .rows import Rows, largest_total, linear_optimum
from .standard_form import StandardForm, standard_form

FEASIBILITY = 1e-9


class Response(NamedTuple):
    """A proved upper bound on max scores·w, and the rows' multipliers that prove it."""

    bound: float
    prices: Array | None


class Polytope:
    """{w: lower ≤ w ≤ upper, Σw = total, rows.lower ≤ rows.matrix·w ≤ rows.upper}.

    `lower` is never negative, and `total` and `rows` may be None.
    """

    def __init__(
        self, lower: Array, upper: Array, total: float | None, rows: Rows | None = None
    ) -> None:
        self.lower, self.upper, self.total, self.rows = lower, upper, total, rows
        self.count = len(lower)

    @classmethod
    def simplex(cls, count: int, total: float | None) -> "Polytope":
        # Broadcasting spares two arrays the size of a million candidates.
        polytope = cls(np.broadcast_to(0.0, count), np.broadcast_to(np.inf, count), total)
        polytope.is_simplex = total is not None
        return polytope

    @classmethod
    def of_rows(
        cls, rows: Rows, total: float | None, integer: bool, names: Sequence[Hashable]
    ) -> "Polytope":
        """Turn rows on one weight into bounds, and scale the others to entries around 1."""
        matrix, count = rows.matrix.copy(), rows.matrix.shape[1]
        matrix.eliminate_zeros()
        lengths = np.diff(matrix.indptr)
        if ((lengths == 0) & ((rows.lower > 0) | (rows.upper < 0))).any():
            raise InfeasibleError("A constraint has only zero coefficients and can never hold.")
        single = lengths == 1
        columns, entries = (
            part[matrix.indptr[:-1][single]] for part in (matrix.indices, matrix.data)
        )
        ends = rows.lower[single] / entries, rows.upper[single] / entries
        lower, upper = np.zeros(count), np.full(count, np.inf)
        np.maximum.at(lower, columns, np.minimum(*ends))
        np.minimum.at(upper, columns, np.maximum(*ends))
        if integer:
            lower, upper = np.ceil(lower - FEASIBILITY) + 0.0, np.floor(upper + FEASIBILITY)
        if len(crossed := np.flatnonzero(lower > upper + 1e-12 * lower)):
            at = int(crossed[0])
            raise InfeasibleError(
                f"The weight of {names[at]!r} must be at least {lower[at]:g} and at most "
                f"{upper[at]:g}{' in whole runs' if integer else ''}. Relax one of its bounds."
            )
        kept = np.flatnonzero((lengths > 1) & (np.isfinite(rows.lower) | np.isfinite(rows.upper)))
        general = Rows(matrix[kept], rows.lower[kept], rows.upper[kept]).scaled()
        return cls(lower, np.maximum(upper, lower), total, general if len(kept) else None)

    def scaled(self, factor: float) -> "Polytope":
        """{factor·w}."""
        rows = self.rows and Rows(self.rows.matrix, *(factor * side for side in self.rows[1:]))
        total = None if self.total is None else factor * self.total
        return Polytope(factor * self.lower, factor * self.upper, total, rows)

    def subset(self, chosen: Array) -> "Polytope":
        """The face on which all other weights are zero."""
        if self.is_simplex:
            return Polytope.simplex(len(chosen), self.total)
        rows = self.rows and self.rows._replace(matrix=self.rows.matrix[:, chosen])
        return Polytope(self.lower[chosen], self.ceiling[chosen], self.total, rows)

    @cached_property
    def is_simplex(self) -> bool:
        if self.total is None or self.rows is not None:
            return False
        return bool(not self.lower.any() and self.upper.min() >= self.total)

    @cached_property
    def all_rows(self) -> Rows:
        """The rows, and after them the total."""
        parts = [self.rows or Rows(sparse.csr_array((0, self.count)), np.zeros(0), np.zeros(0))]
        if self.total is not None:
            total = np.array([self.total])
            parts.append(Rows(sparse.csr_array(np.ones((1, self.count))), total, total))
        return Rows.stack(parts)

    @cached_property
    def mass(self) -> float:
        """The largest possible sum of the weights.

        Raises:
            UnboundedError: If there is none.
        """
        if self.total is not None:
            return self.total
        return largest_total(self.all_rows, self.lower, self.upper)

    @cached_property
    def standard(self) -> StandardForm:
        """The polytope as {x: Ex = f, 0 ≤ x ≤ width}, with a point strictly inside.

        Raises:
            InfeasibleError: If it is empty.
        """
        if self.total is not None:
            least, most = self.lower.sum(), self.upper.sum()
            if not least * (1 - 1e-12) <= self.total <= most * (1 + 1e-12):
                side = f"at least {least:g}" if least > self.total else f"at most {most:g}"
                raise InfeasibleError(
                    f"The bounds make the weights sum to {side}, but the total is {self.total:g}. "
                    "Relax the bounds or change the total."
                )
        if self.rows is None and self.total is not None:
            return StandardForm.of_box(self.lower, self.upper, self.total)
        return standard_form(self.all_rows, self.lower, self.upper, self.mass)

    @cached_property
    def centre(self) -> Array:
        """Allowed weights that are positive wherever any allowed weights are."""
        if self.is_simplex:
            return np.broadcast_to(self.mass / self.count, self.count)
        return self.standard.weights(self.standard.point)

    @cached_property
    def ceiling(self) -> Array:
        """`upper`, but zero for the candidates that the constraints together shut out."""
        return self.upper if self.is_simplex else np.where(self.centre > 0, self.upper, 0.0)

    def maximum(self, scores: Array, prices: Array | None = None) -> Response:
        """Bound scores·w. Any multipliers give a valid bound; without them an LP finds the best."""
        if self.is_simplex:
            return Response(self.mass * float(scores.max()), None)
        if self.rows is None:
            return Response(self._box_maximum(scores), None)
        if prices is None:
            prices = self.vertex(scores)[1]
        prices = prices[: len(self.rows.lower)]  # the total's is found afresh
        sides = np.where(prices > 0, self.rows.upper, self.rows.lower)
        prices = np.where(np.isfinite(sides), prices, 0.0)
        paid = float(prices @ np.where(np.isfinite(sides), sides, 0.0))
        return Response(paid + self._box_maximum(scores - prices @ self.rows.matrix), prices)

    def vertex(self, scores: Array) -> tuple[Array, Array]:
        """Weights that maximise scores·w, and the multipliers of `all_rows`."""
        return linear_optimum(scores, self.all_rows, self.lower, self.ceiling, self.centre)

    def _box_maximum(self, scores: Array) -> float:
        """Fill the best candidates to their bounds until the total is spent."""
        spare = max(self.mass - self.lower.sum(), 0.0)
        room = np.minimum(self.ceiling - self.lower, spare)
        gains = scores if self.total is not None else np.maximum(scores, 0.0)
        order = np.argsort(-gains)
        room = room[order]
        filled = np.clip(spare - (np.cumsum(room) - room), 0.0, room)
        return float(scores @ self.lower + gains[order] @ filled)

    def violation(self, weights: Array) -> tuple[float, str, int]:
        """The largest violation, relative to the total: its size, its kind and its position."""
        excesses = {"lower": self.lower - weights, "upper": weights - self.upper}
        if self.total is not None:
            excesses["total"] = np.array([abs(weights.sum() - self.total)])
        if self.rows is not None:
            excesses["row"] = self.rows.violations(weights, self.mass or 1.0) * (self.mass or 1.0)
        kind = max(excesses, key=lambda name: excesses[name].max())
        at = int(excesses[kind].argmax())
        return max(float(excesses[kind][at]), 0.0) / (self.mass or 1.0), kind, at

    def contains(self, weights: Array, tolerance: float = FEASIBILITY) -> bool:
        return self.violation(weights)[0] <= tolerance

    def repair(self, weights: Array) -> Array:
        """Allowed weights close to nearly allowed ones. Zeros stay zero where they can."""
        if self.is_simplex:
            clipped = np.maximum(weights, 0.0)
            if (total := clipped.sum()) > 0:
                clipped *= self.mass / total
                return clipped
            return np.array(self.centre)
        return self.standard.repair(weights)
