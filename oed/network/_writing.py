"""Estimated flows as a file of demands."""

import numpy as np

from .._errors import warn
from .._tables.display import counted
from .._tables.results import ResultTable
from .._writers.demands import Trips, as_omx, as_tntp, check_omx, check_tntp, is_whole
from .._writers.table import csv_text, encoded
from ._readings import for_file
from ._state import NetworkState

FORMS = ("csv", "tntp", "omx")


def check_form(path: str, form: str, network: NetworkState, periods: int) -> None:
    """Refuse a format that cannot hold this network's flows in so many periods."""
    if form != "csv":
        (check_tntp if form == "tntp" else check_omx)(path, _trips(network).zones, periods)


def flows_file(path: str, form: str, network: NetworkState, table: ResultTable) -> bytes:
    """The network's volumes. CSV also has the other columns of the table of its flows."""
    (estimated,) = (column.values for column in table.columns if column.name == "volume")
    if negative := int(np.count_nonzero(estimated < 0)):
        warn(
            f"{path} has 0 in place of {counted(negative, 'negative volume')}, since demands "
            "cannot be negative."
        )
    if form != "csv":
        return (as_tntp if form == "tntp" else as_omx)(path, _trips(network))
    columns = for_file(table) | {"volume": network._volumes.T.ravel().tolist()}
    return encoded(csv_text(columns))


def _trips(network: NetworkState) -> Trips:
    """Between all the zones, and any other nodes at which a flow starts or ends."""
    is_end = network._rule.closed.copy()
    is_end[network._origins] = is_end[network._destinations] = True
    names = list(map(str, network._nodes))
    ends = np.flatnonzero(is_end).tolist()
    if all(is_whole(names[end]) for end in ends):
        ends.sort(key=lambda end: int(names[end]))
    position = np.zeros(len(names), int)
    position[ends] = np.arange(len(ends))
    return Trips(
        [names[end] for end in ends],
        position[network._origins],
        position[network._destinations],
        network._volumes.reshape(len(network._pairs), -1),
        list(map(str, network._periods)),
    )
