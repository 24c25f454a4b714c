"""A plan that the user brings: as weights, as a mapping by name, or as a table of runs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_vector, is_pandas
from .._errors import InvalidInputError
from .._feasible import FEASIBILITY
from .._tables.alignment import aligned
from .._tables.amounts import AMOUNTS, amount_headings, amounts_in, factor_heading
from .._tables.names import counts_from_zero, plain
from .._tables.settings import group_numbers, read_table, require_columns
from .._types import Array, Frame
from .experiments import Experiments
from .nonlinear.points import comparable, is_column


class Plan(NamedTuple):
    """So much effort at each of some points.

    Attributes:
        points: Their settings; `None` where they are the candidates themselves.
        others: The further columns of a table, which may say in which blocks the points are.
    """

    points: Frame | None
    weights: Array
    others: Frame = None


def is_table(given: Any, candidates: Experiments) -> bool:
    """Whether this is a table of runs, and not weights in the shape of a frame or a mapping."""
    factors = candidates.provenance.factors
    if not factors or not (is_pandas(given, "DataFrame") or isinstance(given, Mapping)):
        return False
    names_a_factor = any(name in given or factor_heading(name) in given for name in factors)
    if isinstance(given, Mapping):
        return names_a_factor and all(map(is_column, given.values()))
    return names_a_factor or not (1 in given.shape and given.size == len(candidates))


def read_runs(
    frame: Any, candidates: Experiments, factors: Sequence[Any], total: float | None
) -> Plan:
    """The rows of a table that have any runs, with the columns that matter.

    Args:
        factors: The columns that it must have.
        total: What its weights may be expected to add up to.
    """
    table = read_table(frame, "A table of runs")
    renamed = {factor_heading(name): name for name in AMOUNTS}
    headings, weights = amount_headings(table, factors), amounts_in(table, factors, total)
    if np.isnan(weights).any():
        row = table.index.tolist()[np.isnan(weights).argmax()]
        raise InvalidInputError(f"The column {headings[0]!r} is blank in row {row!r}. Fill it in.")
    table = table.drop(columns=headings).rename(columns=renamed)
    if len(factors) == 1 == table.shape[1] and candidates.provenance.origin is None:
        table = table.set_axis(factors, axis="columns")  # a mean of one number knows no name
    ragged = candidates.provenance.ragged_columns(table.columns)
    if ragged and set(ragged) <= set(table.columns):  # its points may all be shorter than others
        table = table.assign(**dict.fromkeys(candidates.provenance.factors[len(ragged) :], np.nan))
    require_columns(table, factors)
    # A variance or a cost may read more than the model does.
    known = {*factors, *(() if candidates.settings is None else candidates.settings.columns)}
    known.update(ragged)
    table, weights = table[weights > 0], weights[weights > 0]
    points = table[[name for name in table.columns if name in known]]
    return Plan(points, weights, table.drop(columns=points.columns))


def merged(plan: Plan, units: Array | None) -> tuple[Frame, Array, Array | None]:
    """The distinct settings of a table in each block, their weights, and their blocks."""
    assert plan.points is not None
    groups = group_numbers(comparable(plan.points), list(plan.points.columns))
    if units is not None:
        keys = np.column_stack([groups, units])
        _, first, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        groups = np.argsort(np.argsort(first))[places.ravel()]
    first = np.unique(groups, return_index=True)[1]
    settings = plan.points.iloc[first].reset_index(drop=True)
    return settings, np.bincount(groups, plan.weights), None if units is None else units[first]


def matching_rows(settings: Frame | None, table: Frame) -> Array:
    """The first row of `settings` that each row of the table equals; −1 if there is none."""
    import pandas

    if settings is None or not set(table.columns) <= set(settings.columns):
        return np.full(len(table), -1)
    parts = [_blanks_as_nan(part) for part in (settings[table.columns], table)]
    both = pandas.concat(parts, ignore_index=True)
    for name in both.select_dtypes("floating"):
        both[name] = (both[name] / (both[name].abs().max() or 1.0)).round(12)
    groups = group_numbers(comparable(both), list(table.columns))
    places = np.unique(groups, return_index=True)[1][groups[len(settings) :]]
    return np.where(places < len(settings), places, -1)


def _blanks_as_nan(table: Frame) -> Frame:
    """Convert to floats the columns of numbers that shorter points leave blank."""
    blank = table.columns[table.isna().any().to_numpy()]
    numeric = [name for name in blank if table[name].dtype.kind in "iuf" or not table[name].count()]
    return table.astype(dict.fromkeys(numeric, float)) if numeric else table


def read_weights(weights: Any, candidates: Experiments) -> Plan:
    """Read a vector, or a mapping or a Series by name, in which those left out are zero."""
    what = "The vector of weights"
    if is_pandas(weights, "DataFrame") and 1 in weights.shape:
        axis = int(weights.shape[1] != 1)
        weights = aligned(weights, candidates.lookup, what, axis).to_numpy()
    elif is_pandas(weights, "Series"):
        if len(weights) == len(candidates) and counts_from_zero(weights.index):
            weights = aligned(weights, candidates.lookup, what).to_numpy()
        elif not weights.index.is_unique:
            name = plain(weights.index[weights.index.duplicated()][0])
            raise InvalidInputError(f"The weights have two entries for {name!r}. Add them up.")
    if hasattr(weights, "keys") and not is_pandas(weights, "DataFrame"):
        named = dict(weights.items())
        places = [candidates.lookup.position(name) for name in named]
        weights = np.zeros(len(candidates))
        weights[places] = as_vector(list(named.values()), "The weights")
    vector = as_vector(weights, what, len(candidates))
    if vector.min() < -FEASIBILITY * np.abs(vector).sum():
        name = candidates.names[int(vector.argmin())]
        raise InvalidInputError(
            f"The weight of {name!r} is {vector.min():g}. Weights cannot be negative."
        )
    return Plan(None, np.maximum(vector, 0.0))
