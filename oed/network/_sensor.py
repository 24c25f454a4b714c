"""A kind of monitor: what it tells apart, how precisely, and at what price."""

from dataclasses import dataclass

from .._errors import InvalidInputError
from .._scalars import check_choice
from .._stored import Stored, stored
from .._tables.names import plain
from ._noise import NoiseModel, PacketSampling, RelativeError, check_noise
from ._topology import is_finite

COUNTER = RelativeError(0.05)


@stored("sensor", "observe noise cost")
@dataclass(frozen=True)
class Sensor(Stored):
    """A kind of station, for the `kinds` of `station_design`.

    Args:
        observe: `"total"`, `"destination"` or `"od"`, as for `Network.monitors`.
        noise: As for `Network.monitors`.
        cost: The price of one such station. A site's own cost comes on top.
    """

    observe: str = "total"
    noise: NoiseModel | None = COUNTER
    cost: float | None = None

    def __post_init__(self) -> None:
        check_choice("observe", self.observe, ("od", "destination", "total"))
        if self.noise is not None:
            check_noise(self.noise)
        if self.cost is not None and not (is_finite(self.cost) and self.cost >= 0):
            raise InvalidInputError(
                f"A sensor's cost is a finite number, zero or more, not {self.cost!r}."
            )
        self._set(cost=plain(self.cost))


def as_kept(sensor: Sensor) -> Sensor:
    """What monitors remember of their sensor.

    A noise model of the user's may change, or may not pickle, so only its variances are kept.
    """
    if type(sensor.noise) in (PacketSampling, RelativeError):
        return sensor
    return Sensor(sensor.observe, None, sensor.cost)
