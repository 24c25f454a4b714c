"""Reading what was observed into one vector, in the order of the stacked rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._candidates.experiments import Experiments
from .._candidates.periods import AUTOREGRESSION
from .._checks import as_vector, is_pandas
from .._errors import InvalidInputError, warn
from .._tables.display import counted
from .._tables.names import axis_names, preview, take_names
from .._types import Array


def read_observations(candidates: Experiments, used: Array, given: Any) -> Array:
    """The mean responses of the experiments at the positions `used`."""
    return _read(candidates, used, given, "observations", required=True)


def read_prior(prior: Experiments, given: Any) -> Array:
    """The prior's value in each row: as given, or else its own. NaN where there is neither."""
    values = prior.known.values.copy()
    if given is not None:
        stated = len(prior) - (prior.names[-1] == AUTOREGRESSION)
        read = _read(prior, np.arange(stated), given, "prior", required=False)
        values[: len(read)] = np.where(np.isnan(read), values[: len(read)], read)
    return values


def with_values(prior: Experiments, values: Array) -> Experiments | None:
    """The experiments of the prior that have a value in each row, and know it.

    Warns:
        UserWarning: Some measurements have none, and are left out.
    """
    valued = replace(prior, knowledge=prior.known._replace(values=values))
    lacking = np.unique(prior.stack.owners[np.isnan(values)])
    if not lacking.size:
        return valued
    names = preview(take_names(prior.names, lacking))
    warn(
        f"The prior holds {counted(len(lacking), 'measurement')} without values ({names}), which "
        "the estimate leaves out. Its standard errors are larger than those that were planned. "
        "Give the values with prior=."
    )
    kept = np.setdiff1d(np.arange(len(prior)), lacking)
    return valued.take(kept) if kept.size else None


def _read(candidates: Experiments, used: Array, given: Any, what: str, *, required: bool) -> Array:
    counts = np.diff(candidates.stack.offsets)[used]
    if is_pandas(given, "Series") or is_pandas(given, "DataFrame"):
        index, given = given.index, list(given.to_numpy())
        labels = axis_names(index)
        if (
            not index.is_unique
            and index.dtype.kind not in "iu"
            and index.isin(candidates.names).all()
        ):
            labels = tuple(index.unique())  # an experiment's name on each of its responses
            given = [np.ravel([given[row] for row in index.get_indexer_for([n])]) for n in labels]
        # The labels of a single experiment's values are its responses, not its name.
        if labels is not None and (len(used) > 1 or candidates.names[used[0]] in labels):
            given = dict(zip(labels, given, strict=True))
    if isinstance(given, Mapping):
        entries = {candidates.lookup.position(name): value for name, value in given.items()}
    else:
        if not (isinstance(given, np.ndarray) and given.ndim):
            given = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        if len(given) == counts.sum() and (counts != 1).any() and _is_flat(given):
            return as_vector(given, what)
        if len(given) not in (len(used), len(candidates)):
            raise InvalidInputError(
                f"{what} has {len(given)} entries. Give one for each of the {len(used)} "
                f"experiments used, or for all {len(candidates)}, or a mapping by name."
            )
        places = used.tolist() if len(given) == len(used) else range(len(given))
        entries = dict(zip(places, given, strict=True))

    parts = [np.zeros(0)]
    for position, count in zip(used.tolist(), counts.tolist(), strict=True):
        entry, label = entries.get(position), f"experiment {candidates.names[position]!r}"
        if entry is not None:
            parts.append(as_vector(entry, f"The entry of {what} for {label}", count))
        elif required and count:
            raise InvalidInputError(
                f"{what} has nothing for {label}, which has a positive weight. If it was not run, "
                "estimate from design.certify(weights) with the weights really used."
            )
        else:
            parts.append(np.full(count, np.nan))
    return np.concatenate(parts)


def _is_flat(given: Any) -> bool:
    """Whether these are the responses themselves, and not an entry per experiment."""
    if isinstance(given, np.ndarray) and given.dtype != object:
        return given.ndim == 1
    return all(map(np.isscalar, given))
