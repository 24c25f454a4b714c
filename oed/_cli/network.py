"""From a network's files and the options to a design."""

from argparse import Namespace
from collections.abc import Callable

import numpy as np

from .. import temporal
from .._errors import InvalidInputError
from .._model.design import Design
from .._model.display import counted
from .._model.experiment import Experiment
from .._symmetric import diagonal
from .._types import Array
from ..network import Network, NoiseModel, PacketSampling, TollEvasion, read_network
from .design import bounded, budget, criterion, refuse


def network_design(args: Namespace, say: Callable[[str], None]) -> Design:
    """Read the network, say what was read, and declare its design."""
    _check(args)
    noise, spend = _noise(args), budget(args)
    network = _read(args)
    sizes = {"node": network.nodes, "link": network.links, "flow": network.pairs}
    read = [counted(len(items), noun) for noun, items in sizes.items()]
    if network.periods:
        averaged = "" if args.time in ("independent", "ar1") else " (averaged)"
        read.append(counted(len(network.periods), "period") + averaged)
    if (network.volumes == 1).all():
        read.append("each flow of volume 1")
    say(f"{args.file}: {', '.join(read)}")

    model = args.observe or "od", args.at or "links", noise
    known, Q = _prior(args, network), _variances(network, args.drift or 0.025)
    if args.time is None:
        goal = criterion(args, network.pairs)
        design = Design(network.monitors(*model), goal, prior=known, **spend)
    elif args.time == "steady-state":
        design = temporal.steady_state(network.monitors(*model), Q, **spend)
    else:
        periods = network.monitors_by_period(*model)
        goal, prior = criterion(args, network.pairs, len(periods)), [known] * len(periods)
        if args.time == "independent":
            design = temporal.independent(periods, goal, prior=prior, **spend)
        else:
            P = 0.5 if args.persistence is None else args.persistence
            design = temporal.ar1(periods, P, Q, goal, prior=prior, **spend)
    return bounded(design, args)


def _check(args: Namespace) -> None:
    if args.noise != "toll":
        refuse(args, ["evasion_rate", "checks"], "needs --noise toll")
    if args.noise != "sampling":
        refuse(args, ["sampling_rate"], "needs --noise sampling")
    if not args.link_counts:
        refuse(args, ["count_variance"], "needs --link-counts")
    if args.time != "ar1":
        refuse(args, ["persistence"], "needs --time ar1")
    if args.time not in ("ar1", "steady-state"):
        refuse(args, ["drift"], "needs --time ar1 or --time steady-state")
    if args.time not in ("ar1", "independent"):
        refuse(args, ["periods"], "needs --time independent or --time ar1")
    if args.time == "steady-state":
        unused = ["criterion", "target", "link_counts", "known_to"]
        refuse(args, unused, "does not go with --time steady-state")


def _read(args: Namespace) -> Network:
    network = read_network(
        args.file,
        args.demands[0] if args.demands and len(args.demands) == 1 else args.demands,
        weight=None if args.hops else args.weight or ...,
        directed=args.directed if args.directed or args.undirected else None,
        positions=args.positions,
        encoding=args.encoding,
        decimal=args.decimal,
        routing=args.routing or "ecmp",
        access_links=args.access_links,
    )
    if args.time in ("independent", "ar1") and not network.periods:
        raise InvalidInputError(
            f"--time {args.time} needs periods. Give --demands a file with a time column, or a "
            "file for each period."
        )
    return network.merge_periods(args.periods) if args.periods else network


def _noise(args: Namespace) -> NoiseModel | None:
    if args.noise == "toll":
        return TollEvasion(args.evasion_rate or 0.05, args.checks or 100)
    return PacketSampling(args.sampling_rate or 0.001) if args.noise == "sampling" else None


def _prior(args: Namespace, network: Network) -> list[Experiment]:
    """What is known at no cost."""
    known = [network.link_counts(args.count_variance or 1.0)] if args.link_counts else []
    if args.known_to:
        each = diagonal(np.ones(len(network.pairs)))
        known.append(Experiment(each, _variances(network, args.known_to), name="known flows"))
    return known


def _variances(network: Network, share: float) -> Array:
    """For each flow, the variance of an error that is this share of its mean volume."""
    means = network.volumes.reshape(len(network.pairs), -1).mean(axis=1)
    variances: Array = (share * means) ** 2
    return variances
