"""How precisely a monitor measures each flow on its link."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._checks import is_by_name
from .._errors import InvalidInputError
from .._scalars import as_positive
from .._stored import Stored, stored
from .._types import Array
from ._topology import Pair


@dataclass(frozen=True, eq=False)
class Traffic:
    """The flows on the monitored links. Each array has one entry for each flow on each link.

    Attributes:
        links: The network's links.
        pairs: The network's pairs.
        link: The entry's link, as a position in `links`.
        pair: The entry's flow, as a position in `pairs`.
        volume: The volume of that flow on that link. It is positive: see `Network.monitors`.
        load: The total volume on that link.
        reading: The volume of all the flows that the monitor adds up with this one.
    """

    links: Sequence[Pair]
    pairs: Sequence[Pair]
    link: Array
    pair: Array
    volume: Array
    load: Array
    reading: Array | None = None

    def __repr__(self) -> str:
        return f"<Traffic: {len(self.volume):,} entries>"


@runtime_checkable
class NoiseModel(Protocol):
    """What `Network.monitors` asks of its `noise`. Any object with this method will do."""

    def variances(self, traffic: Traffic) -> Array:
        """The variance of each entry of `traffic`, measured with weight 1.

        The errors are independent, so a row that adds up flows adds up their variances.
        """
        ...


def check_noise(noise: object) -> None:
    if isinstance(noise, type) or not isinstance(noise, NoiseModel):
        raise InvalidInputError(
            "noise must be None, RelativeError(share), TollEvasion(rate, checks), "
            f"PacketSampling(rate) or an object with a method variances(traffic), not {noise!r}."
        )


def checked_variances(noise: NoiseModel, traffic: Traffic) -> Array:
    """Ask a noise model, which may be the user's own, and check its answer."""
    check_noise(noise)
    method = f"{type(noise).__name__}.variances"
    with np.errstate(over="ignore"):  # reported below, with the flow
        answer = noise.variances(traffic)
    try:
        variances = np.broadcast_to(answer, traffic.volume.shape).astype(np.float64)
    except (TypeError, ValueError):
        raise InvalidInputError(
            f"{method} must return one number, or one for each of the "
            f"{len(traffic.volume)} entries of traffic.volume."
        ) from None
    if not (valid := (variances > 0) & np.isfinite(variances)).all():
        entry = valid.argmin()
        raise InvalidInputError(
            f"{method} gave {variances[entry]:g} for the flow "
            f"{traffic.pairs[traffic.pair[entry]]!r} on the link "
            f"{traffic.links[traffic.link[entry]]!r}. A variance must be positive and finite."
        )
    return variances


@stored("toll evasion", "rate checks _pairs")
@dataclass(frozen=True, init=False, repr=False)
class TollEvasion(Stored):
    """Inspectors stop vehicles at random, to estimate the number of evaders in each flow.

    A flow of volume x on a link of load y is measured with variance x·y·p(1 − p)/κ.

    Args:
        rate: The expected fraction p of evaders, strictly between 0 and 1: one number, a sequence
            in the order of the network's pairs, or a mapping from pair to rate.
        checks: The number κ of vehicles checked with a weight of 1.

    Examples:
        >>> import networkx as nx
        >>> from oed.network import Network, TollEvasion
        >>> net = Network(nx.path_graph("ABC"), {("A", "C"): 30, ("B", "C"): 10})
        >>> net.monitors(noise=TollEvasion(0.1, checks=90)).loc["B", "C"].covariance
        array([1.2, 0.4])
    """

    rate: float | tuple[float, ...]
    checks: float
    _pairs: tuple[Pair, ...] | None

    def __init__(
        self, rate: float | Sequence[float] | Array | Mapping[Any, float], checks: float
    ) -> None:
        pairs = None
        if is_by_name(rate):
            by_pair = dict(rate.items())
            rate = list(by_pair.values())
            # A pandas Series counts as a mapping only if it is indexed by pairs.
            pairs = None if list(by_pair) == list(range(len(rate))) else tuple(by_pair)
        self._set(
            rate=_evasion_rates(rate, pairs),
            checks=as_positive(checks, "TollEvasion's checks must be a positive number"),
            _pairs=pairs,
        )

    def variances(self, traffic: Traffic) -> Array:
        """x·y·p(1 − p)/κ for each flow on each link."""
        rates = self._rates_of(traffic.pairs)
        factor = rates * (1 - rates) / self.checks
        variances: Array = traffic.volume * traffic.load
        variances *= factor[traffic.pair] if factor.ndim else factor
        return variances

    def _rates_of(self, pairs: Sequence[Pair]) -> Array:
        rates = np.asarray(self.rate)
        if self._pairs is not None:
            position = {pair: i for i, pair in enumerate(self._pairs)}
            try:
                return rates[[position[pair] for pair in pairs]]
            except KeyError as missing:
                raise InvalidInputError(
                    f"TollEvasion has no rate for the pair {missing.args[0]!r}. "
                    "Give one for each of the network's pairs."
                ) from None
        if rates.ndim and len(rates) != len(pairs):
            raise InvalidInputError(
                f"TollEvasion has {len(rates)} rates and the network has {len(pairs)} pairs. "
                "Give one rate, or one for each of the network's pairs."
            )
        return rates

    def __repr__(self) -> str:
        rate = f"<{len(self.rate)} rates>" if isinstance(self.rate, tuple) else self.rate
        return f"TollEvasion(rate={rate}, checks={self.checks:g})"


@dataclass(frozen=True)
class PacketSampling:
    """Routers sample packets at random.

    A flow of volume x is measured with variance x/(rate·packets_per_unit).

    Args:
        rate: The fraction of packets sampled with a weight of 1; above 0, and at most 1.
        packets_per_unit: The packets in one period for one unit of volume. The default of 1 is
            right only for volumes that are numbers of packets. For an hour's mean in Mbit/s and
            packets of 800 bytes, it is 3600 × 10⁶ / (8 × 800) = 562,500.

    Examples:
        >>> import networkx as nx
        >>> from oed.network import Network, PacketSampling
        >>> net = Network(nx.path_graph("ABC"), {("A", "C"): 30, ("B", "C"): 10})
        >>> net.monitors(noise=PacketSampling(1 / 100)).loc["B", "C"].covariance
        array([3000., 1000.])
    """

    rate: float
    packets_per_unit: float = 1.0

    def __post_init__(self) -> None:
        for name, value in (("packets_per_unit", self.packets_per_unit), ("rate", self.rate)):
            requirement = f"PacketSampling's {name} must be a positive number"
            object.__setattr__(self, name, as_positive(value, requirement))
        if self.rate > 1:
            raise InvalidInputError(
                f"PacketSampling's rate is a share of the packets, at most 1, not {self.rate:g}. "
                f"For one packet in {self.rate:g}, pass 1 / {self.rate:g}."
            )

    def variances(self, traffic: Traffic) -> Array:
        """x/(rate·packets_per_unit) for each flow on each link."""
        return traffic.volume / (self.rate * self.packets_per_unit)


@dataclass(frozen=True)
class RelativeError:
    """A meter whose standard deviation is proportional to what it reads, as a traffic counter's is.

    Args:
        share: The relative standard deviation, with a weight of 1: 0.05 for 5%.

    Examples:
        A counter reads 40 with a standard deviation of 2.

        >>> import networkx as nx
        >>> from oed.network import Network, RelativeError
        >>> net = Network(nx.path_graph("ABC"), {("A", "C"): 30, ("B", "C"): 10})
        >>> net.monitors("total", noise=RelativeError(0.05)).loc["B", "C"].covariance
        array([4.])
    """

    share: float

    def __post_init__(self) -> None:
        requirement = "RelativeError's share must be a positive number"
        object.__setattr__(self, "share", as_positive(self.share, requirement))
        if self.share > 1:
            raise InvalidInputError(
                f"RelativeError's share is at most 1, not {self.share:g}. For {self.share:g}%, "
                f"pass {self.share / 100:g}."
            )

    def variances(self, traffic: Traffic) -> Array:
        """Each flow's part of (share × reading)², in proportion to its volume."""
        reading = traffic.volume if traffic.reading is None else traffic.reading
        return np.asarray(self.share**2 * traffic.volume * reading)


def _evasion_rates(rate: Any, pairs: tuple[Pair, ...] | None) -> float | tuple[float, ...]:
    rule = "TollEvasion's rate must be one number or one per pair, strictly between 0 and 1"
    try:
        rates = np.array(rate, dtype=np.float64)
    except (TypeError, ValueError):
        raise InvalidInputError(f"{rule}, not {rate!r}.") from None
    if rates.ndim > 1:
        raise InvalidInputError(f"{rule}, not an array of shape {rates.shape}.")
    if (wrong := np.flatnonzero(~((rates > 0) & (rates < 1)))).size:
        first = wrong[0]
        where = f" for pair {pairs[first] if pairs else first}" if rates.ndim else ""
        raise InvalidInputError(f"{rule} (5% is 0.05), but is {rates.flat[first]:g}{where}.")
    return tuple(rates.tolist()) if rates.ndim else float(rates)
