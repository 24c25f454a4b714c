"""Choosing between the dense and the sparse factor of M, by counting their work."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from .._linalg import ENTRY_WORK
from .._types import Array, Sparse
from .distinct_rows import distinct_rows
from .elimination import SparseSystem, TooDense
from .layout import Layout
from .partition import are_long, components, with_prior
from .row_forms import Elimination

_WORTH_ANALYSING = 3e8  # of a dense evaluation; below it, the calls to NumPy outweigh any gain
_LEAST_GAIN = 2.0  # for a sparse factor, which a solver may have to use more often


def elimination_for(layout: Layout, centre: Array, most_rows: float = np.inf) -> Elimination | None:
    """Analyse the sparse factor, unless it would not take clearly less work than the dense one.

    Args:
        centre: Weights of the usual sizes.
        most_rows: How many of the candidates' rows one design can use.
    """
    work = layout.dense_work - layout.joining_work(np.inf) + layout.joining_work(most_rows)
    if not sparse.issparse(layout.rows) or work < _WORTH_ANALYSING:
        return None
    if layout.joining_count > most_rows and layout.partition.is_diagonal:
        return None  # the dense factor takes only the few rows that a design uses
    stacked = with_prior(layout.rows, layout.offsets, layout.prior)
    rows, multiples = distinct_rows(*stacked, layout.owner_count)
    del stacked
    usual = multiples.T @ np.append(np.where(centre > 0, centre, centre.max()), 1.0)
    blocks = layout.partition.block if layout.joining is None else None
    with suppress(TooDense):
        is_long = are_long(layout.partition, rows)
        system = SparseSystem(rows, usual, is_long, work / _LEAST_GAIN, blocks)
        return Elimination(system, multiples)
    return None


def inherited(
    face: Layout, whole: Layout, sources: Array, fixed: Array | None = None
) -> Elimination | None:
    """Reuse the analysis of `whole` for some of its candidates, if that still pays."""
    if whole.elimination is None or _LEAST_GAIN * whole.elimination.system.work > face.dense_work:
        return None
    return whole.elimination.face(sources, fixed)


def has_cheap_blocks(rows: Sparse) -> bool:
    """Whether the dense factor of these rows is so cheap that no sparse one would be tried."""
    orders = np.bincount(components(rows)).astype(float)
    return bool(8.0 * orders**2 @ (orders + ENTRY_WORK) < _WORTH_ANALYSING)
