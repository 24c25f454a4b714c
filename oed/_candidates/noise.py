"""The covariance of stacked rows, and the map that makes their noise white."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._checks import as_matrix, as_numbers
from .._errors import InvalidInputError
from .._frozen import Frozen
from .._linalg import scale_rows
from .._stored import stored
from .._symmetric import diagonal, inverse_root, is_diagonal
from .._types import Array, Matrix, Sparse


@stored("noise", "covariance whitener")
class Noise(Frozen):
    """Σ and a W with WΣWᵀ = I: both vectors (the diagonals), or both matrices."""

    covariance: Matrix
    whitener: Matrix

    def __init__(self, covariance: Matrix, whitener: Matrix | None = None) -> None:
        """Takes ownership of checked arrays. Variances need no whitener."""
        whitener = 1 / np.sqrt(covariance) if whitener is None else whitener
        self._set(covariance=covariance, whitener=whitener)

    @classmethod
    def of(cls, covariance: Matrix, rows: int, what: str) -> Self:
        """From the result of `as_covariance`; a matrix must be symmetric positive definite."""
        if np.ndim(covariance) < 2:
            return cls(np.full(rows, covariance))
        if is_diagonal(covariance):
            return cls(covariance.diagonal().copy())
        return cls(covariance, inverse_root(covariance, what))

    @classmethod
    def concatenate(cls, parts: Sequence["Noise | None"], rows: Sequence[int]) -> Self | None:
        """Independent noises one after another, where `None` is unit variance."""
        if all(part is None for part in parts):
            return None
        pairs = [
            (np.ones(count),) * 2 if part is None else (part.covariance, part.whitener)
            for part, count in zip(parts, rows, strict=True)
        ]
        join = np.concatenate if all(pair[0].ndim == 1 for pair in pairs) else _block_diagonal
        return cls(join([pair[0] for pair in pairs]), join([pair[1] for pair in pairs]))

    @property
    def correlated(self) -> bool:
        return bool(self.covariance.ndim == 2)

    def repeated(self, count: int) -> "Noise":
        """`count` independent copies."""
        both = (self.covariance, self.whitener)
        if not self.correlated:
            return Noise(*(np.tile(part, count) for part in both))
        copies = diagonal(np.ones(count))
        return Noise(*(sparse.csr_array(sparse.kron(copies, part, "csr")) for part in both))

    def take(self, rows: Array) -> "Noise":
        """The noise of those rows, which must be whole experiments, each at most once."""
        if not self.correlated:
            return Noise(self.covariance[rows], self.whitener[rows])
        covariance = self.covariance[rows][:, rows]
        if is_diagonal(covariance):
            return Noise(covariance.diagonal().copy())
        return Noise(covariance, self.whitener[rows][:, rows])

    def whiten(self, values: Matrix) -> Matrix:
        """W·values, for a vector or a matrix. Sparse stays sparse."""
        W = self.whitener
        if not self.correlated:
            return values * W if values.ndim == 1 else scale_rows(values, W)
        if sparse.issparse(values):
            return sparse.csr_array(W) @ values
        return np.ascontiguousarray(W @ values)


def as_covariance(
    value: Any, rows: int, what: str, locate: Callable[[int], str] = "position {}".format
) -> Matrix:
    """A copy of one variance, `rows` of them or a matrix, with its shape and diagonal checked."""
    given = value if sparse.issparse(value) and value.ndim == 2 else as_numbers(value, what)
    if given.shape not in ((), (rows,), (rows, rows)):
        raise InvalidInputError(
            f"{what} has shape {given.shape}. Give one variance, a vector of {rows}, "
            f"or a {rows}×{rows} matrix."
        )
    copy = as_matrix(given, what) if given.ndim == 2 else given.astype(np.float64)
    variances = copy.diagonal() if copy.ndim == 2 else copy.reshape(-1)
    valid = (variances > 0) & (variances < np.inf)
    if not valid.all():
        first = int(valid.argmin())
        raise InvalidInputError(
            f"{what} holds {variances[first]}{f' at {locate(first)}' if copy.ndim else ''}. "
            "A variance must be positive and finite."
        )
    return copy if copy.ndim else float(copy)


def _block_diagonal(blocks: Sequence[Matrix]) -> Sparse:
    squares = [diagonal(block) if block.ndim == 1 else block for block in blocks]
    joined = sparse.csr_array(sparse.block_diag(squares, format="csr"))
    joined.eliminate_zeros()
    return joined


def scaled_noise(noise: Noise | None, variances: Array) -> Noise:
    """Multiply each response's variance, and keep the correlations."""
    if noise is None or not noise.correlated:
        return Noise(variances if noise is None else variances * noise.covariance)
    roots, inverse = diagonal(np.sqrt(variances)), diagonal(1 / np.sqrt(variances))
    return Noise(roots @ noise.covariance @ roots, noise.whitener @ inverse)
