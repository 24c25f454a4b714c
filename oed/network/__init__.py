"""Monitoring a network: from a graph and its traffic to candidate experiments."""

from .._stored import publish
from . import _application  # noqa: F401  (it registers itself)
from ._counts import Counts
from ._error_curve import ErrorCurve
from ._failures import Failures
from ._flows import Flows
from ._network import Network
from ._noise import NoiseModel, PacketSampling, RelativeError, TollEvasion, Traffic
from ._packets import packet_budget
from ._read import read_network
from ._read_tables import read_counts, read_samples, read_sites, read_targets, read_uncertainty
from ._readings import Readings
from ._residuals import FlowResiduals
from ._sensor import Sensor
from ._sites import Sites
from ._station_design import station_design
from ._stations import Stations
from ._topology import OUTSIDE

__all__ = [
    "OUTSIDE",
    "Counts",
    "ErrorCurve",
    "Failures",
    "FlowResiduals",
    "Flows",
    "Network",
    "NoiseModel",
    "PacketSampling",
    "Readings",
    "RelativeError",
    "Sensor",
    "Sites",
    "Stations",
    "TollEvasion",
    "Traffic",
    "packet_budget",
    "read_counts",
    "read_network",
    "read_samples",
    "read_sites",
    "read_targets",
    "read_uncertainty",
    "station_design",
]
publish(__name__, __all__)
