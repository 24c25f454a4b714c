"""Which runs share a block in each stratum, and with it their hard-to-change settings.

`units` has a row for each run and a column for each stratum, with the number of the run's block.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._types import Array

EASY = -1  # the owner of a coordinate that each run has to itself


def nesting(units: Array) -> Array:
    """Entry (j, k) says whether each block of stratum j lies within one block of stratum k."""
    rows = [(units == units[_leaders(own)]).all(axis=0) for own in units.T]
    return np.array(rows, bool).reshape(units.shape[1], units.shape[1])


def coarsest_first(units: Array) -> list[int]:
    """The strata, each before those that are nested in it."""
    return [int(k) for k in np.argsort(units.max(axis=0), kind="stable")]


def run_order(units: Array) -> Array:
    """The order that keeps blocks together, as far as strata are nested. It is stable."""
    return np.lexsort((np.arange(len(units)), *units.T[coarsest_first(units)[::-1]]))


def clusters(units: Array) -> Array:
    """For each run, the number of the smallest set of runs that shares no block with others."""
    if not units.shape[1]:
        return np.arange(len(units))
    leaders = np.concatenate([_leaders(own) for own in units.T])
    runs = np.tile(np.arange(len(units)), units.shape[1])
    links = sparse.csr_matrix((np.ones(len(runs)), (runs, leaders)), shape=(len(units),) * 2)
    return np.asarray(connected_components(links, directed=False)[1])


def alike_blocks(units: Array, stratum: int) -> Iterator[tuple[Array, Array]]:
    """Sets of a stratum's blocks that have one size, and are divided alike by the strata within.

    Yields the runs of each block, and a number that is equal for blocks which also lie in the same
    blocks of the other strata. Those can trade places without changing the information.
    """
    is_inner = nesting(units)[:, stratum]
    for members in _by_size(units[:, stratum]):
        inner = [_leaders(own)[members] for own in units.T[is_inner]]
        patterns = [(own[:, :, None] > members[:, None]).sum(axis=2) for own in inner]
        shapes = _row_numbers(np.hstack(patterns))
        for shape in range(shapes.max() + 1):
            alike = members[shapes == shape]
            yield alike, _row_numbers(units[alike][:, :, ~is_inner].reshape(len(alike), -1))


class Tier(NamedTuple):
    """The blocks of a stratum, or the single runs, as what a move acts on.

    Attributes:
        groups: For each size, the runs of each block.
        leaders: The first run of each run's block.
        own: The coordinates that are set for each of these blocks.
        free: Those, and all that are set for parts of one. A block can change them by itself.
    """

    groups: list[Array]
    leaders: Array
    own: Array
    free: Array


class Grouping:
    """The runs of a search, which stand in `run_order`. Without blocks there are no strata.

    Args:
        owners: For each coordinate, the stratum within whose blocks it is constant, or `EASY`.
        is_given: Whether the runs can only trade blocks.

    Attributes:
        hardness: For each coordinate, 0 if it is easy, and more the larger its blocks are.
        tiers: The strata with hard-to-change factors, the coarsest first; then the single runs.
        trades: Pairs of blocks or runs (pairs × 2 × members) whose exchange matters, with the
            coordinates that they exchange. Single runs come first.
    """

    def __init__(self, units: Array, owners: Array, is_given: bool = False) -> None:
        self.units, self.is_given, self.hard = units, is_given, owners != EASY
        order, runs = coarsest_first(units), np.arange(len(units))
        # EASY picks the last row of these tables.
        self.hardness = np.append(len(order) - np.argsort(order), 0).astype(int)[owners]
        is_free = np.vstack([nesting(units), np.ones((1, len(order)), bool)])[owners]
        self.tiers = [
            Tier(_by_size(units[:, k]), _leaders(units[:, k]), owners == k, is_free[:, k])
            for k in order
            if (owners == k).any()
        ]
        self.tiers.append(Tier([runs[:, None]], runs, ~self.hard, ~self.hard))
        # Runs of different clusters share no setting.
        self.clusters = clusters(units[:, np.unique(owners[self.hard])])
        trades = [(_pairs(runs[:, None], _row_numbers(units)), ~self.hard)] if order else []
        for k in order:
            trades += [(_pairs(*alike), is_free[:, k]) for alike in alike_blocks(units, k)]
        self.trades = [(pairs, free) for pairs, free in trades if len(pairs)]

    def holds(self, runs: Array) -> bool:
        """Whether the runs of each block agree on its hard-to-change settings."""
        return all((runs == runs[tier.leaders])[:, tier.own].all() for tier in self.tiers)


def _leaders(labels: Array) -> Array:
    _, first, places = np.unique(labels, return_index=True, return_inverse=True)
    return np.asarray(first[places])


def _by_size(labels: Array) -> list[Array]:
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)[labels[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def _row_numbers(table: Array) -> Array:
    if not table.shape[1]:
        return np.zeros(len(table), int)
    return np.asarray(np.unique(table, axis=0, return_inverse=True)[1].ravel())


def _pairs(members: Array, places: Array) -> Array:
    return np.asarray(members[np.argwhere(places[:, None] < places)])
