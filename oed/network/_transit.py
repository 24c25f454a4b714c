"""What links carry to each destination, in coordinates that keep it sparse.

For a pair (o, d), let y be all the traffic to d that leaves o: the flow θ itself, and what passes
through. Let Q hold the fraction of each y that reaches the origin of another pair before any third.
Then θ = (I − Qᵀ)y. What a link carries to d is a multiple of one y, or, if no flow to d starts at
its tail, a sum over the nearest origins upstream.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._information.sparsifying import SparseBasis
from .._linalg import scale_columns, scale_rows
from .._types import Array, Sparse
from ._routing import Forwarding, Router
from ._topology import Ends

# With more entries than this to a row, too few of the nodes are origins for y to be of use.
_MOST_ENTRIES = 3.0


class Transit(NamedTuple):
    """A reading for each link and each destination that it serves, sorted in that order.

    Attributes:
        basis: T = I − Qᵀ, and the readings as rows on y.
        offsets: Link i has the readings `offsets[i]:offsets[i + 1]`.
    """

    basis: SparseBasis
    offsets: Array

    @property
    def pairs(self) -> Array:
        """For each reading, one of the flows in it."""
        rows = self.basis.rows
        return np.maximum.reduceat(np.where(rows.data > 0, rows.indices, 0), rows.indptr[:-1])

    def readings(self, volumes: Array) -> Array:
        """What is read when the flows have these volumes."""
        rows = self.basis.rows
        onward = sparse.eye_array(len(volumes), format="csr") - self.basis.transform
        leaving, passing = volumes.copy(), volumes
        while (passing := onward @ passing).any():
            leaving += passing
        # An ingress reads one flow as a difference of several y, which would lose a small one.
        is_difference = np.minimum.reduceat(rows.data, rows.indptr[:-1]) < 0
        return np.where(is_difference, volumes[self.pairs], rows @ leaving)


def transit(
    router: Router, ends: Ends, links: int, nodes: int, *, access_links: bool
) -> Transit | None:
    """Follow these flows' next hops. Returns None if the result is no sparser than the flows."""
    size = len(ends[0])
    transforms, order, pieces, owners = [], [], [], []
    entries = height = 0
    for pairs, hops in router.forwardings(*ends):
        reach = _nearest_origins(hops)
        forward = hops.forward
        tails = np.repeat(np.arange(forward.shape[0]), np.diff(forward.indptr))
        used = np.flatnonzero(np.diff(reach.indptr)[tails])
        carried = scale_rows(reach[tails[used]], forward.data[used])
        entries, height = entries + carried.nnz, height + len(used)
        if entries > _MOST_ENTRIES * height:
            return None
        arriving = sparse.csr_array(forward.T)[hops.starts] @ reach
        transform = _widened(sparse.eye_array(len(pairs), format="csr") - arriving, pairs, size)
        transforms.append(transform)
        order.append(pairs)
        pieces.append(_widened(carried, pairs, size))
        owners.append(hops.links[used])
        if access_links:
            pieces += [transform, _widened(reach[hops.ends], pairs, size)]
            owners += [links + ends[0][pairs], links + nodes + hops.targets]
    transform = sparse.vstack(transforms, format="csr")[np.argsort(np.concatenate(order))]
    if transform.nnz == size:
        return None
    link_of = np.concatenate(owners)
    rows = sparse.vstack(pieces, format="csr")[np.argsort(link_of, kind="stable")]
    counts = np.bincount(link_of, minlength=links + 2 * nodes * access_links)
    basis = SparseBasis(sparse.csr_array(transform), sparse.csr_array(rows))
    return Transit(basis, np.append(0, np.cumsum(counts)))


def _nearest_origins(hops: Forwarding) -> Sparse:
    """States × pairs: the traffic in each state, in terms of y."""
    passed = np.ones(hops.forward.shape[0])
    passed[hops.starts] = 0
    onward = scale_columns(hops.forward, passed).copy()
    onward.eliminate_zeros()
    return sparse.csr_array(hops.visits(onward).T)


def _widened(rows: Sparse, pairs: Array, size: int) -> Sparse:
    """Rows on some pairs, as rows on all."""
    return sparse.csr_array((rows.data, pairs[rows.indices], rows.indptr), (rows.shape[0], size))
