"""How many packets a plan samples, and a budget for them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._candidates.experiments import Experiments
from .._candidates.periods import period_numbers, periods_of
from .._design.design import Design
from .._design.recovery import Result
from .._design.weights import LinearConstraint
from .._errors import InvalidInputError
from .._scalars import as_positive
from .._stored import unwrap
from .._tables.display import amount
from .._tables.results import Column
from .._types import Array, Sparse
from ._noise import PacketSampling
from ._source import MonitorSource, monitors_of


class Sampling(NamedTuple):
    """For each monitor with a weight of 1: the fraction of packets sampled, and their number.

    Both are 0 for a sensor that does not sample, and NaN for an experiment from elsewhere.
    """

    rates: Array
    packets: Array


def packet_budget(design: Design, packets: float) -> list[LinearConstraint]:
    """The constraints under which a design samples at most so many packets in each period.

    The first is the budget, at the volumes for which the monitors were made: by default, the mean
    over a network's periods. A second, where it is needed, keeps each monitor from sampling more
    than every packet.

    Args:
        design: One on monitors with `PacketSampling`. Unless it is in whole runs, it must have
            `total=None`, so that the budget sets the size of the weights.
        packets: The most that all monitors together may sample.
    """
    packets = as_positive(packets, "packets must be a positive number")
    if not isinstance(design, Design):
        raise InvalidInputError(f"packet_budget takes a Design, not a {type(design).__name__}.")
    if unwrap(design).scenarios:
        raise InvalidInputError(
            "Each scenario has its own traffic. Give each its packet_budget before you combine "
            "them, and the plan keeps all of those."
        )
    candidates = unwrap(design).candidates
    sampling = _sampling(candidates, np.arange(len(candidates)))
    if sampling is None:
        raise InvalidInputError(
            "A budget of packets needs a network's monitors with noise=PacketSampling(...)."
        )
    if (unknown := np.flatnonzero(np.isnan(sampling.rates))).size:
        raise InvalidInputError(
            f"The packets of {candidates.names[unknown[0]]!r} cannot be counted, since it is not "
            "from the same call of network.monitors as the first candidate. Put what is known "
            "at no cost in the prior."
        )
    if design.total is not None and not design.integer:
        raise InvalidInputError(
            f"The weights of this design add up to {design.total:g}, whatever the budget. Give "
            "the design total=None."
        )
    monitors = np.arange(len(candidates))
    periods = period_numbers(candidates) if periods_of(candidates) else np.zeros_like(monitors)
    spent = sparse.csr_array((sampling.packets, (periods, monitors)))
    by_period: Sparse = spent if periods.any() else sampling.packets
    limits: list[LinearConstraint] = [by_period @ design.w <= packets]
    is_light = sampling.packets < packets * sampling.rates  # the budget would buy every packet
    if is_light.any():
        # A monitor that sees no traffic would take any weight, for nothing.
        most = (sampling.packets[is_light] > 0) / sampling.rates[is_light]
        limits.append(design.w[is_light] <= most)
    return limits


def sampling_facts(result: Result) -> list[tuple[str, str]]:
    """The packets that a plan samples, if it does."""
    candidates = result.design.candidates
    sampling, source = _sampling(candidates, result.used), monitors_of(candidates)
    if sampling is None or source is None or np.isnan(sampling.packets).any():
        return []
    periods = len(periods_of(candidates))
    sampled = amount(float(sampling.packets @ result.weights[result.used]) / (periods or 1))
    text = f"{sampled} sampled in a period{' on average' * (periods > 1)}"
    noises = [sensor.noise for sensor in source.sensors]
    if any(isinstance(noise, PacketSampling) and noise.packets_per_unit == 1 for noise in noises):
        text += ", if the volumes are numbers of packets"
    return [("packets", text)]


def rate_columns(result: Result, positions: Array) -> list[Column]:
    """Each monitor's rate as "1 in N", if any samples. A file holds the number N."""
    sampling = _sampling(result.design.candidates, positions)
    if sampling is None:
        return []
    rates = (sampling.rates * result.weights[positions]).tolist()
    intervals = [1 / rate if rate > 0 else None for rate in rates]
    return [Column("one_in", intervals, _one_in, "rate")]


def _one_in(interval: float) -> str:
    if interval < 0.9995:
        return "more than all"
    return f"1 in {interval:,.0f}" if 99.95 <= interval < 1e12 else f"1 in {interval:.3g}"


def _sampling(candidates: Experiments, positions: Array) -> Sampling | None:
    """That of some candidates. None if the monitors do not sample packets."""
    found = Sampling(np.full(len(positions), math.nan), np.full(len(positions), math.nan))
    start, samples = 0, False
    for monitors in periods_of(candidates) or [candidates]:
        source = monitors_of(monitors)
        own = np.flatnonzero((start <= positions) & (positions < start + len(monitors)))
        if source is not None and any(isinstance(s.noise, PacketSampling) for s in source.sensors):
            part = _in_period(monitors, source, positions[own] - start)
            found.rates[own], found.packets[own] = part
            samples = True
        start += len(monitors)
    return found if samples else None


def _in_period(monitors: Experiments, source: MonitorSource, positions: Array) -> Sampling:
    network, period = source.network, source.period
    stack = monitors.stack
    variances = np.bincount(stack.owners, stack.variances, len(stack))[positions]
    places, kinds = source.locate([monitors.names[position] for position in positions.tolist()])
    rates, packets = np.where(places < 0, math.nan, np.zeros((2, len(places))))
    for kind, sensor in enumerate(source.sensors):
        own = np.flatnonzero((kinds == kind) & (places >= 0))
        if not isinstance(sensor.noise, PacketSampling) or not own.size:
            continue
        scale = sensor.noise.rate * sensor.noise.packets_per_unit
        # Joined lists keep the source of the first, whose rate need not be that of the others.
        stated = source.loads(kind, network.noise_volumes(period))[places[own]] / scale
        agrees = np.isclose(variances[own], stated, rtol=1e-9, atol=0)
        loads = source.loads(kind, network.volumes_in(period))[places[own]]
        rates[own] = np.where(agrees, sensor.noise.rate, math.nan)
        packets[own] = np.where(agrees, loads * scale, math.nan)
    return Sampling(rates, packets)
