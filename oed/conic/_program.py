"""The backend-independent conic program."""

import copy
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from .._errors import InvalidInputError
from .._types import Array, Sparse
from ._cones import Cones, violation


@dataclass(frozen=True)
class Residuals:
    """How far a point is from optimal. Each figure is relative, and 0 at an optimum.

    Norms are maximum norms, and a cone's violation is its lowest eigenvalue's distance below 0.

    Attributes:
        primal: The violation of b − Ax ∈ cones, over max(1, ‖b‖, ‖Ax‖).
        dual: The larger of ‖Aᵀy + c‖ over max(1, ‖c‖) and y's violation of the dual cone over
            max(1, ‖y‖); None without y.
        gap: |cᵀx + bᵀy| over max(1, |cᵀx|, |bᵀy|); None without y.
        integrality: The largest distance of an integer variable from a whole number.
    """

    primal: float
    dual: float | None
    gap: float | None
    integrality: float

    @property
    def worst(self) -> float:
        """The largest of the figures that are known."""
        return max(self.primal, self.dual or 0.0, self.gap or 0.0, self.integrality)


@dataclass(frozen=True, eq=False, repr=False)
class ConicProgram:
    """Minimise cᵀx + offset subject to b − Ax ∈ cones, with x[integer] whole.

    The dual maximises offset − bᵀy subject to Aᵀy + c = 0, with y in the dual cone.
    A program copies its arguments, and cannot be changed.

    Attributes:
        c: The cost of each variable.
        A: Given dense or sparse; held as a `csc_array` with sorted, distinct, nonzero entries.
        b: One entry per row.
        cones: The cones, which take the rows in order.
        offset: The objective's constant.
        integer: The positions of the integer variables, in increasing order.

    Raises:
        InvalidInputError: Sizes disagree, or a number is not real and finite.

    Examples:
        Minimise x₀ + 2x₁ subject to x₀ + x₁ = 1 and x ≥ 0.

        >>> import oed, oed_backends
        >>> A, cones = [[1, 1], [-1, 0], [0, -1]], oed.conic.Cones(zero=1, nonnegative=2)
        >>> program = oed.conic.ConicProgram([1, 2], A, [1, 0, 0], cones)
        >>> result = oed_backends.Clarabel().solve(program)
        >>> round(program.objective(result.x), 6), round(program.dual_objective(result.y), 6)
        (1.0, 1.0)
    """

    c: Array
    A: Sparse
    b: Array
    cones: Cones
    offset: float = 0.0
    integer: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def __post_init__(self) -> None:
        c, b = _finite(self.c, "c", ndim=1), _finite(self.b, "b", ndim=1)
        A = _matrix(vars(self)["A"])
        if not isinstance(self.cones, Cones):
            raise InvalidInputError(f"cones must be a Cones; got {type(self.cones).__name__}.")
        if A.shape != (len(b), len(c)):
            raise InvalidInputError(
                f"A is {A.shape[0]}×{A.shape[1]}, but it needs a row for each of the {len(b)} "
                f"entries of b and a column for each of the {len(c)} entries of c."
            )
        if self.cones.size != len(b):
            raise InvalidInputError(
                f"{self.cones} takes {self.cones.size} rows, but A and b have {len(b)}. "
                "A semidefinite cone of order k takes k(k+1)/2."
            )
        if 0 in A.shape:
            raise InvalidInputError("A conic program needs at least one variable and one row.")
        A.data, A.indices, A.indptr = _locked(A.data), _locked(A.indices), _locked(A.indptr)
        vars(self).update(
            c=_locked(c),
            A=A,
            b=_locked(b),
            offset=float(_finite(self.offset, "offset", ndim=0)),
            integer=_locked(_positions(self.integer, len(c))),
        )

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattribute__(self, name):
            # SciPy changes a matrix by rebinding its arrays, so each reader gets its own shell.
            value = object.__getattribute__(self, name)
            return copy.copy(value) if name == "A" else value

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled arrays are writable, so a copy goes through the constructor.
        return type(self), (self.c, self.A, self.b, self.cones, self.offset, self.integer)

    def __repr__(self) -> str:
        integer = f" ({len(self.integer)} integer)" if len(self.integer) else ""
        return (
            f"<ConicProgram: {len(self.c)} variables{integer}, {len(self.b)} rows, "
            f"{self.A.nnz} nonzeros, {self.cones}>"
        )

    def objective(self, x: Array) -> float:
        """cᵀx + offset."""
        return float(self.c @ _point(x, "x", len(self.c))) + self.offset

    def dual_objective(self, y: Array) -> float:
        """offset − bᵀy: a lower bound on the optimum if y is dual feasible."""
        return self.offset - float(self.b @ _point(y, "y", len(self.b)))

    def residuals(self, x: Array, y: Array | None = None) -> Residuals:
        """Measure a primal point, and a dual one if given, from the program's data alone."""
        x = _point(x, "x", len(self.c))
        image, whole = self.A @ x, x[self.integer]
        primal = violation(self.cones, self.b - image) / _scale(self.b, image)
        integrality = float(np.abs(whole - np.rint(whole)).max(initial=0.0))
        if y is None:
            return Residuals(primal, None, None, integrality)
        y = _point(y, "y", len(self.b))
        dual = max(
            float(np.abs(self.A.T @ y + self.c).max()) / _scale(self.c),
            violation(self.cones, y, dual=True) / _scale(y),
        )
        cost, price = self.c @ x, self.b @ y
        return Residuals(primal, dual, float(abs(cost + price)) / _scale(cost, price), integrality)

    def to_cbf(self, path: str | os.PathLike[str]) -> None:
        """Write the program in the Conic Benchmark Format, which MOSEK and others read."""
        from ._cbf import write_cbf

        write_cbf(self, path)

    def to_picos(self) -> tuple[Any, Any]:
        """A new `picos.Problem` for this program, and a PICOS expression for the vector x."""
        from ._picos import to_picos

        return to_picos(self)


def _finite(value: Any, name: str, ndim: int) -> Array:
    try:
        array = np.asarray(value).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"{name} must hold real numbers: {error}") from None
    if array.ndim != ndim:
        wanted = ("a number", "a vector", "a matrix")[ndim]
        raise InvalidInputError(f"{name} must be {wanted}; got shape {array.shape}.")
    if not np.isfinite(array).all():
        at = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InvalidInputError(f"{name}{at or ''} is {array[tuple(at)]}; it must be finite.")
    return array


def _matrix(value: Any) -> Sparse:
    if not sparse.issparse(value):
        return sparse.csc_array(_finite(value, "A", ndim=2))
    if value.ndim != 2 or value.dtype.kind == "c":
        raise InvalidInputError(f"A must be a real matrix; got {value!r}.")
    A = sparse.csc_array(value, dtype=np.float64, copy=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    if not np.isfinite(A.data).all():
        entries, bad = A.tocoo(), np.argmin(np.isfinite(A.data))
        raise InvalidInputError(
            f"A[{entries.row[bad]}, {entries.col[bad]}] is {A.data[bad]}; it must be finite."
        )
    return A


def _positions(value: Any, count: int) -> Array:
    positions = np.asarray(value)
    if positions.size and (
        positions.dtype.kind not in "iu" or positions.min() < 0 or positions.max() >= count
    ):
        raise InvalidInputError(
            f"integer must list positions of variables, from 0 to {count - 1}; got {positions}. "
            "For a mask, pass numpy.flatnonzero(mask)."
        )
    return np.unique(positions).astype(np.int64)


def _point(value: Any, name: str, length: int) -> Array:
    point = _finite(value, name, ndim=1)
    if len(point) != length:
        raise InvalidInputError(f"{name} has {len(point)} entries; this program needs {length}.")
    return point


def _locked(array: Array) -> Array:
    """A copy held in `bytes`, which no flag can make writable again."""
    return np.frombuffer(array.tobytes(), dtype=array.dtype)


def _scale(*parts: Any) -> float:
    return max(1.0, *(float(np.abs(part).max()) for part in parts))
