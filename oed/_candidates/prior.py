"""What a table says of runs that were made: how many each row stands for."""

from collections.abc import Collection
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from .._checks import as_vector, is_pandas
from .._errors import InvalidInputError, warn
from .._tables.roles import block_heading, read_counts
from .._types import Array, Frame
from .experiments import Experiments

AMOUNTS = ("runs", "weight")


def as_prior(prior: Experiments, candidates: Experiments) -> Experiments:
    """With the counts that a column `runs` or `weight` of its settings gives, read only once."""
    if not set(AMOUNTS) & set(_columns(prior)) or not np.isnan(prior.known.counts).any():
        return prior
    assert prior.settings is not None
    known, unread = prior.known, np.isnan(prior.known.counts)
    other_uses = {*prior.provenance.factors, *candidates.provenance.factors}
    other_uses |= {"weight"} & set(_columns(candidates))  # such as that of a specimen
    counts = known.counts.copy()
    counts[unread] = np.nan_to_num(amounts_in(prior.settings[unread], other_uses), nan=1.0)
    counted = replace(prior, knowledge=known._replace(counts=counts))
    return counted if counts.all() else counted.take(np.flatnonzero(counts))


def describes_runs(experiments: Experiments) -> bool:
    """Whether their settings number, count or group runs, so that even a single one keeps them."""
    columns = _columns(experiments)
    found = [name for name in columns if name in (*AMOUNTS, "run") or block_heading({name: ()})]
    return bool(found) and not set(found) <= set(experiments.provenance.factors)


def amount_headings(table: Frame, factors: Collection[Any]) -> list[str]:
    """A solution's table renames a factor that has the heading of its own amounts."""
    present = [name for name in AMOUNTS if name in table]
    return [name for name in present if name not in factors or f"{name} (factor)" in table]


def amounts_in(table: Frame, factors: Collection[Any], total: float | None = None) -> Array:
    """How many runs each row stands for. It is NaN in a blank, and 1 if no column says.

    Args:
        total: What weights may be expected to add up to.
    """
    headings = amount_headings(table, factors)
    is_from_a_solution = table.index.name in ("point", "experiment") or len(headings) > 1
    amounts = np.full(len(table), np.nan if headings else 1.0)
    for heading in headings:
        rows = np.isnan(amounts) & table[heading].notna().to_numpy()
        if not rows.any():
            continue
        values = as_vector(table[heading][rows].to_numpy(), f"The column {heading!r}")
        if not is_from_a_solution:
            values, doubt = read_counts(heading, values, total)
            if doubt:
                warn(doubt)
        if values.min() < 0 or not values.any():
            raise InvalidInputError(f"The column {heading!r} must be positive, or zero in places.")
        amounts[rows] = values
    return amounts


def with_factor_names(table: Any, factors: Collection[Any]) -> Any:
    """A solution's table, in which a factor called as its amounts are has its own name again.

    The amounts then stand under their other heading, where whole runs come before weights.
    """
    for name, other in permutations(AMOUNTS) if is_pandas(table, "DataFrame") else ():
        if name in factors and f"{name} (factor)" in table:
            if name in table and other not in factors and (name == "runs" or other not in table):
                table = table.assign(**{other: table[name]})
            table = table.drop(columns=name, errors="ignore")
            table = table.rename(columns={f"{name} (factor)": name})
    return table


def _columns(experiments: Experiments) -> list[Any]:
    table: Any = experiments.points
    return list(table.columns) if is_pandas(table, "DataFrame") else []
