"""Reading a table of runs that has been filled in with their responses."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._candidates import labels
from ..._candidates.experiments import Experiments
from ..._candidates.nonlinear.points import comparable
from ..._candidates.plan import matching_rows, read_runs
from ..._checks import is_pandas
from ..._errors import InvalidInputError, warn
from ..._inference.observed import Observed
from ..._tables.amounts import amount_headings, amounts_in
from ..._tables.display import counted
from ..._tables.lookup import Lookup
from ..._tables.names import preview
from ..._tables.settings import group_numbers, read_table
from ..._types import Array, Frame
from ..specification import Specification
from ..units import blank_as_none, labelled_in, warn_of_other_blocks

RUN = "run"  # heads the numbers of a run sheet's runs


class Sheet(NamedTuple):
    """A table, read.

    Attributes:
        table: As it was given.
        columns: The headings of the responses.
        values: A row for each of the table's, with NaN in a blank.
        runs: How many each row stands for.
        used: Which rows have a response and any runs.
    """

    table: Frame
    columns: list[Hashable]
    values: Array
    runs: Array
    used: Array


def read_sheet(given: Any, response: Any, factors: Sequence[Any]) -> Sheet:
    """Warns of the blanks, which are left out."""
    table = read_table(given, "design.fit")
    columns = _response_columns(table, response, factors)
    values = responses_in(table, columns)
    others = table.drop(columns=columns)
    runs = amounts_in(others, factors)
    is_blank = np.isnan(values).all(axis=1)
    noun, names = row_names(table)
    if (np.isnan(runs) & ~is_blank).any():
        name = names[int((np.isnan(runs) & ~is_blank).argmax())]
        raise InvalidInputError(f"The number of runs is blank in {noun} {name!r}. Fill it in.")
    used = ~is_blank & (runs > 0)
    if not used.any():
        raise InvalidInputError(f"The column {preview(columns)} is blank. Fill in the responses.")
    dropped = [names[row] for row in np.flatnonzero(is_blank & (runs != 0))]
    if dropped:
        warn(
            f"The fit leaves out {counted(len(dropped), 'row')} whose response is blank: "
            f"{noun}{'s' * (len(dropped) > 1)} {preview(dropped, 30)}."
        )
    return Sheet(table, columns, values, runs, used)


def row_names(table: Frame) -> tuple[str, list[Any]]:
    """What to call the rows: by the numbers of their runs, or else by their index."""
    numbers = run_numbers(table)
    if numbers is None or np.isnan(numbers).any():
        return "row", table.index.tolist()
    return RUN, numbers.astype(int).tolist()


def run_numbers(table: Frame) -> Array | None:
    column = table.index if table.index.name == RUN else table.get(RUN)
    if column is None or column.dtype.kind not in "iuf":
        return None
    return np.asarray(column.to_numpy(float, na_value=np.nan))


def responses_in(table: Frame, columns: Sequence[Hashable]) -> Array:
    import pandas

    found = []
    for name in columns:
        cells = table[name]
        if cells.dtype.kind not in "biuf":
            cells = cells.astype(object).map(blank_as_none)
        is_numeric = table[name].dtype.kind not in "mMc"
        numbers = np.full(len(cells), np.nan)
        if is_numeric:
            numbers = pandas.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        is_wrong = cells.notna().to_numpy() & ~np.isfinite(numbers)
        if is_wrong.any():
            row, (noun, names) = int(is_wrong.argmax()), row_names(table)
            raise InvalidInputError(
                f"The response {name!r} is {cells.tolist()[row]!r} in {noun} {names[row]!r}. It "
                "must be a finite number, or blank if the run has failed."
            )
        found.append(numbers)
    return np.column_stack(found)


def observed_in(design: Specification, sheet: Sheet) -> Observed:
    """The rows with a response, as experiments of the design's model."""
    table = sheet.table[sheet.used].drop(columns=sheet.columns)
    noun, names = row_names(sheet.table)
    names = [names[row] for row in np.flatnonzero(sheet.used)]
    experiments = experiments_in(design, table)
    values = by_row(experiments, sheet.columns, sheet.values[sheet.used], noun, names)
    units = _units(design, table, sheet.runs[sheet.used], noun, names)
    return Observed(experiments, values, sheet.runs[sheet.used], noun, names, units)


def by_row(
    experiments: Experiments,
    columns: list[Hashable],
    values: Array,
    noun: str,
    names: Sequence[Any],
) -> Array:
    """From a row of responses for each experiment to a value for each of their rows."""
    heights = np.diff(experiments.stack.offsets)
    is_ragged = heights.min() < heights.max() or bool(experiments.provenance.ragged_columns(()))
    if len(columns) < heights.max() or (len(columns) > heights.max() and not is_ragged):
        raise InvalidInputError(
            f"The model has {counted(heights.max(), 'response')} to a run, but "
            f"{counted(len(columns), 'column')} {'was' if len(columns) == 1 else 'were'} named. "
            "Name one for each. Responses that share no parameters are fitted one at a time."
        )
    labelled = experiments.provenance.response_names
    if labelled is not None and set(labelled) == set(columns):
        values = values[:, [columns.index(name) for name in labelled]]
    exists = np.arange(len(columns)) < heights[:, None]
    is_surplus = (~exists & ~np.isnan(values)).any(axis=1)
    if is_surplus.any():
        row = int(is_surplus.argmax())
        raise InvalidInputError(
            f"The model has {counted(heights[row], 'response')} in {noun} {names[row]!r}, but more "
            "are filled in. Leave the last columns blank there."
        )
    gaps = (exists & np.isnan(values)).any(axis=1) & ~np.isnan(values).all(axis=1)
    if gaps.any():
        partial = [names[row] for row in np.flatnonzero(gaps).tolist()]
        warn(
            f"Some responses are blank in {noun}{'s' * (len(partial) > 1)} {preview(partial, 30)}. "
            "The fit uses the others."
        )
    return np.asarray(values[exists])


def _response_columns(table: Frame, response: Any, factors: Sequence[Any]) -> list[Hashable]:
    is_one = isinstance(response, Hashable) and (
        not isinstance(response, tuple) or response in table
    )
    is_list = isinstance(response, list | tuple) or is_pandas(response, "Index")
    columns = [response] if is_one else list(response) if is_list else []
    if not columns or not all(isinstance(name, Hashable) for name in columns):
        raise InvalidInputError(
            "response must be the name of a column of the table, or a list of such names. Add the "
            "values to the table first, as in table.assign(y=values)."
        )
    for name in columns:
        Lookup(tuple(table.columns), "column").position(name)
        if name in factors or columns.count(name) > 1:
            problem = "is a factor of the model" if name in factors else "is named twice"
            raise InvalidInputError(f"The response {name!r} {problem}. Name another column.")
    return columns


def experiments_in(design: Specification, table: Frame) -> Experiments:
    """The settings say what was run. Names only tell apart candidates that have the same."""
    candidates = design.candidates
    if not candidates.provenance.factors:
        return candidates.copies(_named(candidates, table))
    # The amounts have been read, so that only the settings are left to it.
    amounts = amount_headings(table, design.factors)
    points = read_runs(table.drop(columns=amounts), candidates, design.factors, None).points
    assert points is not None
    points = points.reset_index(drop=True)
    try:
        return candidates.at(points)
    except InvalidInputError:
        places = _among_listed(candidates, table, points)
        if places is None:
            raise
    return candidates.copies(places)


def _among_listed(candidates: Experiments, table: Frame, points: Frame) -> Array | None:
    """For candidates that are unknown elsewhere, as they are if each has its own variance."""
    settings = candidates.settings
    places = matching_rows(settings, points)
    if settings is None or candidates.domain is not None or (places < 0).any():
        return None
    groups = group_numbers(comparable(settings), list(points.columns))
    if (np.bincount(groups)[groups[places]] == 1).all():
        return places
    named = _named(candidates, table)
    return named if np.array_equal(groups[named], groups[places]) else None


def _named(candidates: Experiments, table: Frame) -> Array:
    heading = labels.kind(candidates)
    if heading not in table and table.index.name != heading:
        raise InvalidInputError(
            "No factor settings tell these candidates apart, so the table needs their names in a "
            f"column {heading!r}, as the run sheet has them."
        )
    names = table.get(heading, table.index).tolist()
    written = {str(name): name for name in candidates.names}

    def as_named(name: Any) -> Any:
        """A file turns a name into text, and blank rows turn whole numbers into floats."""
        if isinstance(name, float) and name.is_integer():
            name = int(name)
        return name if name in candidates.lookup.places else written.get(str(name), name)

    return np.array([candidates.lookup.position(as_named(name)) for name in names])


def _units(
    design: Specification, table: Frame, runs: Array, noun: str, names: Sequence[Any]
) -> dict[Hashable, Array]:
    strata, factors = design.strata, design.candidates.provenance.factors
    warn_of_other_blocks(table, strata, factors)
    if strata is None:
        return {}
    found = labelled_in(table, strata, factors, runs)
    for blocks in strata:
        if blocks.name not in found:
            raise InvalidInputError(
                f"This design has blocks, so each run needs its block in a column {blocks.name!r}."
            )
        heading, numbers, _ = found[blocks.name]
        if numbers.min() < 0:
            row = f"{noun} {names[int(numbers.argmin())]!r}"
            raise InvalidInputError(f"The column {heading!r} is blank in {row}. Fill it in.")
        for sentence in found[blocks.name].varying(blocks, table):
            warn(
                f"{sentence} The fit takes the table as it is; blocks of different sheets need "
                "different labels."
            )
    return {name: own.numbers for name, own in found.items()}
