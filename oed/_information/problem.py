"""The standard form that every solver receives."""

import copy
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._errors import InvalidInputError
from .._feasible import Polytope
from .._linalg import (
    EPSILON,
    PANEL_ENTRIES,
    dense,
    dense_panels,
    owners_of,
    row_panels,
    scale_rows,
    summing_matrix,
    triangular_factor,
)
from .._rank import GIVEN, ROUNDING
from .._types import Array, Matrix, Sparse
from .aliasing import not_estimable, relations_of
from .coordinates import (
    INVOLVED,
    Unwhitened,
    dense_coordinates,
    looks_sparse,
)
from .elimination import TooDense
from .forms import BlockForm
from .layout import Layout, with_prior
from .partition import Partition, components, is_bulky, partition_by, rows_of
from .sparse_coordinates import Factors, sparse_coordinates
from .sparsifying import CANCELLED, cancelling_product
from .target import FEW_COLUMNS, Target

_NESTED_CONDITION = 1e3  # of the rows of a sparse factor, which has refused worse ones
_TALL = 20_000  # more dense rows than this are not copied into working coordinates


class Predicted(Protocol):
    """Where I and G predict, if not at the candidates. Rows are in the user's parameters."""

    @property
    def root(self) -> Array:
        """Rows whose Gram matrix is the mean of XᵀX."""

    @property
    def watched(self) -> tuple[Array, Array]:
        """The rows and offsets of some of the places."""

    def largest(self, variances: Callable[[Array, Array], Array]) -> float:
        """The maximum over all the places of a function of their rows and offsets."""

    def highest(self, variances: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
        """The rows and offsets of some places, at one of which that maximum is reached."""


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

    Args:
        nesting: T, if the rows, the regressors and the prior are given in the y of θ = Ty.
        may_eliminate: Whether the criterion has any use for a sparse factor.

    Raises:
        TooDense: If there is a `nesting`, and a sparse factor does not pay.
    """

    _predicted: Predicted | None = None
    _rows_at: Callable[[Array], Array] | None = None  # points × responses × parameters, whitened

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
        nesting: Sparse | None = None,
        may_eliminate: bool = True,
        unwhitened: tuple[Unwhitened | None, Unwhitened | None] = (None, None),
        few_rows: bool = False,
        predicted: Predicted | None = None,
        rows_at: Callable[[Array], Array] | None = None,
        target_tolerance: float | None = None,
        unpredictable: str | None = None,
    ) -> None:
        self._unpredictable = unpredictable  # why the rows predict nothing, if so
        self._predicted, self._rows_at = predicted, rows_at
        if target_tolerance is not None:
            self._target_tolerance = target_tolerance
        self.count = len(offsets) - 1
        self.offsets = offsets
        self.polytope = polytope
        self.integer = integer
        X = rows if regressors is None else regressors
        self._given = None if _plainly_differ_in_variance(rows, X) else rows, X, offsets
        self._parameters = range(rows.shape[1]) if parameters is None else parameters
        self._basis = basis
        self._nesting = nesting
        self._targets: dict[int, tuple[Any, Target]] = {}
        self._pending: Array | None = None
        prior = np.zeros((0, rows.shape[1])) if prior is None else prior
        layout: Layout | None
        # A dense prior on rows that were given dense leaves no structure to find.
        if (
            predicted is None  # rows from elsewhere need not keep to the blocks of these
            and looks_sparse(rows)
            and (not prior.shape[0] or sparse.issparse(rows) or looks_sparse(prior))
        ):
            factors: Factors = "either" if may_eliminate else "dense"
            self._coordinates, self._rows, self.prior, layout = sparse_coordinates(
                _without_zeros(rows),
                offsets,
                _without_zeros(prior),
                polytope.centre,
                unwhitened,
                self._most_rows if few_rows else np.inf,
                factors if nesting is None else "sparse",
            )
        elif nesting is not None:
            raise TooDense
        else:
            layout = self._condition_dense(dense(rows), dense(prior), unwhitened)
        if layout is None:
            raise not_estimable(self._parameters, np.arange(rows.shape[1]), self._is_shut)
        self.layout = layout
        self.size = layout.partition.size
        # A sum over m parameters has some √m rounding errors, and a bound takes a few such sums.
        self._rounding = 4 * (self._coordinates.rounding + EPSILON * self.size**0.5)
        if rows_at is not None:  # computed rows have rounding errors of their own
            self._rounding += 4 * EPSILON * self._coordinates.condition
        self.noise = max(ROUNDING, self._rounding)
        if nesting is not None:  # entries that were taken to cancel
            self._rounding += _NESTED_CONDITION * CANCELLED

    def _condition_dense(
        self, rows: Array, prior: Array, unwhitened: tuple[Unwhitened | None, Unwhitened | None]
    ) -> Layout | None:
        self._coordinates = dense_coordinates(rows, self.offsets, prior, self.polytope.centre)
        T = self._coordinates.transform
        if T.shape[1] == 0:
            return None
        if len(rows) > _TALL and not self._coordinates.is_delicate:
            self._rows, self._pending = rows, T
        else:
            self._rows = self._coordinates.convert(rows, unwhitened[0])
        self.prior = self._coordinates.convert(prior, unwhitened[1])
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
            self._targets[id(K)] = K, self._convert(None if K is None else self._checked(K))
        return self._targets[id(K)][1]

    def _checked(self, K: Matrix) -> Matrix:
        K = K if sparse.issparse(K) else np.asarray(K, dtype=np.float64)
        K = K.reshape(-1, 1) if K.ndim == 1 else K
        expected = len(self._parameters) if self._basis is None else self._basis.shape[1]
        if K.shape[0] != expected:
            raise InvalidInputError(
                f"The criterion's matrix has {K.shape[0]} rows, but there are {expected} "
                "parameters. Give it one row (for a vector, one entry) for each parameter."
            )
        return K

    def _convert(self, K: Matrix | None) -> Target:
        basis, coordinates = self._basis, self._coordinates
        if self._nesting is not None:
            return self._convert_own(K if basis is None else basis if K is None else basis @ K)
        self._require_estimable(K if basis is None else basis if K is None else basis @ K)
        # The basis goes first: rounding basis·K would tilt it towards what is barely revealed.
        T = coordinates.transform if basis is None else coordinates.convert(basis.T)
        if K is None:
            return Target(self.layout.partition, T.T)
        matrix = replace(coordinates, transform=T).convert(K.T).T
        return Target(self.layout.partition, matrix, factors=(T, K))

    def _convert_own(self, K: Matrix | None) -> Target:
        """The same for a K that is not about the basis."""
        T: Sparse = self._nesting
        columns = T if K is None else K.T
        if T is not None and K is not None:
            columns = cancelling_product(_without_zeros(columns), T)
        self._require_estimable(columns.T)
        return Target(self.layout.partition, self._coordinates.convert(columns).T)

    def _has_full_rank(self, target: Target) -> bool:
        is_sparse = self.layout.elimination is not None
        return (is_sparse and target.completion is not None) or target.orthonormal is not None

    def _require_estimable(self, K: Matrix | None) -> None:
        if self._coordinates.null is not None:
            names, scale = self._parameters, self._coordinates.scale
            asked = sparse.eye_array(len(names), format="csr") if K is None else K
            missed, null = self._coordinates.unrevealed(asked)
            if len(missed) and self._nesting is not None:
                raise not_estimable(names, self._hidden_by(null), self._is_shut)
            if len(missed):
                relations = relations_of(null, scale, names, self._given[1])
                raise not_estimable(names, missed, self._is_shut, relations)

    def _hidden_by(self, null: Sparse) -> Array:
        """The user's parameters that some null vectors of the scaled y involve."""
        T: Sparse = self._nesting
        scale = self._coordinates.scale
        vectors = scale_rows(null, 1 / np.where(scale > 0, scale, 1.0))
        terms = (abs(T) @ abs(vectors)).sum(axis=1)
        return np.flatnonzero(abs(T @ vectors).sum(axis=1) > INVOLVED * terms)

    @cached_property
    def _target_tolerance(self) -> float:
        """The part of a column of K that may lie outside the range of M, as the user's rounding.

        T can shrink a part that matters by as much as it spreads the parameters. Rows with errors
        of their own, as from finite differences, come with the argument `target_tolerance`.
        """
        spread = abs(self._coordinates.transform).max() * self._coordinates.scale.max()
        return float(GIVEN / max(spread, 1.0))

    @property
    def _is_only_rescaled(self) -> bool:
        T = self._coordinates.transform
        is_plain = self._basis is None and self._nesting is None
        return is_plain and sparse.issparse(T) and T.nnz == self.size

    @property
    def _is_one_dense_block(self) -> bool:
        return self.layout.partition.block_count == 1 and self.layout.elimination is None

    @property
    def _most_rows(self) -> float:
        """How many of the candidates' rows one design can use."""
        return self.polytope.mass * np.diff(self.offsets).max() if self.integer else np.inf

    @property
    def _is_shut(self) -> bool:
        return bool((self.polytope.centre == 0).any())

    @cached_property
    def moments(self) -> Target:
        """A K with KKᵀ the mean of XᵢᵀXᵢ over the candidates."""
        self._require_predictions()
        if self._predicted is not None:
            return self._convert_own(self._predicted.root.T)
        _, X, offsets = self._given
        if len(shut := np.flatnonzero(self.polytope.centre == 0)):
            self._require_estimable(X[rows_of(offsets, shut)[0]].T)
        predictions = self.predictions
        if self._is_one_dense_block:
            rows = predictions.layout.batches[0].factor(np.ones(len(offsets)))[0]
        else:
            rows = predictions.rows
        return Target(self.layout.partition, rows.T / np.sqrt(len(offsets) - 1))

    @cached_property
    def predictions(self) -> "Problem":
        """This problem with the Xᵢ as given in place of the Aᵢ, and without a prior."""
        self._require_predictions()
        if self._predicted is not None:
            return self._predicting(*self._predicted.watched)
        whitened, X, offsets = self._given
        if X is whitened and self.prior.shape[0] == 0 and offsets is self.offsets:
            return self
        return self._predicting(X, offsets)

    def _require_predictions(self) -> None:
        if self._unpredictable is not None:
            raise InvalidInputError(self._unpredictable)

    def _predicting(self, X: Matrix, offsets: Array) -> "Problem":
        return self._with_rows(self._coordinates.convert(X), offsets, self.prior[:0], None)

    def _largest_prediction(self, V: BlockForm) -> float:
        """The largest trace(X·V·Xᵀ) wherever there is to predict."""
        if self._predicted is None:
            return float(self.predictions.layout.scores(V)[:-1].max())
        return self._predicted.largest(partial(self._variances, V))

    def _worst_rows(self, V: BlockForm) -> Array:
        """The X at which that is reached, in working coordinates."""
        where = self.predictions
        if self._predicted is not None:
            where = self._predicting(*self._predicted.highest(partial(self._variances, V)))
        worst = int(where.layout.scores(V)[:-1].argmax())
        return dense(where.rows[where.offsets[worst] : where.offsets[worst + 1]])

    def _variances(self, V: BlockForm, X: Array, offsets: Array) -> Array:
        return self._predicting(X, offsets).layout.scores(V)[:-1]

    @cached_property
    def common_variance(self) -> float | None:
        """The variance of every response, if they are all alike and independent."""
        whitened, X, _ = self._given
        return None if whitened is None else _common_variance(whitened, X)

    def gram(self, U: Matrix) -> BlockForm:
        """UUᵀ, for a dense or sparse U in working coordinates."""
        split = Target(self.layout.partition, U)
        if self.layout.elimination is not None and split.width <= FEW_COLUMNS:
            return self.layout.form(None, dense(U))
        batches = range(len(self.layout.partition.groups))
        roots = None if split.local is None else [split.stack(index) for index in batches]
        return self.layout.form(roots, split.wide)

    def _with_polytope(self, polytope: Polytope, *, integer: bool = False) -> "Problem":
        """The same candidates on a part of the polytope."""
        other = copy.copy(self)
        other.polytope, other.integer = polytope, integer
        return other

    def _face(self, chosen: Array, polytope: Polytope, fixed: Array | None = None) -> "Problem":
        """Some candidates only, in the same coordinates, so that witnesses carry over.

        The others join the prior with their weights in `fixed`.
        """
        prior = self.prior
        if fixed is not None and len(held := np.flatnonzero(fixed)):
            rows, offsets = self._rows_of(held)
            parts = [prior, scale_rows(rows, np.sqrt(fixed[held])[owners_of(offsets)])]
            if self._is_one_dense_block:
                panels = chain.from_iterable(map(dense_panels, parts))
                prior = triangular_factor(panels, self.size)
            else:
                prior = sparse.csr_array(sparse.vstack(parts, format="csr"))
        face = self._with_rows(*self._rows_of(chosen), prior, None)
        face.layout.inherit(self.layout, chosen, fixed)
        return face._with_polytope(polytope)

    def _at(self, points: Array, polytope: Polytope) -> "Problem":
        """With a candidate at each point, in the same coordinates, so that witnesses carry over."""
        assert self._rows_at is not None
        count, height, width = (rows := self._rows_at(points)).shape
        rows, offsets = rows.reshape(-1, width) @ self._transform, height * np.arange(count + 1)
        return self._with_rows(rows, offsets, self.prior, None)._with_polytope(polytope)

    @property
    def _transform(self) -> Matrix:
        T = self._coordinates.transform
        return T if self._nesting is None else self._nesting @ T

    def _spread(self, sources: Array, polytope: Polytope) -> "Problem":
        """With candidate i the present `sources[i]`, or without rows where that is −1."""
        rows, offsets = self._rows_of(sources[sources >= 0])
        offsets = offsets[np.append(0, np.cumsum(sources >= 0))]
        spread = self._with_rows(rows, offsets, self.prior, None)
        spread.layout.inherit(self.layout, sources)
        return spread._with_polytope(polytope, integer=self.integer)

    def _rows_of(self, candidates: Array) -> tuple[Matrix, Array]:
        places, offsets = rows_of(self.offsets, candidates)
        rows = self._rows[places]
        return rows if self._pending is None else rows @ self._pending, offsets

    def _signatures(self, candidates: Array) -> Array:
        """A row for each candidate, such that near copies have nearly parallel ones."""
        rows, offsets = self._rows_of(candidates)
        if (np.diff(offsets) == 1).all():
            return dense(rows)
        return dense(summing_matrix(owners_of(offsets), len(candidates)) @ rows)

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


def _common_variance(whitened: Matrix, X: Matrix) -> float | None:
    if X is whitened:
        return 1.0
    ratio = float(abs(X).sum() / abs(whitened).sum())
    return ratio**2 if (abs(X - ratio * whitened) - 1e-13 * abs(X)).max() <= 0 else None


def _plainly_differ_in_variance(whitened: Matrix, X: Matrix) -> bool:
    """Whether the first of some bulky rows show it. Nothing then needs the whitened ones again."""
    if X is whitened or not is_bulky(whitened):
        return False
    first = row_panels(whitened, PANEL_ENTRIES)[0]
    return _common_variance(whitened[first], X[first]) is None


def _without_zeros(matrix: Matrix) -> Matrix:
    """As canonical CSR, without the stored zeros that would join blocks.

    Scaled rows share its indices, which SciPy would otherwise sort under them at any time.
    """
    matrix = sparse.csr_array(matrix)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix
