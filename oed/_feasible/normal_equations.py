"""The systems E·diag(metric)·Eᵀy = residual, which stay sparse where the rows E are."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._linalg import ENTRY_WORK, dense, ranges, scale_columns, scale_rows
from .._memory import require_memory
from .._ordering import minimum_degree, pattern_of
from .._rank import NORMAL_EQUATIONS
from .._types import Array, Matrix, Sparse

Solve: TypeAlias = Callable[[Array], Array]  # for one right-hand side, or for columns of them

_FEW_ROWS = 100  # whose dense factorisation takes less than a call to SuperLU
_MOST_PIVOTED = 1500  # rows, whose dense factorisation takes a tenth of a second
_SPARSE_SLOWNESS = 30.0  # the time of an operation in SuperLU, over that in LAPACK
_THIN = 20  # entries in a column of the factor, which a better order would hardly make faster
_WIDE = 0.1  # of the rows: such an envelope shows that no small set of them separates the others
_RIDGE = 1e-14  # on a unit diagonal, which gives least squares where the rows are dependent
_TINY_RIDGE = 1e-15  # enough that no pivot is exactly zero, and still shows which would be
_DENSE_BYTES = 32.0  # for each entry: the product, its scaled copies and the factors
_SPARSE_BYTES = 60.0  # the same, with their indices


class NormalEquations:
    """Those of one E, for any metric.

    Sparse rows are ordered for a thin envelope, as chains have, or else by minimum degree. Either
    way the factors' size is known beforehand. Where they would fill in, as for groups that cross,
    one family of disjoint rows is eliminated first and the rest is dense.

    Args:
        pivoted: Whether to prefer dense factors, whose pivoting tells dependent rows more surely.

    Attributes:
        work: The floating-point operations of a factorisation, at LAPACK's speed.

    Raises:
        SolverError: If the factors would not fit in memory.
    """

    def __init__(self, E: Matrix, *, pivoted: bool = False) -> None:
        self.E, self.count = E, E.shape[0]
        self._order: Array | None = None
        self._disjoint: Array | None = None
        self.work = self.count**3 / 3
        size = _DENSE_BYTES * self.count**2
        if sparse.issparse(E) and self.count > (_MOST_PIVOTED if pivoted else _FEW_ROWS):
            self._require(_SPARSE_BYTES / 4 * _most_entries(E))
            graph = pattern_of(sparse.csr_array(E.T))
            self._disjoint = _without_earlier_neighbour(graph)
            self.work = (self.count - np.count_nonzero(self._disjoint)) ** 3 / 3
            order, lengths = _sparse_order(graph, self.work / _SPARSE_SLOWNESS)
            work = _SPARSE_SLOWNESS * float(lengths @ lengths)
            if work < self.work + ENTRY_WORK * self.count**2:
                self._order, self.work = order, work
                size = _SPARSE_BYTES * float(lengths.sum())
        self._require(size)

    def _require(self, size: float) -> None:
        require_memory(
            size,
            f"The linear system of {self.count:,} overlapping constraints",
            "Use fewer of them, or groups that overlap less.",
        )

    def _matrix(self, metric: Array) -> tuple[Matrix, Array]:
        """Scaled to a unit diagonal, and the sizes that it was divided by."""
        matrix = scale_columns(self.E, metric) @ self.E.T
        sizes = np.sqrt(matrix.diagonal())
        sizes = np.where(sizes > 0, sizes, 1.0)
        matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
        return scale_rows(scale_columns(matrix, 1 / sizes), 1 / sizes), sizes

    def solver(self, metric: Array) -> Solve:
        """It solves in least squares if the matrix is singular."""
        if not self.count:
            return np.asarray
        if self.count == 1:  # such as the total alone, whose system is solved at every step
            size = float(np.sum((self.E * self.E) @ metric)) or 1.0
            return lambda residual: residual / size
        matrix, sizes = self._matrix(metric)
        if self._order is not None:
            return _on_rows(_sparse_lu(matrix, self._order, _RIDGE).solve, self._order, sizes)
        if self._disjoint is not None:
            return _on_rows(_by_schur_complement(matrix, self._disjoint), slice(None), sizes)
        return _on_rows(_dense_solver(dense(matrix)), slice(None), sizes)

    def independent(self, metric: Array) -> tuple[Solve, Array]:
        """A solver that uses only rows that are far from dependent, and the rows it leaves out."""
        matrix, sizes = self._matrix(metric)
        if self._order is None:
            factor, order, rank, _ = lapack.dpstrf(dense(matrix), tol=NORMAL_EQUATIONS)
            leading = np.asfortranarray(factor[:rank, :rank])
            solve = _on_rows(lambda b: lapack.dpotrs(leading, b)[0], order[:rank] - 1, sizes)
            return solve, order[rank:] - 1
        kept = self._order
        while True:
            lu = _sparse_lu(matrix, kept, _TINY_RIDGE)
            is_clear = lu.U.diagonal()[lu.perm_c] > NORMAL_EQUATIONS
            if is_clear.all():
                return _on_rows(lu.solve, kept, sizes), np.setdiff1d(self._order, kept)
            kept = kept[is_clear]


def _on_rows(solve: Solve, rows: Array | slice, sizes: Array) -> Solve:
    """From a solver for some rows of the scaled matrix, one for all the rows as they are."""

    def on_all(residual: Array) -> Array:
        scales = sizes if residual.ndim == 1 else sizes[:, None]
        y = np.zeros(residual.shape)
        y[rows] = solve((residual / scales)[rows])
        return np.asarray(y / scales)

    return on_all


def _dense_solver(matrix: Array) -> Solve:
    """It overwrites the matrix."""
    matrix[np.diag_indices(len(matrix))] += _RIDGE
    lower, failed = lapack.dpotrf(matrix.T, lower=1, clean=0)
    if not failed:
        return lambda b: lapack.dpotrs(lower, b, lower=1)[0]
    factor, pivots, failed = lapack.dgetrf(matrix)  # rounding has left it indefinite
    if failed:
        raise np.linalg.LinAlgError
    return lambda b: lapack.dgetrs(factor, pivots, b)[0]


def _by_schur_complement(matrix: Sparse, disjoint: Array) -> Solve:
    """For a matrix that is the identity on the disjoint rows, and may be dense on the others."""
    rest = matrix[np.flatnonzero(~disjoint)]
    across = rest[:, np.flatnonzero(disjoint)]
    solve = _dense_solver(dense(rest[:, np.flatnonzero(~disjoint)] - across @ across.T))

    def on_both(b: Array) -> Array:
        y = np.array(b)
        y[~disjoint] = solve(b[~disjoint] - across @ b[disjoint])
        y[disjoint] -= across.T @ y[~disjoint]
        return y

    return on_both


def _sparse_lu(matrix: Sparse, rows: Array, ridge: float) -> Any:
    """SuperLU's factors on these rows, in their order. Without pivoting they are Cholesky's."""
    from scipy.sparse.linalg import splu

    part = matrix[rows][:, rows]
    for shift in (ridge, 10 * ridge, 100 * ridge):
        shifted = sparse.csc_matrix(part + shift * sparse.eye_array(len(rows)))
        try:
            return splu(shifted, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:  # rounding has cancelled the ridge exactly
            continue
    raise np.linalg.LinAlgError


def _most_entries(E: Sparse) -> float:
    """Of EEᵀ: a row meets no more rows than its columns lie in."""
    heights = np.bincount(E.indices, minlength=E.shape[1])
    return float(np.minimum(_pattern(E) @ heights, E.shape[0]).sum())


def _pattern(E: Sparse) -> Sparse:
    return sparse.csr_array((np.ones(len(E.indices), np.float32), E.indices, E.indptr), E.shape)


def _without_earlier_neighbour(graph: Sparse) -> Array:
    """Such rows share no weight with each other. The first family of groups is among them."""
    earliest = np.minimum.reduceat(graph.indices, graph.indptr[:-1])
    return np.asarray(earliest == np.arange(len(earliest)))


def _sparse_order(graph: Sparse, most_updates: float) -> tuple[Array, Array]:
    """An order of the rows, and in it the most entries of each column of the Cholesky factor."""
    order, lengths = _envelope(graph)
    updates = float(lengths @ lengths)
    if not _THIN < (updates / len(order)) ** 0.5 < _WIDE * len(order):
        return order, lengths
    fronts = minimum_degree(graph, min(updates, most_updates))
    if fronts is None:
        return order, lengths
    later = ranges(np.zeros_like(fronts.widths), fronts.widths)
    return fronts.pivots, np.repeat(fronts.heights + fronts.widths, fronts.widths) - 1.0 * later


def _envelope(graph: Sparse) -> tuple[Array, Array]:
    """The same by reverse Cuthill-McKee, with the rows that meet very many others last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    count, graph = graph.shape[0], sparse.csr_matrix(graph)
    degrees = np.diff(graph.indptr)
    is_hub = degrees > 10 * count**0.5  # the rule of AMD (Amestoy, Davis and Duff)
    order = np.flatnonzero(~is_hub)
    if len(order) == 0:
        return np.arange(count), np.arange(count, 0.0, -1)
    order = order[reverse_cuthill_mckee(graph[order][:, order], symmetric_mode=True)]
    hubs = np.flatnonzero(is_hub)
    order = np.concatenate([order, hubs[np.argsort(degrees[hubs], kind="stable")]])
    places = np.argsort(order)
    first = np.minimum.reduceat(places[graph.indices], graph.indptr[:-1])
    begun = np.cumsum(np.bincount(first, minlength=count))
    return order, begun - np.arange(count, dtype=float)
