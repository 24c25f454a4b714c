"""`oed compare`: the design in each file through several solvers."""

import os
from argparse import Namespace

from .._design.comparing.compare import TIME_LIMIT, compare
from .._design.design import Design
from .._errors import OEDError, SolverError
from .arguments import UsageError, refuse
from .candidates import candidate_design
from .common_options import candidate_options
from .network import network_design
from .network_options import network_options
from .options import given
from .output import Output


def compare_files(args: Namespace) -> None:
    refuse(args, ["round"], "does not go with `oed compare`; --runs does")
    names = args.solvers and [name for text in args.solvers for name in text.split(",") if name]
    if names == []:
        raise UsageError("--solvers names no solver.")
    output = Output(args)
    designs = _designs(args, output)
    limit = args.time_limit or TIME_LIMIT
    output.say(f"Solving, for at most {limit:g} s with each solver…")
    options = {"tol": args.tol, "time_limit": limit, "progress": output.progress}
    try:
        comparison = compare(designs, names, args.repeats or 1, args.isolate, **options)
    except KeyboardInterrupt as interrupt:
        finished = getattr(interrupt, "comparison", None)
        if finished is None:
            raise
        comparison, output.interrupted = finished, True
    output.deliver(comparison, str(comparison))
    if all(row.solution is None for row in comparison):
        raise SolverError("no solver found a design. Try --solvers auto.")


def _designs(args: Namespace, output: Output) -> Design | dict[str, Design]:
    """All are read before any is solved. Several are named after their files."""
    if len(args.files) == 1:
        return _design(args, args.files[0], output)
    designs = {}
    for file in args.files:
        if file in designs:
            raise UsageError(f"{file} is given twice. Use --repeats to run it more often.")
        try:
            designs[file] = _design(args, file, output)
        except OEDError as error:
            if file not in str(error):
                error.args = (f"{file}: {error}",)
            raise
    return designs


def _design(args: Namespace, file: str, output: Output) -> Design:
    own = Namespace(**vars(args), file=file)
    declare = network_design if _is_network(own) else candidate_design
    return declare(own, output.say)


def _is_network(args: Namespace) -> bool:
    """Told by the options, or else by the file."""
    from .._readers.formats import Reader

    network, candidates = given(args, network_options), given(args, candidate_options)
    if network and candidates:
        raise UsageError(f"{network[0]} is for a network, but {candidates[0]} for candidates.")
    if network or candidates or args.budget:
        return bool(network)
    if os.path.exists(args.file) and not os.path.isfile(args.file):  # a pipe can be read only once
        return os.path.isdir(args.file)
    return Reader(args.encoding, sheet=args.sheet).holds_network(args.file)
