"""A or D under a regular prior, for candidates with very different numbers of rows.

A counter has one row, and a monitor that sees each flow may have hundreds. Padding all to the
tallest would waste nearly all the work, so candidates are stacked in classes of similar height.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from ..._criteria.dense import UpdatableModel
from ..._information.measurements import Gram, prior_root
from ..._linalg import positions_in_groups, ranges, transposed
from ..._objective import Term
from ..._types import Array, Matrix
from .effort import FLOPS

_MOST_ENTRIES = 3e7  # of any one array
_PANEL_ENTRIES = 2_000_000
_GROWTH = 1.3  # of the height, from one class to the next


class Conditioning(NamedTuple):
    """What a design has explained of each Gram matrix FFᵀ of the measurements.

    Attributes:
        level: The design's log(value).
        explained: With B the whitened rows, their covariance is BBᵀ − (B·explained)(B·explained)ᵀ.
        companion: The same for a determinant's F. For a trace it is the design's own rows of F,
            whitened in the same way.
    """

    level: float
    explained: Array
    companion: Array | None


class RaggedMeasurements:
    """The exact gain of one more run, by Woodbury's identity among that run's own rows.

    Attributes:
        heights: The number of rows of each candidate.
        most_rows: The most that an allowed design has.
    """

    def __init__(
        self, term: Term, kind: type[UpdatableModel], root: Matrix, most_rows: float
    ) -> None:
        assert term.target is not None
        self.most_rows = most_rows
        self._kind, self._width = kind, term.target.width
        self._prior_level = term.at(np.zeros(term.count)).log
        rows = term.problem.rows @ root
        other = kind.measured(rows, term.target, root)
        # Each factor gets a last row of zeros, with which the classes are padded.
        self._factors = [Gram(factor).factor for factor in (rows, other) if factor is not None]
        self._starts = term.problem.offsets[:-1]
        self.heights = np.diff(term.problem.offsets)
        self._padded = _class_heights(self.heights)
        order = np.argsort(self._padded, kind="stable")
        self._place_in_class = np.empty_like(order)
        self._place_in_class[order] = positions_in_groups(self._padded[order])
        self._own: dict[int, list[Array]] = {}

    @classmethod
    def of(cls, term: Term, kind: type[UpdatableModel]) -> "RaggedMeasurements | None":
        """The view, if it fits in memory and prices a run for less than an evaluation does."""
        problem = term.problem
        if problem.prior.shape[0] < problem.size:
            return None
        heights = np.diff(problem.offsets).astype(np.float64)
        padded = _class_heights(heights).astype(np.float64)
        observed = min(heights.sum(), term.polytope.maximum(heights).bound)
        if max(observed * max(observed, problem.size), padded @ padded) > _MOST_ENTRIES:
            return None
        conditioning = 4 * observed**2 * problem.size
        pricing = FLOPS * _pricing_work(padded, observed)
        if conditioning + pricing > term.count * term.shape.evaluation / 4:
            return None
        root = prior_root(problem)
        if root is None:
            return None
        if isinstance(root, np.ndarray) and np.count_nonzero(root) < root.size / 10:
            root = sparse.csr_array(root)  # a diagonal prior that was given dense
        stays_sparse = sparse.issparse(root) and sparse.issparse(problem.rows)
        if not stays_sparse and heights.sum() * problem.size > _MOST_ENTRIES:
            return None
        return cls(term, kind, root, observed)

    def observe(self, counts: Array) -> Conditioning:
        """Condition on a design's rows."""
        used = np.flatnonzero(counts[: len(self.heights)])
        rows = ranges(self._starts[used], self.heights[used])
        roots = np.repeat(np.sqrt(counts[used]), self.heights[used])
        B, *others = (roots[:, None] * _dense_rows(factor, rows) for factor in self._factors)
        G = B @ B.T + np.eye(len(rows))
        whitening = _inverse_root(G)
        H, companion = None, None
        if others:
            F = others[0]
            H = F @ F.T
            own = whitening if self._kind.is_trace else _inverse_root(H + np.eye(len(rows)))
            companion = F.T @ own
        level = self._prior_level + self._kind.log_share(G, H, self._width)
        return Conditioning(level, B.T @ whitening, companion)

    def additions(self, design: Conditioning, candidates: Array) -> Array:
        """The change of log(value) from one more run of each candidate."""
        entries = np.cumsum(self._padded[candidates]) * design.explained.shape[1]
        parts = np.split(candidates, 1 + np.flatnonzero(np.diff(entries // _PANEL_ENTRIES)))
        return np.concatenate([self._additions(design, part) for part in parts])

    def _additions(self, design: Conditioning, candidates: Array) -> Array:
        changes = np.zeros(len(candidates))
        order = np.argsort(self._padded[candidates], kind="stable")
        ordered = candidates[order]
        left, right = self._explained_rows(design, self._slots(ordered))
        heights, counts = np.unique(self._padded[ordered], return_counts=True)
        first = first_row = 0
        for height, count in zip(heights.tolist(), counts.tolist(), strict=True):
            members = slice(first, first + count)
            rows = slice(first_row, first_row + count * height)
            first, first_row = members.stop, rows.stop
            places = self._place_in_class[ordered[members]]
            P, *others = (blocks[places] for blocks in self._own_blocks(height))
            C = left[rows].reshape(count, height, left.shape[1])
            P += np.eye(height) - C @ transposed(C)
            if right is not None:
                E = right[rows].reshape(C.shape)
                others = [self._companion_blocks(design, others[0], C, E)]
            changes[order[members]] = self._kind.changes(P, *others)
        return changes / self._kind.power(self._width)

    def work(self, design: Conditioning, candidates: Array) -> float:
        """That of one `observe` and its `additions`."""
        size, observed = design.explained.shape
        padded = self._padded[candidates].astype(np.float64)
        calls = 1000 + 150 * len(np.unique(padded))
        conditioning = observed * (size * 100 + 4 * observed * (observed + size)) / FLOPS
        return float(calls + conditioning + _pricing_work(padded, observed))

    def _explained_rows(self, design: Conditioning, slots: Array) -> tuple[Array, Array | None]:
        """The matrices C and E of `_companion_blocks`, on some rows."""
        B, V = self._factors[0][slots], design.companion
        C = np.asarray(B @ design.explained)
        if V is None:
            return C, None
        E = np.asarray(self._factors[1][slots] @ V)
        if self._kind.is_trace:
            E *= 2
            E -= B @ (design.explained @ (V.T @ V))
        return C, E

    def _companion_blocks(self, design: Conditioning, own: Array, C: Array, E: Array) -> Array:
        if not self._kind.is_trace:
            return np.asarray(own + np.eye(own.shape[1]) - E @ transposed(E))
        # F becomes F − CVᵀ, and E is 2FV − CVᵀV. Only the symmetric part counts in the trace.
        relative = np.exp(self._prior_level - design.level)
        return np.asarray(relative * (own - E @ transposed(C)))

    def _slots(self, candidates: Array) -> Array:
        """The rows of these candidates in turn, each padded to the height of its class."""
        padded = self._padded[candidates]
        rows = ranges(self._starts[candidates], padded)
        ends = np.repeat(self._starts[candidates] + self.heights[candidates], padded)
        return np.where(rows < ends, rows, self._factors[0].shape[0] - 1)

    def _own_blocks(self, height: int) -> list[Array]:
        """FFᵀ on the rows of each candidate of one class, for each factor."""
        if height not in self._own:
            slots = self._slots(np.flatnonzero(self._padded == height))
            self._own[height] = [_block_grams(factor[slots], height) for factor in self._factors]
        return self._own[height]


def _class_heights(heights: Array) -> Array:
    steps = np.ceil(np.log(np.maximum(heights, 1)) / np.log(_GROWTH))
    return np.asarray(np.maximum(np.floor(_GROWTH**steps), heights), dtype=np.int64)


def _pricing_work(padded: Array, observed: float) -> float:
    operations = padded**2 * (4 * padded + 4 * observed + 300) + 150 * padded * observed
    return float(operations.sum() / FLOPS + len(padded))


def _dense_rows(matrix: Matrix, rows: Array) -> Array:
    """Some rows. SciPy's indexing takes longer than all else that is done with so few."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix[rows])
    starts = matrix.indptr[rows]
    lengths = matrix.indptr[rows + 1] - starts
    entries = ranges(starts, lengths)
    found = np.zeros((len(rows), matrix.shape[1]))
    found[np.repeat(np.arange(len(rows)), lengths), matrix.indices[entries]] = matrix.data[entries]
    return found


def _inverse_root(G: Array) -> Array:
    """R with RRᵀ = G⁻¹. A ridge as large as the rounding errors keeps G definite."""
    identity = np.eye(len(G))
    if len(G) == 0:
        return identity
    lower = np.linalg.cholesky(G + 1e-15 * np.trace(G) * identity)
    return np.asarray(solve_triangular(lower, identity, lower=True, check_finite=False).T)


def _block_grams(rows: Matrix, height: int) -> Array:
    """AAᵀ for each `height` rows in turn."""
    count = rows.shape[0] // height
    if isinstance(rows, np.ndarray):
        stack = rows.reshape(count, height, rows.shape[1])
        return np.asarray(stack @ transposed(stack))
    # Once each block has columns of its own, one sparse product is block diagonal.
    entries = rows.tocoo()
    keys = entries.row.astype(np.int64) // height * rows.shape[1] + entries.col
    distinct, columns = np.unique(keys, return_inverse=True)
    shape = rows.shape[0], len(distinct) + 1
    apart = sparse.csr_array((entries.data, (entries.row, columns)), shape)
    product = (apart @ apart.T).tocoo()
    grams = np.zeros((count, height, height))
    grams[product.row // height, product.row % height, product.col % height] = product.data
    return grams
