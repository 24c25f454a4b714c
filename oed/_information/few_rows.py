"""The value of a few long rows L on top of a diagonal D, without a dense column for each.

With W = LD^(−1/2) and G = I + WWᵀ, log det M = log det D + log det G. With S = D^(−1/2)K,
trace KᵀM⁻¹K = ‖S‖² − trace(G⁻¹·WS(WS)ᵀ). Fifty counters on a million flows need no more.
"""

import numpy as np
from scipy import sparse

from .._linalg import dense, scale_columns, scale_rows, squared_norm
from .._types import Array, Matrix, Sparse
from .layout import Layout

_DENSE_ENTRIES = 2_000_000  # of Lᵀ, up to which the full factorisation costs as little
_LARGEST_CONDITION = 1e4  # of G with a unit diagonal, times what the trace's subtraction loses


class FewRows:
    """M = D + LᵀL at one design of whole runs. `of` says whether that form applies.

    Attributes:
        log_det: log det M.
    """

    def __init__(self, diagonal: Array, rows: Sparse) -> None:
        self._roots = diagonal**-0.5
        W = scale_columns(rows, self._roots)
        G = dense(W @ W.T) + np.eye(W.shape[0])
        sizes = np.sqrt(G.diagonal())
        self._rows = scale_rows(W, 1 / sizes)
        self._values, self._vectors = np.linalg.eigh(G / sizes / sizes[:, None])
        values = self._values.clip(1e-300)
        self._condition = values[-1] / values[0]
        self.log_det = float(np.log(diagonal).sum() + np.log(values * sizes**2).sum())

    @classmethod
    def of(cls, layout: Layout, weights: Array) -> "FewRows | None":
        """None unless M has that form, is large, and keeps its digits without further care."""
        if layout.joining is None or not layout.partition.is_diagonal:
            return None
        if (weights != np.round(weights)).any():  # a relaxation, which needs the gradient too
            return None
        weights = np.append(weights, 1.0)
        used = np.count_nonzero(weights[layout.joining_owners])
        if used * layout.partition.size <= _DENSE_ENTRIES:
            return None
        diagonal = layout.diagonal(weights)
        if not diagonal.all():
            return None
        few = cls(diagonal, layout.weighted_rows(weights))
        return few if few._condition <= _LARGEST_CONDITION else None

    def trace(self, K: Matrix) -> float | None:
        """trace KᵀM⁻¹K, or None if the rows tell so much that the difference has few digits."""
        S = scale_rows(sparse.csr_array(K) if sparse.issparse(K) else K, self._roots)
        before = squared_norm(S.data if sparse.issparse(S) else S)
        seen = self._rows @ S
        H = self._vectors.T @ dense(seen @ seen.T) @ self._vectors
        after = before - float(H.diagonal() @ (1 / self._values))
        return after if self._condition * before <= _LARGEST_CONDITION * after else None
