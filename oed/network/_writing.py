"""Estimated flows as a file of demands."""

import numpy as np

from .._errors import warn
from .._tables.display import counted
from .._writers.demands import Trips, as_omx, as_tntp, check_omx, check_tntp, is_whole
from .._writers.table import csv_text, encoded, for_file
from ._flow_estimate import FlowEstimate
from ._routed import RoutedNetwork

FORMS = ("csv", "tntp", "omx")


def check_form(path: str, form: str, network: RoutedNetwork, periods: int) -> None:
    """Refuse a format that cannot hold this network's flows in so many periods."""
    if form == "tntp":
        check_tntp(path, _trips(network).zones, periods)
    elif form == "omx":
        check_omx(path, _trips(network).zones, periods)


def flows_file(path: str, form: str, estimate: FlowEstimate) -> bytes:
    """The estimated network's volumes. CSV also has the other columns of the estimate's table."""
    network = estimate.network
    if negative := int(np.count_nonzero(estimate.volumes < 0)):
        warn(
            f"{path} has 0 in place of {counted(negative, 'negative volume')}, since demands "
            "cannot be negative."
        )
    if form == "tntp":
        return as_tntp(path, _trips(network))
    if form == "omx":
        return as_omx(path, _trips(network))
    columns = for_file(estimate.table()) | {"volume": network.volumes.T.ravel().tolist()}
    return encoded(csv_text(columns))


def _trips(network: RoutedNetwork) -> Trips:
    """Between all the zones, and any other nodes at which a flow starts or ends."""
    is_end = network.rule.closed.copy()
    is_end[network.origins] = is_end[network.destinations] = True
    names = list(map(str, network.nodes))
    ends = np.flatnonzero(is_end).tolist()
    if all(is_whole(names[end]) for end in ends):
        ends.sort(key=lambda end: int(names[end]))
    position = np.zeros(len(names), int)
    position[ends] = np.arange(len(ends))
    return Trips(
        [names[end] for end in ends],
        position[network.origins],
        position[network.destinations],
        network.volumes.reshape(len(network.pairs), -1),
        list(map(str, network.periods)),
    )
