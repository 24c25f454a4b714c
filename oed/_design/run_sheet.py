"""The runs in the order in which to make them."""

import numpy as np

from .._errors import InvalidInputError
from .._types import Array, Frame
from .blocks import Blocks
from .recovery import Result
from .summary import frame, is_free

_MOST_RUNS = 10_000_000


def run_sheet(result: Result, seed: int | None) -> Frame:
    """Blocks come in their own order. Whole plots of one size trade places at random."""
    if result.counts is None or result.counts.sum() > _MOST_RUNS:
        raise InvalidInputError(
            f"A run sheet needs whole runs, at most {_MOST_RUNS:,}. Call solution.round(n) first, "
            "or solve with total=n and integer=True."
        )
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InvalidInputError(f"seed must be a whole number from 0 up, not {seed!r}.") from None
    design = result.design
    table = frame(design, result.weights, result.counts)
    rows = random.permutation(np.repeat(np.arange(len(table)), table["runs"]))
    if design.blocks is not None and design.units is not None:
        turns = _turns(design.blocks, random)[design.units[result.used]]
        table["block"] = [design.blocks.names[turn] for turn in turns]
        rows = rows[np.argsort(turns[rows], kind="stable")]
    sheet = table.drop(columns=["weight", "runs"]).iloc[rows]
    clashes = table.index.name in sheet.columns
    sheet = sheet.reset_index(drop=is_free(design) or clashes)
    return sheet.set_axis(sheet.index + design.first_run).rename_axis("run")


def _turns(blocks: Blocks, random: np.random.Generator) -> Array:
    """The place of each block's runs, which a hard-to-change factor needs to be random."""
    count = len(blocks.sizes)
    draws = random.permutation(count) if blocks.hard_to_change else np.arange(count)
    turns = np.empty(count, int)
    turns[np.lexsort((draws, np.array(blocks.sizes)))] = np.argsort(blocks.sizes, kind="stable")
    return turns
