"""The linear constraints of a region, in coordinates from 0 to 1, and programs over them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._errors import SolverError
from .._linalg import EPSILON
from .._types import Array
from .factors import Factor

TOLERANCE = 1e-11  # by which a point may break a constraint whose largest coefficient is 1
_INFEASIBLE = 2  # SciPy's status


class Linear(NamedTuple):
    """The points u with A·u ≤ b in the unit box. An equation is two opposite rows.

    Attributes:
        slack: By how much rounding may break each row.
        equal: Which rows belong to equations.
        coded_levels: For each coordinate its only allowed values, in rising order; or `None`.
    """

    A: Array
    b: Array
    slack: Array
    equal: Array
    coded_levels: tuple[Array | None, ...]

    @classmethod
    def of(cls, A: Array, b: Array, equal: Array, factors: Sequence[Factor]) -> "Linear":
        """From rows in the factors' own units, with one row for an equation."""
        low, span = np.array([(f.low, f.span) for f in factors]).reshape(-1, 2).T
        A, b = np.vstack([A, -A[equal]]), np.append(b, -b[equal])
        sizes = abs(A * span).max(axis=1, initial=0.0)
        rounding = 4 * EPSILON * (abs(A) @ abs(low) + abs(b)) / sizes
        return cls(
            A * span / sizes[:, None],
            (b - A @ low) / sizes,
            TOLERANCE + rounding,
            np.append(equal, equal[equal]),
            tuple(factor.coded_levels for factor in factors),
        )

    @property
    def continuous(self) -> Array:
        return np.array([coded_levels is None for coded_levels in self.coded_levels], bool)

    @property
    def is_bound(self) -> Array:
        """Which rows are on one factor."""
        return np.asarray(np.count_nonzero(self.A, axis=1) == 1)

    @property
    def is_tie(self) -> Array:
        """Which rows are on several factors."""
        return np.asarray(np.count_nonzero(self.A, axis=1) > 1)

    @property
    def levels_beside_ranges(self) -> Array:
        """Which factors have levels, and share a row with a range."""
        has_range = self.A[:, self.continuous].any(axis=1)
        return np.asarray(self.A[has_range].any(axis=0) & ~self.continuous)

    @property
    def key(self) -> bytes:
        """The same for equal rows on equal levels."""
        levels = [np.append(np.nan, [] if own is None else own) for own in self.coded_levels]
        return np.concatenate([self.A.ravel(), self.b, self.equal, *levels]).tobytes()

    def on(self, rows: Array, columns: Array) -> "Linear":
        """Some of the rows, on some of the coordinates."""
        levels = tuple(self.coded_levels[j] for j in columns.tolist())
        A = self.A[rows][:, columns]
        return Linear(A, self.b[rows], self.slack[rows], self.equal[rows], levels)

    @property
    def with_ends(self) -> tuple[Array, Array]:
        """A and b, with further rows for the ends of the unit box."""
        size = len(self.coded_levels)
        A = np.vstack([self.A, np.eye(size), -np.eye(size)])
        return A, np.concatenate([self.b, np.ones(size), np.zeros(size)])

    def holds(self, points: Array) -> Array:
        return np.asarray((points @ self.A.T <= self.b + self.slack).all(axis=1))

    def tight(self, rows: list[int]) -> "Linear":
        """The face on which those rows hold with equality."""
        return Linear(
            np.vstack([self.A, -self.A[rows]]),
            np.append(self.b, -self.b[rows]),
            np.append(self.slack, self.slack[rows]),
            np.append(self.equal, np.ones(len(rows), bool)),
            self.coded_levels,
        )

    def lowest(self, cost: Array | None = None, *, on_levels: bool = False) -> Array | None:
        """A point of least cost, or `None` if there is no point. It may lie between levels."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        # A coordinate on levels is their sum, weighted by indicators of which exactly one is 1.
        parts = [np.ones(1) if s is None or not on_levels else s for s in self.coded_levels]
        spread = sparse.block_diag([part[None] for part in parts]).toarray()
        owners = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        chosen = np.flatnonzero(~self.continuous & on_levels)
        rows = [LinearConstraint(self.A @ spread, ub=self.b)]
        if len(chosen):
            rows.append(LinearConstraint(1.0 * (owners == chosen[:, None]), 1, 1))
        result = milp(
            np.zeros(len(owners)) if cost is None else cost @ spread,
            constraints=rows,
            integrality=np.isin(owners, chosen),
            bounds=Bounds(0, 1),
        )
        if result.x is None and result.status != _INFEASIBLE:
            raise SolverError(f"The region's constraints could not be analysed: {result.message}")
        return None if result.x is None else np.asarray(spread @ result.x).clip(0, 1)

    def intervals(self, b: Array) -> Array:
        """The two ends that the rows on one factor leave each coordinate, for any stack of b."""
        is_bound = self.is_bound
        A = self.A[is_bound]
        ends = b[..., is_bound, None] / np.where(A == 0, 1.0, A)
        low = ends.max(axis=-2, where=A < 0, initial=0.0)
        high = ends.min(axis=-2, where=A > 0, initial=1.0)
        return np.array([low + 0.0, high + 0.0])

    def box(self) -> Array:
        """The least and the greatest value of each coordinate, as two rows."""
        box = np.outer([0.0, 1.0], np.ones(len(self.coded_levels)))
        for j in np.flatnonzero(self.continuous):
            for side, sign in enumerate((1, -1)):
                point = self.lowest(sign * np.eye(len(self.coded_levels))[j])
                if point is not None:
                    box[side, j] = point[j]
        return np.sort(box, axis=0)

    def limits(self, sums: Array, j: int, later: list[int], box: Array) -> tuple[Array, Array]:
        """The ends of the interval in which coordinate j breaks no row for certain.

        Each row of `sums` is A·u over the coordinates chosen so far, and the `later` ones may be
        anywhere in the `box`.
        """
        least = (self.A[:, later] * box[:, None, later]).min(axis=0).sum(axis=1)
        room, a = self.b + self.slack - least - sums, self.A[:, j]
        low = (room[:, a < 0] / a[a < 0]).max(axis=1, initial=-np.inf)
        high = (room[:, a > 0] / a[a > 0]).min(axis=1, initial=np.inf)
        return low, high

    def window(self, sums: Array, j: int, values: Array, later: list[int], box: Array) -> Array:
        """Which of the rising `values` lie within `limits`: the first, and one past the last."""
        low, high = self.limits(sums, j, later, box)
        first = np.searchsorted(values, low)
        return np.array([first, np.maximum(first, np.searchsorted(values, high, "right"))])
