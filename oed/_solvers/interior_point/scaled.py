"""A Hessian in the weights, as the linear solvers see it."""

import numpy as np
from scipy import sparse

from ..._cached import cached_property
from ..._information import Costs, Hessian
from ..._linalg import scale_columns
from ..._types import Array, Sparse


class Scaled:
    """S·H·S on some of the weights, for a diagonal S."""

    def __init__(self, hessian: Hessian, free: Array | None, count: int, scales: Array) -> None:
        self._hessian, self._count, self._scales = hessian, count, scales
        self._free = slice(None) if free is None else free
        self.order = len(scales)

    @cached_property
    def costs(self) -> Costs:
        return self._hessian.costs

    @cached_property
    def formed(self) -> Array:
        matrix = self._hessian()[self._free][:, self._free]
        matrix *= self._scales
        matrix *= self._scales[:, None]
        return matrix

    def times(self, vector: Array) -> Array:
        if "formed" in vars(self):
            return np.asarray(self.formed @ vector)
        full = np.zeros(self._count)
        full[self._free] = self._scales * vector
        return np.asarray(self._scales * self._hessian.times(full)[self._free])

    def diagonal(self) -> Array:
        return np.asarray(np.abs(self._hessian.diagonal()[self._free]) * self._scales**2)

    def sampled_rows(self, probes: Array) -> Sparse:
        """Their Gram matrix is an estimate of this one. The probes' covariance is its inverse."""
        full = np.zeros((self._count, probes.shape[1]))
        full[self._free] = self._scales[:, None] * probes
        rows = sparse.csr_array(sparse.vstack(self._hessian._sampled(full), format="csr"))
        return scale_columns(rows[:, self._free], self._scales)

    def factors(self) -> tuple[Array, Array]:
        tall, cores = zip(*self._hessian.factors(), strict=True)
        F = np.vstack([part.T for part in tall])[:, self._free]
        F *= self._scales
        C, start = np.zeros((len(F), len(F))), 0
        for core in cores:
            C[start : start + len(core), start : start + len(core)] = core
            start += len(core)
        return F.T, C
