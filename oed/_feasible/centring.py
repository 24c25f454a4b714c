"""Finding a central point of {x: Ex = f, 0 ≤ x ≤ width}, or proving that it has no interior."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._clock import seconds_left
from .._errors import InfeasibleError, SolverError
from .._linalg import dense, scale_columns, scale_rows
from .._rank import ELIMINATED
from .._types import Array, Matrix, Sparse
from .normal_equations import NormalEquations, Solve
from .rows import FEASIBILITY, INFEASIBLE

RESIDUAL = 1e-13  # of a row, relative to its terms: what rounding leaves of a long sum

_NO_ROOM = 100 * RESIDUAL  # an entry that can move no further is fixed
_SHORTFALL = FEASIBILITY / 10  # constraints that miss each other by less still count as met
_LONGEST_STEP = 30.0  # relative to t, which an empty polytope would otherwise square
_FAR = 30.0  # a t beyond which an entry is near a bound, and a proof is worth looking for
_MOST_STEPS = 200  # each at least halves a distance, so these span sixty digits
_REFINEMENTS = 3  # of a solution of the normal equations, each of which gains some six digits
_PROBES = 4  # random directions, which will not all happen to lie nearly in a row's plane
_PANEL = 1_000_000  # entries of the dependent rows that are dense at one time


class Pinned(NamedTuple):
    """Entries that have one value throughout the polytope."""

    at_zero: Array
    at_width: Array


class Centring:
    """Newton's method for multipliers y with E·x(Eᵀy) = f, where x(t) rises from 0 to the width.

    Those exist exactly when there is a point strictly inside the bounds, and each step solves only
    a system of the order of the rows. Otherwise the steps turn into a combination of rows that
    proves the polytope empty (Farkas) or some entries fixed (facial reduction).

    Attributes:
        E: The rows, now independent and far from parallel.
        f: Their right-hand sides.
        combination: Those rows in terms of the given ones.

    Args:
        sizes: The size of the terms that made each entry of f.
        count: How many entries are weights, which add up to at most 1. The others are slacks.
    """

    def __init__(self, E: Matrix, f: Array, sizes: Array, width: Array, count: int) -> None:
        self.E, self.f, self.combination = E, f, sparse.eye_array(len(f), format="csr")
        self._terms, self._sizes, self._width, self._count = abs(E), sizes, width, count
        self._caps = self._implied_caps()
        typical = np.minimum(self._caps, 1.0 / max(count, 1))
        typical[count:] = 0.0
        slacks = (self._terms @ typical + np.abs(f)) @ self._terms[:, count:]
        typical[count:] = np.minimum(self._caps[count:], slacks) / 2
        self._typical = typical
        self._has_stepped = False
        self._is_degenerate = False  # whether rows depend on others only near some bounds

    def _implied_caps(self) -> Array:
        """Upper bounds on x from the total, and from rows without negative entries (budgets)."""
        count, caps = self._count, self._width.copy()
        caps[:count] = np.minimum(caps[:count], 1.0)
        largest = _largest(self._terms, axis=1)
        caps[count:] = np.minimum(caps[count:], (np.abs(self.f) + largest) @ self._terms[:, count:])
        for sign in (1.0, -1.0):
            budgets = np.flatnonzero(_largest(-sign * self.E, axis=1) <= 0)
            if len(budgets):
                left = sign * self.f[budgets]
                left = np.where(left > _NO_ROOM * self._sizes[budgets], left, 1e-200)
                prices = _largest(scale_rows(self._terms[budgets], 1 / left), axis=0)
                caps = np.minimum(caps, 1 / np.maximum(prices, 1e-300))
        return caps

    def _mapped(self, t: Array) -> tuple[Array, Array]:
        """x(t) and its slope. It falls like 1/|t|, as the analytic centre's entries do."""
        radius = np.sqrt(1.0 + t * t)
        grown = radius + np.abs(t)
        grown = self._typical * np.where(t > 0, grown, 1.0 / grown)
        damping = 1.0 / (1.0 + grown / self._width)
        x = grown * damping
        return x, x * damping / radius

    def run(self) -> Array | Pinned:
        """The central point, or some entries to fix before trying again.

        Raises:
            InfeasibleError: If the polytope is empty.
        """
        shut = self._typical < 1e-150
        if shut.any():
            return Pinned(shut, np.zeros_like(shut))
        t = np.zeros(len(self._width))
        x, slope = self._mapped(t)
        for _ in range(_MOST_STEPS):
            seconds_left()
            step = self._newton_step(x, slope)
            direction, scale = step @ self.E, 1 + np.abs(t)
            change = float((np.abs(direction) / scale).max(initial=0.0))
            if change < RESIDUAL**0.5:  # the linear model is now exact to rounding
                return np.asarray(x + slope * direction)
            far = change > 0.1 and max(scale.max(), change) > _FAR
            if far and (pinned := self._pinned_by(step, direction, x)) is not None:
                return pinned
            length, descent = min(1.0, _LONGEST_STEP / change), step @ (self.f - self.E @ x)
            while True:
                x, slope = self._mapped(t + length * direction)
                if length * change < 0.01 or step @ (self.f - self.E @ x) >= -0.5 * descent:
                    break
                length /= 2
            t += length * direction
            self._has_stepped = True
        raise SolverError(
            "No weights were found that satisfy the constraints, though some may exist. Write "
            "inequalities that must be tight as equalities, and bring coefficients closer in size."
        )

    def _newton_step(self, x: Array, slope: Array) -> Array:
        while len(self.f):
            seconds_left()
            empty = (self.E * self.E) @ slope == 0
            if empty.any():
                if (np.abs(self.f) > self._allowed(x))[empty].any():
                    raise InfeasibleError(INFEASIBLE)
                self._drop(np.flatnonzero(empty))
                continue
            solve, dependent = self._normal.independent(slope)
            if not len(dependent):
                return solve(self.f - self.E @ x)
            if self._has_stepped and not self._is_degenerate:
                self._is_degenerate = True
                del self._normal
                continue
            most = max(_PANEL // max(self.E.shape), 1)
            if len(dependent) > most:
                implied = self._implied(dependent, solve, x, slope)
                if len(implied):
                    self._drop(implied)
                    continue
            self._combine(self._remainders(dependent[:most], solve, slope))
        return np.zeros(0)

    @cached_property
    def _normal(self) -> NormalEquations:
        return NormalEquations(self.E, pivoted=self._is_degenerate)

    def _allowed(self, x: Array) -> Array:
        return 3 * _SHORTFALL * self._row_sizes(x)

    def _remainders(self, rows: Array, solve: Solve, slope: Array) -> Sparse:
        """The mix in which these rows give way to what the others leave of them.

        The normal equations square the rows' condition. Without refinement, their error would pass
        for a remainder, and become a constraint that nobody wrote.
        """
        left, shares = dense(self.E[rows]).T, np.zeros((len(self.f), len(rows)))
        for _ in range(_REFINEMENTS):
            more = solve(self.E @ (slope[:, None] * left))
            left, shares = left - self.E.T @ more, shares + more
        sizes = np.sqrt((self.E * self.E) @ slope)
        shares[np.abs(shares) * sizes[:, None] < RESIDUAL / 100 * sizes[rows]] = 0.0
        identity = sparse.eye_array(len(self.f), format="csr")
        return sparse.csr_array(identity - identity[:, rows] @ sparse.csr_array(shares.T))

    def _implied(self, rows: Array, solve: Solve, x: Array, slope: Array) -> Array:
        """Those of very many rows that hold wherever the others do, found without elimination.

        Such a row holds at one solution of the others, and is level in random directions there.
        """
        random = np.random.default_rng(0).normal(size=(len(x), _PROBES))
        probes = np.column_stack([x, self._caps[:, None] * random])
        sides = np.column_stack([self.f, np.zeros((len(self.f), _PROBES))])
        for _ in range(_REFINEMENTS):
            probes += slope[:, None] * (self.E.T @ solve(sides - self.E @ probes))
        missed = np.abs(sides - self.E @ probes)
        terms = _largest(scale_columns(self._terms, self._caps), 1)
        is_level = missed[:, 1:].max(axis=1) <= ELIMINATED / 10 * terms
        return np.asarray(rows[(is_level & (missed[:, 0] <= self._allowed(x)))[rows]])

    def _drop(self, rows: Array) -> None:
        kept = np.setdiff1d(np.arange(len(self.f)), rows)
        self._combine(sparse.eye_array(len(self.f), format="csr")[kept])

    def _combine(self, mix: Sparse) -> None:
        self.f, self.combination = mix @ self.f, mix @ self.combination
        self._terms, self._sizes = _tidied(abs(mix) @ self._terms), abs(mix) @ self._sizes
        E = _tidied(mix @ self.E)
        left, terms = (_largest(scale_columns(A, self._caps), 1) for A in (abs(E), self._terms))
        self.E = _tidied(scale_rows(E, 1.0 * (left > ELIMINATED * terms)))
        vars(self).pop("_normal", None)

    def _row_sizes(self, x: Array) -> Array:
        return np.asarray(self._sizes + self._terms @ np.maximum(x, self._typical))

    def _pinned_by(self, y: Array, d: Array, x: Array) -> Pinned | None:
        """Every point has d·x = y·f, for d = Eᵀy. If that is the most that d·x can be, it is only
        reached with the entries where d < 0 at zero, and those where d > 0 at their bound.
        """
        sizes, count = self._row_sizes(x), self._count
        leverage = _largest(scale_rows(self._terms, 1 / sizes), axis=0)
        effects = np.abs(d) / np.where(leverage > 0, leverage, np.inf)
        clear = effects > 1e-3 * effects.max()
        gains = np.maximum(d, 0.0)
        unclear = gains[:count] * ~clear[:count]
        # The weights add up to at most 1, which bounds many small gains better than their caps.
        saved = max(unclear @ self._caps[:count] - unclear.max(initial=0.0), 0.0)
        room = gains @ self._caps - saved - y @ self.f
        if room < -_SHORTFALL * (np.abs(y) @ sizes):
            raise InfeasibleError(INFEASIBLE)
        clear &= room <= _NO_ROOM * effects
        is_own_cap = np.isclose(self._caps, self._width, FEASIBILITY, 0)
        pinned = Pinned(clear & (d < 0), clear & (d > 0) & is_own_cap)
        return pinned if np.any(pinned) else None


def _tidied(matrix: Matrix) -> Matrix:
    """Scaled copies share its indices, and sorting those in a copy would scramble this one."""
    if sparse.issparse(matrix):
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def _largest(matrix: Matrix, axis: int) -> Array:
    if 0 in matrix.shape:
        return np.zeros(matrix.shape[1 - axis])
    return np.ravel(dense(matrix.max(axis=axis)))
