"""The way from a matrix K in the user's parameters to a `Target` in working coordinates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._errors import InvalidInputError
from .._linalg import scale_rows, without_stored_zeros
from .._rank import GIVEN
from .._types import Array, Matrix, Sparse
from .aliasing import not_estimable, relations_of
from .coordinates import INVOLVED, Coordinates
from .partition import Partition
from .sparsifying import cancelling_product
from .target import Target


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """The user's θ is nesting·y, and y is `coordinates.transform` times the working parameters.

    Where a method takes `is_shut`, that says that constraints exclude some candidates.

    Attributes:
        regressors: The candidates' rows, by which an error explains what is aliased.
        basis: L, if the criterion's K is about Lᵀθ.
        given_tolerance: `tolerance`, for rows with errors of their own, as from differences.
    """

    names: Sequence[Hashable]
    regressors: Matrix
    basis: Matrix | None
    nesting: Sparse | None
    coordinates: Coordinates
    given_tolerance: float | None

    @property
    def transform(self) -> Matrix:
        """The map from the working parameters to θ."""
        T = self.coordinates.transform
        return T if self.nesting is None else self.nesting @ T

    @property
    def is_only_rescaled(self) -> bool:
        T = self.coordinates.transform
        is_plain = self.basis is None and self.nesting is None
        return is_plain and sparse.issparse(T) and T.nnz == T.shape[1]

    @cached_property
    def tolerance(self) -> float:
        """The part of a column of K that may lie outside the range of M, as the user's rounding.

        The transform can shrink a part that matters by as much as it spreads the parameters.
        """
        if self.given_tolerance is not None:
            return self.given_tolerance
        spread = abs(self.coordinates.transform).max() * self.coordinates.scale.max()
        return float(GIVEN / max(spread, 1.0))

    def target(self, K: Matrix | None, partition: Partition, is_shut: bool) -> Target:
        """Check and convert a criterion's K. None is the identity."""
        basis, coordinates = self.basis, self.coordinates
        own = K = None if K is None else self._checked(K)
        if basis is not None:
            own = basis if K is None else basis @ K
        if self.nesting is not None:
            return self.own_target(own, partition, is_shut)
        self.require_estimable(own, is_shut)
        # The basis goes first: rounding basis·K would tilt it towards what is barely revealed.
        T = coordinates.transform if basis is None else coordinates.convert(basis.T)
        if K is None:
            return Target(partition, T.T)
        matrix = replace(coordinates, transform=T).convert(K.T).T
        return Target(partition, matrix, factors=(T, K))

    def own_target(self, K: Matrix | None, partition: Partition, is_shut: bool) -> Target:
        """Convert a K that is about θ itself. Only with a nesting may it be None."""
        T: Sparse = self.nesting
        columns = T if K is None else K.T
        if T is not None and K is not None:
            columns = cancelling_product(without_stored_zeros(columns), T)
        self.require_estimable(columns.T, is_shut)
        return Target(partition, self.coordinates.convert(columns).T)

    def require_estimable(self, K: Matrix | None, is_shut: bool) -> None:
        """Refuse a K, in the coordinates y, that no allowed design reveals."""
        if self.coordinates.null is None:
            return
        asked = sparse.eye_array(len(self.names), format="csr") if K is None else K
        missed, null = self.coordinates.unrevealed(asked)
        if not len(missed):
            return
        if self.nesting is not None:
            raise not_estimable(self.names, self._hidden_by(null), is_shut)
        relations = relations_of(null, self.coordinates.scale, self.names, self.regressors)
        raise not_estimable(self.names, missed, is_shut, relations)

    def _checked(self, K: Matrix) -> Matrix:
        K = K if sparse.issparse(K) else np.asarray(K, dtype=np.float64)
        K = K.reshape(-1, 1) if K.ndim == 1 else K
        expected = len(self.names) if self.basis is None else self.basis.shape[1]
        if K.shape[0] != expected:
            raise InvalidInputError(
                f"The criterion's matrix has {K.shape[0]} rows, but there are {expected} "
                "parameters. Give it one row (for a vector, one entry) for each parameter."
            )
        return K

    def _hidden_by(self, null: Sparse) -> Array:
        """The user's parameters that some null vectors of the scaled y involve."""
        T: Sparse = self.nesting
        scale = self.coordinates.scale
        vectors = scale_rows(null, 1 / np.where(scale > 0, scale, 1.0))
        terms = (abs(T) @ abs(vectors)).sum(axis=1)
        return np.flatnonzero(abs(T @ vectors).sum(axis=1) > INVOLVED * terms)
