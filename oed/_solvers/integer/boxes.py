"""Many boxes lower ≤ n ≤ upper at once, one in each row: what the rows and a tangent imply."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._feasible import Lattice, Polytope, Rows
from ..._feasible.rows import payments
from ..._types import Array


class Tangent(NamedTuple):
    """value(n) ≥ level / reach with reach = base + scores·n, by the concavity of 1/value.

    If only log(1/value) is known to be concave, it is level·exp(1 − reach).
    """

    level: Array
    base: Array
    scores: Array
    is_logarithmic: bool = False

    def bounds(self, reach: Array) -> Array:
        """A reach that is not positive proves that the box holds no design of finite value."""
        if self.is_logarithmic:
            return np.asarray(self.level * np.exp(np.minimum(1 - reach, 100)))
        bounds = np.full(len(reach), np.inf)
        np.divide(self.level, reach, out=bounds, where=~(reach <= 0))
        return bounds

    def reach_for(self, value: float) -> Array:
        """The reach at which the bound is that value."""
        with np.errstate(divide="ignore"):
            return 1 + np.log(self.level / value) if self.is_logarithmic else self.level / value


class Relaxed(NamedTuple):
    """What is known of the designs in each box.

    Attributes:
        bounds: None of them has a smaller value.
        points: Fractional run counts near the box's optimum.
        stiffness: How fast the value grows as each count leaves that point.
        lower: Tighter bounds on those whose value is below the cutoff.
        upper: Likewise.
    """

    bounds: Array
    points: Array
    stiffness: Array
    lower: Array
    upper: Array


class NodeConstraints:
    """A lattice's total and rows, on the candidates that may still have runs."""

    def __init__(self, lattice: Lattice, live: Array) -> None:
        self.live, self.total, self._count = live, lattice.total, lattice.count
        self.most_runs = lattice.most_runs
        self.matrix, self.low, self.high = np.zeros((0, len(live))), np.zeros(0), np.zeros(0)
        if lattice.rows is not None:
            self.matrix = lattice.rows.matrix[:, live].toarray()
            self.low, self.high = lattice.widened[1:]
        self.all_matrix, self.all_low, self.all_high = self.matrix, self.low, self.high
        if self.total is not None:
            self.all_matrix = np.vstack([self.matrix, np.ones(len(live))])
            self.all_low, self.all_high = (np.append(s, self.total) for s in (self.low, self.high))

    def embed(self, counts: Array) -> Array:
        """The counts of all candidates."""
        full = np.zeros((*counts.shape[:-1], self._count))
        full[..., self.live] = counts
        return full

    def extremes(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the greatest level of each of `all_matrix`'s rows."""
        levels, room = lower @ self.all_matrix.T, upper - lower
        matrix = self.all_matrix.T
        return levels + room @ matrix.clip(max=0), levels + room @ matrix.clip(min=0)

    def propagate(self, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """Shrink the boxes to what each row alone allows, and say which are not empty."""
        for _ in range(2):
            least, greatest = self.extremes(lower, upper)
            rising = self.all_high - least
            falling = greatest - self.all_low
            up = down = upper - lower
            for row, rise, fall in zip(self.all_matrix, rising.T, falling.T, strict=True):
                rise, fall = (np.clip(side, 1e-200, 1e100)[:, None] for side in (rise, fall))
                sizes = np.abs(row) + 1e-207
                up = np.minimum(up, np.where(row > 0, rise, fall) / sizes)
                down = np.minimum(down, np.where(row > 0, fall, rise) / sizes)
            lower, upper = upper - np.floor(down), lower + np.floor(up)
        least, greatest = self.extremes(lower, upper)
        reachable = (least <= self.all_high) & (greatest >= self.all_low)
        return lower, upper, np.array((lower <= upper).all(axis=1) & reachable.all(axis=1))

    def best_runs(self, scores: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Fractional runs in one box that maximise scores·n, and the rows' multipliers."""
        rows = Rows(sparse.csr_array(self.matrix), self.low, self.high) if len(self.low) else None
        box = Polytope(lower, upper, self.total, rows)
        box.mass = self.most_runs
        runs, prices = box.vertex(scores)
        return runs, prices[: len(self.low)]

    def reach(
        self, tangent: Tangent, prices: Array, lower: Array, upper: Array
    ) -> tuple[Array, Array]:
        """Bound base + scores·n in each box, with any prices of the rows. Also the reduced scores.

        The total gets its best price: the score at which filling the best candidates spends it.
        """
        prices, paid = payments(prices, self.low, self.high)
        reduced, reach = tangent.scores - prices @ self.matrix, tangent.base + paid.sum(axis=1)
        if self.total is not None:
            order, boxes = np.argsort(-reduced, axis=1), np.arange(len(lower))
            filled = np.take_along_axis(upper - lower, order, axis=1).cumsum(axis=1)
            last = (filled < (self.total - lower.sum(axis=1))[:, None]).sum(axis=1)
            price = reduced[boxes, order[boxes, np.minimum(last, order.shape[1] - 1)]]
            reduced, paid = reduced - price[:, None], np.column_stack([paid, price * self.total])
            reach = reach + paid[:, -1]
        terms = reduced * np.where(reduced > 0, upper, lower)
        rounding = 1e-14 * (np.abs(terms).sum(axis=1) + np.abs(paid).sum(axis=1))
        return reach + terms.sum(axis=1) + rounding, reduced


def tightened(lower: Array, upper: Array, reduced: Array, surplus: Array) -> tuple[Array, Array]:
    """Each run against the sign of its reduced score uses up that much of the reach's surplus."""
    steps = np.floor(surplus.clip(1e-100, 1e100)[:, None] / (np.abs(reduced) + 1e-200) + 1e-9)
    return (
        np.where(reduced > 0, np.maximum(lower, upper - steps), lower),
        np.where(reduced < 0, np.minimum(upper, lower + steps), upper),
    )
