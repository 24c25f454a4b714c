"""Checks the flows, volumes and periods that a user names, and turns them into arrays."""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from .._checks import is_by_name
from .._errors import InvalidInputError
from .._tables.alignment import is_labelled
from .._tables.names import counts_from_zero
from .._types import Array
from ._topology import Ends, Topology

Periods: TypeAlias = tuple[int | str, ...]  # text, or 0, 1, … without labels


def demand_arrays(
    demands: Mapping[Any, Any], topology: Topology, *, loops: bool
) -> tuple[Array, Array, Array]:
    """Origins, destinations and volumes of the pairs with traffic; `loops` keeps each (v, v)."""
    if not is_by_name(demands):
        raise InvalidInputError(
            "demands must be a mapping {(origin, destination): volume}, not "
            f"{type(demands).__name__}. For a file, use read_network(path, demands=file)."
        )
    pairs = [pair for pair, _ in demands.items()]
    for pair in pairs:
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise InvalidInputError(f"A key of demands must be (origin, destination): {pair!r}.")
    # A pandas Series can repeat a key.
    if not isinstance(demands, dict) and len(set(pairs)) < len(pairs):
        raise InvalidInputError("demands lists a pair more than once: add up its volumes first.")
    ends = topology.locate_all(list(chain.from_iterable(pairs)), "demands")
    origins, destinations = ends.reshape(-1, 2).T
    volumes = _volumes(pairs, [volume for _, volume in demands.items()])

    keep = volumes.any(axis=1) if volumes.ndim == 2 else volumes > 0
    if not loops:
        keep &= origins != destinations
    if not keep.any():
        raise InvalidInputError(
            "demands has no positive volume between two different nodes. "
            "Pass demands=None to give every pair a volume of 1."
        )
    return origins[keep], destinations[keep], volumes[keep]


def _volumes(pairs: list[Any], given: list[Any]) -> Array:
    volumes = _as_volumes(given)
    if volumes is not None and volumes.ndim <= 2:
        return volumes
    # Something is wrong: go through the pairs one by one to name it.
    first_pair, first = pairs[0], given[0]
    for pair, value in zip(pairs, given, strict=True):
        volume = _as_volumes(value)
        if volume is None or volume.ndim > 1:
            raise InvalidInputError(
                f"The volume of {pair!r} is {value!r}. It must be a finite number, zero or "
                "more, or a sequence of them with one for each period."
            )
        if volume.shape != np.shape(first):
            break
    raise InvalidInputError(
        f"The demands {first_pair!r} and {pair!r} differ in their periods: {first!r} and "
        f"{value!r}. Give every pair one number, or every pair a sequence of the same length."
    )


def _as_volumes(values: Any) -> Array | None:
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "biufO":
            return None
        volumes = given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        return None
    return volumes if (np.isfinite(volumes) & (volumes >= 0)).all() else None


def truth_by_pair(truth: Any) -> Any:
    """A Series or a DataFrame that is indexed by pairs, as a dict; anything else as it is."""
    if not is_labelled(truth) or counts_from_zero(truth.index):
        return truth
    if not truth.index.is_unique:
        raise InvalidInputError("truth lists a pair more than once: add up its volumes first.")
    return dict(zip(truth.index, truth.to_numpy(), strict=True))


def matching(patterns: Iterable[Any], topology: Topology, ends: Ends) -> Array:
    """The positions of the flows that match, in the order asked for and each once."""
    rule = "pairs must be a list of (origin, destination), in which None stands for any node"
    if isinstance(patterns, str) or not isinstance(patterns, Iterable):
        raise InvalidInputError(f"{rule}, not {patterns!r}.")
    position = {pair: i for i, pair in enumerate(zip(*(e.tolist() for e in ends), strict=True))}
    chosen: list[int] = []
    for pattern in patterns:
        if not isinstance(pattern, tuple | list) or len(pattern) != 2:
            raise InvalidInputError(f"{rule}, but holds {pattern!r}.")
        nodes = tuple(None if node is None else topology.locate(node, "pairs") for node in pattern)
        if None in nodes:
            fits = [(end == node) | (node is None) for end, node in zip(ends, nodes, strict=True)]
            found = np.flatnonzero(fits[0] & fits[1]).tolist()
        else:
            found = [position[nodes]] if nodes in position else []
        if not found:
            raise InvalidInputError(
                f"No flow matches {tuple(pattern)!r}. Only pairs with traffic are flows."
            )
        chosen += found
    if not chosen:
        raise InvalidInputError("pairs is empty. Name at least one flow.")
    return np.array(list(dict.fromkeys(chosen)))


def period_labels(labels: Iterable[Any] | None, volumes: Array) -> Periods:
    """The periods' labels as text, so that none is taken for a position; by default 0, 1, …"""
    count = volumes.shape[1] if volumes.ndim == 2 else 0
    if labels is None:
        return tuple(range(count))
    listed = isinstance(labels, Iterable) and not isinstance(labels, str)
    texts = tuple(map(str, labels)) if listed else ()
    if not listed or len(texts) != count or len(set(texts)) != count:
        raise InvalidInputError(
            f"periods must list one distinct label for each of the {count} periods of the "
            f"demands, not {labels!r}. To get fewer periods, use merge_periods."
        )
    return texts


def are_labelled(periods: Periods) -> bool:
    return bool(periods) and isinstance(periods[0], str)


def mean_volumes(volumes: Array) -> Array:
    """Each pair's mean volume over any periods."""
    return np.asarray(volumes.mean(axis=1)) if volumes.ndim == 2 else volumes


def positive_volumes(volumes: Array) -> Array:
    """For variances: a flow that was estimated as zero gets a thousandth of the median volume."""
    is_positive = volumes > 0
    if is_positive.all():
        return volumes
    least = 1e-3 * np.median(volumes[is_positive]) if is_positive.any() else 1.0
    return np.where(is_positive, volumes, least)
