"""The same design with more or fewer runs, and the names of further blocks."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._frozen import changed
from .._types import Array
from .blocks import Blocks
from .specification import Specification
from .strata import Strata


def size_of(design: Specification) -> float | None:
    """Its number of outermost blocks, or without any its total."""
    return design.total if design.strata is None else int(design.strata.clusters.max()) + 1


def resized(design: Specification, size: float) -> Specification:
    """With so many blocks, or without any with this total. Its constraints stay as they are."""
    if design.strata is None:
        return _throughout(design, total=float(size))
    return with_strata(design, in_turn(design.strata, int(size)))


def with_strata(design: Specification, strata: Strata) -> Specification:
    return _throughout(design, total=float(strata.runs), strata=strata)


def with_weights(design: Specification) -> Specification:
    """For one in whole runs without blocks: the same with fractions of runs."""
    return _throughout(design, integer=False)


def _throughout(design: Specification, **shared: Any) -> Specification:
    """Its scenarios and its limits share its weights, and so what describes those."""
    return replace(design.with_parts(partial(_throughout, **shared)), **shared)


def in_turn(strata: Strata, count: int) -> Strata:
    """With so many outermost blocks, which take the shapes of these in turn."""
    units = repeated_units(strata, strata.units, count)[1]
    each = map(_with_sizes, strata, map(np.bincount, units.T))
    return Strata(tuple(each)).with_units(units)


def repeated_units(strata: Strata, units: Array, count: int) -> tuple[Array, Array]:
    """Which of the rows with these units `in_turn` takes, and the units that they get."""
    clusters, own = strata.clusters[units[:, 0]], int(strata.clusters.max()) + 1
    members = [np.flatnonzero(clusters == turn % own) for turn in range(count)]
    rows, rounds = np.concatenate(members), np.repeat(range(count), list(map(len, members))) // own
    apart = units[rows] + rounds[:, None] * strata.runs
    return rows, np.column_stack([np.unique(each, return_inverse=True)[1] for each in apart.T])


def _with_sizes(blocks: Blocks, sizes: Array) -> Blocks:
    names = (*blocks.names, *numbered_on(blocks.names, len(sizes) - len(blocks.names)))
    return changed(blocks, sizes=tuple(sizes.tolist()), names=names[: len(sizes)])


def numbered_on(labels: Collection[Hashable], count: int) -> tuple[int, ...]:
    """Numbers for further blocks, after those that have these labels."""
    numbers = [int(label) for label in labels if isinstance(label, int | float)]
    last = max([len(set(labels)), *numbers])
    return tuple(range(last + 1, last + 1 + count))


def relabelled(column: Any, taken: Collection[Hashable]) -> Any:
    """A pandas column of blocks, with further numbers in place of the labels that are taken."""
    own = column.dropna().unique().tolist()
    clashing = [label for label in own if label in taken]
    fresh = dict(zip(clashing, numbered_on([*taken, *own], len(clashing)), strict=True))
    return column.astype(object).map(lambda label: fresh.get(label, label))
