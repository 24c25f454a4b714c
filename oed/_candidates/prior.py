"""Experiments whose settings are a table of runs that were made."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import is_pandas
from .._tables.amounts import AMOUNTS, amounts_in
from .._tables.roles import block_heading
from .experiments import Experiments


def as_prior(prior: Experiments, candidates: Experiments) -> Experiments:
    """Take the prior's counts from a column `runs` or `weight`, unless it has counts already."""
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


def _columns(experiments: Experiments) -> list[Any]:
    table: Any = experiments.points
    return list(table.columns) if is_pandas(table, "DataFrame") else []
