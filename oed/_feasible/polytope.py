"""The set of allowed weights."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._errors import InfeasibleError
from .._linalg import EPSILON
from .._types import Array
from .centring import RESIDUAL
from .linear_programs import fill, largest_total, linear_optimum
from .rows import FEASIBILITY, PART_OF_A_RUN, Rows, payments
from .standard_form import StandardForm


class BestResponse(NamedTuple):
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
        firsts = matrix.indptr[:-1][single]
        columns, entries = matrix.indices[firsts], matrix.data[firsts]
        ends = rows.lower[single] / entries, rows.upper[single] / entries
        lower, upper = np.zeros(count), np.full(count, np.inf)
        np.maximum.at(lower, columns, np.minimum(*ends))
        np.minimum.at(upper, columns, np.maximum(*ends))
        if integer:
            lower, upper = np.ceil(lower - FEASIBILITY) + 0.0, np.floor(upper + FEASIBILITY)
        crossed = np.flatnonzero(lower > upper + 1e-12 * lower)
        if len(crossed):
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

    def face(self, chosen: Array, fixed: Array | None = None) -> "Polytope":
        """The chosen weights, while the others are zero or, if given, those of `fixed`."""
        if self.is_simplex and fixed is None:
            return Polytope.simplex(len(chosen), self.total)
        whole, spent = self._implied, 0.0 if fixed is None else float(fixed.sum())
        rows = whole.rows
        if rows is not None:
            sides = np.array(rows[1:])
            if fixed is not None:
                levels = rows.matrix @ fixed
                sides -= levels
                sides[np.abs(sides) <= 10 * RESIDUAL * np.abs(levels)] = 0.0
            rows = Rows(rows.matrix[:, chosen], *sides)
        mass = max(self.mass - spent, 0.0)
        face = Polytope(whole.lower[chosen], whole.upper[chosen], self.total and mass, rows)
        face.mass = mass
        return face

    def shadow(self, places: Array) -> "Polytope":
        """Only the centre and the mass of some of the weights, where place −1 is always zero."""
        shadow = Polytope(np.zeros(len(places)), np.full(len(places), np.inf), None)
        shadow.mass, shadow.centre = self.mass, np.append(self.centre, 0.0)[places]
        return shadow

    def sample(self, chosen: Array) -> "Polytope":
        """A face that is only to be priced, and so is spared the search for an interior."""
        face = self.face(chosen)
        face._implied = face
        return face

    @cached_property
    def is_simplex(self) -> bool:
        if self.total is None or self.rows is not None:
            return False
        return bool(not self.lower.any() and self.upper.min() >= self.total)

    @cached_property
    def all_rows(self) -> Rows:
        """The rows, and after them the total."""
        parts = [self.rows or Rows.none(self.count)]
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
        box = None
        if self.total is not None:
            least, most = self.lower.sum(), self.upper.sum()
            if not least * (1 - FEASIBILITY / 10) <= self.total <= most * (1 + FEASIBILITY / 10):
                side = f"at least {least:g}" if least > self.total else f"at most {most:g}"
                raise InfeasibleError(
                    f"The bounds make the weights sum to {side}, but the total is {self.total:g}. "
                    "Relax the bounds or change the total."
                )
            box = StandardForm.of_box(self.lower, self.upper, self.total)
            if self.rows is None:
                return box
        return StandardForm.of_rows(self.all_rows, self.lower, self.upper, self.mass, box)

    @cached_property
    def centre(self) -> Array:
        """Allowed weights that are positive wherever any allowed weights are."""
        if self.is_simplex:
            return np.broadcast_to(self.mass / self.count, self.count)
        return self.standard.weights(self.standard.point)

    @cached_property
    def _implied(self) -> "Polytope":
        """The same set, with every equality that the constraints imply together made explicit."""
        if self.is_simplex:
            return self
        form, rows, upper = self.standard, self.rows, self.upper
        if len(form.free) < self.count:
            upper = np.array(form.base)
            upper[form.free] = self.upper[form.free]
        if rows is not None and form.sides is not None:
            rows = Rows(rows.matrix, *(side[: len(rows.lower)] for side in form.sides))
        return Polytope(form.base, upper, self.total, rows)

    @property
    def floor(self) -> Array:
        """`lower`, but higher for the candidates that the constraints together hold at `upper`."""
        return self._implied.lower

    @property
    def ceiling(self) -> Array:
        """`upper`, but lower for the candidates that the constraints together hold at `lower`."""
        return self._implied.upper

    def maximum(self, scores: Array, prices: Array | None = None) -> BestResponse:
        """The support function max scores·w, bounded from above by Lagrangian duality.

        Any multipliers `prices` of the rows give a valid bound; without them an LP finds the best.
        """
        if self.is_simplex:
            return BestResponse(self.mass * float(scores.max()), None)
        if (rows := self._implied.rows) is None:
            return BestResponse(self._box_optimum(scores)[0], None)
        if prices is None:
            prices = self.vertex(scores)[1]
        # The total's price is found afresh.
        prices, paid = payments(prices[: len(rows.lower)], rows.lower, rows.upper)
        bound = paid.sum() + self._box_optimum(scores - prices @ rows.matrix)[0]
        return BestResponse(float(bound + 16 * EPSILON * np.abs(paid).sum()), prices)

    def charges(self, prices: Array) -> Array | float:
        """What a unit of each weight costs, at these multipliers of `all_rows`."""
        total = 0.0 if self.total is None else float(prices[-1])
        if self.rows is None:
            return total
        return np.asarray(prices[: len(self.rows.lower)] @ self.rows.matrix + total)

    def vertex(self, scores: Array) -> tuple[Array, Array]:
        """Weights that maximise scores·w, and the multipliers of `all_rows`."""
        if self.rows is not None:
            return linear_optimum(scores, self.all_rows, self.floor, self.ceiling, self.centre)
        _, used, amounts = self._box_optimum(scores)
        weights = np.array(self.floor)
        weights[used] += amounts
        # The total's price is the score at which it is spent.
        return weights, np.zeros(0) if self.total is None else scores[used[-1:]]

    def _box_optimum(self, scores: Array) -> tuple[float, Array, Array]:
        """Without the rows: fill the best candidates to their bounds until the total is spent."""
        room, spare = self._room
        used, shares = fill(scores, room, spare)
        shares = shares if self.total is not None else shares * (scores[used] > 0)
        return float(scores @ self.floor + scores[used] @ shares), used, shares

    @cached_property
    def _room(self) -> tuple[Array, float]:
        return self.ceiling - self.floor, max(self.mass - float(self.floor.sum()), 0.0)

    def violation(self, weights: Array, whole: bool = False) -> tuple[float, str]:
        """The largest violation, as a multiple of what rounding may leave, and its kind."""
        mass = self.mass or 1.0
        if self.is_simplex:
            outside = -weights.min()
        else:
            outside = max((self.lower - weights).max(), (weights - self.upper).max())
        allowed = min(FEASIBILITY * mass, PART_OF_A_RUN) if whole else FEASIBILITY * mass
        excesses = {"bound": outside / allowed}
        if self.total is not None:
            excesses["total"] = abs(weights.sum() - self.total) / allowed
        if self.rows is not None:
            excesses["row"] = self.rows.violations(weights, mass, whole).max()
        kind = max(excesses, key=excesses.__getitem__)
        return float(excesses[kind]), kind

    def repair(self, weights: Array) -> Array:
        """Allowed weights close to nearly allowed ones. Zeros stay zero where they can."""
        if self.is_simplex:
            clipped = np.maximum(weights, 0.0)
            if (total := clipped.sum()) > 0:
                clipped *= self.mass / total
                return clipped
            return np.array(self.centre)
        return self.standard.repair(weights)

    def thinned(self, weights: Array, fewer: Array) -> Array:
        """`repair` for allowed weights of which a few tiny ones have been set to zero."""
        return self.repair(fewer) if self.rows is None else self.standard.thinned(weights, fewer)
