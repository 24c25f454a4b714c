"""What ties a list of monitors to its network."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from .._candidates.experiments import Experiments, Source
from .._candidates.labels import source_of
from .._stored import stored
from .._types import Array
from ._routed import RoutedNetwork
from ._sensor import Sensor
from ._sites import Sites

PLACES = "links", "nodes"


@stored("monitors", "network at period connectors sites sensors kinds")
@dataclass(frozen=True)
class MonitorSource(Source):
    """Where a set of monitors came from, which names their readings and puts them on the map.

    Attributes:
        at: `"links"` or `"nodes"`.
        period: A position in the network's periods, or `None`.
        connectors: Whether the connectors were offered.
        sites: The ids and costs of stations, if any were given.
        sensors: What the monitors observe: one, or one for each kind. Old pickles have none.
        kinds: The sensors' names. With any, a monitor is named `(site, kind)`.
    """

    network: RoutedNetwork
    at: str
    period: int | None
    connectors: bool = True
    sites: Sites | None = None
    sensors: tuple[Sensor, ...] = ()
    kinds: tuple[str, ...] = ()

    goes_by_name = True

    @property
    def noun(self) -> str:
        return self.at.removesuffix("s")

    @property
    def period_label(self) -> int | str | None:
        return None if self.period is None else self.network.periods[self.period]

    @property
    def places(self) -> tuple[Hashable, ...]:
        """The network's links, or its nodes."""
        return self.network.places(self.at)

    def split(self, name: Hashable) -> tuple[Hashable, str | None]:
        if self.kinds and isinstance(name, tuple) and len(name) == 2 and name[1] in self.kinds:
            return name[0], name[1]
        return name, None

    def existing(self, kind: int) -> list[Hashable]:
        """The sites at which one of the `sensors` stands already."""
        stations = map(self.split, self.sites.existing if self.sites else ())
        return [site for site, own in stations if own is None or own == self.kinds[kind]]

    def readers(self, kind: int) -> Array:
        """For each link, the place whose monitor of this kind would read it; −1 if none would."""
        network = self.network
        if self.at == "links":
            return np.arange(len(network.links))
        if self.connectors:
            return network.heads
        is_read = network.mask(self.existing(kind), self.at)[network.heads] | ~network.is_connector
        return np.where(is_read, network.heads, -1)

    def loads(self, kind: int, volumes: Array) -> Array:
        """The volume that a monitor of this kind would see at each place."""
        on_links = self.network.routing @ volumes
        return np.bincount(self.readers(kind) + 1, on_links, len(self.places) + 1)[1:]

    def locate(self, names: Sequence[Hashable]) -> tuple[Array, Array]:
        """Each monitor's position in `places` and in `sensors`. Any other name has the place −1."""
        place_of = {place: position for position, place in enumerate(self.places)}
        kind_of: dict[str | None, int] = {kind: i for i, kind in enumerate(self.kinds or [None])}
        parts = list(map(self.split, names))
        places = [place_of.get(site, -1) if kind in kind_of else -1 for site, kind in parts]
        return np.array(places, int), np.array([kind_of.get(kind, 0) for _, kind in parts], int)


def monitors_of(candidates: Experiments) -> MonitorSource | None:
    """The source of a network's monitors, or of their first period; else None."""
    source = source_of(candidates)
    return source if isinstance(source, MonitorSource) else None


def site_numbers(monitors: Experiments) -> Array:
    """A number for each candidate, which it shares with the other kinds on its site."""
    source, numbers = source_of(monitors), dict[Hashable, int]()
    return np.array([numbers.setdefault(source.split(n)[0], len(numbers)) for n in monitors.names])
