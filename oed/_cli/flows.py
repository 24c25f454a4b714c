"""`oed flows`: from a network's files and its counts to the flows."""

from argparse import Namespace

from .._candidates.experiment import Experiment
from .._errors import InvalidInputError
from .._stored import unwrap
from .._tables.display import counted
from ..network import (
    Counts,
    Network,
    PacketSampling,
    Readings,
    RelativeError,
    read_counts,
    read_samples,
)
from ..network._residuals import worst_residuals
from ..network._writing import FORMS, check_form
from .arguments import UsageError, refuse
from .network_files import NetworkFiles, network_sizes
from .output import Output

_KNOWN_TO = 0.5
_COUNT_ERROR = 0.05


def flows(args: Namespace) -> None:
    """Estimate the flows, and print how well they fit the readings."""
    kind = args.prior or ("history" if args.cycle else "demands")
    _check(args, kind)
    output = Output(args, output=(*FORMS, "json"))
    files = NetworkFiles(args)
    network = files.network()
    sizes = network_sizes(network)
    sizes += [counted(len(network.periods), "period")] if network.periods else []
    output.say(f"{args.file}: {', '.join(sizes)}")
    if kind != "gravity" and not args.demands and (network.volumes == 1).all():
        raise InvalidInputError(
            "The counts need flows to start from. Give --demands, or --prior gravity."
        )
    counts, samples = _readings(args, network, files, output)
    file = output.files.get("output")
    if file is not None and file.form in FORMS:
        periods = (samples[0] if counts is None else counts).periods
        check_form(file.name, file.form, unwrap(network), len(periods))
    if kind == "gravity":
        assert counts is not None
        network = network.gravity(counts)
    prior = _prior(args, kind, network, files, output)
    files.headings.check_used()

    estimate = network.estimate(
        counts,
        prior=prior,
        noise=RelativeError(args.relative_error or _COUNT_ERROR),
        samples=samples or None,
        nonnegative=not args.allow_negative,
        filter=args.filter,
        reassign=args.reassign or 0,
    )
    if file is not None and not args.access_links:
        output.say(f"{file.name} gets no trips within a zone, since they take no link.")
    output.deliver(estimate, f"{estimate}\n\n{worst_residuals(estimate.residuals()).text()}")


def _check(args: Namespace, kind: str) -> None:
    if not (args.counts or args.samples):
        raise UsageError("Give --counts, --samples or both. See `oed flows --help`.")
    if not args.counts:
        refuse(args, ["relative_error"], "needs --counts; a sample has its own error")
        if kind == "gravity":
            raise UsageError("--prior gravity needs --counts.")
    if not args.samples:
        refuse(args, ["sampling_rate", "packets_per_unit", "unlisted"], "needs --samples")
    if args.sampling_rate and not args.packets_per_unit:
        raise UsageError("--sampling-rate needs --packets-per-unit: 1 if the volumes are packets.")
    if kind == "history":
        errors = ["known_to", "known_to_file", "origin_error", "destination_error"]
        refuse(args, errors, "does not go with --prior history, which learns the errors")
    else:
        refuse(args, ["cycle"], "needs --prior history")
    if args.routing != "equilibrium":
        refuse(args, ["reassign"], "needs --routing equilibrium")


def _readings(
    args: Namespace, network: Network, files: NetworkFiles, output: Output
) -> tuple[Counts | None, list[Readings]]:
    counts, samples = None, []
    if args.counts:
        counts = read_counts(args.counts, network, decimal=args.decimal, **files.options)
        periods = f" in {counted(len(counts.periods), 'period')}" if counts.periods else ""
        error = f"each good to {100 * (args.relative_error or _COUNT_ERROR):g}%"
        output.say(f"{args.counts}: counts on {counted(len(counts), 'link')}{periods}, {error}")
    options = {
        "noise": PacketSampling(args.sampling_rate) if args.sampling_rate else None,
        "packets_per_unit": args.packets_per_unit,
        "unlisted": args.unlisted,
    }
    for path in args.samples or ():
        samples.append(
            read_samples(path, network, decimal=args.decimal, **options, **files.options)
        )
        output.say(f"{path}: {counted(len(samples[-1]), 'reading')}")
    return counts, samples


def _prior(
    args: Namespace, kind: str, network: Network, files: NetworkFiles, output: Output
) -> Experiment:
    if kind == "history":
        return network.prior_from_history(args.cycle or 1)
    errors = files.relative_errors(network)
    if errors is None:
        output.say(f"Each flow is taken to be known to {_KNOWN_TO:.0%}. --known-to changes that.")
    return network.prior(
        _KNOWN_TO if errors is None else errors,
        origins=args.origin_error or 0,
        destinations=args.destination_error or 0,
    )
