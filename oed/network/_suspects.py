"""The warnings of an estimate: counts that look wrong, and a prior that is too tight."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import warn
from .._inference.innovations import excess
from .._tables.display import amount, counted
from .._types import Array
from ._campaign import Campaign
from ._routed import RoutedNetwork

_NAMED = 3


class Findings(NamedTuple):
    """The tests of one period.

    Attributes:
        widening: The factor by which the typical reading would widen the prior.
        suspects: By reading, its distance in standard deviations from what the others predict.
    """

    chi_square: float
    degrees_of_freedom: int
    widening: float
    suspects: dict[int, float]


def warn_of(
    findings: Sequence[Findings], campaign: Campaign, network: RoutedNetwork, is_seen: Array
) -> None:
    unrouted = np.flatnonzero(~is_seen & (campaign.values > 0).any(axis=1))
    if unrouted.size:
        named = [campaign.label(reading, network) for reading in unrouted[:_NAMED]]
        warn(
            f"No flow is routed past {counted(len(unrouted), 'reading')} with traffic, so the "
            f"estimate cannot use {_listed(named, len(unrouted))}. Check the routing."
        )
    _warn_of_suspects(findings, campaign, network)
    chi_squares = [own.chi_square - sum(d**2 for d in own.suspects.values()) for own in findings]
    degrees = [own.degrees_of_freedom - len(own.suspects) for own in findings]
    widenings = [own.widening for own in findings]
    factor = excess(np.array(chi_squares), np.array(degrees), np.array(widenings))
    if factor is not None:
        times = f"{factor:.1f}" if factor < 10 else f"{factor:,.0f}"
        warn(
            f"The prior is too tight: the readings lie about {times} times as far from it as it "
            "allows, so the standard errors are too small. Widen the prior, unless the noise is "
            "understated, the units differ or the routes are wrong."
        )


def _warn_of_suspects(
    findings: Sequence[Findings], campaign: Campaign, network: RoutedNetwork
) -> None:
    found = [
        (abs(distance), distance, reading, period)
        for period, own in enumerate(findings)
        for reading, distance in own.suspects.items()
    ]
    worst: dict[int, tuple[float, int]] = {}
    for _, distance, reading, period in sorted(found, reverse=True):
        worst.setdefault(reading, (distance, period))
    named = []
    for reading, (distance, period) in list(worst.items())[:_NAMED]:
        when = f" in period {campaign.periods[period]}" if campaign.periods else ""
        others = sum(reading in own.suspects for own in findings) - 1
        named.append(
            f"{campaign.label(reading, network)}, {amount(campaign.values[reading, period])}"
            f"{when}, is {abs(distance):,.0f} standard deviations too "
            + ("high" if distance > 0 else "low")
            + (f", and is off in {counted(others, 'more period')}" if others else "")
        )
    if named:
        warn(
            f"By the prior and the other readings, {_listed(named, len(worst), '; ')}. The "
            "estimate uses every count. Unless the traffic really changed so much, make a faulty "
            "one a gap (NaN)."
        )


def _listed(named: list[str], count: int, separator: str = ", ") -> str:
    more = [f"and {count - len(named):,} more"] if count > len(named) else []
    return separator.join([*named, *more])
