"""Rows that differ only by a factor, as those of one flow on each link of its route do."""

import numpy as np
from scipy import sparse

from .._linalg import (
    EPSILON,
    ranges,
    slices,
    with_entries,
)
from .._types import Array, Sparse

_WORTH_MERGING = 3  # rows for each parameter
_AGREEING = 4 * EPSILON  # what scaling the rows and the columns leaves between two ratios
_AT_ONCE = 200_000


def distinct_rows(rows: Sparse, owners: Array, count: int) -> tuple[Sparse, Sparse]:
    """Fewer rows xⱼ, and the matrix S with Mᵢ = Σⱼ Sᵢⱼxⱼxⱼᵀ for each of `count` owners in order."""
    height = rows.shape[0]
    labels, factors = np.arange(height, dtype=np.int32), np.ones(height)
    if height > _WORTH_MERGING * rows.shape[1]:
        leaders = _first_of_each_pattern(rows)
        for part in slices(height, _AT_ONCE):
            copies = labels[part][leaders[part] != labels[part]]
            ratios = _ratios(rows, copies, leaders[copies])
            copies, ratios = copies[np.isfinite(ratios)], ratios[np.isfinite(ratios)]
            labels[copies], factors[copies] = leaders[copies], np.square(ratios)
        is_kept = labels == np.arange(height)
        rows = rows[np.flatnonzero(is_kept)]
        labels = (np.cumsum(is_kept, dtype=np.int32) - 1)[labels]
    starts = np.searchsorted(owners, np.arange(count + 1)).astype(np.int32)
    return rows, sparse.csr_array((factors, labels, starts), (count, rows.shape[0]))


def _first_of_each_pattern(rows: Sparse) -> Array:
    """For each row, the first that probably has its columns: a sum of random numbers tells."""
    marks = with_entries(rows, np.ones(rows.nnz))
    sums = marks @ np.random.default_rng(0).random(rows.shape[1])
    _, firsts, patterns = np.unique(sums, return_index=True, return_inverse=True)
    return np.asarray(firsts[patterns])


def _ratios(rows: Sparse, copies: Array, leaders: Array) -> Array:
    """Each copy over its leader, or NaN where they are not proportional."""
    found = np.full(len(copies), np.nan)
    lengths, others = (rows.indptr[each + 1] - rows.indptr[each] for each in (copies, leaders))
    tried = np.flatnonzero((lengths == others) & (lengths > 0))
    if len(tried):
        lengths = lengths[tried]
        own, led = (ranges(rows.indptr[each[tried]], lengths) for each in (copies, leaders))
        with np.errstate(all="ignore"):
            ratios, starts = rows.data[own] / rows.data[led], np.cumsum(lengths) - lengths
            agrees = np.abs(ratios / np.repeat(ratios[starts], lengths) - 1) <= _AGREEING
        agrees &= rows.indices[own] == rows.indices[led]
        found[tried] = np.where(np.logical_and.reduceat(agrees, starts), ratios[starts], np.nan)
    return found
