"""Conjugate gradients, preconditioned by a dense estimate of the Hessian from a sample of rows."""

import numpy as np
from scipy.linalg import blas, lapack

from ..._feasible import NormalEquations
from ..._linalg import ENTRY_WORK, scale_columns
from ..._types import Array
from .linear import STEP_CALLS, ConjugateGradients, Direct, Experience
from .mehrotra import Breakdown
from .scaled import Scaled

_RIDGES = (2e-6, 1e-4, 1e-2, 1.0)  # on a unit diagonal, in single precision
_PRODUCTS = 6  # in one step
_PROBES = 6  # enough that few leverages come out far too small


class _Estimate(Direct):
    """Cholesky's factorisation of the estimate, whose errors are far above single precision's."""

    def __init__(self, hessian: Scaled, rows: NormalEquations, probes: Array) -> None:
        super().__init__(hessian, rows)
        sample = hessian.sampled_rows(probes)
        self._diagonal = np.bincount(sample.indices, np.square(sample.data), hessian.order)
        sample = scale_columns(sample, (self._diagonal + 1e-300) ** -0.5).astype(np.float32)
        self._matrix = (sample.T.tocsr() @ sample).toarray()

    @staticmethod
    def work(hessian: Scaled, products: float) -> tuple[float, float]:
        passes = ENTRY_WORK * hessian.order**2
        return hessian.costs.sampled, hessian.order**3 / 6 + (2 + products) * passes / 4

    def _factorise(self, barrier: Array) -> None:
        diagonal = np.maximum(self._diagonal, 1e-10 * barrier)
        self._root = diagonal[:, None] ** -0.5
        for ridge in _RIDGES:
            matrix = self._matrix.copy()
            matrix.reshape(-1)[:: len(matrix) + 1] += barrier / diagonal + ridge
            self._factor, failed = lapack.spotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                return
        raise Breakdown

    def _triangular(self, columns: Array, transpose: bool) -> Array:
        sizes = np.abs(columns).max(axis=0) + 1e-300
        single = (columns / sizes).astype(np.float32)
        if single.shape[1] == 1:  # which the routine for matrices does at half the speed
            solved = blas.strsv(self._factor, single[:, 0], lower=1, trans=transpose)[:, None]
        else:
            solved = blas.strsm(1.0, self._factor, single, lower=1, trans_a=transpose)
        return np.asarray(solved * sizes)

    def _inverse_times(self, columns: Array) -> Array:
        return self.coloured(self._triangular(columns * self._root, transpose=False))

    def coloured(self, columns: Array) -> Array:
        """White noise, turned into noise whose covariance is the inverse of the system's matrix."""
        return np.asarray(self._triangular(columns, transpose=True) * self._root)


class Sampled(ConjugateGradients):
    """For a Hessian whose products are cheap, but whose diagonal tells little of it.

    Each sample is drawn by the leverages that the one before it shows.
    """

    def __init__(self, hessian: Scaled, rows: NormalEquations, probes: Array | None = None) -> None:
        super().__init__(hessian, rows)
        self._probes = probes
        self._estimate: _Estimate | None = None

    @staticmethod
    def work(hessian: Scaled, products: float) -> tuple[float, float]:
        once, each = _Estimate.work(hessian, _PRODUCTS)
        return once + 10 * STEP_CALLS, each + ConjugateGradients.work(hessian, _PRODUCTS)[1]

    def experience(self, before: Experience) -> Experience:
        if self._estimate is None:
            return before
        return before._replace(probes=self._estimate.coloured(self._noise()))

    def _noise(self) -> Array:
        return np.random.default_rng(0).standard_normal((self.hessian.order, _PROBES))

    def _preconditioner_for(self, barrier: Array) -> Direct:
        estimate, self._estimate = self._estimate, None
        if estimate is None:
            probes = self._probes
            if probes is None:
                diagonal = self.hessian.diagonal() + barrier[: self.hessian.order]
                probes = self._noise() / np.sqrt(diagonal)[:, None]
            estimate = _Estimate(self.hessian, self._rows, probes)
        estimate.factorise(barrier)
        self._estimate = estimate
        return estimate
