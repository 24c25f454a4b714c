"""The runs in the order in which to make them."""

import numpy as np

from .._errors import InvalidInputError
from .._solvers.continuum.grouping import alike_blocks, coarsest_first, run_order
from .._types import Array, Frame
from .recovery import Result
from .strata import Strata
from .summary import frame, is_free

_MOST_RUNS = 10_000_000


def run_sheet(result: Result, seed: int | None) -> Frame:
    """Blocks come in their own order. Plots of one shape trade places within their outer block."""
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
    rows = shuffled(result, table["runs"].to_numpy(), random)
    labels = {} if design.strata is None else design.strata.labels(design.strata.units)
    sheet = table.drop(columns=["weight", "runs"]).iloc[rows].assign(**labels)
    clashes = table.index.name in sheet.columns
    sheet = sheet.reset_index(drop=is_free(design) or clashes)
    return sheet.set_axis(sheet.index + design.first_run).rename_axis("run")


def shuffled(result: Result, counts: Array, random: np.random.Generator) -> Array:
    """For each line of the sheet, a position among the candidates in use, which have the counts."""
    design = result.design
    rows = random.permutation(np.repeat(np.arange(len(counts)), counts))
    if design.strata is None or design.units is None:
        return rows
    rows = rows[run_order(design.units[result.used][rows])]
    return np.asarray(rows[_turns(design.strata, random)])


def _turns(strata: Strata, random: np.random.Generator) -> Array:
    """The run that takes each place. A hard-to-change factor needs its blocks in random order."""
    units, turns = strata.units, np.arange(strata.runs)
    for k in coarsest_first(units):
        if not strata.each[k].hard_to_change:
            continue
        draws = random.permutation(len(strata.each[k].sizes))
        for members, places in alike_blocks(units, k):
            drawn = np.lexsort((draws[units[members[:, 0], k]], places))
            turns[members[np.argsort(places, kind="stable")]] = turns[members[drawn]]
    return turns
