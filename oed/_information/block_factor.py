"""The role that the dense and the sparse factor of M both fill."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from .._types import Array, Matrix
from .forms import BlockForm
from .hessian import Hessian
from .target import Target


class Spectrum(NamedTuple):
    """The eigenvalues of C = KᵀM⁻K, with directions U = M⁻K·(eigenvectors)·C^(−1/2).

    Attributes:
        values: Arrays of eigenvalues, one row for each diagonal block of C, padded with zeros.
        form: Turns one factor f for each eigenvalue into U·diag(f)·Uᵀ.
    """

    values: Sequence[Array]
    form: Callable[[Sequence[Array]], BlockForm]


class BlockFactor(Protocol):
    """M at one design, in working coordinates. Below, C = KᵀM⁻K for the K of a target.

    Whatever takes a target has a meaning only if `estimates` it.
    """

    @property
    def log_det(self) -> float:
        """log det M, or minus infinity."""

    @property
    def inverse(self) -> BlockForm:
        """A generalised inverse M⁻."""

    @property
    def null_projector(self) -> BlockForm:
        """A positive semidefinite matrix that only the null vectors of M contribute to."""

    def estimates(self, target: Target, tolerance: float) -> bool:
        """Whether each column of K lies in the range of M, but for that fraction of its length."""

    def trace(self, target: Target) -> float:
        """trace C."""

    def sandwich(self, target: Target) -> BlockForm:
        """M⁻KKᵀM⁻."""

    def log_det_of(self, target: Target) -> float:
        """log det C, for K of full column rank."""

    def projection(self, target: Target) -> BlockForm:
        """M⁻KC⁻¹KᵀM⁻, for K of full column rank."""

    def covariance(self, K: Array) -> Array:
        """C."""

    def spectrum(self, target: Target) -> Spectrum:
        """The eigenvalues of C."""

    def variances(self, K: Matrix) -> Array:
        """The diagonal of C."""

    def hessian(self, V: BlockForm, N: BlockForm) -> Hessian:
        """trace(Mᵢ V Mⱼ N) for each pair of candidates."""
