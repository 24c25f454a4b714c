"""Monitoring a network: from a graph and its traffic to candidate experiments."""

from ._network import Network
from ._noise import NoiseModel, PacketSampling, TollEvasion, Traffic
from ._read import read_network
from ._topology import OUTSIDE

__all__ = [
    "OUTSIDE",
    "Network",
    "NoiseModel",
    "PacketSampling",
    "TollEvasion",
    "Traffic",
    "read_network",
]
