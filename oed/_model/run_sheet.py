"""The runs in the order in which to make them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InvalidInputError
from . import report

if TYPE_CHECKING:
    from .solution import Solution

_MOST_RUNS = 10_000_000


def run_sheet(solution: "Solution", seed: Any) -> Any:
    """Blocks come in their own order, but whole plots in a random one, as their factors need."""
    if solution.counts is None or solution.counts.sum() > _MOST_RUNS:
        raise InvalidInputError(
            f"A run sheet needs whole runs, at most {_MOST_RUNS:,}. Call solution.round(n) first, "
            "or solve with total=n and integer=True."
        )
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InvalidInputError(f"seed must be a whole number from 0 up, not {seed!r}.") from None
    design, table = solution.design, solution.to_frame()
    rows = random.permutation(np.repeat(np.arange(len(table)), table["runs"]))
    if design.blocks is not None and design._anchor is not None:
        count = len(design.blocks.sizes)
        turns = random.permutation(count) if design.blocks.hard_to_change else np.arange(count)
        numbers = design._anchor.points[solution._used, -1].astype(int)
        rows = rows[np.argsort(turns[numbers[rows]], kind="stable")]
    sheet = table.drop(columns=["weight", "runs"]).iloc[rows]
    clashes = table.index.name in sheet.columns
    sheet = sheet.reset_index(drop=report._is_free(design) or clashes)
    return sheet.set_axis(sheet.index + 1).rename_axis("run")
