"""Monitoring a network: from a graph and its traffic to candidate experiments."""

from .._model.error_curve import ErrorCurve
from .._model.stations import Stations
from ._network import Network
from ._noise import NoiseModel, PacketSampling, RelativeError, TollEvasion, Traffic
from ._read import read_network, read_sites, read_targets, read_uncertainty
from ._sites import Sites
from ._stations import station_design
from ._topology import OUTSIDE

__all__ = [
    "OUTSIDE",
    "ErrorCurve",
    "Network",
    "NoiseModel",
    "PacketSampling",
    "RelativeError",
    "Sites",
    "Stations",
    "TollEvasion",
    "Traffic",
    "read_network",
    "read_sites",
    "read_targets",
    "read_uncertainty",
    "station_design",
]
