"""The design for further runs, once some have been made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._candidates.experiments import Experiments
from ..._candidates.joining import join
from ..._candidates.knowledge import Knowledge
from ..._candidates.relinearising import relinearised
from ..._checks import is_pandas
from ..._criteria.traits import basis_of
from ..._errors import InvalidInputError, warn
from ..._frozen import changed
from ..._inference.result import Estimate, fitted
from ..._tables.amounts import amounts_in
from ..._tables.names import preview
from ..._tables.settings import read_table
from ..._types import Array, Frame
from ..arguments import warn_of_ignored_blocks
from ..blocks import BLOCK, Blocks
from ..recovery import result_in
from ..resizing import numbered_on, relabelled
from ..run_sheet import run_sheet
from ..specification import Specification
from ..units import headings_in
from .earlier import held_by
from .responses import Sheet, experiments_in, responses_in, run_numbers
from .retargeting import retargeted

_EXACT = 1e-9  # of the responses


def after(design: Specification, made: Any) -> Specification:
    """All that lies behind `Design.after`."""
    design = design.unrestricted("after")
    fit = made if isinstance(made, Estimate) else None
    stage = _Stage(_sheet(design, made), fit)
    further = stage.of(design, is_fitted=True)
    given = fit and fitted(fit)
    if given and further.nominal.earlier_runs < given.runs * (1 - 1e-9):
        raise InvalidInputError(
            "The fit also rests on earlier runs, which this design does not have. Call `after` on "
            "the design that was fitted, or fit one table of all the runs."
        )
    return further


class _Stage(NamedTuple):
    """The runs that were made, and what was learnt from them."""

    sheet: Sheet
    fit: Estimate | None

    def of(self, design: Specification, *, is_fitted: bool) -> Specification:
        """`is_fitted` says whether the fit is of this design's model."""

        def convert(part: Specification) -> Specification:
            is_scenario = part in design.scenarios.values()
            is_same_model = part.nominal.candidates is design.nominal.candidates
            return self.of(part, is_fitted=is_fitted and (is_scenario or is_same_model))

        further = design.with_parts(convert)
        if design.scenarios:
            first = further.nominal
            return replace(further, strata=first.strata, first_run=first.first_run)
        further = _with_runs(further, self.sheet)
        if self.fit is not None and further.strata is not None:
            each = (_with_ratio(blocks, self.fit.variance_ratios) for blocks in further.strata)
            further = replace(further, strata=replace(further.strata, each=tuple(each)))
        if self.fit is not None and is_fitted:
            further = _with_estimates(further, self.fit, self.sheet.values)
        return further


def _sheet(design: Specification, made: Any) -> Sheet:
    """With the runs' numbers in a column, since a prior's index names its experiments."""
    if isinstance(made, Estimate):
        given = fitted(made)
        if given is None:
            raise InvalidInputError(
                "This estimate holds no table of runs. Give `after` the result of design.fit, or "
                "the table itself."
            )
        table, columns = given.table, given.responses
    elif result := result_in(made):
        table, columns = run_sheet(result, 0), []
    elif is_pandas(made, "DataFrame") or isinstance(made, Mapping | list):
        table, columns = read_table(made, "design.after"), []
    else:
        raise InvalidInputError(
            f"`after` takes the result of design.fit or a table of runs, not {type(made).__name__}."
        )
    values = responses_in(table, columns) if columns else np.zeros((len(table), 0))
    runs = amounts_in(table.drop(columns=columns), design.factors)
    is_made = ~np.isnan(values).all(axis=1) if columns else np.ones(len(table), bool)
    if (np.isnan(runs) & is_made).any():
        raise InvalidInputError("The number of runs is blank in some rows. Fill it in.")
    is_named = table.index.name is not None and table.index.name not in table
    return Sheet(table.reset_index(drop=not is_named), columns, values, runs, is_made & (runs > 0))


def _with_runs(design: Specification, sheet: Sheet) -> Specification:
    """With these runs in its prior, and with its own runs and blocks numbered on from them."""
    earlier = _not_in(sheet, design)
    before = None if earlier is None else earlier.settings
    table = _with_own_headings(sheet.table, design, sheet.columns)
    names = design.strata.names if design.strata else [BLOCK]
    columns = [name for name in names if name not in (*sheet.columns, *design.factors)]
    table = with_blocks_apart(table, [] if before is None else [before], columns)
    taken = {name: _labels(before, name) + _labels(table, name) for name in names}

    table = table[sheet.used].reset_index(drop=True)
    new = experiments_in(design, table.drop(columns=sheet.columns))
    known = Knowledge.measured(new.stack)._replace(counts=sheet.runs[sheet.used])
    if new.settings is not None:
        for name in new.provenance.factors:
            table[name] = new.settings[name].array
    new = replace(new, points=table, given_names=None, knowledge=known)
    prior = new if earlier is None else join([earlier, new])
    further = replace(design, prior=prior)
    warn_of_ignored_blocks(further)

    numbers = run_numbers(sheet.table)
    last = max(further.earlier_runs, 0 if numbers is None else np.nanmax(numbers, initial=0))
    strata = design.strata
    if strata is not None:
        strata = replace(strata, each=tuple(_named_on(each, taken[each.name]) for each in strata))
    return replace(further, strata=strata, first_run=max(math.ceil(last) + 1, design.first_run))


def with_blocks_apart(table: Frame, earlier: Sequence[Frame], names: Sequence[str]) -> Frame:
    """Renumber the table's blocks whose labels an earlier table has, in the columns of these names.

    Sheets that were not chained have the same labels for different blocks.
    """
    for name in names:
        if _labels(table, name):
            taken = [label for other in earlier for label in _labels(other, name)]
            table = table.assign(**{name: relabelled(table[name], taken)})
    return table


def _named_on(blocks: Blocks, labels: Sequence[Any]) -> Blocks:
    is_apart = set(labels).isdisjoint(blocks.names) and isinstance(blocks.names[0], str)
    if is_apart or not labels:
        return blocks
    return changed(blocks, names=numbered_on(labels, len(blocks.names)))


def _not_in(sheet: Sheet, design: Specification) -> Experiments | None:
    """The prior, less those of its runs that the sheet holds too."""
    prior = design.prior
    if prior is None or prior.settings is None:
        return prior
    is_held = held_by(sheet, design)
    if not sheet.columns and is_held.sum() >= len(sheet.table):
        warn(
            "The prior holds these runs already, so they add nothing. If they were made a second "
            "time, give them new numbers."
        )
    kept = np.flatnonzero(~is_held)
    if not kept.size:
        return None
    earlier = replace(prior, given_names=None).take(kept)
    assert earlier.settings is not None
    return replace(earlier, points=_with_own_headings(earlier.settings, design))


def _with_own_headings(table: Frame, design: Specification, responses: Sequence[Any] = ()) -> Frame:
    """With the column of each stratum under its name, so that those of all stages line up."""
    others = [*design.candidates.provenance.factors, *responses]
    headings = headings_in(table, design.strata, others)
    renamed = {heading: name for name, heading in headings.items() if heading != name}
    return table.drop(columns=list(renamed.values()), errors="ignore").rename(columns=renamed)


def _labels(table: Frame | None, name: str) -> list[Any]:
    return [] if table is None or name not in table else table[name].dropna().unique().tolist()


def _with_ratio(blocks: Blocks, ratios: Mapping[Any, float]) -> Blocks:
    """One that the runs cannot estimate stays as it was, and so do fixed blocks."""
    ratio = ratios.get(blocks.name, math.nan)
    if blocks.variance_ratio is None or not math.isfinite(ratio):
        return blocks
    return changed(blocks, variance_ratio=float(ratio))


def _with_estimates(design: Specification, fit: Estimate, responses: Array) -> Specification:
    """What the runs do not determine stays as it was guessed."""
    # Exact responses leave only rounding, which says nothing of the next ones.
    if _EXACT * np.nanmax(abs(responses)) < fit.sigma < math.inf:
        design = replace(design, sigma=float(fit.sigma))
    candidates = design.candidates
    if basis_of(design.criterion) is not None:
        return design
    if tuple(fit.names) != tuple(candidates.parameters):
        raise InvalidInputError(
            f"The fit has the parameters {preview(fit.names)}, but this design has "
            f"{preview(candidates.parameters)}. For another model, give `after` the table of runs."
        )
    guesses = candidates.provenance.guesses
    theta: Array = np.where(
        np.isnan(fit.values), guesses[0].values if guesses else np.nan, fit.values
    )
    moved = relinearised(candidates, theta)
    criterion = retargeted(design.criterion, candidates, moved, theta)
    assert design.prior is not None
    prior = relinearised(design.prior, theta)
    return replace(design, candidates=moved, prior=prior, criterion=criterion)
