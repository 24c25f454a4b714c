"""The largest eigenvalue of C = KᵀM⁻K, smoothed by the barrier of its semidefinite program.

φ(w) is the least of −log τ − μ·log det S over τ, where S = M − τKKᵀ. With qⱼ = τλⱼ/(1 − τλⱼ) for
the eigenvalues of C, the best τ has μ·Σqⱼ = 1, and S⁻¹ = M⁻¹ + U·diag(q)·Uᵀ for `Spectrum`'s U.
"""

from collections.abc import Callable

import numpy as np

from .._cached import cached_property
from .._criteria import Witness
from .._information import BlockForm, Hessian, Information, Target
from .._information.structure import log_det_of_information
from .._types import Array
from .minorant import Minorant
from .point import Point


class SoftEigenvalue(Point):
    """`softness` is μ times the order of M, which is the gap that the barrier leaves."""

    is_regular = True

    def __init__(
        self,
        exact: Point,
        information: Information,
        K: Target,
        softness: float,
        witnessed: Callable[[Witness], Minorant],
    ) -> None:
        self.weights, self.value, self._exact = exact.weights, exact.value, exact
        self._information, self._witnessed = information, witnessed
        self._mu = mu = max(softness, 1e-14) / information.problem.size
        self._values, self._form = information.spectrum(K)
        every = np.concatenate([part.ravel() for part in self._values])
        largest = every.max()
        delta = _margin(every / largest, mu)
        self._q = [part / largest / (delta + (1 - part / largest)) for part in self._values]
        barrier = sum(np.log1p(q).sum() for q in self._q) - log_det_of_information(information)
        self._soft_log = float(np.log(largest) + np.log1p(delta) + mu * barrier)

    @property
    def soft_log(self) -> float:
        return self._soft_log

    @cached_property
    def _inverse(self) -> BlockForm:
        return self._information.inverse + self._form(self._q)

    @cached_property
    def gradient(self) -> Array:
        return -self._mu * self._information.scores(self._inverse)

    @cached_property
    def _coupling(self) -> tuple[Array, float]:
        """Minus the mixed derivatives in w and log τ, and the second one in log τ, over μ."""
        factors = [q * (1 + q) for q in self._q]
        return self._information.scores(self._form(factors)), sum(f.sum() for f in factors)

    @property
    def hessian(self) -> Hessian:
        coupling, stiffness = self._coupling
        curvature = self._information.hessian(self._inverse, self._inverse)
        return self._mu * (curvature - Hessian.outer(coupling) / stiffness)

    def aimed(self, centring: Array, softening: float) -> Array:
        """The gradient, continued linearly in μ."""
        coupling, stiffness = self._coupling
        return softening * self.gradient - (1 - softening) * coupling / stiffness

    def minorant(self) -> Minorant:
        """As for E itself, with N = S⁻¹."""
        level = sum(np.vdot(part, 1 + q) for part, q in zip(self._values, self._q, strict=True))
        return self._witnessed(Witness(self._inverse, float(level)))

    def leverages(self) -> Array:
        return self._exact.leverages()


def _margin(ratios: Array, mu: float) -> float:
    """The δ in 1/τ = (1 + δ)·λmax at which μ·Σq = 1, given each λ/λmax.

    1/Σq is concave in δ, so Newton's method rises to the root.
    """
    delta = mu
    for _ in range(100):
        gaps = delta + (1 - ratios)
        q = ratios / gaps
        step = (mu * q.sum() - 1) * q.sum() / (q / gaps).sum()
        delta += step
        if step <= 1e-15 * delta:
            break
    return delta
