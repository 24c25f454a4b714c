"""A polytope in standard form, and points strictly inside it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._errors import InfeasibleError
from .._types import Array, Matrix, Sparse
from .centring import RESIDUAL, Centring, Pinned
from .normal_equations import NormalEquations
from .rows import INFEASIBLE, Rows

_DENSE_ENTRIES = 200_000  # rows this small are faster dense, however sparse
_ROOM = 0.1  # of a row's terms


@dataclass(frozen=True, eq=False)
class StandardForm:
    """{x: Ex = f, 0 ≤ x ≤ width}, with independent rows and no entry of x that is fixed.

    x holds the free weights less their lower bounds, then a slack for each inequality, all in
    units of `unit`.

    Attributes:
        base: The weights at x = 0.
        free: The candidates that x moves.
        point: A point strictly inside.
        combination: The rows of E as combinations of the polytope's rows, if it has any.
        slacks: S and s, such that the slacks are s − S·(the rest of x).
        sides: The rows' lower and upper sides, made equal where the others imply that.
    """

    E: Matrix
    f: Array
    width: Array
    base: Array
    free: Array
    unit: float
    point: Array
    combination: Sparse | None = None
    slacks: tuple[Matrix, Array] | None = None
    sides: tuple[Array, Array] | None = None

    @classmethod
    def of_box(cls, lower: Array, upper: Array, total: float) -> "StandardForm":
        """Bounds and a total need no search."""
        unit = total or 1.0
        spare, width = (total - lower.sum()) / unit, (upper - lower) / unit
        free = np.flatnonzero(width > 0)
        width = width[free]
        room = np.minimum(width, 2 * spare)
        if spare <= RESIDUAL or room.sum() <= spare * (1 + RESIDUAL):
            base, nothing = np.array(lower if spare <= RESIDUAL else upper), np.zeros(0)
            return cls(np.zeros((0, 0)), nothing, nothing, base, free[:0], unit, nothing)
        width[width >= spare] = np.inf
        E, point = np.ones((1, len(free))), room * (spare / room.sum())
        return cls(E, np.array([spare]), width, lower, free, unit, point)

    @classmethod
    def of_rows(
        cls, rows: Rows, lower: Array, upper: Array, mass: float, box: "StandardForm | None"
    ) -> "StandardForm":
        """Add slacks, and fix whatever the constraints leave no room to move.

        `box` is the form without the rows, whose centre spares the search if it is well inside.

        Raises:
            InfeasibleError: If the polytope is empty.
            SolverError: If the rows' normal equations would not fit in memory.
        """
        unit, count, (matrix, least, most) = mass or 1.0, len(lower), rows
        if (least - most > RESIDUAL * np.abs(least)).any():
            raise InfeasibleError(INFEASIBLE)
        signs = np.where(np.isfinite(most), 1.0, -1.0)
        sides = np.where(signs > 0, most, least)
        if len(sides) * (count + len(sides)) <= max(5 * matrix.nnz, _DENSE_ENTRIES):
            E = np.hstack([matrix.toarray(), np.diag(signs)])
        else:
            E = sparse.csr_array(sparse.hstack([matrix, sparse.diags_array(signs)]))
        width = np.concatenate([upper - lower, most - least]) / unit
        fixed = np.concatenate([lower / unit, np.zeros(len(sides))])
        moving = np.flatnonzero(width > 0)
        while True:
            part = E[:, moving] if sparse.issparse(E) else E.take(moving, axis=1)
            f, sizes = sides / unit - E @ fixed, np.abs(sides) / unit + abs(E) @ fixed
            free = moving[: np.searchsorted(moving, count)]
            found: Array | Pinned | None = None
            if box is not None and len(moving) - len(free) == len(sides) - 1:
                found = _well_inside(part, f, width[moving], box.point[: len(box.free)], len(free))
            kept, combination = (part, f), sparse.eye_array(len(f), format="csr")
            if found is None:
                search = Centring(part, f, sizes, width[moving], len(free))
                found = search.run()
                kept, combination = (search.E, search.f), search.combination
            if not isinstance(found, Pinned):
                break
            fixed[moving[found.at_width]] += width[moving[found.at_width]]
            moving = moving[~(found.at_zero | found.at_width)]
        base = np.where(fixed[:count] > lower / unit, upper, lower)
        loose = moving[len(free) :] - count
        slacks = None
        if len(loose):
            S = sparse.diags_array(signs[loose]) @ part[loose][:, : len(free)]
            slacks = S, (signs * f)[loose]
        reached = np.where(fixed[count:] > 0, least, sides)
        tight = ~np.isin(np.arange(len(sides)), loose)
        implied = np.where(tight, reached, least), np.where(tight, reached, most)
        form = cls(*kept, width[moving], base, free, unit, found, combination, slacks, implied)
        _ = form.normal  # every solver's weights are repaired with it, so refuse before any starts
        return form

    def weights(self, x: Array) -> Array:
        weights = np.array(self.base)
        moved = slice(None) if len(self.free) == len(weights) else self.free
        weights[moved] += self.unit * x[: len(self.free)]
        return weights

    def prices(self, y: Array) -> Array:
        """The multipliers of the polytope's rows and its total, from those of Ex = f."""
        if self.combination is None:
            return y / self.unit if len(y) else np.zeros(1)
        return np.asarray(y @ self.combination / self.unit)

    def coordinates(self, weights: Array) -> Array:
        """The x of some weights, moved into its bounds."""
        x: Array = (weights - self.base)[self.free] / self.unit
        x = x.clip(0.0, self.width[: len(x)])
        if self.slacks is None:
            return x
        return np.append(x, self.slacks[1] - self.slacks[0] @ x).clip(0.0, self.width)

    @cached_property
    def normal(self) -> NormalEquations:
        return NormalEquations(self.E)

    def project(self, x: Array) -> Array | None:
        """Restore Ex = f, moving each entry in proportion to its distance from its bounds."""
        sizes, before = abs(self.E), np.inf
        for remaining in reversed(range(20)):
            residual = self.f - self.E @ x
            error = (np.abs(residual) / np.maximum(sizes @ x, 1e-300)).max(initial=0.0)
            is_rounding = error > before / 2 or not remaining  # long rows never get further
            if error <= (10 if is_rounding else 0.01) * RESIDUAL:
                return x
            room, before = np.minimum(x, self.width - x), error
            x = np.clip(x + room * (self.normal.solver(room)(residual) @ self.E), 0.0, self.width)
        return None

    def thinned(self, weights: Array, fewer: Array) -> Array:
        """Repair `fewer`, which lacks some tiny weights, so that tight rows stay tight.

        Otherwise what a binding cap has lost would go to candidates that are worth less.
        """
        if self.slacks is not None:
            x, count = self.coordinates(fewer), len(self.free)
            x[count:] = self.coordinates(weights)[count:]
            if (repaired := self.project(x)) is not None:
                return self.weights(repaired)
        return self.repair(fewer)

    def repair(self, weights: Array) -> Array:
        """Project, after moving as little towards the central point as lets that succeed."""
        x = self.coordinates(weights)
        for inward in (0.0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 0.5):
            if (repaired := self.project(x + inward * (self.point - x))) is not None:
                return self.weights(repaired)
        return self.weights(self.point)


def _well_inside(E: Matrix, f: Array, width: Array, x: Array, count: int) -> Array | None:
    """x with its slacks, if each row but the last, the total's, has one and room to spare."""
    if len(x) != count:
        return None
    slacks = (f - E[:, :count] @ x) @ E[:, count:]
    room = np.minimum(slacks, width[count:] - slacks)
    return np.append(x, slacks) if (room > _ROOM * (abs(E[:, :count]) @ x)[:-1]).all() else None
