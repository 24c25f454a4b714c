"""Bringing experiments that formulas made from several tables into one coding.

`poly`, `center`, `scale` and the splines learn from their table, and so do categorical factors, so
the same column name can stand for different regressors. The first table's coding is kept, and the
others are evaluated again in it.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._checks import as_matrix
from ..._errors import InvalidInputError
from ..._linalg import dense
from ..._portable import Portable
from ..._tables.names import Names, same_names
from ..._types import Array, Frame
from ..stack import Stack
from .coding import Coding
from .levels import in_one_table, without_unused
from .origin import Origin
from .shared_state import covers, shared_state

_SAME = 1e-12  # of a column's largest entry: evaluations differ by rounding alone


class Part(NamedTuple):
    """What recoding changes in candidates or an experiment."""

    stack: Stack
    parameters: Names | None
    origin: Origin


def recode(parts: Sequence[Part], label: Callable[[int], str]) -> list[Part]:
    """Bring the parts into one coding; `label` describes a part for an error."""
    lengths = [len(part.stack) for part in parts]
    whole = Origin.concatenate([part.origin for part in parts], lengths)
    assert whole is not None
    owners = np.repeat(np.arange(len(parts)), lengths)
    # The first coding counts even if none of its rows is left: it is the one that is kept.
    used = np.union1d(whole.numbers[whole.numbers >= 0], [0]).tolist()
    members = {number: np.flatnonzero(whole.numbers == number) for number in used}
    codings = {number: _with_context(whole.codings[number], whole.codings) for number in used}
    state = shared_state([(codings[n], whole.rows[places]) for n, places in members.items()])

    starts = np.cumsum([0, *lengths])
    first = codings[0]
    results: dict[int, tuple[Array, Coding]] = {}
    rows, slots = whole.rows.copy(), np.zeros(len(whole.rows), np.int64)
    # What each row's family multiplies its variance by, before and after.
    factors = np.ones((2, len(rows)))
    for number, places in members.items():
        coding, holders = codings[number], np.unique(owners[places]).tolist()
        if coding.state is state or not holders:
            results[number] = np.zeros(0), coding.changed(state=state)
            continue
        stored = np.vstack([_rows(parts[i], whole.numbers[starts[i] :], number) for i in holders])
        renamed = any(not same_names(parts[i].parameters or (), coding.columns) for i in holders)
        formula = first.formula if coding.terms == first.terms and not renamed else coding.formula
        target = coding.changed(formula=formula, state=state)
        try:
            X, new, rows[places] = _evaluate(coding, target, first, rows[places], stored)
            if X.size:
                before, after = (stored, coding.columns), (X, new.columns)
                new = new.changed(response=coding.response.recoded(first.response, before, after))
                factors[0, places] = coding.response.variances(*before)
                factors[1, places] = new.response.variances(*after)
        except InvalidInputError as error:
            raise InvalidInputError(
                f"The formula {coding.formula!r} cannot code {label(holders[0])} like "
                f"{label(0)}. {error}"
            ) from error
        results[number], slots[places] = (X, new), np.arange(len(places))

    shared = [coding for _, coding in results.values()]
    renumbered = np.where(whole.numbers < 0, -1, np.searchsorted(used, whole.numbers))
    done = []
    for index, part in enumerate(parts):
        own = slice(starts[index], starts[index + 1])
        origin = Origin(shared, renumbered[own], rows[own])
        found = {n: results[n] for n in np.unique(whole.numbers[own]).tolist() if n >= 0}
        pieces = [
            (whole.numbers[own] == n, X[slots[own][whole.numbers[own] == n]])
            for n, (X, _) in found.items()
            if X.size
        ]
        columns, *others = (coding.columns for _, coding in found.values())
        if any(len(other) != len(columns) for other in others):
            raise InvalidInputError(f"The formulas in {label(index)} differ. Use one for all.")
        changed = _replaced(part, origin, pieces, columns, label, index)
        done.append(_reweighted(changed, *factors[:, own]))
    return done


def _reweighted(part: Part, before: Array, after: Array) -> Part:
    if np.array_equal(before, after):
        return part
    stack = part.stack
    given = (1.0 if stack.noise is None else stack.noise.covariance) / before
    return part._replace(stack=Stack.of_rows(stack.X, stack.offsets, given * after))


def _rows(part: Part, numbers: Array, number: int) -> Array:
    chosen = part.stack.offsets[:-1][numbers[: len(part.stack)] == number]
    return dense(part.stack.X[chosen])


def _replaced(
    part: Part,
    origin: Origin,
    pieces: list[tuple[Array, Array]],
    columns: Names,
    label: Callable[[int], str],
    index: int,
) -> Part:
    """The part with new rows where the masks of the `pieces` say, and with its own variances."""
    stack = part.stack
    renamed = not any(same_names(part.parameters or (), c.columns) for c in part.origin.codings)
    parameters = part.parameters if renamed and len(columns) == stack.X.shape[1] else columns
    if not pieces:
        return Part(stack, part.parameters, origin)
    if (origin.numbers < 0).any():
        raise InvalidInputError(
            f"The formula's coding must change in {label(index)}, which also holds experiments "
            "given as matrices. Write those in the final coding, and pass them apart in a list."
        )
    same = len(columns) == stack.X.shape[1]
    X = np.array(dense(stack.X)) if same else np.empty((len(stack), len(columns)))
    for mask, piece in pieces:
        X[mask] = piece
    return Part(Stack(X, stack.offsets, stack.noise), parameters, origin)


def _with_context(coding: Coding, others: Sequence[Coding]) -> Coding:
    """Borrows the functions that a pickle lost. `_evaluate` checks that they are the same."""
    lost = [name for name, value in coding.context.items() if value is None]
    found = {
        name: other.context[name]
        for name in lost
        for other in others
        if other.context.get(name) is not None
    }
    return coding.changed(context=Portable({**coding.context, **found})) if found else coding


def _evaluate(
    coding: Coding, target: Coding, first: Coding, rows: Array, stored: Array
) -> tuple[Array, Coding, Array]:
    """The rows in the `target` coding, empty if as `stored`; their coding; their rows in it."""
    X, new, places = None, target, rows
    try:
        X, new, places = _at(target, rows)
        if coding.table is not first.table:
            X, new, places = _beside(first.table, X, new, places)
    except InvalidInputError:
        if X is not None or not covers(target.state, coding.state):
            _require_repeatable(coding, rows, stored)
            raise
    if X is not None and _same(X, stored):
        if new.columns == coding.columns:
            return np.zeros(0), new.changed(state=target.state), places
    elif X is None or (covers(target.state, coding.state) and not _repeats(coding, rows, stored)):
        return np.zeros(0), coding.changed(state=target.state), rows
    else:
        _require_repeatable(coding, rows, stored)
    return as_matrix(X, "Its model matrix"), new.changed(state=target.state), places


def _at(coding: Coding, rows: Array) -> tuple[Array, Coding, Array]:
    with suppress(InvalidInputError):
        X, new = coding.applied(coding.table)
        return X[rows], new, rows
    # The rows that were left out may have other levels.
    X, new = coding.applied(without_unused(coding.table.iloc[rows]))
    return X, new, np.arange(len(rows))


def _beside(reference: Frame, X: Array, coding: Coding, rows: Array) -> tuple[Array, Coding, Array]:
    """The rows when evaluated below the first table, which shows a term like `x / x.max()`."""
    from formulaic.errors import DataMismatchWarning

    table = in_one_table([coding.table, reference], 1)
    try:
        below = table.iloc[len(coding.table) :].reset_index(drop=True)
        for name in reference.select_dtypes("category"):  # as they were, for their codes
            below[name] = reference[name]
        alone, _ = coding.applied(below)
        both, new = coding.applied(table)
        moved = not _same(both[len(coding.table) :], alone)
    except InvalidInputError as error:
        moved = isinstance(error.__cause__, DataMismatchWarning)  # levels, as those of pandas.cut
        if not moved:  # another formula's table, or a context with a value for each row
            return X, coding, rows
    if moved:
        raise InvalidInputError(
            "A term depends on the whole table, as x - x.mean() does. Write it with center(x), "
            "scale(x) or fixed numbers, or select both from the candidates of one table."
        )
    return (X, coding, rows) if _same(both[rows], X) else (both[rows], new, rows)


def _repeats(coding: Coding, rows: Array, stored: Array) -> bool:
    with suppress(InvalidInputError):
        return _same(_at(coding, rows)[0], stored)
    return False


def _require_repeatable(coding: Coding, rows: Array, stored: Array) -> None:
    if not _repeats(coding, rows, stored):
        raise InvalidInputError(
            "It no longer gives the rows that it gave: its context has changed, or a pickle could "
            "not hold it. Call from_formula on that table again."
        )


def _same(X: Array, Y: Array) -> bool:
    return X.shape == Y.shape and bool((abs(X - Y) <= _SAME * abs(Y).max(axis=0)).all())
