"""From a network's files and the options to a design."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

from scipy import sparse

from .. import robust, temporal
from .._candidates.candidates import Candidates
from .._candidates.experiment import Experiment
from .._design.design import Design
from .._errors import InvalidInputError
from .._readers.names import Pair
from .._stored import unwrap
from .._tables.display import counted
from ..network import (
    Network,
    NoiseModel,
    PacketSampling,
    RelativeError,
    Sensor,
    Sites,
    TollEvasion,
    packet_budget,
    read_sites,
    read_targets,
    station_design,
)
from ..network._demands import mean_volumes
from ..network._monitors import monitor_lists
from ..network._source import monitors_of
from ..network._station_design import flow_criterion
from .arguments import UsageError, refuse
from .design import bounded, budget, criterion_letter, place, spelling
from .network_files import NetworkFiles, RelativeErrors, network_sizes


def network_design(args: Namespace, say: Callable[[str], None]) -> Design:
    """Read the network, say what was read, and declare its design."""
    _check(args)
    files = NetworkFiles(args)
    network = _in_periods(args, files.network())
    say(f"{args.file}: {_summary(args, network)}")
    known = _Known(files.relative_errors(network), _target(args, network, files))
    sites = _sites(args, network, files, say)
    files.headings.check_used()
    if wants_stations(args) and args.time is None:
        nominal = station_design(
            network,
            args.monitors,
            prior=_prior(args, network, known),
            sites=sites,
            budget=args.budget,
            target=known.target,
            connectors=not args.roads_only,
            at=args.at or "links",
            criterion=criterion_letter(args),
            **_sensors(args),
        )
        nominal = _within_packets(args, nominal)
        declare = partial(_same_sites, args, nominal)
    else:
        nominal, declare = _spread(args, network, known), partial(_spread, args)
    if not (args.failures or args.scenarios):
        return nominal
    scenarios = _scenarios(args, network, known, declare)
    say(f"{counted(len(scenarios), 'scenario')}")
    # Each scenario's own best stations would take a search of their own.
    rule = args.robust or ("minimax" if nominal.integer else "maximin")
    if rule == "bayesian":
        return robust.bayesian(scenarios)
    return robust.maximin(scenarios, relative=rule == "maximin")


class _Known(NamedTuple):
    """Each flow's prior uncertainty, and the flows that matter. None stands for none, and all."""

    errors: RelativeErrors
    target: list[Pair] | None


def _scenarios(
    args: Namespace, network: Network, known: _Known, declare: Callable[[Network, _Known], Design]
) -> dict[str, Design]:
    """The intact network comes first, so that the map and the report have all the links."""
    demands = network.by_period() if args.scenarios else {"": network}
    wanted = set(compress(network.pairs, network.select(known.target).sum(axis=1)))
    roads_only, designs = args.roads_only, {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # said once already
        for period, whole in demands.items():
            failures = whole.failures() if args.failures else {}
            name = f"{period} intact".strip() if args.failures else str(period)
            designs[name] = declare(whole, known)
            for (tail, head), rest in failures.items():
                seen = set(rest.pairs) - set(rest.off_road_pairs if roads_only else ())
                if target := [pair for pair in rest.pairs if pair in wanted and pair in seen]:
                    left = known._replace(target=known.target and target)
                    designs[f"{period} {tail}–{head} down".strip()] = declare(rest, left)
    return designs


def _same_sites(args: Namespace, nominal: Design, network: Network, known: _Known) -> Design:
    """A station on a link that is down sees nothing, but still counts and costs."""
    source, connectors = monitors_of(unwrap(nominal).candidates), not args.roads_only
    assert source is not None
    sites = source.sites or Sites()
    if source.at == "links":
        links = set(network.links)
        sites = replace(sites, existing=[s for s in sites.existing if source.split(s)[0] in links])
    sensors = _kinds(args) or Sensor(args.observe or "od", _noise(args))
    (monitors,) = monitor_lists(unwrap(network), sensors, source.at, connectors, sites)
    names, present = list(nominal.candidates.names), set(monitors.names)
    if down := [name for name in names if name not in present]:
        nothing = sparse.csr_array((len(down), len(monitors.parameters)))
        monitors += Candidates.from_rows(nothing, names=down)
    goal = flow_criterion(network, criterion_letter(args), known.target, connectors)
    prior = _prior(args, network, known)
    design = Design(monitors.loc[names], goal, prior=prior, total=nominal.total, integer=True)
    return design.subject_to(nominal.constraints)


def _spread(args: Namespace, network: Network, given: _Known) -> Design:
    """The design that spreads effort over the monitors, and perhaps over periods."""
    noise, spend, letter = _noise(args), budget(args), criterion_letter(args)
    if args.packets and not spend.get("integer"):
        spend = {"total": None}
    observe, at, connectors = args.observe or "od", args.at or "links", not args.roads_only
    known, target = _prior(args, network, given), given.target
    by_period = args.time in ("independent", "ar1")
    positions = range(len(network.periods)) if by_period else [None]
    periods = monitor_lists(
        unwrap(network), Sensor(observe, noise), at, connectors, periods=positions
    )
    Q = ((args.drift or 0.025) * mean_volumes(network.volumes)) ** 2
    if args.time == "steady-state":
        unseen = () if connectors else network.off_road_pairs
        if unseen:
            raise InvalidInputError(
                f"--time steady-state tracks every flow, but {unseen[0]!r} crosses no road. Take "
                "such flows out of the demands, or leave out --roads-only."
            )
        return _limited(args, temporal.steady_state(periods[0], Q, **spend))
    goal = flow_criterion(network, letter, target, connectors, len(periods))
    prior = [known] * len(periods)
    if args.time is None:
        design = Design(periods[0], goal, prior=known, **spend)
    elif args.time == "independent":
        design = temporal.independent(periods, goal, prior=prior, **spend)
    else:
        P = 0.5 if args.persistence is None else args.persistence
        design = temporal.ar1(
            periods,
            P,
            Q,
            goal,
            prior=prior,
            cyclic=args.cyclic,
            stationary=args.stationary,
            **spend,
        )
    return _limited(args, design)


def _limited(args: Namespace, design: Design) -> Design:
    return _within_packets(args, bounded(design, args))


def _within_packets(args: Namespace, design: Design) -> Design:
    return design.subject_to(packet_budget(design, args.packets)) if args.packets else design


def wants_stations(args: Namespace) -> bool:
    return bool(args.monitors or args.sites or args.kind)


def _summary(args: Namespace, network: Network) -> str:
    read = network_sizes(network)
    if args.roads_only and not network.zones:
        read.append("no zones (so every link is a road)")
    if network.periods:
        averaged = "" if args.time in ("independent", "ar1") or args.scenarios else " (averaged)"
        read.append(counted(len(network.periods), "period") + averaged)
    if (network.volumes == 1).all():
        read.append("each flow of volume 1")
    return ", ".join(read)


def _check(args: Namespace) -> None:
    """Refuse misplaced options, before anything is read."""
    if args.noise != "toll":
        refuse(args, ["evasion_rate", "checks"], "needs --noise toll")
    if args.noise != "sampling":
        refuse(args, ["sampling_rate", "packets_per_unit", "packets"], "needs --noise sampling")
    if args.packets:
        refuse(args, ["total", "round"], "does not go with --packets, which sets the total")
    if args.noise != "relative":
        refuse(args, ["relative_error"], "needs --noise relative")
    if args.kind:
        refuse(args, ["observe", "noise"], "does not go with --kind, which says it for each kind")
    if args.sites is None and args.kind is None:
        refuse(args, ["budget"], "needs --sites, with a column 'cost', or --kind")
    else:
        option = "--kind" if args.sites is None else "--sites"
        if not (args.monitors or args.budget):
            raise UsageError(f"{option} needs --stations, --budget or both.")
        refuse(args, ["time", "runs", "round", "total", "max_weight"], f"does not go with {option}")
    if not (args.failures or args.scenarios):
        refuse(args, ["robust"], "needs --failures or --scenarios")
    if args.scenarios:
        refuse(args, ["time"], "does not go with --scenarios, which takes each period alone")
    if not args.link_counts:
        refuse(args, ["count_variance"], "needs --link-counts")
    if args.time != "ar1":
        refuse(args, ["persistence", "cyclic", "stationary"], "needs --time ar1")
    if args.time not in ("ar1", "steady-state"):
        refuse(args, ["drift"], "needs --time ar1 or --time steady-state")
    if args.time not in ("ar1", "independent") and not args.scenarios:
        refuse(args, ["periods"], "needs --time independent or --time ar1, or --scenarios")
    if args.time == "steady-state":
        unused = ["criterion", "target", "target_file", "link_counts", "known_to", "known_to_file"]
        refuse(args, unused, "does not go with --time steady-state")
    budget(args)
    criterion_letter(args)


def _in_periods(args: Namespace, network: Network) -> Network:
    if (args.time in ("independent", "ar1") or args.scenarios) and not network.periods:
        option = "--scenarios" if args.scenarios else f"--time {args.time}"
        raise InvalidInputError(
            f"{option} needs periods. Give --demands a file with a time column, or a "
            "file for each period."
        )
    return network.merge_periods(args.periods) if args.periods else network


def _noise(args: Namespace) -> NoiseModel | None:
    if args.noise == "relative":
        return RelativeError(args.relative_error or 0.05)
    if args.noise == "toll":
        return TollEvasion(args.evasion_rate or 0.05, args.checks or 100)
    if args.noise == "sampling":
        return PacketSampling(args.sampling_rate or 0.001, args.packets_per_unit or 1.0)
    return None


def _kinds(args: Namespace) -> dict[str, Sensor]:
    kinds = {}
    for name, observe, error, cost in args.kind or ():
        if name in kinds:
            raise UsageError(f"--kind {name} is given twice.")
        kinds[name] = Sensor(observe, RelativeError(error), cost)
    return kinds


def _sensors(args: Namespace) -> dict[str, Any]:
    """The keywords that tell `station_design` what a station reads."""
    if args.kind:
        return {"kinds": _kinds(args)}
    return {"observe": args.observe or "od", "noise": _noise(args)}


def _prior(args: Namespace, network: Network, known: _Known) -> list[Experiment]:
    """What is known at no cost."""
    counts = [network.link_counts(args.count_variance or 1.0)] if args.link_counts else []
    errors = known.errors
    if isinstance(errors, dict):  # a failure may have cut some pairs off
        errors = {pair: errors[pair] for pair in network.pairs}
    return counts if errors is None else [*counts, network.prior(errors)]


def _target(args: Namespace, network: Network, files: NetworkFiles) -> list[Pair] | None:
    """The flows that --target and --target-file name; None for all."""
    pairs: list[Pair] = []
    if args.target:
        known: list[Pair] = list(network.pairs)
        known += dict.fromkeys(p for o, d in network.pairs for p in ((o, None), (None, d)))
        typed = (tuple("*" if end is None else end for end in pair) for pair in known)
        places = {spelling(pair): number for number, pair in enumerate(typed)}
        pairs += [known[place(name, places)] for name in args.target]
    if args.target_file is not None:
        pairs += read_targets(args.target_file, network, **files.options)
    return pairs or None


def _sites(
    args: Namespace, network: Network, files: NetworkFiles, say: Callable[[str], None]
) -> Sites | None:
    if args.sites is None:
        return None
    at = args.at or "links"
    sites = read_sites(args.sites, network, at=at, decimal=args.decimal, **files.options)
    others = "eligible" if sites.eligible is None else "not eligible"
    say(f"{args.sites}: {sites}; the {at} that it does not list are {others}")
    return sites
