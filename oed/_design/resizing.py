"""The same design with more or fewer runs, and the names of further blocks."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._frozen import changed
from .blocks import Blocks
from .specification import Limit, Specification


def size_of(design: Specification) -> float | None:
    """Its number of blocks, or without any its total."""
    return design.total if design.blocks is None else len(design.blocks.sizes)


def resized(design: Specification, size: float) -> Specification:
    """With so many blocks, or without any with this total. Its constraints stay as they are."""
    blocks = None if design.blocks is None else in_turn(design.blocks, int(size))
    total = float(size if blocks is None else sum(blocks.sizes))
    return _throughout(design, total=total, blocks=blocks)


def with_weights(design: Specification) -> Specification:
    """For one in whole runs without blocks: the same with fractions of runs."""
    return _throughout(design, integer=False)


def _throughout(design: Specification, **shared: Any) -> Specification:
    """Its scenarios and its limits share its weights, and so what describes those."""

    def convert(part: Specification) -> Specification:
        return _throughout(part, **shared)

    limits = tuple(Limit(convert(limit.design), limit.share) for limit in design.limits)
    design = design.with_candidates(lambda model: model.candidates, convert)
    return replace(design, limits=limits, **shared)


def in_turn(blocks: Blocks, count: int) -> Blocks:
    """So many blocks, which take these sizes in turn."""
    sizes = tuple(np.resize(blocks.sizes, count).tolist())
    names = (*blocks.names, *numbered_on(blocks.names, count - len(blocks.names)))
    return changed(blocks, sizes=sizes, names=names[:count])


def numbered_on(labels: Collection[Hashable], count: int) -> tuple[int, ...]:
    """Numbers for further blocks, after those that have these labels."""
    numbers = [int(label) for label in labels if isinstance(label, int | float)]
    last = max([len(set(labels)), *numbers])
    return tuple(range(last + 1, last + 1 + count))
