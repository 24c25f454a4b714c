"""Reading what was observed into one vector, in the order of the stacked rows."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._candidates.experiments import Experiments
from .._candidates.periods import AUTOREGRESSION
from .._checks import as_vector, is_pandas
from .._errors import InvalidInputError, warn
from .._tables.alignment import is_labelled, order
from .._tables.display import counted
from .._tables.lookup import Lookup
from .._tables.names import Names, PrefixedNames, axis_names, counts_from_zero, preview, take_names
from .._types import Array

_FIT = "For a response to each run, add them to the run sheet and call design.fit(sheet, response)."


def read_observations(candidates: Experiments, used: Array, given: Any) -> Array:
    """The mean responses of the experiments at the positions `used`."""
    return _read(candidates, used, given, "observations", required=True)


def warn_if_by_run(given: Any, counts: Array) -> None:
    """Warn if a run sheet's responses could pass for the candidates', being just as many."""
    if counts.all() or counts.sum() != len(counts):
        return
    if isinstance(given, Mapping) or (is_labelled(given) and not counts_from_zero(given.index)):
        return
    with suppress(TypeError, ValueError):
        values = np.asarray(given, float)
        if values.shape == counts.shape and np.nan_to_num(values[counts == 0]).any():
            warn(
                f"The {len(counts)} observations are read as one for each candidate, in their "
                f"order, and those of candidates without runs are ignored. {_FIT}"
            )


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
    if is_labelled(given):
        given = _by_label(candidates, used, given, what)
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
                f"experiments used, or for all {len(candidates)}, or a mapping by name. {_FIT}"
            )
        places = used.tolist() if len(given) == len(used) else range(len(given))
        entries = dict(zip(places, given, strict=True))

    parts = [np.zeros(0)]
    for position, count in zip(used.tolist(), counts.tolist(), strict=True):
        entry, label = entries.get(position), f"experiment {candidates.names[position]!r}"
        if entry is not None:
            where = f"The entry of {what} for {label}"
            if is_pandas(entry, "Series") and count > 1:
                entry = _in_row_order(entry, candidates, position, where)
            parts.append(as_vector(entry, where, count))
        elif required and count:
            raise InvalidInputError(
                f"{what} has nothing for {label}, which has a positive weight. If it was not run, "
                "estimate from design.certify(weights) with the weights really used."
            )
        else:
            parts.append(np.full(count, np.nan))
    return np.concatenate(parts)


def _by_label(candidates: Experiments, used: Array, given: Any, what: str) -> Any:
    """A Series or a DataFrame as a mapping by name, or as a list if its labels say nothing."""
    index, names = given.index, candidates.names
    settings = candidates.settings
    if index.name == "run" and (settings is None or settings.index.name != "run"):
        raise InvalidInputError(f"{what} is in the order of a run sheet. {_FIT}")
    heights = np.diff(candidates.stack.offsets)[used]
    if given.ndim == 2 and given.shape[1] == 1:
        given = given.iloc[:, 0]
    are_numbers = given.ndim == 1 and given.dtype != object and index.is_unique
    if len(used) == 1 and heights[0] > 1 and are_numbers:
        return {names[used[0]]: given}  # the labels are those of its responses
    has_columns = given.ndim == 2 and axis_names(given.columns) is not None
    entries = [row for _, row in given.iterrows()] if has_columns else list(given.to_numpy())
    labels = axis_names(index)
    is_numbering = index.dtype.kind in "iu" and index.name != "experiment"
    if not index.is_unique and not is_numbering and index.isin(names).all():
        labels = tuple(index.unique())  # an experiment's name on each of its responses
        if heights.max() == 1:
            raise InvalidInputError(f"{what} has several runs of one experiment. {_FIT}")
        entries = [np.ravel([entries[row] for row in index.get_indexer_for([n])]) for n in labels]
    if labels is None or (len(used) == 1 and names[used[0]] not in labels):
        return entries
    return dict(zip(labels, entries, strict=True))


def _in_row_order(entry: Any, candidates: Experiments, position: int, what: str) -> Any:
    """A Series of one experiment's responses, by their labels."""
    if counts_from_zero(entry.index):
        return entry
    stated = _stated_labels(candidates, position)
    labels = stated or _measured_parameters(candidates, position)
    if labels is not None and len(set(labels)) == len(labels):
        places = order(entry.index, Lookup(labels, "response"), what)
        if places is not None:
            return entry.take(places)
    if stated is not None or isinstance(candidates.parameters[0], tuple):
        known = "" if labels is None else f", which are {preview(labels)}"
        warn(
            f"{what} has labels that do not name its responses{known}. It is read by position. Use "
            ".to_numpy() to say so."
        )
    return entry


def _stated_labels(candidates: Experiments, position: int) -> Names | None:
    rows = slice(*candidates.stack.offsets[position : position + 2])
    labels = None if candidates.knowledge is None else candidates.knowledge.labels
    if labels is not None and labels[rows.start] is not None:
        return tuple(labels[rows])
    named = candidates.provenance.response_names
    return named if named is not None and len(named) == rows.stop - rows.start else None


def _measured_parameters(candidates: Experiments, position: int) -> Names | None:
    """The name of the parameter that each row measures, if each measures just one."""
    parameters = candidates.given_parameters
    rows = sparse.csr_array(candidates.stack.take(np.array([position])).X != 0)
    if parameters is None or not np.diff(rows.indptr).all():
        return None
    is_over_time = isinstance(parameters, PrefixedNames)  # a state may be a mean plus a deviation
    if np.diff(rows.indptr).max() > 1 + is_over_time:
        return None
    ends = rows.indices[rows.indptr[:-1]], rows.indices[rows.indptr[1:] - 1]
    first, last = (tuple(take_names(parameters, columns)) for columns in ends)
    if is_over_time:
        first, last = (tuple(name for _, name in each) for each in (first, last))
    return first if first == last else None


def _is_flat(given: Any) -> bool:
    """Whether these are the responses themselves, and not an entry per experiment."""
    if isinstance(given, np.ndarray) and given.dtype != object:
        return given.ndim == 1
    return all(map(np.isscalar, given))
