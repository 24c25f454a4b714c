"""The standard form that every solver receives."""

import copy
from collections.abc import Callable, Hashable, Sequence
from itertools import chain
from typing import Protocol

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
    without_stored_zeros,
)
from .._rank import ROUNDING
from .._types import Array, Matrix, Sparse
from .aliasing import not_estimable
from .coordinates import (
    Coordinates,
    Unwhitened,
    dense_coordinates,
    looks_sparse,
)
from .elimination import TooDense
from .factor_choice import inherited
from .forms import BlockForm
from .layout import Layout
from .parametrisation import Parametrisation
from .partition import Partition, components, is_bulky, partition_by, rows_of, with_prior
from .sparse_coordinates import Factors, sparse_coordinates
from .sparsifying import CANCELLED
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
        rows_at: Gives whitened rows at any points, as points × responses × parameters.
        unpredictable: Why the rows predict nothing, if so.

    Raises:
        TooDense: If there is a `nesting`, and a sparse factor does not pay.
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
        nesting: Sparse | None = None,
        may_eliminate: bool = True,
        unwhitened: tuple[Unwhitened | None, Unwhitened | None] = (None, None),
        few_rows: bool = False,
        predicted: Predicted | None = None,
        rows_at: Callable[[Array], Array] | None = None,
        target_tolerance: float | None = None,
        unpredictable: str | None = None,
    ) -> None:
        self._unpredictable = unpredictable
        self._predicted, self._rows_at = predicted, rows_at
        self.count = len(offsets) - 1
        self.offsets = offsets
        self.polytope = polytope
        self.integer = integer
        X = rows if regressors is None else regressors
        self._given = None if _plainly_differ_in_variance(rows, X) else rows, X, offsets
        self._targets: dict[int, tuple[Matrix | None, Target]] = {}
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
            coordinates, self._rows, self.prior, layout = sparse_coordinates(
                without_stored_zeros(rows),
                offsets,
                without_stored_zeros(prior),
                polytope.centre,
                unwhitened,
                self._most_rows if few_rows else np.inf,
                factors if nesting is None else "sparse",
            )
        elif nesting is not None:
            raise TooDense
        else:
            rows, prior = dense(rows), dense(prior)
            coordinates = dense_coordinates(rows, offsets, prior, polytope.centre)
            layout = self._dense_layout(coordinates, rows, prior, unwhitened)
        names = range(rows.shape[1]) if parameters is None else parameters
        if layout is None:
            raise not_estimable(names, np.arange(rows.shape[1]), self._is_shut)
        self._parameters = Parametrisation(names, X, basis, nesting, coordinates, target_tolerance)
        self.layout = layout
        self.size = layout.partition.size
        # A sum over m parameters has some √m rounding errors, and a bound takes a few such sums.
        self._rounding = 4 * (coordinates.rounding + EPSILON * self.size**0.5)
        if rows_at is not None:  # computed rows have rounding errors of their own
            self._rounding += 4 * EPSILON * coordinates.condition
        self.noise = max(ROUNDING, self._rounding)
        if nesting is not None:  # entries that were taken to cancel
            self._rounding += _NESTED_CONDITION * CANCELLED

    def _dense_layout(
        self,
        coordinates: Coordinates,
        rows: Array,
        prior: Array,
        unwhitened: tuple[Unwhitened | None, Unwhitened | None],
    ) -> Layout | None:
        T = coordinates.transform
        if T.shape[1] == 0:
            return None
        if len(rows) > _TALL and not coordinates.is_delicate:
            self._rows, self._pending = rows, T
        else:
            self._rows = coordinates.convert(rows, unwhitened[0])
        self.prior = coordinates.convert(prior, unwhitened[1])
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
            self._targets[id(K)] = (
                K,
                self._parameters.target(K, self.layout.partition, self._is_shut),
            )
        return self._targets[id(K)][1]

    def _own_target(self, K: Matrix) -> Target:
        """The same for a K that is not about the criterion's basis. It is not remembered."""
        return self._parameters.own_target(K, self.layout.partition, self._is_shut)

    def _has_full_rank(self, target: Target) -> bool:
        is_sparse = self.layout.elimination is not None
        return (is_sparse and target.completion is not None) or target.orthonormal is not None

    @property
    def _is_one_dense_block(self) -> bool:
        return self.layout.partition.block_count == 1 and self.layout.elimination is None

    @property
    def _most_rows(self) -> float:
        """How many of the candidates' rows one design can use."""
        return self.polytope.mass * np.diff(self.offsets).max() if self.integer else np.inf

    @property
    def _is_shut(self) -> bool:
        """Whether the constraints exclude some candidates."""
        return bool((self.polytope.centre == 0).any())

    @cached_property
    def moments(self) -> Target:
        """A K with KKᵀ the mean of XᵢᵀXᵢ over the candidates."""
        self._require_predictions()
        if self._predicted is not None:
            return self._own_target(self._predicted.root.T)
        _, X, offsets = self._given
        if self._is_shut:
            shut = np.flatnonzero(self.polytope.centre == 0)
            self._parameters.require_estimable(X[rows_of(offsets, shut)[0]].T, is_shut=True)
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
        return self._with_rows(self._parameters.coordinates.convert(X), offsets, self.prior[:0])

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
        if fixed is not None and fixed.any():
            held = np.flatnonzero(fixed)
            rows, offsets = self._rows_of(held)
            parts = [prior, scale_rows(rows, np.sqrt(fixed[held])[owners_of(offsets)])]
            if self._is_one_dense_block:
                panels = chain.from_iterable(map(dense_panels, parts))
                prior = triangular_factor(panels, self.size)
            else:
                prior = sparse.csr_array(sparse.vstack(parts, format="csr"))
        face = self._with_rows(*self._rows_of(chosen), prior)
        face.layout.elimination = inherited(face.layout, self.layout, chosen, fixed)
        return face._with_polytope(polytope)

    def _at(self, points: Array, polytope: Polytope) -> "Problem":
        """With a candidate at each point, in the same coordinates, so that witnesses carry over."""
        assert self._rows_at is not None
        rows = self._rows_at(points)
        count, height, width = rows.shape
        rows = rows.reshape(-1, width) @ self._parameters.transform
        offsets = height * np.arange(count + 1)
        return self._with_rows(rows, offsets, self.prior)._with_polytope(polytope)

    def _spread(self, sources: Array, polytope: Polytope) -> "Problem":
        """With candidate i the present `sources[i]`, or without rows where that is −1."""
        rows, offsets = self._rows_of(sources[sources >= 0])
        offsets = offsets[np.append(0, np.cumsum(sources >= 0))]
        spread = self._with_rows(rows, offsets, self.prior)
        spread.layout.elimination = inherited(spread.layout, self.layout, sources)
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
        labels = components(sparse.vstack([rows, *map(without_stored_zeros, others)], format="csr"))
        if self.layout.joining is None and labels.max() + 1 == self.layout.partition.block_count:
            return self
        return self._with_rows(self._rows, self.offsets, self.prior, partition_by(rows, labels))

    def _with_rows(
        self, rows: Matrix, offsets: Array, prior: Matrix, partition: Partition | None = None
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

    def __getstate__(self) -> dict[str, object]:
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
