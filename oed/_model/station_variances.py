"""The sum of the target's variances for any subset of a plan's stations, many times over.

For plain counters with whitened rows A and a diagonal prior covariance P, let G = I + APAᵀ and
H = APKKᵀPAᵀ. The stations S leave trace(KᵀPK) − trace(G[S,S]⁻¹H[S,S]), which takes no matrix of
the order of the flows. Any other case is left to `Design.value`.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from .._criteria import AOptimal
from .._linalg import dense, scale_rows
from .._types import Array
from .candidates import Candidates

if TYPE_CHECKING:
    from .design import Design

# The difference above is trusted if its rounding error is at most this share of it.
_ROUNDING = 1e-7


class StationVariances:
    """Called with a mask over the stations."""

    def __init__(self, stations: Candidates, prior: Candidates | None, K: Any) -> None:
        self._stations, self._prior, self._K = stations, prior, K

    def __call__(self, chosen: Array) -> float:
        if self._among_counts is not None:
            whole, G, H = self._among_counts
            rows = np.repeat(chosen, np.diff(self._stations._stack.offsets))
            G, H = G[np.ix_(rows, rows)], H[np.ix_(rows, rows)]
            rounding = np.finfo(float).eps * np.trace(G) * whole
            if rounding <= _ROUNDING * whole:
                left = whole - float(np.trace(np.linalg.solve(G, H)))
                if rounding <= _ROUNDING * left:
                    return left
        return self._design.value(chosen.astype(float))

    @cached_property
    def _among_counts(self) -> tuple[float, Array, Array] | None:
        """trace(KᵀPK), G and H, where they apply."""
        stack = self._stations._stack
        if self._prior is None or np.diff(stack.offsets).max() > 1:
            return None
        known = sparse.csr_array(self._prior._stack.whitened)
        precisions = np.bincount(known.indices, known.data**2, known.shape[1])
        if np.diff(known.indptr).max(initial=0) > 1 or not precisions.all():
            return None
        deviations = precisions**-0.5
        A = scale_rows(sparse.csr_array(stack.whitened.T), deviations).T
        K = sparse.eye_array(len(deviations)) if self._K is None else self._K
        K = scale_rows(sparse.csr_array(K), deviations)
        AK = A @ K
        return float(K.data @ K.data), np.eye(A.shape[0]) + dense(A @ A.T), dense(AK @ AK.T)

    @cached_property
    def _design(self) -> "Design":
        from .design import Design

        total = len(self._stations)
        return Design(self._stations, AOptimal(self._K), prior=self._prior, total=total)
