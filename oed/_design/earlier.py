"""What a design's prior adds to a fit: those of its runs that have responses.

A user may give the fit a table of the new runs, or one of all runs. None may count twice.
"""

import numpy as np

from .._candidates.plan import matching_rows
from .._errors import warn
from .._inference.observed import Observed
from .._linalg import positions_in_groups
from .._tables.display import counted
from .._types import Array, Frame
from .responses import Sheet, by_row, responses_in, row_names, run_numbers
from .specification import Specification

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
        if set(sheet.columns) <= set(settings.columns):
            responses = responses_in(settings, sheet.columns)
            filled = np.flatnonzero(~np.isnan(responses).all(axis=1))
            values, labels = values.copy(), [names[row] for row in filled]
            if filled.size:
                own = by_row(
                    prior.take_rows(filled), sheet.columns, responses[filled], noun, labels
                )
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
        responses = np.full((len(prior), len(sheet.columns)), np.nan)
        if sheet.columns and set(sheet.columns) <= set(settings.columns):
            responses = responses_in(settings, sheet.columns)
        is_held[is_run] = _held(design, settings[is_run], responses[is_run], sheet)
    return is_held


def _held(design: Specification, earlier: Frame, responses: Array, sheet: Sheet) -> Array:
    """Which earlier runs are in the sheet too."""
    table, none = sheet.table, np.zeros(len(earlier), bool)
    factors = [name for name in design.factors if name in earlier and name in table]
    if not factors:
        return none
    # Each row is labelled with the sheet's first that has its settings.
    own, theirs = (matching_rows(table[factors], each[factors]) for each in (earlier, table))
    is_filled = ~np.isnan(responses).all(axis=1)
    is_discrete = 2 * len(np.unique(responses[is_filled], axis=0)) <= max(is_filled.sum(), 4)
    holds_more = np.nansum(sheet.runs) > (design.total or 0)

    numbers, others = run_numbers(earlier), run_numbers(table)
    if numbers is not None and others is not None:
        partners = _partners(numbers[:, None], others[:, None])
        paired = partners >= 0
        agrees = np.isclose(responses, sheet.values[partners], 1e-9, 0, equal_nan=True).all(axis=1)
        agrees |= ~is_filled & holds_more
        agrees &= own == theirs[partners]
        if paired.any() and agrees[paired].mean() > (_NEARLY_ALL if is_discrete else _MOST):
            return paired
        is_chained = design.first_run > 1 and not (others < design.first_run).any()
        if not paired.any() and (is_chained or not holds_more):
            return none

    if not is_filled.any():
        paired = _partners(own[:, None], theirs[:, None]) >= 0
        return paired if holds_more and paired.all() else none
    partners = _partners(np.c_[own, responses], np.c_[theirs, sheet.values])
    paired = partners >= 0
    if is_discrete:
        is_same_table = np.array_equal(partners, np.arange(len(table)))
        return paired if paired[is_filled].all() and (holds_more or is_same_table) else none
    return paired if paired[is_filled].mean() > _MOST else none


def _partners(first: Array, second: Array) -> Array:
    """For each row of the first, an equal row of the second that no other takes; or else −1."""
    both = np.nan_to_num(np.vstack([first, second]), nan=np.inf)
    mantissas, exponents = np.frexp(both)  # a file may have lost the last digits
    groups = np.unique(np.c_[mantissas.round(11), exponents], axis=0, return_inverse=True)[
        1
    ].ravel()
    keys = []
    for part in np.split(groups, [len(first)]):
        order, turns = np.argsort(part, kind="stable"), np.empty(len(part), int)
        turns[order] = positions_in_groups(part[order])
        keys.append((part * len(both) + turns).tolist())
    places = {key: place for place, key in enumerate(keys[1])}
    return np.array([places.get(key, -1) for key in keys[0]])
