"""The stations that a design may choose from: each site, with each kind of sensor."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

from .._candidates.candidates import Candidates
from .._candidates.experiments import Experiments
from .._candidates.stack import Stack
from .._errors import InvalidInputError
from .._stored import wrap
from .._tables.lookup import Lookup
from .._tables.names import preview
from ._network import Network, check_choice
from ._placement import monitor_stacks
from ._sensor import Sensor, as_kept
from ._sites import Sites
from ._source import MonitorSource

Kinds = Mapping[str, Sensor]


def checked_kinds(kinds: object) -> dict[str, Sensor]:
    if not (isinstance(kinds, Mapping) and kinds):
        raise InvalidInputError(
            "kinds must map names to sensors, as in {'loop': Sensor('total', RelativeError(0.05), "
            f"cost=1)}}, not be {kinds!r}."
        )
    for name, sensor in kinds.items():
        if not (isinstance(name, str) and name.strip()):
            raise InvalidInputError(f"The name of a kind must be text, not {name!r}.")
        if not isinstance(sensor, Sensor):
            raise InvalidInputError(f"The kind {name!r} must be a Sensor(...), not {sensor!r}.")
    return dict(kinds)


def offered(
    network: Network, kinds: Sensor | Kinds, at: str, connectors: bool, sites: Sites
) -> Candidates:
    """The monitors of one sensor, named by site; or those of several kinds, as `(site, kind)`."""
    if isinstance(kinds, Sensor):
        return network._monitors(kinds.observe, at, kinds.noise, [None], connectors, sites)[0]
    sensors = tuple(map(as_kept, kinds.values()))
    source = MonitorSource(network, at, None, bool(connectors), sites, sensors, tuple(kinds))
    names: list[Hashable] = []
    stacks = []
    for number, (kind, sensor) in enumerate(kinds.items()):
        own = Sites(existing=source.existing(number))
        places, (stack,) = monitor_stacks(
            network, sensor.observe, at, sensor.noise, [None], connectors, own
        )
        names += [(place, kind) for place in places]
        stacks.append(stack)
    monitors = Experiments(Stack.concatenate(stacks), tuple(names), network.pairs, source=source)
    return wrap(Candidates, monitors)


def by_station(sites: Sites, network: Network, at: str, kinds: Kinds) -> Sites:
    """The sites, checked and named as the monitors are. A cost includes that of the sensor."""
    check_choice("at", at, ("links", "nodes"))
    naming = _Naming(network.links if at == "links" else network.nodes, at, list(kinds))
    existing = []
    for name in sites.existing:
        if len(stations := naming.stations([name])) > 1:
            raise InvalidInputError(
                f"Of which kind is the existing station at {name!r}? Write it as "
                f"{stations[0]!r}, or name its kind in the file's column 'kind'."
            )
        existing += stations
    # A site that is closed to all kinds is so for new stations. What stands there stays.
    spared = set(existing) - set(sites.forbidden) if kinds else set()
    named = Sites(
        eligible=None if sites.eligible is None else naming.stations(sites.eligible),
        existing=existing,
        forbidden=[s for s in naming.stations(sites.forbidden) if s not in spared],
        ids=naming.by_station(sites.ids),
    )
    return replace(named, costs=_costs(sites.costs, naming, kinds))


class _Naming:
    """Reads the names in `Sites`, each of which is a site or `(site, kind)`."""

    def __init__(self, places: tuple[Hashable, ...], at: str, kinds: list[str]) -> None:
        self.lookup, self.kinds = Lookup(places, at.removesuffix("s")), kinds
        self._only_kind: dict[Hashable, str] = {}

    def split(self, name: Hashable) -> tuple[Hashable, str | None]:
        places = self.lookup.places
        match name:
            case (site, str(kind)) if name not in places and site in places:
                return site, self._known(site, kind)
            case (tuple(site), str()) if name not in places:
                self.lookup.position(site)
        self.lookup.position(name)  # an error, unless it is a site
        return name, None

    def stations(self, names: Iterable[Hashable]) -> list[Hashable]:
        """Those that these names stand for."""
        found: list[Hashable] = []
        for site, kind in map(self.split, names):
            found += [(site, k) for k in ([kind] if kind else self.kinds)] if self.kinds else [site]
        return found

    def by_station(self, values: Mapping[Hashable, object]) -> dict[Hashable, object]:
        """What is said of one kind at a site comes before what is said of the site."""
        names = sorted(values, key=lambda name: self.split(name)[1] is not None)
        return {station: values[name] for name in names for station in self.stations([name])}

    def _known(self, site: Hashable, kind: str) -> str:
        if not self.kinds:  # with one sensor, a kind is only a remark on its site
            if self._only_kind.setdefault(site, kind) != kind:
                raise InvalidInputError(
                    f"The site {site!r} is listed with several kinds of station. Say what they "
                    "are, in kinds={...}."
                )
            return kind
        alike = [known for known in self.kinds if known.casefold() == kind.casefold()]
        if kind not in self.kinds and len(alike) != 1:
            raise InvalidInputError(
                f"The site {site!r} has the kind {kind!r}, but the kinds are {preview(self.kinds)}."
            )
        return kind if kind in self.kinds else alike[0]


def _costs(
    listed: Mapping[Hashable, float], naming: _Naming, kinds: Kinds
) -> dict[Hashable, float]:
    """A cost for one kind at a site is the whole price. A site's own adds to each sensor's."""
    prices = {kind: sensor.cost for kind, sensor in kinds.items() if sensor.cost is not None}
    costs: dict[Hashable, float] = {
        (site, kind): price for kind, price in prices.items() for site in naming.lookup.names
    }
    whole = {name: cost for name, cost in listed.items() if naming.split(name)[1] is not None}
    for name, cost in listed.items():
        for station in () if name in whole else naming.stations([name]):
            costs[station] = costs.get(station, 0) + cost
    return costs | {naming.stations([name])[0]: cost for name, cost in whole.items()}
