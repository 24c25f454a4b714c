"""The design that chooses where to put stations."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._criteria import Criterion
from .._criteria.traits import TARGETED
from .._design.design import Design
from .._design.weights import LinearConstraint
from .._errors import InvalidInputError
from .._scalars import as_count
from .._stored import unwrap
from .._tables.display import counted
from .._types import Array, Sparse
from ._monitors import monitor_lists
from ._network import Network
from ._noise import NoiseModel
from ._offers import by_station, checked_kinds
from ._sensor import COUNTER, Sensor
from ._sites import Sites
from ._source import site_numbers
from ._topology import Pair, is_finite


def station_design(
    network: Network,
    count: int | None = None,
    *,
    prior: Any = None,
    sites: Sites | None = None,
    budget: float | None = None,
    target: Iterable[Pair] | None = None,
    connectors: bool = True,
    observe: str = "total",
    at: str = "links",
    noise: NoiseModel | None = COUNTER,
    criterion: Criterion | str = "A",
    kinds: Mapping[str, Sensor] | None = None,
) -> Design:
    """The design that puts at most one new station on each site, by default a counter good to 5%.

    Args:
        network: The network.
        count: The number of new stations; with a budget, the most.
        prior: What is known without them, usually `network.prior(share)`.
        sites: The eligible, existing and forbidden sites, and their costs.
        budget: The most that the new stations may cost together.
        target: The flows to estimate, as for `Network.select`. By default all.
        connectors: With `False`, no new station goes on a connector, and the flows that cross no
            road are left out of the target, with a warning.
        observe: As for `Network.monitors`.
        at: As for `Network.monitors`.
        noise: As for `Network.monitors`.
        criterion: As for `Design`. A target needs one of the letters A, D and E.
        kinds: Several kinds of station, by name, in place of `observe` and `noise`. They compete
            for the sites and the budget, and a station is then named `(site, kind)`.

    Examples:
        The flow from A is the less certain, and a counter on A → B sees it alone.

        >>> import networkx as nx
        >>> from oed.network import Network, station_design
        >>> net = Network(nx.path_graph("ABC"), {("A", "C"): 30, ("B", "C"): 10})
        >>> stations = station_design(net, 1, prior=net.prior(0.5)).solve().stations()
        >>> stations.new, round(stations.error_before, 2), round(stations.error_after, 2)
        ((('A', 'B'),), 11.18, 3.69)
    """
    sites = Sites() if sites is None else sites
    _check(network, sites, count, budget)
    count = None if count is None else as_count(count, "count must be a whole number from 1 up")
    if kinds is not None:
        kinds = checked_kinds(kinds)
        if observe != "total" or noise is not COUNTER:
            raise InvalidInputError("With kinds, each Sensor has its own observe and noise.")
    sites = by_station(sites, unwrap(network), at, kinds or {})
    existing = set(sites.existing)
    sensors = kinds or Sensor(observe, noise)
    (monitors,) = monitor_lists(unwrap(network), sensors, at, connectors, sites)
    allowed = _allowed(monitors.names, sites)
    stands = np.array([name in existing for name in monitors.names])
    if budget is not None:  # money left over would otherwise go to links that carry nothing
        allowed &= np.diff(unwrap(monitors).stack.offsets) > 0
    free = len(np.unique(site_numbers(unwrap(monitors))[allowed & ~stands]))
    needed = count if count and budget is None else 1
    if free < needed:
        raise InvalidInputError(
            f"There is room for {counted(free, 'new station')}, not {needed:,}. Change count, or "
            "make more sites eligible."
        )
    kept = allowed | stands
    if not kept.all():
        monitors, stands = monitors[kept], stands[kept]

    goal = flow_criterion(network, criterion, target, connectors)
    most = None if count is None else count + len(existing)
    total = most if budget is None else None
    design = Design(monitors, goal, prior=prior, total=total, integer=True)
    limits: list[LinearConstraint] = [design.w <= 1]
    if existing:
        limits.append(design.w[stands] >= 1)
    if budget is not None:
        spent: Any = _costs(monitors.names, sites, budget) @ design.w
        limits.append(spent <= budget)
        if most is not None:
            limits.append(design.w.sum() <= most)
    rivals = _rivals(site_numbers(unwrap(monitors)), ~stands)
    if rivals.nnz:
        limits.append(rivals @ design.w <= 1)
    return design.subject_to(limits)


def flow_criterion(
    network: Network,
    criterion: Criterion | str,
    target: Iterable[Pair] | None,
    connectors: bool,
    periods: int = 1,
) -> Criterion | str:
    """The criterion on the target's flows in every period, less any that cross no road."""
    make = TARGETED.get(criterion.upper()) if isinstance(criterion, str) else None
    if make is None and target is not None:
        raise InvalidInputError(f"A target goes with the criteria A, D and E, not {criterion!r}.")
    advice = "They are left out of the target." if make else "Leave them out of the criterion."
    off_road = not connectors and unwrap(network).warn_off_road(advice)
    if make is None or (target is None and not off_road):
        return criterion
    return make(sparse.block_diag([network.select(target, connectors=connectors)] * periods))


def _check(network: object, sites: object, count: int | None, budget: float | None) -> None:
    if not isinstance(network, Network):
        raise InvalidInputError(f"network must be a Network, not a {type(network).__name__}.")
    if not isinstance(sites, Sites):
        raise InvalidInputError(f"sites must be Sites(...) or read_sites(...), not {sites!r}.")
    if count is None and budget is None:
        raise InvalidInputError("Give the number of new stations, a budget, or both.")
    if budget is not None and not (is_finite(budget) and budget > 0):
        raise InvalidInputError(f"budget must be a positive number, not {budget!r}.")


def _rivals(site: Array, is_new: Array) -> Sparse:
    """A row for each site that is open to several kinds, with a 1 for each of them."""
    shared = np.flatnonzero(is_new & (np.bincount(site, is_new)[site] > 1))
    sites, row = np.unique(site[shared], return_inverse=True)
    return sparse.csr_array((np.ones(len(shared)), (row, shared)), (len(sites), len(site)))


def _allowed(names: Sequence[Hashable], sites: Sites) -> Array:
    """Whether each monitor is eligible and not forbidden."""
    chosen = set(names if sites.eligible is None else sites.eligible) - set(sites.forbidden)
    return np.array([name in chosen for name in names])


def _costs(names: Sequence[Hashable], sites: Sites, budget: float) -> Array:
    existing = set(sites.existing)
    new = [name for name in names if name not in existing]
    if unpriced := [name for name in new if name not in sites.costs]:
        raise InvalidInputError(
            f"A budget needs the cost of every eligible site, but {unpriced[0]!r} has none. "
            "Give it a cost, or list only the sites that have one as eligible."
        )
    cheapest = min(sites.costs[name] for name in new)
    if cheapest > budget:
        raise InvalidInputError(
            f"A budget of {budget:g} buys no station: the cheapest site costs {cheapest:g}."
        )
    return np.array([0.0 if name in existing else sites.costs[name] for name in names])
