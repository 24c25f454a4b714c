"""`oed fit`, and the earlier stages that `oed plan` and `oed judge` go on from."""

import os
from argparse import Namespace
from collections.abc import Sequence

from .._design.design import Design
from .._design.stages.after import with_blocks_apart
from .._design.stages.responses import RUN
from .._errors import InvalidInputError
from .._inference.result import Estimate
from .._regions.region import Region
from .._types import Frame
from .arguments import UsageError
from .runs import RunTable
from .study import Study


def fit(args: Namespace) -> None:
    study = Study(args)
    response = study.settings.response
    if response is None:
        raise UsageError("say which column was measured, as in --response yield.")
    paths = [*study.settings.made, *args.files]
    region = study.region(study.table(paths[0]))
    made = read_stages(study, paths, region, response)
    study.require_strata(made, paths[0])
    sizes = study.adopt_blocks(made, region)
    design = study.design(region, None if sizes else len(made.frame), sizes)
    estimate = design.fit(made.frame, response)
    study.output.deliver(estimate, str(estimate))


def following(
    design: Design, made: RunTable, response: str | None
) -> tuple[Design, Estimate | None]:
    """The design for further runs; and the fit that it rests on, if there is a response."""
    if response is None:
        return design.after(made.frame), None
    estimate = design.fit(made.frame, response)
    return design.after(estimate), estimate


def read_stages(
    study: Study, paths: Sequence[str], region: Region, response: str | None
) -> RunTable:
    """The runs of all the files. Blocks of different files stay apart, whatever their labels."""
    import pandas

    files = {os.path.realpath(os.path.expanduser(path)): path for path in paths}
    frames: dict[str, Frame] = {}
    has_whole_plots = False
    for path in files.values():
        frame, is_split = study.runs(study.table(path), region, response, as_stage=True)
        has_whole_plots |= is_split
        for other, earlier in frames.items():
            _require_other_runs(path, frame, other, earlier, response)
        frames[path] = with_blocks_apart(frame, list(frames.values()), study.stratum_names)
    for name in study.stratum_names:
        lacking = [path for path, frame in frames.items() if name not in frame]
        if 0 < len(lacking) < len(frames):
            raise InvalidInputError(
                f"{lacking[0]}: there is no column {name!r}, as the other runs have."
            )
    joined = pandas.concat(frames.values())
    if (joined["runs"] == 1).all():
        joined = joined.drop(columns="runs")
    return RunTable(joined, has_whole_plots)


def _require_other_runs(
    path: str, frame: Frame, other: str, earlier: Frame, response: str | None
) -> None:
    """One sheet may have been pasted below another. Without responses, it may be a replicate."""
    shared = [name for name in frame if name in earlier]
    if RUN not in shared or (response is None and len(frame) == len(earlier)):
        return
    repeated = frame[shared].dropna().merge(earlier[shared].dropna())
    if 2 * len(repeated) > min(len(frame), len(earlier)):
        raise InvalidInputError(
            f"{path}: {len(repeated)} of its runs are in {other} too, and would count twice. Give "
            "each run once."
        )
