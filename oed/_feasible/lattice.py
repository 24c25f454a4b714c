"""The allowed designs in whole runs, and ways to find one."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._clock import seconds_left
from .._errors import InfeasibleError, SolverError
from .._linalg import scale_columns
from .._types import Array
from .linear_programs import EMPTY
from .polytope import Polytope
from .rows import FEASIBILITY, PART_OF_A_RUN, Rows

_MOST_ROWS = 400  # such as conflicts between pairs of sites
_KEPT_ROWS = 20  # the longest, among which are the budgets
_MOST_NODES = 20_000
_MOST_PRESOLVED = 5000  # rows and columns; beyond, HiGHS's presolve runs long past its time limit
_MAGNIFIED = 1e3  # HiGHS lets a row be broken by 1e-6, which is more than a design may


class Lattice:
    """The whole-number points of a polytope.

    Attributes:
        lower: The least runs of each candidate.
        upper: The most, which is finite.
        most_runs: The most runs in all.
        rows: The polytope's, without the candidates that can have no run.
        rescaled: What each of those was then divided by.
        widened: Those with sides moved out, by more than an allowed design may break them.
    """

    def __init__(self, polytope: Polytope) -> None:
        self.total, self.count, self._given = polytope.total, polytope.count, polytope.rows
        self.most_runs = float(np.floor(polytope.mass + FEASIBILITY))
        allowed = min(FEASIBILITY * max(self.most_runs, 1.0) / 2, PART_OF_A_RUN / 2)
        self.lower = np.ceil(polytope.lower - allowed) + 0.0
        self.upper = np.floor(np.minimum(polytope.upper + allowed, self.most_runs))
        self.rows: Rows | None = None
        self.widened = Rows.none(self.count)
        if polytope.rows is not None:
            self._take(polytope.rows)
        short = self.total is not None and self.upper.sum() < self.total
        if short or (self.lower > self.upper).any() or self.lower.sum() > self.most_runs:
            raise self.infeasible()

    def _take(self, rows: Rows) -> None:
        """Candidates that no budget can afford go, or their costs would set the rows' scale."""
        costs, budgets = rows.budgets()
        left = budgets * (1 + FEASIBILITY) - costs @ self.lower
        entries = costs.tocoo()
        is_too_dear = (entries.data > left[entries.row]) & (self.lower[entries.col] == 0)
        self.upper[entries.col[is_too_dear]] = 0
        matrix = scale_columns(rows.matrix, 1.0 * (self.upper > 0)).copy()
        matrix.eliminate_zeros()
        kept = rows._replace(matrix=matrix)
        # At a row's side, its terms of one sign balance those of the other.
        sides = np.nan_to_num(np.abs(rows[1:]), posinf=0.0).max(axis=0)
        opposed = np.minimum(*((abs(matrix) + sign * matrix) @ self.upper for sign in (1, -1)))
        slack = 2 * rows.allowance(sides + opposed, max(self.most_runs, 1.0), whole=True)
        self.rows, self.rescaled = kept.scaled(), np.sqrt(np.multiply(*kept.extremes()))
        self.widened = Rows(matrix, rows.lower - slack, rows.upper + slack).scaled()

    def without_dense_system(self) -> "Lattice":
        """Itself; or, with more rows than a dense system can hold, a lattice with few of them."""
        rows = self._given
        if rows is None or len(rows.lower) <= _MOST_ROWS:
            return self
        longest = np.argsort(-np.diff(rows.matrix.indptr), kind="stable")[:_KEPT_ROWS]
        return Lattice(self.polytope(Rows(*(part[longest] for part in rows))))

    def polytope(self, rows: Rows | None = None) -> Polytope:
        """The fractional points, under these rows or its own."""
        polytope = Polytope(self.lower, self.upper, self.total, rows or self._given)
        polytope.mass = self.most_runs
        return polytope

    def infeasible(self) -> InfeasibleError:
        runs = "whole runs" if self.total is None else f"{self.total:.0f} whole runs"
        return InfeasibleError(
            f"No design in {runs} satisfies all the constraints, though fractional weights do. "
            "Relax a constraint, or change the number of runs."
        )

    def contains(self, counts: Array) -> Array:
        """Whether whole numbers are allowed: one design, or one in each row."""
        allowed = np.array(((counts >= self.lower) & (counts <= self.upper)).all(axis=-1))
        if self.total is not None:
            allowed &= counts.sum(axis=-1) == self.total
        if self._given is not None:
            allowed &= self._given.violations(counts, self.most_runs or 1.0, True).max(axis=-1) <= 1
        return allowed

    def apportion(self, shares: Array, random: np.random.Generator | None = None) -> Array:
        """Round by largest remainders, or at random. This heeds the bounds, but not the rows."""
        shares = np.clip(shares, self.lower, self.upper)
        counts: Array = np.floor(shares + FEASIBILITY)
        claims = np.maximum(shares - counts, 1e-12)
        if random is not None:
            claims = claims / (1.0 - random.random(self.count))
        if self.total is None:
            counts += (claims > 1) & (counts < self.upper)
            return counts
        while missing := int(self.total - counts.sum()):
            step = np.sign(missing)
            able = np.flatnonzero(counts < self.upper if step > 0 else counts > self.lower)
            counts[able[np.argsort(-step * claims[able], kind="stable")[: abs(missing)]]] += step
        return counts

    def nearest(self, shares: Array) -> Array:
        """An allowed design close to fractional run counts.

        Raises:
            InfeasibleError: If there is provably none.
            SolverError: If none was found.
        """
        counts = self.apportion(shares)
        if self.contains(counts):
            return counts
        if (found := self.closest_within(shares, self.rows)) is None:
            raise self.infeasible()
        return found

    def closest_within(self, shares: Array, rows: Rows | None) -> Array | None:
        """Nearly minimise Σ|nᵢ − sharesᵢ| under these rows. None if there is provably no n."""
        shares = np.clip(shares, self.lower, self.upper)
        rows = Polytope(self.lower, self.upper, self.total, rows).all_rows
        for chosen in self._widening(shares):
            status, counts = self._closest(shares, rows, chosen)
            if counts is not None and self.contains(counts):
                return counts
        if status == EMPTY:
            return None
        raise SolverError(
            "No design in whole runs that satisfies the constraints was found, though one may "
            "exist. Turn equalities into ranges, or give the constraints rounder coefficients."
        )

    def _widening(self, shares: Array) -> Iterator[Array]:
        """Ever more candidates to choose from; the others keep their least runs."""
        jitter = 1e-6 * np.random.default_rng(0).random(self.count)
        ranked = np.argsort(self.lower - shares - jitter)
        size = 300 + int(np.count_nonzero(shares - self.lower > 0.1))
        while size < self.count:
            yield ranked[:size]
            size *= 10
        yield ranked

    def _closest(self, shares: Array, rows: Rows, chosen: Array) -> tuple[int, Array | None]:
        """n = ⌊shares⌋ + (one run up) + (further runs up) − (runs down)."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        counts = self.lower.copy()
        counts[chosen] = floor = np.floor(shares[chosen])
        room, ones = self.upper[chosen] - floor, np.ones(len(chosen))
        part, spent = _MAGNIFIED * rows.matrix[:, chosen], rows.matrix @ counts
        matrix = sparse.csc_array(sparse.hstack([part, part, -part]))
        matrix.indices = matrix.indices.astype(np.int32)
        matrix.indptr = matrix.indptr.astype(np.int32)
        most = [np.minimum(room, 1.0), np.maximum(room - 1, 0.0), floor - self.lower[chosen]]
        result = milp(
            np.concatenate([2 * (1 - shares[chosen] + floor), 2 * ones, ones / 1e3]),
            integrality=np.ones(3 * len(chosen)),
            bounds=Bounds(0.0, np.concatenate(most)),
            constraints=LinearConstraint(
                matrix, _MAGNIFIED * (rows.lower - spent), _MAGNIFIED * (rows.upper - spent)
            ),
            options={
                "node_limit": _MOST_NODES,
                "mip_rel_gap": 0.3,
                "time_limit": seconds_left(),
                "presolve": min(part.shape) <= _MOST_PRESOLVED,
            },
        )
        if result.x is None:
            seconds_left()
            return result.status, None
        counts[chosen] += [1.0, 1.0, -1.0] @ np.round(result.x).reshape(3, -1)
        return result.status, counts
