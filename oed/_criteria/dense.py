"""A small problem held as dense arrays, to evaluate thousands of designs in one call."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from .._cached import cached_property
from .._information import Hessian, Problem, Target
from .._linalg import (
    dense,
    diagonals,
    invert_lower,
    owners_of,
    positions_in_groups,
    row_products,
    transposed,
    upper_factor,
)
from .._types import Array, Matrix

Matrices = TypeVar("Matrices", Array, Hessian)  # formed, or as operators

RIDGE = 1e-9  # small beside any one run, and large beside the rounding errors of M
TINY = 1e-13  # a ratio of determinants that is rounding error

_MOST_ENTRIES = 3e7  # 240 MB of rows
_KEPT_GRAMS = 2e6  # entries of all the Mᵢ; more would not stay in the cache


class DenseModel(ABC):
    """A criterion of M(n), in coordinates in which the central design has M = I.

    A ridge keeps every M regular. It only lowers values, and it makes a design that estimates
    more of the target far better than one that estimates less, which leads a search to full rank.

    Attributes:
        rows: candidates × responses × parameters, for one run, padded with zeros. A last
            candidate without rows stands for no run.
        prior: A₀.
        K: The target, with no more columns than rows.
        work: The microseconds of one of `log_values`, roughly.
    """

    # The value from any of the eigenvalues of C, where leaving some out only lowers it.
    of_eigenvalues: ClassVar[Callable[..., float] | None] = None
    _factorisations: ClassVar[float] = 6  # the work of one value, in Cholesky factorisations

    def __init__(self, problem: Problem, criterion: Any, unit: float) -> None:
        target = criterion._target(problem)
        self.size, self.width = problem.size, int(target.width)
        prior = dense(problem.prior)
        central = np.vstack([dense(problem._weighted_rows(problem.polytope.centre)), prior])
        T = transposed(invert_lower(self.factor((central.T @ central)[None])))[0]
        self.transform = T = self._take_target(target, T)
        self.rows = padded(problem, np.sqrt(unit) * T)
        self.prior = upper_factor(prior @ T) if len(prior) else prior
        self.base = self.prior.T @ self.prior
        if np.linalg.eigvalsh(self.base)[0] < RIDGE / 100:
            self.base += RIDGE * np.eye(self.size)
        self.work = (0.5 + self.size**2 / 80 + self.size**3 / 6e3) * self._factorisations

    @classmethod
    def of(cls, problem: Problem, criterion: Any, unit: float = 1.0) -> Self | None:
        """The model, if the problem is small enough for it to pay."""
        height = int(np.diff(problem.offsets).max())
        return cls(problem, criterion, unit) if cls._fits(problem, height) else None

    @classmethod
    def _fits(cls, problem: Problem, height: int) -> bool:
        """Beyond 60 parameters, blocks and sparsity gain more than batching does."""
        return problem.size <= 60 and problem.count * problem.size * height <= _MOST_ENTRIES

    def _take_target(self, target: Target, T: Array) -> Array:
        """Set K. Returns the change of coordinates, which this may rotate."""
        self.K = T.T @ dense(target.matrix)
        if self.width > self.size:
            self.K = upper_factor(self.K.T).T
        return T

    @abstractmethod
    def log_values(self, stack: Array) -> Array:
        """log(value) for each M."""

    def information(self, counts: Array) -> Array:
        """M for one design."""
        used = np.flatnonzero(counts)
        rows = (self.rows[used] * np.sqrt(counts[used])[:, None, None]).reshape(-1, self.size)
        matrix: Array = self.base + rows.T @ rows
        return matrix

    def informations(self, counts: Array, candidates: Array) -> Array:
        """M for each row of counts, whose columns are these candidates."""
        grams = self.grams(candidates).reshape(len(candidates), -1)
        stack: Array = self.base + (counts @ grams).reshape(-1, self.size, self.size)
        return stack

    def grams(self, candidates: Array) -> Array:
        """Mᵢ for each of some candidates."""
        if self._all_grams is not None:
            return np.take(self._all_grams, candidates, axis=0)
        rows = self.rows[candidates]
        grams: Array = transposed(rows) @ rows
        return grams

    @cached_property
    def _all_grams(self) -> Array | None:
        fits = len(self.rows) * self.size**2 <= _KEPT_GRAMS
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

    def spectra(self, stack: Array) -> Array:
        """The eigenvalues of C for each M, ascending."""
        root = invert_lower(self.factor(stack)) @ self.K
        return np.linalg.eigvalsh(transposed(root) @ root)


class UpdatableModel(DenseModel):
    """A criterion whose change under a low-rank change of M has a closed form.

    With RRᵀ = M⁻¹, the rows B = AR are *whitened*. Let N be minus the gradient of log(value) in M.
    Then the formulas need only P = BBᵀ = AM⁻¹Aᵀ and Q = ANAᵀ.
    """

    is_trace: ClassVar[bool] = False  # whether the value is linear in KKᵀ
    _of_target: ClassVar[tuple[str, ...]] = ("K",)  # the attributes that `whitening` uses

    @classmethod
    def _fits(cls, problem: Problem, height: int) -> bool:
        """With one response a step costs m², and so far more parameters pay."""
        small = problem.size <= 400 and problem.count * problem.size <= _MOST_ENTRIES
        return small if height == 1 else super()._fits(problem, height)

    @classmethod
    def stacked(cls, models: Sequence["UpdatableModel"]) -> "UpdatableModel":
        """Models of one shape, for `whitening` a stack with one M of each. It has no ridge."""
        whole = copy.copy(models[0])
        for name in ("rows", *cls._of_target):
            setattr(whole, name, np.array([getattr(model, name) for model in models]))
        whole.base = np.array([model.prior.T @ model.prior for model in models])
        return whole

    @staticmethod
    @abstractmethod
    def hessian(
        width: int,
        size: int,
        mixed: Callable[[], Matrices],
        own: Callable[[], Matrices],
        outer: Callable[[], Matrices],
    ) -> Matrices:
        """The Hessian of log(value), from functions for P∘Q, Q∘Q and the gradient's square."""

    @abstractmethod
    def whitening(self, stack: Array) -> tuple[Array, Array, Array | None]:
        """For each M: log(value), R, and whatever else `seen` needs."""

    @abstractmethod
    def seen(self, whitened: Array, S: Array | None) -> Array:
        """Rows whose products with each other are Q."""

    @abstractmethod
    def companion(self, whitened: Array, S: Array | None) -> Array | None:
        """Rows whose products are the second matrix of `swaps` and `changes`, if they need one."""

    @staticmethod
    @abstractmethod
    def measured(rows: Matrix, target: Target, root: Matrix) -> Matrix | None:
        """The same for rows that the prior's covariance root·rootᵀ has whitened."""

    @staticmethod
    @abstractmethod
    def log_share(G: Array, other: Array | None, width: int) -> float:
        """log(value/the prior's), from a design's G = I + P and its companion at the prior."""

    @staticmethod
    def power(width: int) -> int:
        """`swaps` and `changes` are about this power of the value."""
        return 1

    @staticmethod
    @abstractmethod
    def swaps(P: "Pairs", other: "Pairs | None" = None) -> Array:
        """The factor on it when each new row replaces each old one."""

    @staticmethod
    @abstractmethod
    def changes(P: Array, other: Array | None = None) -> Array:
        """The logarithm of that factor when M gains Σ ±aaᵀ. P has the signs on its diagonal."""

    def swap_factors(self, old: Array, new: Array, S: Array | None) -> Array:
        """`swaps` for whitened rows, as `Pairs.of` takes them."""
        first, second = self.companion(old, S), self.companion(new, S)
        if first is None or second is None:
            return self.swaps(Pairs.of(old, new))
        return self.swaps(Pairs.of(old, new), Pairs.of(first, second, not self.is_trace))

    def log_changes(self, rows: Array, S: Array | None) -> Array:
        """The change of log(value) for each stack of whitened rows, whose second half goes."""
        signs = np.diag(np.repeat([1 + TINY, -1 - TINY], rows.shape[1] // 2))
        if (other := self.companion(rows, S)) is not None:
            other = other @ transposed(other) + (0.0 if self.is_trace else signs)
        return self.changes(rows @ transposed(rows) + signs, other) / self.power(self.width)


class Pairs(NamedTuple):
    """The entries of a symmetric matrix for rows that may go, rows that may come, and their pairs.

    For P, and for a companion that is not a trace's, the first two are 1 − Pᵢᵢ and 1 + Pⱼⱼ.
    """

    old: Array
    new: Array
    across: Array

    @classmethod
    def of(cls, old: Array, new: Array, signed: bool = True) -> "Pairs":
        """`new` is one matrix for all the old rows, or a stack with one for each."""
        first, second = row_products(old, old), row_products(new, new)
        if signed:
            first, second = np.maximum(1 - first, 0.0), 1 + second
        return cls(first, second, old @ new.T if new.ndim == 2 else (new @ old[..., None])[..., 0])

    def determinants(self) -> Array:
        """Fedorov's factor (1 − Pᵢᵢ)(1 + Pⱼⱼ) + Pᵢⱼ² on det M."""
        ratios: Array = self.across * self.across
        ratios += self.old[:, None] * self.new
        return np.maximum(ratios, TINY, out=ratios)


def padded(problem: Problem, T: Array) -> Array:
    """The rows times T, as in `DenseModel.rows`."""
    owners = owners_of(problem.offsets)
    height = max(int(np.diff(problem.offsets).max()), 1)
    rows = np.zeros((problem.count + 1, height, problem.size))
    rows[owners, positions_in_groups(owners)] = problem.rows @ T
    return upper_factor(rows) if height > problem.size else rows
