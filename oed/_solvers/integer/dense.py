"""A small problem held as dense arrays, to evaluate thousands of designs in one call."""

from functools import cached_property

import numpy as np

from ..._criteria.a_optimal import AOptimal
from ..._criteria.d_optimal import DOptimal
from ..._criteria.e_optimal import EOptimal
from ..._criteria.g_optimal import GOptimal
from ..._criteria.kiefer import Kiefer
from ..._information import Problem
from ..._information.layout import owners_of
from ..._linalg import (
    dense,
    diagonals,
    invert_lower,
    positions_in_groups,
    transposed,
    upper_factor,
)
from ..._types import Array
from ..task import Task
from .effort import FLOPS
from .incumbent import target_of

RIDGE = 1e-9
_KINDS = {"A": AOptimal, "D": DOptimal, "E": EOptimal, "G": GOptimal, "Kiefer": Kiefer}
_MOST_ENTRIES = 3e7


class DenseModel:
    """M(n) in coordinates in which the central design has M = I.

    A ridge keeps every M regular. It only lowers values, and it makes a design that estimates
    more of the target far better than one that estimates less, which leads a search to full rank.

    Attributes:
        kind: "A", "D", "E", "G" or "Kiefer".
        rows: candidates × responses × parameters, for one run, padded with zeros. A last
            candidate without rows stands for no run.
        prior: A₀.
        K: The target. Under D it spans the last `width` coordinates.
        work: The work of one of `log_values`.
    """

    def __init__(self, task: Task, kind: str, unit: float) -> None:
        problem, target = task.problem, target_of(task.problem, task.criterion)
        assert target is not None
        self.kind, self.size, self.width = kind, problem.size, target.width
        self._power = getattr(task.criterion, "p", 0.0)
        prior, central = (
            dense(problem.prior),
            dense(problem._weighted_rows(problem.polytope.centre)),
        )
        T = transposed(invert_lower(self.factor((central.T @ central + prior.T @ prior)[None])))[0]
        self.K = T.T @ dense(target.matrix)
        if kind == "D":
            rotation, triangle = np.linalg.qr(self.K, mode="complete")
            self._log_volume = 2 * np.log(np.abs(triangle.diagonal())).sum()
            T = T @ rotation[:, ::-1]
        elif self.width > self.size:
            self.K = upper_factor(self.K.T).T
        self.rows = _padded(problem, np.sqrt(unit) * T)
        self.prior = upper_factor(prior @ T) if len(prior) else prior
        self._base = self.prior.T @ self.prior
        if np.linalg.eigvalsh(self._base)[0] < RIDGE / 100:
            self._base += RIDGE * np.eye(self.size)
        self.work = (1 + self.size**2 / 40 + self.size**3 / 3e3) * {"D": 0.5, "A": 1.2}.get(kind, 3)
        if kind == "G":
            predicted = _padded(problem.predictions, T)[:-1]
            self._moments = (transposed(predicted) @ predicted).reshape(problem.count, -1)
            self.work += 2 * self._moments.size / FLOPS

    @classmethod
    def of(cls, task: Task, unit: float = 1.0) -> "DenseModel | None":
        """The model, if the criterion is a built-in one and the problem is small enough."""
        problem, value = task.problem, type(task.criterion).value
        kind = next((name for name, known in _KINDS.items() if value is vars(known)["value"]), None)
        height = int(np.diff(problem.offsets).max())
        largest = 400 if height == 1 and kind in ("A", "D") else 60
        entries = problem.count * problem.size * max(height, problem.size * (kind == "G"))
        if kind is None or problem.size > largest or entries > _MOST_ENTRIES:
            return None
        return cls(task, kind, unit)

    def information(self, counts: Array) -> Array:
        """M for one design."""
        used = np.flatnonzero(counts)
        rows = (self.rows[used] * np.sqrt(counts[used])[:, None, None]).reshape(-1, self.size)
        matrix: Array = self._base + rows.T @ rows
        return matrix

    def informations(self, counts: Array, candidates: Array) -> Array:
        """M for each row of counts, whose columns are these candidates."""
        grams = self.grams(candidates).reshape(len(candidates), -1)
        stack: Array = self._base + (counts @ grams).reshape(-1, self.size, self.size)
        return stack

    def grams(self, candidates: Array) -> Array:
        if self._all_grams is not None:
            return np.take(self._all_grams, candidates, axis=0)
        grams: Array = transposed(rows := self.rows[candidates]) @ rows
        return grams

    @cached_property
    def _all_grams(self) -> Array | None:
        fits = len(self.rows) * self.size**2 <= 2e6
        return transposed(self.rows) @ self.rows if fits else None

    def factor(self, stack: Array) -> Array:
        """Cholesky factors. Should rounding errors defeat the ridge, it grows."""
        ridge = 0.0
        while True:
            try:
                return np.linalg.cholesky(stack + ridge * np.eye(self.size) if ridge else stack)
            except np.linalg.LinAlgError:
                ridge = 100 * ridge or 1e-15 * float(diagonals(stack).max()) + 1e-300
                if not ridge < np.inf:
                    raise

    def log_values(self, stack: Array) -> Array:
        """log(value) for each M."""
        lower = self.factor(stack)
        if self.kind == "D":
            return self.log_determinants(lower)
        inverse = invert_lower(lower)
        if self.kind == "G":
            V = (transposed(inverse) @ inverse).reshape(len(stack), -1)
            values = (V @ self._moments.T).max(axis=1)
        elif self.kind == "A":
            values = np.square(inverse @ self.K).sum(axis=(1, 2))
        else:
            root = inverse @ self.K
            spectrum = np.linalg.eigvalsh(transposed(root) @ root)
            values = spectrum[:, -1]
            if self.kind == "Kiefer":
                ratios = np.maximum(spectrum / values[:, None], 1e-30)
                values = values * np.mean(ratios**-self._power, axis=1) ** (-1 / self._power)
        logs: Array = np.log(values)
        return logs

    def log_determinants(self, lower: Array) -> Array:
        """log(value) under D, from Cholesky factors: their last block is a root of C⁻¹."""
        pivots = diagonals(lower)[..., -self.width :]
        logs: Array = (self._log_volume - 2 * np.log(pivots).sum(axis=-1)) / self.width
        return logs

    def whitening(self, stack: Array) -> tuple[Array, Array, Array | None]:
        """Under A or D: log(value), R with RRᵀ = M⁻¹, and S with a witness U = RS.

        U is scaled so that ‖AᵢU‖² is minus the gradient of log(value). Under D, S is None and
        U is the last `width` columns of R, over √width.
        """
        lower = self.factor(stack)
        inverse = invert_lower(lower)
        if self.kind == "D":
            return self.log_determinants(lower), transposed(inverse), None
        S = inverse @ self.K
        values = np.square(S).sum(axis=(1, 2))
        return np.log(values), transposed(inverse), S / np.sqrt(values)[:, None, None]

    def sensitivities(self, whitened: Array, S: Array | None) -> Array:
        """A·U, from A·R."""
        seen: Array = (
            whitened[..., -self.width :] / np.sqrt(self.width) if S is None else whitened @ S
        )
        return seen


def _padded(problem: Problem, T: Array) -> Array:
    owners = owners_of(problem.offsets)
    height = max(int(np.diff(problem.offsets).max()), 1)
    rows = np.zeros((problem.count + 1, height, problem.size))
    rows[owners, positions_in_groups(owners)] = problem.rows @ T
    return upper_factor(rows) if height > problem.size else rows
