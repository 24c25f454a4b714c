"""The options that every design shares: criterion, target, runs and bounds."""

from argparse import Namespace
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
from scipy import sparse

from .._criteria import Criterion
from .._criteria.traits import TARGETED
from .._design.design import Design
from .._errors import InvalidInputError
from .arguments import refuse


def budget(args: Namespace) -> dict[str, Any]:
    """`Design`'s keywords `total` and `integer`."""
    if args.monitors:
        refuse(args, ["runs", "round", "total", "max_weight"], "does not go with --monitors")
        return {"total": args.monitors, "integer": True}
    if args.runs:
        refuse(args, ["total"], "does not go with --runs, which is the total")
        return {"total": args.runs, "integer": True}
    return {"total": args.total or 1.0}


def criterion_letter(args: Namespace) -> str:
    """The criterion's letter, checked against any target."""
    letter: str = args.criterion or "A"
    if letter not in TARGETED:
        reason = f"goes with the criteria A, D and E, not with {letter}"
        refuse(args, ["target", "target_file"], reason)
    return letter


def criterion(args: Namespace, parameters: Sequence[object]) -> Criterion | str:
    """The criterion, on the parameters that --target names."""
    letter = criterion_letter(args)
    if not args.target:
        return letter
    places = {spelling(name): number for number, name in enumerate(parameters)}
    rows = list(dict.fromkeys(place(name, places) for name in args.target))
    entries = np.ones(len(rows)), (rows, np.arange(len(rows)))
    return TARGETED[letter](sparse.csr_array(entries, (len(parameters), len(rows))))


def bounded(design: Design, args: Namespace) -> Design:
    """The design with the limit on each weight, if there is one."""
    most = 1 if args.monitors else args.max_weight
    if most is None:
        return design
    if most * len(design.candidates) < (design.total or 0) * (1 - 1e-12):
        option = "--monitors" if args.max_weight is None else "--max-weight"
        raise InvalidInputError(
            f"{len(design.candidates):,} candidates with at most {most:g} each cannot reach a "
            f"total of {design.total:g}. Change {option}."
        )
    return design.subject_to(design.w <= most)


def spelling(parameter: object) -> str:
    """A parameter as it is typed."""
    return "->".join(map(str, parameter)) if isinstance(parameter, tuple) else str(parameter)


def place(name: str, places: dict[str, int]) -> int:
    """Where a typed name stands among the spellings."""
    for typed in (name, "->".join(end.strip() for end in name.replace("→", "->").split("->"))):
        if typed in places:
            return places[typed]
    near = get_close_matches(name, list(places)[:5000]) or list(places)[:5]
    raise InvalidInputError(
        f"--target: there is no parameter {name!r}. There are {', '.join(map(repr, near))}"
        f"{', and others' if len(places) > len(near) else ''}."
    )
