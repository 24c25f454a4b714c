"""The stations that a design may choose from: each site, with each kind of sensor."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

from .._errors import InvalidInputError
from .._scalars import check_choice
from .._tables.lookup import Lookup
from .._tables.names import preview
from ._routed import RoutedNetwork
from ._sensor import Sensor
from ._sites import Sites
from ._source import PLACES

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


def by_station(sites: Sites, network: RoutedNetwork, at: str, kinds: Kinds) -> Sites:
    """The sites, checked and named as the monitors are. A cost includes that of the sensor."""
    check_choice("at", at, PLACES)
    naming = _Naming(network.places(at), at, list(kinds))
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
                self.lookup.position(site)  # the error names the link, without its kind
        self.lookup.position(name)  # an error, unless it is a site
        return name, None

    def stations(self, names: Iterable[Hashable]) -> list[Hashable]:
        """Those that these names stand for."""
        found: list[Hashable] = []
        for site, kind in map(self.split, names):
            kinds = [kind] if kind else self.kinds
            found += [(site, each) for each in kinds] if self.kinds else [site]
        return found

    def by_station(self, values: Mapping[Hashable, object]) -> dict[Hashable, object]:
        """What is said of one kind at a site comes before what is said of the site."""
        names = sorted(values, key=lambda name: self.split(name)[1] is not None)
        return {station: values[name] for name in names for station in self.stations([name])}

    def _known(self, site: Hashable, kind: str) -> str:
        """The kind as `kinds` spells it."""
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
    whole: dict[Hashable, float] = {}
    for name, cost in listed.items():
        stations = naming.stations([name])
        if naming.split(name)[1] is None:
            costs.update({station: costs.get(station, 0) + cost for station in stations})
        else:
            whole[stations[0]] = cost
    return costs | whole
