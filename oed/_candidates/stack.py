"""Many experiments as one matrix."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._frozen import Frozen, assembled, freeze
from .._information.partition import is_bulky
from .._information.sparsifying import SparseBasis
from .._linalg import dense, ranges
from .._stored import State, from_plain, is_record, stored, to_plain
from .._types import Array, Matrix, Sparse
from .noise import Noise


class Recipe(Protocol):
    """What can build a stack's X. If it is a stored record, pickles hold it in place of X."""

    def build(self) -> Sparse: ...


@stored("stack")
class Stack(Frozen):
    """The rows of s experiments, one experiment after another.

    Attributes:
        offsets: Experiment i is rows `offsets[i]:offsets[i + 1]`, and may have none.
        noise: The rows' covariance, or `None` for unit variance.
        basis: X in coordinates that make it far sparser, if its maker knew any. Solvers need no
            more, so X itself is then built only when it is asked for.
        shifts: What a block's shift of 1 adds to the mean of each row, or `None` for 1. It differs
            where the shift acts on the link of that mean.
    """

    offsets: Array
    noise: Noise | None
    basis: SparseBasis | None = None
    shifts: Array | None = None
    _recipe: Recipe | None = None

    def __init__(
        self,
        X: Matrix,
        offsets: Array,
        noise: Noise | None = None,
        whitened: Matrix | None = None,
        *,
        shifts: Array | None = None,
    ) -> None:
        """Takes ownership of checked arrays."""
        self._set(X=X, offsets=offsets, noise=noise, shifts=shifts)
        if whitened is not None:
            self._set(whitened=whitened)

    @classmethod
    def in_basis(
        cls, basis: SparseBasis, recipe: Recipe, offsets: Array, noise: Noise | None
    ) -> Self:
        return assembled(cls, basis=basis, _recipe=recipe, offsets=offsets, noise=noise)

    @classmethod
    def of_rows(cls, X: Matrix, offsets: Array, variance: Array | float | None = None) -> Self:
        """Takes ownership of checked arrays, without copying. `variance`: one, or one per row."""
        if not sparse.issparse(X):
            X = np.ascontiguousarray(X, dtype=np.float64)
        elif not isinstance(X, sparse.csr_array) or X.dtype != np.float64:
            X = sparse.csr_array(X, dtype=np.float64)
        return cls(X, np.asarray(offsets, dtype=np.int64), independent_noise(variance, X.shape[0]))

    @classmethod
    def concatenate(cls, stacks: Sequence["Stack"]) -> "Stack":
        """The experiments of several stacks over the same parameters."""
        if len(stacks) == 1:
            return stacks[0]
        offsets, noise = joined_offsets(stacks), joined_noise(stacks)
        basis = shared_basis(stacks)
        if basis is not None:
            converted = joined_rows_in(basis, stacks)
            return cls.in_basis(basis.with_rows(converted), _Joined(tuple(stacks)), offsets, noise)
        X = _vstack([stack.X for stack in stacks])
        whitened = None
        if noise is not None and noise.correlated:
            whitened = _vstack([stack.whitened for stack in stacks], sparse.issparse(X))
        shifts = None
        if any(stack.shifts is not None for stack in stacks):
            shifts = np.concatenate([stack.shift_by_row for stack in stacks])
        return cls(X, offsets, noise, whitened, shifts=shifts)

    @cached_property
    def X(self) -> Matrix:
        """The user's N×m rows: a C-ordered float64 array or a canonical `csr_array`, read-only."""
        assert self._recipe is not None
        return freeze(self._recipe.build())

    @cached_property
    def whitened(self) -> Matrix:
        """Σ^(-1/2)·X; under unit variance, `X` itself."""
        return self.X if self.noise is None else freeze(self.noise.whiten(self.X))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of X, which need not be built for it."""
        rows, columns = (self.X if self.basis is None else self.basis.rows).shape
        return rows, columns

    @property
    def is_sparse(self) -> bool:
        return self.basis is not None or sparse.issparse(self.X)

    @property
    def variances(self) -> Array:
        """The variance of each row."""
        if self.noise is None:
            return np.ones(self.shape[0])
        covariance = self.noise.covariance
        return np.asarray(covariance.diagonal() if self.noise.correlated else covariance)

    @property
    def scales(self) -> Array:
        """What a block's shift of 1 adds to each whitened row."""
        return self.whiten(self.shift_by_row)

    @property
    def shift_by_row(self) -> Array:
        return np.ones(self.shape[0]) if self.shifts is None else self.shifts

    @property
    def owners(self) -> Array:
        """The experiment of each row."""
        return np.arange(len(self)).repeat(np.diff(self.offsets))

    @property
    def shares(self) -> Array:
        """For each row, 1 over the number of its experiment's rows."""
        return np.asarray(1 / np.diff(self.offsets)[self.owners])

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def rows_in(self, basis: SparseBasis) -> Sparse:
        """X·T, for the T of any basis."""
        if self.basis is not None and self.basis.has_transform_of(basis):
            return self.basis.rows
        return basis.convert(self.X)

    def whiten(self, y: Array) -> Array:
        """Σ^(-1/2)·y for one value per row, with the square root that `whitened` uses."""
        return y if self.noise is None else np.asarray(self.noise.whiten(y))

    def take(self, chosen: Array) -> "Stack":
        """The experiments at those positions."""
        correlated = self.noise is not None and self.noise.correlated
        if correlated and len(np.unique(chosen)) < len(chosen):
            # Two copies of an experiment are independent, not correlated with each other.
            return Stack.concatenate([self.take(one) for one in chosen[:, None]])
        counts = self.offsets[chosen + 1] - self.offsets[chosen]
        offsets = np.concatenate([[0], np.cumsum(counts)])
        rows = ranges(self.offsets[chosen], counts)
        noise = self.noise and self.noise.take(rows)
        if self.basis is None:
            shifts = None if self.shifts is None else self.shifts[rows]
            return Stack(taken_rows(self.X, rows), offsets, noise, shifts=shifts)
        basis = self.basis.with_rows(self.basis.rows[rows])
        return Stack.in_basis(basis, _Taken(self, rows), offsets, noise)

    def to_state(self) -> State:
        rows = {"recipe": self._recipe} if is_record(self._recipe) else {"X": self.X}
        state = {"offsets": self.offsets, "noise": self.noise, "basis": self.basis, **rows}
        state["shifts"] = self.shifts
        return {name: to_plain(part) for name, part in state.items()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        parts = {name: from_plain(state[name]) for name in ("offsets", "noise", "basis", "shifts")}
        rows = {"X": state["X"]} if "X" in state else {"_recipe": from_plain(state["recipe"])}
        return assembled(cls, **parts, **rows)


class _Taken(NamedTuple):
    """Some rows of a stack. It is not stored, or each selection would build them all again."""

    stack: Stack
    rows: Array

    def build(self) -> Sparse:
        return self.stack.X[self.rows]


@stored("joined rows", collections="stacks")
class _Joined(NamedTuple):
    stacks: tuple[Stack, ...]

    def build(self) -> Sparse:
        return _vstack([stack.X for stack in self.stacks], as_sparse=True)


def taken_rows(X: Matrix, rows: Array) -> Matrix:
    """Rows of a frozen X. If it is bulky and has only ones, as paths do, they share those."""
    taken = X[rows]
    if is_bulky(taken) and taken.nnz <= X.nnz and X.data.min() == X.data.max():
        taken.data = X.data[: taken.nnz]
    return taken


def independent_noise(variance: Array | float | None, rows: int) -> Noise | None:
    """Make the noise of one checked variance, or of one for each row. Unit variance has None."""
    if variance is None or not np.any(variance != 1):
        return None
    variances = np.asarray(variance, dtype=np.float64)
    return Noise(variances if variances.ndim else np.full(rows, variances))


def joined_offsets(stacks: Sequence[Stack]) -> Array:
    starts = np.cumsum([0, *(stack.shape[0] for stack in stacks[:-1])])
    ends = [stack.offsets[1:] + start for stack, start in zip(stacks, starts, strict=True)]
    return np.concatenate([stacks[0].offsets[:1], *ends])


def joined_noise(stacks: Sequence[Stack]) -> Noise | None:
    heights = [stack.shape[0] for stack in stacks]
    return Noise.concatenate([stack.noise for stack in stacks], heights)


def joined_rows_in(basis: SparseBasis, stacks: Sequence[Stack]) -> Sparse:
    """X·T for all of them, given their `shared_basis`. Neighbours without it convert together."""
    parts = []
    for is_plain, run in groupby(stacks, lambda stack: stack.basis is None):
        if is_plain:
            parts.append(basis.convert(_vstack([stack.X for stack in run], as_sparse=True)))
        else:
            parts += [stack.rows_in(basis) for stack in run]
    return _vstack(parts)


def shared_basis(stacks: Sequence[Stack]) -> SparseBasis | None:
    """A basis for all of them: the only one that any has, unless most rows are dense."""
    bases = [stack.basis for stack in stacks if stack.basis is not None]
    if not bases or not all(bases[0].has_transform_of(other) for other in bases[1:]):
        return None
    balance = sum(stack.shape[0] * (1 if stack.is_sparse else -1) for stack in stacks)
    return bases[0] if balance >= 0 else None


def _vstack(parts: Sequence[Matrix], as_sparse: bool | None = None) -> Matrix:
    is_dense = [isinstance(part, np.ndarray) for part in parts]
    if all(is_dense) and not as_sparse:
        return np.concatenate(parts)
    if as_sparse is None:
        # Dense only if most rows are dense already, so that memory at most doubles.
        rows = np.array([part.shape[0] for part in parts])
        as_sparse = bool(2 * rows[is_dense].sum() <= rows.sum())
    if as_sparse:
        return sparse.csr_array(sparse.vstack([sparse.csr_array(p) for p in parts], format="csr"))
    return np.concatenate([dense(part) for part in parts])
