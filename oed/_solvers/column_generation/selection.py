"""Picking a few good candidates out of very many."""

import numpy as np

from ..._objective import Objective
from ..._types import Array

_SHORTLIST = 1500  # candidates that are compared with each other
_ALIKE = 0.9  # the squared cosine above which two candidates count as near copies
_PANELS = 32  # of rows that are compared with all the others in one product
_THRESHOLD_SAMPLE = 50_000


def promising(gains: Array, count: int, taken: Array) -> Array:
    """About `count` new positions: half the very best, half the best of each stretch."""
    if len(gains) <= count:
        return np.setdiff1d(np.arange(len(gains)), taken, assume_unique=True)
    own, gains[taken] = gains[taken], -np.inf  # put back below; a copy would cost a pass
    length = -(-2 * len(gains) // count)
    whole = len(gains) // length * length
    leaders = gains[:whole].reshape(-1, length).argmax(axis=1) + np.arange(0, whole, length)
    # A sample puts the threshold close enough, at a fraction of the cost of a partition.
    sample = gains[:: max(len(gains) // _THRESHOLD_SAMPLE, 1) | 1]
    rank = len(sample) - 1 - count * len(sample) // (2 * len(gains))
    best = np.flatnonzero(gains >= np.partition(sample, rank)[rank])
    if len(best) > count:
        best = best[np.argpartition(-gains[best], count)[:count]]
    gains[taken] = own
    return np.setdiff1d(united(leaders, best), taken, assume_unique=True)


def newcomers(objective: Objective, gains: Array, taken: Array, most: int, diverse: bool) -> Array:
    """The best new candidates; if `diverse`, without the near copies that fill a fine grid."""
    places = promising(gains, max(_SHORTLIST, 2 * most), taken)
    places = places[gains[places] > 0]
    ranked = places[np.argsort(-gains[places], kind="stable")]
    signatures = objective.signatures(ranked) if diverse and len(ranked) > 1 else None
    return ranked[:most] if signatures is None else ranked[_dissimilar(signatures, most)]


def _dissimilar(signatures: Array, most: int) -> list[int]:
    """Go down the list, passing over rows nearly parallel to one already taken."""
    signatures = signatures / np.maximum(np.linalg.norm(signatures, axis=1, keepdims=True), 1e-300)
    waiting = np.ones(len(signatures), dtype=bool)
    taken: list[int] = []
    panel = 1 + most // _PANELS
    while len(taken) < most and waiting.any():
        leading = np.flatnonzero(waiting)[:panel]
        are_unlike = np.square(signatures[leading] @ signatures.T) < _ALIKE
        for row, is_unlike in zip(leading.tolist(), are_unlike, strict=True):
            if waiting[row]:
                taken.append(row)
                waiting &= is_unlike
                waiting[row] = False
    return taken[:most]


def united(*positions: Array) -> Array:
    """Their sorted union. Sorting is several times faster than NumPy's hashing."""
    merged = np.sort(np.concatenate(positions))
    return merged[np.diff(merged, prepend=-1) > 0]
