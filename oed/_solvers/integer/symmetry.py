"""Permutations of the candidates that change no design's value, such as those of a cube."""

import numpy as np

from ..._criteria.dense import DenseModel, UpdatableModel
from ..._types import Array

_ALIKE = 1e-11
_MOST_COMPARISONS = 1e7
_MOST_FIXED = 12
_MOST_SORTED = 5000
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def symmetries(model: UpdatableModel, live: Array) -> Array:
    """Some of them, one in each row, if each has one response. The identity is among them.

    If the rows A span the parameters, a permutation that keeps AAᵀ is a rotation of the
    parameters. It changes no value if it also keeps the prior's and the target's Gram matrices.
    """
    identity = np.arange(len(live))[None]
    most = int(_MOST_COMPARISONS / len(live) ** 2)
    rows = model.rows[live, 0]
    if model.rows.shape[1] > 1 or most < 2:
        return identity
    if np.linalg.eigvalsh(rows.T @ rows)[0] <= 1e-6 * np.square(rows).sum() / model.size:
        return identity
    asked = rows @ model.K
    grams = [part @ part.T for part in (rows, asked, rows @ model.prior.T)]
    grams = [gram / gram.max() for gram in grams if gram.any()]
    mixed = np.tensordot(np.sqrt([2, 3, 5])[: len(grams)], grams, 1)
    found = _automorphisms(_colours(mixed), most)
    for gram in grams:
        moved = gram[found[:, :, None], found[:, None, :]]
        found = found[np.abs(moved - gram).max(axis=(1, 2)) <= _ALIKE]
    return np.vstack([identity, found])


def _colours(matrix: Array) -> Array:
    """The same random integer for entries that are alike. The diagonal has its own."""
    entries = (matrix + 100 * np.eye(len(matrix))).ravel()
    order, classes = np.argsort(entries), np.empty(entries.size, dtype=np.int64)
    classes[order] = np.cumsum(np.diff(entries[order], prepend=entries.min()) > _ALIKE)
    palette = np.random.default_rng(0).integers(2**63, size=classes.max() + 1, dtype=np.uint64)
    colours: Array = palette[classes].reshape(matrix.shape)
    return colours


def _automorphisms(colours: Array, most: int) -> Array:
    """Fix one candidate after another, and follow every image that it could have.

    A candidate's label hashes its colours towards the fixed ones, so it can only go to one
    with the same label. Once all labels differ, they determine each permutation.
    """
    own = colours.sum(axis=1) + colours.diagonal()
    labels = own[None]
    for _ in range(_MOST_FIXED):
        _, first, sizes = np.unique(own, return_index=True, return_counts=True)
        if sizes.max() == 1:
            permutations: Array = np.argsort(labels, axis=1)[:, np.argsort(np.argsort(own))]
            return permutations
        fixed = first[sizes.argmax()]
        partial, images = (part[: 4 * most] for part in np.nonzero(labels == own[fixed]))
        own, labels = own * _MIXER + colours[fixed], labels[partial] * _MIXER + colours[images]
        labels = labels[(np.sort(labels, axis=1) == np.sort(own)).all(axis=1)][:most]
    return np.arange(len(own))[None]


def without_copies(model: DenseModel, lower: Array, upper: Array, most_runs: float) -> Array:
    """Upper bounds that leave all optional runs of identical candidates to the first of them."""
    unlimited = np.flatnonzero(upper >= most_runs)
    if not 1 < len(unlimited) <= _MOST_SORTED:
        return upper
    _, first = np.unique(model.rows[unlimited], axis=0, return_index=True)
    copies, upper = np.delete(unlimited, first), upper.copy()
    upper[copies] = lower[copies]
    return upper


def orbit(permutations: Array, lower: Array, upper: Array, candidate: int) -> Array:
    """Where the permutations that keep a box take a candidate."""
    if len(permutations) == 1:
        return np.array([candidate])
    keeping = permutations[(lower[permutations] == lower).all(axis=1)]
    images: Array = keeping[(upper[keeping] == upper).all(axis=1), candidate]
    return images
