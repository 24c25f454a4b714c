"""What a design's prior adds to a fit: those of its runs that have responses.

A user may give the fit a table of the new runs, or one of all runs. None may count twice.
"""

from typing import NamedTuple

import numpy as np

from ..._candidates.labels import kind
from ..._candidates.plan import matching_rows
from ..._errors import warn
from ..._inference.observed import Observed
from ..._linalg import positions_in_groups
from ..._tables.amounts import factor_heading
from ..._tables.display import counted
from ..._types import Array, Frame
from ..specification import Specification
from .responses import Sheet, by_row, responses_in, row_names, run_numbers

_MOST = 0.5  # of measured responses: more cannot agree by chance, though some may be corrected
_NEARLY_ALL = 0.9  # the same for responses of few values, such as 0 and 1


def earlier_runs(design: Specification, sheet: Sheet) -> Observed | None:
    """The prior's measurements that the sheet does not hold. Warns of those without responses."""
    prior = design.prior
    if prior is None or prior.known.is_belief.all():
        return None
    is_left, values, settings = ~prior.known.is_belief, prior.known.values, prior.settings
    owners = prior.stack.owners
    noun, names = ("row", list(prior.names)) if settings is None else row_names(settings)
    if settings is not None:
        responses = _responses_like(sheet, settings)
        filled = np.flatnonzero(~np.isnan(responses).all(axis=1))
        if filled.size:
            values, labels = values.copy(), [names[row] for row in filled]
            own = by_row(prior.take_rows(filled), sheet.columns, responses[filled], noun, labels)
            values[np.isin(owners, filled)] = own
        is_left &= ~held_by(sheet, design)
    has_values = np.bincount(owners, ~np.isnan(values), len(prior)) > 0
    lacking = int(np.count_nonzero(is_left & ~has_values))
    if lacking:
        warn(
            f"The prior holds {counted(lacking, 'measurement')} without values, which the fit "
            "leaves out. To use earlier runs, add them to the table; or give their own table the "
            f"column {sheet.columns[0]!r} before it becomes the prior."
        )
    kept = np.flatnonzero(is_left & has_values)
    if not kept.size:
        return None
    return Observed(
        prior.copies(kept),
        values[np.isin(owners, kept)],
        prior.known.runs[kept],
        f"the prior's {noun}",
        [names[row] for row in kept],
        {name: units[kept] for name, units in design.earlier_units.items()},
    )


def held_by(sheet: Sheet, design: Specification) -> Array:
    """Which experiments of the design's prior are runs that the sheet holds too."""
    prior = design.prior
    assert prior is not None
    is_held, settings = np.zeros(len(prior), bool), prior.settings
    is_run = ~prior.known.is_belief
    if settings is not None and is_run.any():
        responses = _responses_like(sheet, settings)
        is_held[is_run] = _held(design, settings[is_run], responses[is_run], sheet)
    return is_held


def _responses_like(sheet: Sheet, table: Frame) -> Array:
    """Those of an earlier table in the sheet's columns; all blank unless it has them all."""
    if sheet.columns and set(sheet.columns) <= set(table.columns):
        return responses_in(table, sheet.columns)
    return np.full((len(table), len(sheet.columns)), np.nan)


def _held(design: Specification, earlier: Frame, responses: Array, sheet: Sheet) -> Array:
    """Which earlier runs are in the sheet too."""
    table = sheet.table
    # A run sheet renames a factor that is called as an amount is, and names rows without settings.
    headings = [heading for name in design.factors for heading in (name, factor_heading(name))]
    headings = headings or [kind(design.candidates)]
    factors = [name for name in headings if name in earlier and name in table]
    if not factors:
        return np.zeros(len(earlier), bool)
    # Each row stands for its settings by the first row of the sheet that has the same.
    own, theirs = (matching_rows(table[factors], each[factors]) for each in (earlier, table))
    first = _Runs(run_numbers(earlier), own, responses)
    second = _Runs(run_numbers(table), theirs, sheet.values)
    holds_more, numbers = None, second.numbers
    if design.first_run > 1 and numbers is not None and not (numbers < design.first_run).any():
        holds_more = False  # it is numbered on from the earlier runs
    elif design.total is not None and (design.integer or design.total > 1):
        holds_more = bool(np.nansum(sheet.runs) > design.total)
    paired = _by_number(first, second, holds_more)
    return _by_content(first, second, holds_more) if paired is None else paired


class _Runs(NamedTuple):
    """What the runs of a table are recognised by."""

    numbers: Array | None
    settings: Array
    responses: Array

    @property
    def is_filled(self) -> Array:
        return np.asarray(~np.isnan(self.responses).all(axis=1))

    @property
    def is_discrete(self) -> bool:
        """Whether the responses take so few values that new runs may well repeat them."""
        filled = self.responses[self.is_filled]
        return 2 * len(np.unique(filled, axis=0)) <= max(len(filled), 4)


def _by_number(earlier: _Runs, sheet: _Runs, holds_more: bool | None) -> Array | None:
    """None where the numbers do not decide, as when both tables count from 1.

    Args:
        holds_more: Whether the sheet has more runs than the design plans; None if it plans weights.
    """
    if earlier.numbers is None or sheet.numbers is None:
        return None
    partners = _partners(earlier.numbers[:, None], sheet.numbers[:, None])
    paired = partners >= 0
    if not paired.any():
        return None if holds_more else paired
    agrees = np.isclose(earlier.responses, sheet.responses[partners], 1e-9, 0, equal_nan=True)
    agrees = agrees.all(axis=1) | (~earlier.is_filled & bool(holds_more))
    agrees &= earlier.settings == sheet.settings[partners]
    enough = _NEARLY_ALL if earlier.is_discrete else _MOST
    return paired if agrees[paired].mean() > enough else None


def _by_content(earlier: _Runs, sheet: _Runs, holds_more: bool | None) -> Array:
    is_filled = earlier.is_filled
    if not is_filled.any():
        paired = _partners(earlier.settings[:, None], sheet.settings[:, None]) >= 0
        return np.asarray(paired & (paired.all() and bool(holds_more)))
    partners = _partners(*(np.c_[runs.settings, runs.responses] for runs in (earlier, sheet)))
    paired = partners >= 0
    if not earlier.is_discrete:
        return np.asarray(paired & (paired[is_filled].mean() > _MOST))
    comes_first = np.array_equal(partners, np.arange(len(partners)))
    is_same_table = comes_first and len(partners) == len(sheet.settings)
    is_held = paired[is_filled].all() and (holds_more or is_same_table)
    if paired[is_filled].all() and holds_more is None and not is_same_table:
        is_held = comes_first
        reading = "the same runs, which count once" if is_held else "new runs, beside the prior's"
        warn(
            "The table repeats all the settings and responses of the prior. They are taken for "
            f"{reading}. To be sure, number the runs of both in a column 'run'."
        )
    return np.asarray(paired & bool(is_held))


def _partners(first: Array, second: Array) -> Array:
    """For each row of the first, an equal row of the second that no other takes; or else −1."""
    both = np.nan_to_num(np.vstack([first, second]), nan=np.inf)
    mantissas, exponents = np.frexp(both)  # a file may have lost the last digits
    rounded = np.c_[mantissas.round(11), exponents]
    groups = np.unique(rounded, axis=0, return_inverse=True)[1].ravel()
    keys = []
    for part in np.split(groups, [len(first)]):
        order, turns = np.argsort(part, kind="stable"), np.empty(len(part), int)
        turns[order] = positions_in_groups(part[order])
        keys.append((part * len(both) + turns).tolist())
    places = {key: place for place, key in enumerate(keys[1])}
    return np.array([places.get(key, -1) for key in keys[0]])
