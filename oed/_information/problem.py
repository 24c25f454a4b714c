"""The standard form that every solver receives."""

import copy
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import InvalidInputError, NotEstimableError
from .._feasible import Polytope
from .._linalg import dense, scale_rows, summing_matrix
from .._types import Array, Matrix
from .coordinates import dense_coordinates, looks_sparse, sparse_coordinates
from .forms import BlockForm
from .layout import Layout, owners_of, with_prior
from .partition import Partition, components, partition_by, rows_of
from .target import Target

_TALL = 20_000  # more dense rows than this are not copied into working coordinates


class Problem:
    """M(w) = A₀ᵀA₀ + Σ wᵢAᵢᵀAᵢ for w in a polytope, in well-conditioned working coordinates.

    A criterion states its matrices in the user's parameters and converts them with `target`.

    Attributes:
        count: The number of candidates.
        size: The number of working parameters: the rank of the richest allowed design.
        offsets: Candidate i has the rows `offsets[i]:offsets[i + 1]`.
        prior: A₀, possibly without rows.
        polytope: The allowed weights.
        integer: Whether the weights must be whole numbers.
    """

    def __init__(
        self,
        rows: Matrix,
        offsets: Array,
        prior: Matrix | None,
        polytope: Polytope,
        *,
        integer: bool = False,
        regressors: Matrix | None = None,
        parameters: Sequence[Hashable] | None = None,
        basis: Matrix | None = None,
    ) -> None:
        self.count = len(offsets) - 1
        self.offsets = offsets
        self.polytope = polytope
        self.integer = integer
        self._given = rows, rows if regressors is None else regressors, offsets
        self._parameters = range(rows.shape[1]) if parameters is None else parameters
        self._basis = basis
        self._targets: dict[int, tuple[Any, Target]] = {}
        self._pending: Array | None = None
        prior = np.zeros((0, rows.shape[1])) if prior is None else prior
        layout: Layout | None
        # A dense prior on rows that were given dense leaves no structure to find.
        if looks_sparse(rows) and (
            not prior.shape[0] or sparse.issparse(rows) or looks_sparse(prior)
        ):
            self._coordinates, self._rows, self.prior, layout = sparse_coordinates(
                _without_zeros(rows), offsets, _without_zeros(prior), polytope.centre
            )
        else:
            layout = self._condition_dense(dense(rows), dense(prior))
        if layout is None:
            raise self._not_estimable(np.arange(rows.shape[1]))
        self.layout = layout
        self.size = layout.partition.size
        self.noise = self._coordinates.noise

    def _condition_dense(self, rows: Array, prior: Array) -> Layout | None:
        self._coordinates = dense_coordinates(rows, self.offsets, prior, self.polytope.centre)
        T = self._coordinates.transform
        if T.shape[1] == 0:
            return None
        if len(rows) > _TALL and not self._coordinates.is_delicate:
            self._rows, self._pending = rows, T
        else:
            self._rows = self._coordinates.convert(rows)
        self.prior = self._coordinates.convert(prior)
        partition = Partition.whole(T.shape[1])
        return Layout(partition, self._rows, self.offsets, self.prior, self._pending)

    @property
    def rows(self) -> Matrix:
        """The Aᵢ, stacked."""
        return self._rows if self._pending is None else self._rows @ self._pending

    def target(self, K: Matrix | Target | None = None) -> Target:
        """K in working coordinates. It is remembered, so pass the same unchanged object each time.

        Raises:
            NotEstimableError: If no allowed design reveals Kᵀθ.
        """
        if isinstance(K, Target):
            return K
        if id(K) not in self._targets:
            self._targets[id(K)] = K, self._convert(self._in_own_parameters(K))
        return self._targets[id(K)][1]

    def _in_own_parameters(self, K: Matrix | None) -> Matrix | None:
        if K is None:
            return self._basis
        K = K if sparse.issparse(K) else np.asarray(K, dtype=np.float64)
        K = K.reshape(-1, 1) if K.ndim == 1 else K
        expected = len(self._parameters) if self._basis is None else self._basis.shape[1]
        if K.shape[0] != expected:
            raise InvalidInputError(
                f"The criterion's matrix has {K.shape[0]} rows, but there are {expected} "
                "parameters. Give it one row (for a vector, one entry) for each parameter."
            )
        return K if self._basis is None else self._basis @ K

    def _convert(self, K: Matrix | None) -> Target:
        self._require_estimable(K)
        T = self._coordinates.transform
        return Target(self.layout.partition, (T if K is None else self._coordinates.convert(K.T)).T)

    def _require_estimable(self, K: Matrix | None) -> None:
        if self._coordinates.null is not None:
            asked = sparse.eye_array(len(self._parameters), format="csr") if K is None else K
            if len(unrevealed := self._coordinates.unrevealed(asked)):
                raise self._not_estimable(unrevealed)

    def _not_estimable(self, positions: Array) -> NotEstimableError:
        names = ", ".join(repr(self._parameters[position]) for position in positions[:8].tolist())
        more = f" and {len(positions) - 8} more" if len(positions) > 8 else ""
        shut = (self.polytope.centre == 0).any()
        remedy = "Relax the constraints, add" if shut else "Add"
        return NotEstimableError(
            f"No candidate{' that the constraints allow' if shut else ''} reveals "
            f"parameter{'s' if len(positions) > 1 else ''} {names}{more}: not observed, or "
            f"observed only in fixed combinations. {remedy} a candidate or a prior that does, "
            "or leave it out of the target K."
        )

    @cached_property
    def moments(self) -> Target:
        """A K with KKᵀ the mean of XᵢᵀXᵢ over the candidates."""
        _, X, offsets = self._given
        if len(shut := np.flatnonzero(self.polytope.centre == 0)):
            self._require_estimable(X[rows_of(offsets, shut)[0]].T)
        predictions = self.predictions
        if self.layout.partition.block_count == 1:
            rows = predictions.layout.batches[0].factor(np.ones(len(offsets)))[0]
        else:
            rows = predictions.rows
        return Target(self.layout.partition, rows.T / np.sqrt(len(offsets) - 1))

    @cached_property
    def predictions(self) -> "Problem":
        """This problem with the Xᵢ as given in place of the Aᵢ, and without a prior."""
        whitened, X, offsets = self._given
        if X is whitened and self.prior.shape[0] == 0 and offsets is self.offsets:
            return self
        return self._with_rows(self._coordinates.convert(X), offsets, self.prior[:0], None)

    @cached_property
    def common_variance(self) -> float | None:
        """The variance of every response, if they are all alike and independent."""
        whitened, X, _ = self._given
        if X is whitened:
            return 1.0
        ratio = float(abs(X).sum() / abs(whitened).sum())
        return ratio**2 if (abs(X - ratio * whitened) - 1e-13 * abs(X)).max() <= 0 else None

    def gram(self, U: Matrix) -> BlockForm:
        """UUᵀ, for a dense or sparse U in working coordinates."""
        split = Target(self.layout.partition, U)
        batches = range(len(self.layout.batches))
        roots = None if split.local is None else [split.stack(index) for index in batches]
        return self.layout.form(roots, split.wide)

    def _with_polytope(self, polytope: Polytope, *, integer: bool = False) -> "Problem":
        """The same candidates on a part of the polytope."""
        other = copy.copy(self)
        other.polytope, other.integer = polytope, integer
        return other

    def _subset(self, candidates: Array, polytope: Polytope) -> "Problem":
        """Some candidates only, in the same coordinates, so that witnesses carry over."""
        chosen, offsets = rows_of(self.offsets, candidates)
        rows = self._rows[chosen] if self._pending is None else self._rows[chosen] @ self._pending
        return self._with_rows(rows, offsets, self.prior, None)._with_polytope(polytope)

    def _signatures(self, candidates: Array) -> Array:
        """A row for each candidate, such that near copies have nearly parallel ones."""
        chosen, offsets = rows_of(self.offsets, candidates)
        rows = dense(self._rows[chosen])
        if not (np.diff(offsets) == 1).all():
            rows = summing_matrix(owners_of(offsets), len(candidates)) @ rows
        return rows if self._pending is None else rows @ self._pending

    def _joined(self, *others: Matrix) -> "Problem":
        """This problem in blocks that none of its rows, nor any row of `others`, spans."""
        if self.layout.partition.block_count == 1:
            return self
        rows, _ = with_prior(self._rows, self.offsets, self.prior)
        labels = components(sparse.vstack([rows, *map(_without_zeros, others)], format="csr"))
        if self.layout.joining is None and labels.max() + 1 == self.layout.partition.block_count:
            return self
        return self._with_rows(self._rows, self.offsets, self.prior, partition_by(rows, labels))

    def _with_rows(
        self, rows: Matrix, offsets: Array, prior: Matrix, partition: Partition | None
    ) -> "Problem":
        other = copy.copy(self)
        other.__dict__.pop("predictions", None)
        other._rows, other.offsets, other.prior, other._pending = rows, offsets, prior, None
        other.count = len(offsets) - 1
        other.layout = Layout(partition or self.layout.partition, rows, offsets, prior)
        if partition is not None:
            other._targets = {}
            other.__dict__.pop("moments", None)
        return other

    def _weighted_rows(self, weights: Array) -> Matrix:
        """√wᵢ·Aᵢ, stacked."""
        return scale_rows(self.rows, np.repeat(np.sqrt(weights), np.diff(self.offsets)))

    def __getstate__(self) -> dict[str, Any]:
        # Targets are remembered by identity, which does not survive pickling.
        return {**self.__dict__, "_targets": {}}

    def __copy__(self) -> "Problem":
        other = object.__new__(Problem)
        other.__dict__.update(self.__dict__)
        return other


def _without_zeros(matrix: Matrix) -> Matrix:
    """As CSR, without the stored zeros that would join blocks."""
    matrix = sparse.csr_array(matrix)
    if not matrix.data.all():
        matrix = matrix.copy()
        matrix.eliminate_zeros()
    return matrix
