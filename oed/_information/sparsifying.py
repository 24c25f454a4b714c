"""Coordinates θ = Ty in which nested rows become short, and M nearly a tree.

Rows are *nested* if each is a sum of a few shorter ones and a little more, as are the traffic that
passes a router, the flow in a river, and a cumulative sum. Take such sums as the coordinates,
y = Sθ. S is triangular with long rows, but T = S⁻¹ only takes differences, so T and X·T are sparse.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._clock import seconds_left
from .._frozen import freeze
from .._linalg import (
    EPSILON,
    PANEL_ENTRIES,
    column_counts,
    longest_row,
    pair_count,
    row_panels,
    scale_rows,
    with_entries,
)
from .._stored import stored
from .._types import Array, Matrix, Sparse

# A sum that is this small beside its terms is zero. Rank is judged at 1e-13, well above it.
CANCELLED = 64 * EPSILON

_SHORT = 3.0  # rows of this typical length have nothing to gain
_LEAST_GAIN = 4.0  # in the work of forming M
_AGREEING = 1e-11  # entries that differ by less are equal in the search, which proves nothing
_MOST_PARENTS = 32  # sums that a parameter may enter directly
_MEAN_PARENTS = 4
_SAMPLE = 64  # parameters
_LARGEST_ENTRY = 1e6  # of S. Beyond it, the differences that T takes could lose too many digits


@stored("sparse basis", "transform rows")
@dataclass(frozen=True, eq=False)
class SparseBasis:
    """Some rows X in the coordinates y of θ = Ty.

    Attributes:
        transform: T. It is triangular with a unit diagonal once the parameters are reordered, so
            its determinant is 1.
        rows: X·T, row for row, with no entry where the terms cancel.
    """

    transform: Sparse
    rows: Sparse

    def __post_init__(self) -> None:
        freeze(self.transform)
        freeze(self.rows)

    def convert(self, rows: Matrix) -> Sparse:
        """Further rows times T, such as a prior's or Kᵀ, with no entry where the terms cancel."""
        return cancelling_product(sparse.csr_array(rows), self.transform)

    def with_rows(self, rows: Sparse) -> "SparseBasis":
        """The same T with other rows, which are in the coordinates y already."""
        return SparseBasis(self.transform, rows)

    def has_transform_of(self, other: "SparseBasis") -> bool:
        mine, theirs = self.transform, other.transform
        return mine is theirs or (mine.shape == theirs.shape and (mine != theirs).nnz == 0)


def cancelling_product(left: Sparse, right: Sparse) -> Sparse:
    """left·right, without the entries below `CANCELLED` times those of |left|·|right|."""
    # One complex product gives both: the signs of `left` choose between two copies of `right`.
    sizes = 1j * abs(right)
    signed = sparse.vstack([sizes + right, sizes - right], format="csr")
    panels = []
    for rows in row_panels(left, PANEL_ENTRIES):
        seconds_left()
        part = left[rows]
        columns = np.where(part.data < 0, part.indices + right.shape[0], part.indices)
        shape = part.shape[0], signed.shape[0]
        both = sparse.csr_array((np.abs(part.data), columns, part.indptr), shape) @ signed
        values = both.data.real
        values = np.where(np.abs(values) <= CANCELLED * both.data.imag, 0.0, values)
        panel = with_entries(both, values)
        panel.eliminate_zeros()
        panels.append(panel.copy())  # which frees the room of what cancelled
    product = sparse.csr_array(sparse.vstack(panels, format="csr"))
    product.sort_indices()
    return product


def find_basis(rows: Sparse, prior: Sparse | None = None) -> SparseBasis | None:
    """A basis from the rows alone, or None unless it makes them and the prior's far shorter."""
    if longest_row(rows) <= _SHORT:
        return None
    before = pair_count(rows)
    if before <= _SHORT * rows.nnz:
        return None
    order = np.argsort(column_counts(rows), kind="stable").astype(rows.indices.dtype)
    rank = np.argsort(order).astype(order.dtype)
    entered = _nested_sums(rows, rank)
    if max(entered.data.max(), -entered.data.min()) > _LARGEST_ENTRY:
        return None
    inverse = _sparse_inverse(entered)
    del entered
    if inverse is None:
        return None
    transform = sparse.csr_array(inverse[rank][:, rank])
    basis = SparseBasis(transform, cancelling_product(rows, transform))
    after = pair_count(basis.rows) + pair_count(transform)
    if prior is not None:
        before, after = before + pair_count(prior), after + pair_count(basis.convert(prior))
    return basis if _LEAST_GAIN * after <= before else None


def _nested_sums(rows: Sparse, rank: Array) -> Sparse:
    """Sᵀ, unit lower triangular, for the parameters in the order of `rank`: the rarest first.

    A row's pivot is its rarest parameter, since those of the sums within it occur in these too.
    Each parameter gets the longest row with that pivot, and stays as it is if there is none.
    """
    size, lengths = len(rank), np.diff(rows.indptr)
    filled = np.flatnonzero(lengths)
    pivots = np.minimum.reduceat(rank[rows.indices], rows.indptr[filled])
    by_length = np.lexsort((-lengths[filled], pivots))
    led, first = np.unique(pivots[by_length], return_index=True)
    sums = rows[filled[by_length[first]]]
    counts = np.zeros(size + 1, dtype=sums.indptr.dtype)
    counts[led + 1] = np.diff(sums.indptr)
    starts = np.cumsum(counts, dtype=counts.dtype)
    sums = sparse.csr_array((sums.data, rank[sums.indices], starts), (size, size))
    diagonal = sums.diagonal()
    sums.data /= np.repeat(diagonal, counts[1:])
    sums = sparse.csr_array(sums.T)
    if len(led) == size:
        return sums
    return sums + sparse.diags_array((diagonal == 0).astype(float), format="csr")


def _sparse_inverse(entered: Sparse) -> Sparse | None:
    """S⁻¹ = I − N from Sᵀ, or None if it is not sparse. A sample goes first, to give up early."""
    size = entered.shape[0]
    if _parents(entered, np.arange(0, size, max(size // _SAMPLE, 1))) is None:
        return None
    panels = []
    for part in row_panels(entered, PANEL_ENTRIES):
        if (parents := _parents(entered, np.arange(part.start, part.stop))) is None:
            return None
        panels.append(parents)
    return sparse.eye_array(size, format="csr") - sparse.vstack(panels, format="csr").T


def _parents(entered: Sparse, children: Array) -> Sparse | None:
    """Some rows of Nᵀ, or None if they are long.

    S = I + SN says that a parameter enters its own sum, and whatever its *parents* enter. The last
    of the other sums that it enters is a parent. Take off what that explains, and repeat.
    """
    seconds_left()
    places = np.arange(len(children), dtype=entered.indices.dtype)
    rest = entered[children]
    rest.data[rest.indptr[1:] - 1] = 0  # the diagonal
    rest.eliminate_zeros()
    found = sparse.csr_array(rest.shape)
    for _ in range(_MOST_PARENTS):
        unexplained = np.flatnonzero(np.diff(rest.indptr))
        if not len(unexplained):
            return found
        if found.nnz + len(unexplained) > _MEAN_PARENTS * len(children) + _MOST_PARENTS:
            break
        rest, places = rest[unexplained], places[unexplained]
        last = rest.indptr[1:] - 1
        parents, multiples = rest.indices[last], rest.data[last]
        found = found + sparse.csr_array((multiples, (places, parents)), found.shape)
        rest = _difference(rest, scale_rows(entered[parents], multiples))
    return None


def _difference(first: Sparse, second: Sparse) -> Sparse:
    """first − second, without what is left by rounding where they agree. Both are sorted."""
    difference = first - second
    return sparse.csr_array(difference.multiply(abs(difference) > _AGREEING * abs(first)))
