"""Putting a pandas Series or DataFrame in the order of the names that label it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import is_pandas
from .._errors import InvalidInputError, warn
from .._types import Array
from .lookup import Lookup
from .names import ArrayNames, Names, TakenNames, counts_from_zero, plain, preview, take_names


def is_labelled(value: Any) -> bool:
    return is_pandas(value, "Series") or is_pandas(value, "DataFrame")


def aligned(value: Any, lookup: Lookup | None, what: str, axis: int = 0) -> Any:
    """`value` with an entry for each name along `axis`; as it is, if its labels are not those."""
    if lookup is None or not is_labelled(value):
        return value
    axis %= value.ndim
    places = order(value.axes[axis], lookup, what)
    return value if places is None else value.take(places, axis=axis)


def aligned_square(value: Any, lookup: Lookup | None, what: str) -> Any:
    """Align a matrix that has the names on both axes, or its diagonal."""
    value = aligned(value, lookup, what)
    if not is_pandas(value, "DataFrame"):
        return value
    rows = axis_lookup(value.index, "row")
    return aligned(value, lookup if counts_from_zero(value.index) else rows, what, axis=1)


def by_parameter(value: Any, parameters: Names, what: str, axis: int = 0) -> Any:
    """A mapping, Series or DataFrame in the parameters' order; anything else as it is.

    Unlike `aligned`, it ignores no entry: one for an unknown parameter is an error.
    """
    if isinstance(value, Mapping):
        labels = list(value)
    elif is_labelled(value) and not counts_from_zero(value.axes[axis]):
        labels = list(value.axes[axis])
        if set(labels).isdisjoint(parameters):
            return value
    else:
        return value
    places = {label: place for place, label in enumerate(labels)}
    known = set(parameters)
    problems = [f"has {label!r}, which is no parameter" for label in labels if label not in known]
    problems += [f"has no entry for {name!r}" for name in parameters if name not in places]
    if problems or len(places) < len(labels):
        raise InvalidInputError(
            f"{what} {problems[0] if problems else 'names a parameter twice'}. It needs one entry "
            f"for each of {preview(parameters)}."
        )
    if isinstance(value, Mapping):
        return {name: value[name] for name in parameters}
    return value.take([places[name] for name in parameters], axis=axis % value.ndim)


def aligned_mask(index: Any, lookup: Lookup | None) -> Any:
    """Align an index if it is a labelled mask. Any other is returned as it is."""
    is_mask = is_pandas(index, "Series") and index.infer_objects().dtype.kind == "b"
    if not is_mask:
        return index
    mask = aligned(index, lookup, "The mask")
    if mask.isna().any():
        raise InvalidInputError(f"The mask has no value for {plain(mask.isna().idxmax())!r}.")
    return mask.to_numpy(bool)


def axis_lookup(axis: Any, kind: str) -> Lookup | None:
    """A pandas axis as names for others to follow, unless its labels repeat."""
    if not axis.is_unique:
        return None
    if counts_from_zero(axis):
        return Lookup(range(len(axis)), kind)
    return Lookup(ArrayNames(np.array(axis)) if axis.dtype.kind in "iu" else tuple(axis), kind)


def order(labels: Any, lookup: Lookup, what: str) -> Array | None:
    """Where each name stands among the `labels`, a pandas index; `None` to go by position.

    Labels that include every name go by name, and those that are no names by position. Between
    the two lies an error, unless they are integers: row numbers may meet names by chance.
    """
    everything = (lookup.whole or lookup).names
    unnamed = isinstance(everything, range) and everything.start == 0
    default = counts_from_zero(labels)
    if default and (unnamed or len(labels) != len(lookup.names)):
        return None
    integers = labels.dtype.kind in "iu"
    labels = labels if integers else labels.to_flat_index().astype(object)
    names = as_index(lookup.names)
    if labels.is_unique and (places := labels.get_indexer(names)).min(initial=0) >= 0:
        return np.asarray(places)
    if default or (integers and unnamed) or labels.equals(names):
        return None
    known = labels.isin(as_index(everything))
    if not known.any():
        return None
    missing = names[~names.isin(labels)]
    if len(missing):
        problem = f"no entry for {plain(missing[0])!r}"
    else:
        problem = f"two entries for {plain(labels[labels.duplicated()][0])!r}"
    message = f"{what} is labelled with names of {lookup.kind}s, but has {problem}."
    if known.all() or not integers:
        raise InvalidInputError(f"{message} Give one for each, or go by position with .to_numpy().")
    warn(f"{message} It is read by position. Use .to_numpy() to say so.")
    return None


def as_index(names: Names) -> Any:
    import pandas

    if isinstance(names, TakenNames):
        return as_index(take_names(names.names, names.chosen))
    if isinstance(names, range):
        return pandas.Index(names)
    if isinstance(names, ArrayNames):
        return pandas.Index(names.values)
    return pandas.Index(list(names), dtype=object, tupleize_cols=False)
