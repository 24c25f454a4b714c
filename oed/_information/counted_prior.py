"""The measurements' covariance under a diagonal prior plus a few sums, such as earlier counts.

The sums join the parameters, so that a root R of the prior's covariance P is dense. But let R₀ be
the root without them, H their rows times R₀, and HHᵀ = QΛQᵀ. Then, by Woodbury's identity,

    P = R₀(I − HᵀQ(I + Λ)⁻¹QᵀH)R₀ᵀ   and   R = R₀(I − HᵀQΛ⁻¹(I − (I + Λ)^-½)QᵀH).

So AR and APK are each a sparse matrix less one of low rank.
"""

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._linalg import dense, row_products, transposed
from .._symmetric import diagonal
from .._types import Array, Matrix, Sparse
from .measurements import Gram, ProductGram
from .problem import Problem

_MOST_ENTRIES = 6e7  # of a dense matrix in the measurements and the sums: 480 MB
_MOST_SUMS = 3_000
_LARGEST_GAIN = 1e6  # in Λ, beyond which the differences lose too many digits


class ReducedGram(Gram):
    """FFᵀ for F = F₀ − E·mixing·Z, which is F₀F₀ᵀ − ETᵀ − TEᵀ for a suitable T."""

    def __init__(self, rows: Sparse, right: Matrix, E: Array, mixing: Array, Z: Matrix) -> None:
        """F₀ is rows·right. E has a last row of zeros."""
        is_bulky = ProductGram.suits(rows, right)
        self._whole = ProductGram(rows, right) if is_bulky else Gram(rows @ right)
        self._E, self._mixing, self._Z = E, mixing, Z
        self._T = E @ (mixing @ dense(Z @ Z.T) @ mixing / -2)
        self._T[:-1] += dense(rows @ (right @ Z.T)) @ mixing
        self._columns = {}

    @property
    def shape(self) -> tuple[int, int]:
        return self._whole.shape

    @cached_property
    def diagonal(self) -> Array:
        return np.asarray(self._whole.diagonal - 2 * row_products(self._E, self._T)).clip(0.0)

    def _new_columns(self, chosen: list[int]) -> Array:
        explained = self._E[chosen] @ self._T.T + self._T[chosen] @ self._E.T
        return np.asarray(self._whole._new_columns(chosen) - explained)

    def rows(self, chosen: Array) -> Matrix:
        return dense(self._whole.rows(chosen)) - self._E[chosen] @ self._mixing @ self._Z

    def among(self, chosen: Array) -> Array:
        half = self._E[chosen] @ self._T[chosen].T
        return np.asarray(self._whole.among(chosen) - half - half.T)

    def own(self, slots: Array) -> Array:
        if slots.shape[1] == 1:
            return np.asarray(self.diagonal[slots][:, :, None])
        half = self._E[slots] @ transposed(self._T[slots])
        return np.asarray(self._whole.own(slots) - half - transposed(half))


class CountedPrior:
    """Such a prior, and the candidates' rows A."""

    def __init__(self, rows: Sparse, root: Sparse, sums: Sparse) -> None:
        self._rows, self._root, self._H = rows, root, sums @ root
        gains, self._axes = np.linalg.eigh(dense(self._H @ self._H.T))
        self.gains = gains.clip(0.0)
        self._inverse = self._axes / (1 + self.gains) @ self._axes.T  # of I + HHᵀ

    @classmethod
    def of(cls, problem: Problem) -> "CountedPrior | None":
        """None if the prior is of another kind, or the sums are too many or too precise."""
        prior, rows = problem.prior, problem.rows
        if not (sparse.issparse(prior) and sparse.issparse(rows)):
            return None
        is_sum = np.diff(prior.indptr) > 1
        count = int(is_sum.sum())
        if (
            not 0 < count <= min(_MOST_SUMS, problem.size / 4)
            or count * rows.shape[0] > _MOST_ENTRIES
        ):
            return None
        singles = prior[np.flatnonzero(~is_sum)]
        information = np.bincount(singles.indices, singles.data**2, problem.size)
        if not information.all():
            return None
        found = cls(rows, diagonal(information**-0.5), prior[np.flatnonzero(is_sum)])
        return found if found.gains.max() <= _LARGEST_GAIN else None

    def covariance(self) -> Gram:
        """That of AR."""
        roots = np.sqrt(1 + self.gains)
        mixing = self._axes / (roots * (1 + roots)) @ self._axes.T
        return ReducedGram(self._rows, self._root, self._seen, mixing, self._H)

    def explained(self, K: Matrix) -> Gram:
        """That of APK / √trace(KᵀPK)."""
        whitened, size = self._root.T @ K, np.sqrt(self._trace(K))
        right, Z = self._root @ whitened / size, self._H @ whitened / size
        return ReducedGram(self._rows, right, self._seen, self._inverse, Z)

    def least_remainder(self, K: Matrix, rank: int) -> float:
        """A bound on trace(KᵀPK) less its largest eigenvalues, which the sums can only lower."""
        whitened = sparse.csr_array(self._root.T @ K)
        if np.diff(whitened.indptr).max() > 1:  # they are known only if no columns overlap
            return 0.0
        variances = np.sort((whitened * whitened).sum(axis=0))[::-1]
        return max(self._trace(K) - float(variances[:rank].sum() + 1e-9 * variances.sum()), 0.0)

    def _trace(self, K: Matrix) -> float:
        whitened = self._root.T @ K
        Z = self._H @ whitened
        return float((whitened * whitened).sum() - np.sum(self._inverse * dense(Z @ Z.T)))

    @cached_property
    def _seen(self) -> Array:
        """AR₀Hᵀ, with a last row of zeros."""
        return np.pad(dense(self._rows @ (self._root @ self._H.T)), [(0, 1), (0, 0)])
