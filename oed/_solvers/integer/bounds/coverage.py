"""The coverage bound, for a separable criterion of a diagonal M.

A parameter that its chosen sites see with the precisions sᵢ gains f(Σ sᵢ), for a concave f. Take
the tangent α + λs of f at any level u. Then, by submodularity, whole runs n gain at most
α + Σ nᵢρᵢ, where ρᵢ is λsᵢ up to u and f(sᵢ) − α beyond. The level 0 gives each site its own gain,
and a high one gives the gain of all. At fractional x, the best level has Σ xᵢ·min(1, sᵢ/u) = 1.
Any mixture of such cuts is a bound; a linear program finds the best mixture.
"""

import numpy as np
from scipy import sparse

from ...._errors import InfeasibleError, SolverError
from ...._feasible import Rows
from ...._feasible.linear_programs import maximise
from ...._linalg import EPSILON, summing_matrix
from ...._types import Array, Sparse
from ...swaps.effort import Effort
from ...swaps.incumbent import Incumbent
from ...swaps.structure import Diagonal
from ..boxes import NodeConstraints, Relaxed, Tangent, tightened

_AVERAGED = 100  # Frank-Wolfe steps, whose mean cut is within about 1% of the best
_ROUNDS = 6  # of cuts; each closes most of what the last one left
_LARGEST_PROGRAM = 40_000  # entries of one round of cuts, for which HiGHS takes about a second


class CoverageNodes:
    source, batch, step = "coverage", 2, 0.0

    def __init__(self, best: Incumbent, view: Diagonal, region: NodeConstraints) -> None:
        self._best, self._view, self._region = best, view, region
        self._lift = view.lift[:, region.live]
        self.work = 10_000 + self._lift.nnz * (50 if self._lift.nnz <= _LARGEST_PROGRAM else 10)

    def relax(
        self, lower: Array, upper: Array, start: Array, effort: Effort, floor: float
    ) -> Relaxed:
        effort.spend(self.work * len(lower))
        return Relaxed(*map(np.array, zip(*map(self._relax, lower, upper, start), strict=True)))

    def _relax(
        self, lower: Array, upper: Array, start: Array
    ) -> tuple[float, Array, Array, Array, Array]:
        box = _OpenSites(self._view, self._lift, self._region, lower, upper, self._best.cutoff)
        x = np.clip(start, lower, upper) - lower
        small = box.lift.nnz <= _LARGEST_PROGRAM
        cuts = [box.cut(x), box.cut(0 * x), box.cut(upper - lower)]
        level, mean = 0.0, 0 * x
        for step in range(0 if small else _AVERAGED):
            base, scores = box.summed(box.cut(x))
            length = 2 / (step + 2)
            level, mean = level + length * (base - level), mean + length * (scores - mean)
            box.take(level, mean, None)
            if self._best.task.expired():
                break
            x += 2 / (step + 3) * (box.vertex(scores) - x)
        for _ in range(_ROUNDS if small else 0):
            try:
                x, gain = box.solve(cuts)
            except InfeasibleError:
                box.bound = np.inf
            except SolverError:
                break
            if box.bound >= self._best.cutoff:
                break
            cuts.append(box.cut(x))
            base, scores = box.summed(cuts[-1])
            reached = box.value(base + scores @ x)
            if reached - box.value(gain) <= 0.05 * (self._best.cutoff - reached):
                break
        return box.bound, lower + x, np.square(box.summed(cuts[1])[1]), box.lower, box.upper


Cut = tuple[Array, Sparse]  # α for each parameter, and ρ for each parameter and site


class _OpenSites:
    """The sites that are still open, with the fixed ones in the prior.

    Attributes:
        bound: The best so far.
        lower: Tightened by the cuts so far, as is `upper`.
    """

    def __init__(
        self,
        view: Diagonal,
        lift: Sparse,
        region: NodeConstraints,
        lower: Array,
        upper: Array,
        cutoff: float,
    ) -> None:
        self._view, self._region, self._cutoff, self._fixed = view, region, cutoff, lower
        self.lower, self.upper, self.bound = lower, upper, 0.0
        prior = view.prior + lift @ lower
        self._loss = view.losses(prior).sum()
        self._rounding = 16 * EPSILON * np.abs(view.losses(prior)).sum()
        lift = sparse.csr_array(lift @ sparse.diags_array(1.0 * (upper > lower)))
        lift.eliminate_zeros()
        self._kept = np.flatnonzero(np.diff(lift.indptr))
        self.lift, self._prior = lift[self._kept], prior[self._kept]
        self._row = np.repeat(np.arange(len(self._kept)), np.diff(self.lift.indptr))
        order = np.lexsort((-self.lift.data, self._row))
        self._sizes, self._sites = self.lift.data[order], self.lift.indices[order]
        self._own = self._gain(self._sizes, self._row)

    def value(self, gain: float) -> float:
        with np.errstate(invalid="ignore", divide="ignore"):
            value = float(self._view.criterion.value(self._loss - gain - self._rounding))
        return value if value > 0 else 0.0

    def _gain(self, amounts: Array, rows: Array | slice = slice(None)) -> Array:
        prior, kept = self._prior[rows], self._kept[rows]
        return np.asarray(self._view.losses(prior, kept) - self._view.losses(prior + amounts, kept))

    def cut(self, x: Array) -> Cut:
        """The best at x. A site counts as large while the smaller ones cannot outweigh it."""
        row, sizes, starts = self._row, self._sizes, self.lift.indptr
        shares, relative = x[self._sites], sizes / sizes[starts[:-1]][row]
        before, amounts = (np.append(0.0, np.cumsum(part)) for part in (shares, shares * relative))
        left = 1 - (before[:-1] - before[starts[:-1]][row])
        levels = (amounts[starts[1:]][row] - amounts[:-1]) / np.maximum(left, 1e-9)
        valid = np.flatnonzero(levels >= relative * (1 - 1e-9))[::-1]
        level = np.zeros(len(self._kept))
        # The first valid one of each parameter is written last.
        level[row[valid]] = (levels * sizes / relative)[valid]
        criterion = self._view.criterion
        slope = criterion.weights[self._kept] * criterion.slope(self._prior + level)
        alpha = self._gain(level) - slope * level
        rho = np.where(sizes <= level[row], slope[row] * sizes, self._own - alpha[row])
        return alpha, sparse.csr_array((rho, self._sites, starts), self.lift.shape)

    def summed(self, cut: Cut) -> tuple[float, Array]:
        return float(cut[0].sum()), np.bincount(self._sites, cut[1].data, self.lift.shape[1]) + 0.0

    def vertex(self, scores: Array) -> Array:
        """The runs that would gain most, within the total and the tightest budget."""
        return self._region.best_runs(scores, self.lower, self.upper)[0] - self._fixed

    def take(self, base: float, scores: Array, prices: Array | None) -> None:
        """Raise the bound, and fix sites, by a cut base + scores·x on the whole gain."""
        box = self.lower[None], self.upper[None]
        if prices is None:
            prices = self._region.best_runs(scores, self.lower, self.upper)[1]
        tangent = Tangent(np.ones(1), np.array([base - scores @ self._fixed]), scores[None])
        (gain,), reduced = self._region.reach(tangent, prices[None], *box)
        self.bound = max(self.bound, self.value(gain))
        if self.bound < self._cutoff:
            # The gain that would just reach the cutoff, from below.
            low, high = 0.0, gain
            for _ in range(50):
                middle = (low + high) / 2
                low, high = (middle, high) if self.value(middle) >= self._cutoff else (low, middle)
            (self.lower,), (self.upper,) = tightened(*box, reduced, np.array([gain - low]))

    def solve(self, cuts: list[Cut]) -> tuple[Array, float]:
        """Maximise Σ zⱼ, each zⱼ below all its cuts, and take the multipliers' mixture of those."""
        region, count, fixed = self._region, len(self._kept), self._fixed
        if count == 0:
            self.bound = self.value(0.0)
            return self.lower - fixed, 0.0
        alphas, rhos = zip(*cuts, strict=True)
        alpha, rho = np.concatenate(alphas), sparse.vstack(rhos)
        parameter = np.tile(np.arange(count), len(cuts))
        units = self._own[self.lift.indptr[:-1]] + 1e-300
        scaled = sparse.diags_array(1 / units[parameter]) @ rho
        below_cuts = [-scaled, summing_matrix(parameter, count).T]
        matrix = sparse.block_array([[sparse.csr_array(region.all_matrix), None], below_cuts])
        spent, size = region.all_matrix @ fixed, units.sum()
        lower = np.append(region.all_low - spent, np.full(len(alpha), -np.inf))
        upper = np.append(region.all_high - spent, alpha / units[parameter])
        rows = Rows(sparse.csr_array(matrix), lower, upper)
        free = np.full(count, np.inf)
        gains = np.append(np.zeros(len(fixed)), units * count / size)
        least, most = np.append(self.lower - fixed, -free), np.append(self.upper - fixed, free)
        z, prices = maximise(gains, rows, least, most)
        mixture = prices[len(spent) :].clip(0.0) + 1e-300
        mixture /= np.bincount(parameter, mixture)[parameter]
        self.take(mixture @ alpha, mixture @ rho, prices[: len(region.low)] * size / count)
        return z[: len(fixed)], float(units @ z[len(fixed) :])
