"""One state for the tables of a join: the first's centres, scales and knots, and all levels."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..._errors import InvalidInputError
from ..._types import Array
from .coding import Coding, State
from .factors import uses
from .levels import in_one_table, is_ordered, only_order, without_unused
from .transforms import PROVISIONAL

_ORDERED = re.compile(r",.*(poly|diff|helmert)", re.IGNORECASE)  # contrasts that rank the levels


def shared_state(tables: list[tuple[Coding, Array]]) -> State:
    """Take each transform from the first table that could fit it, and the levels from all."""
    first = tables[0][0]
    fitted: dict[str, Any] = {}
    for coding, _ in sorted(tables, key=lambda pair: _is_provisional(pair[0].state)):
        fitted = {**coding.state.transforms, **fitted}
    if all(_is_provisional(coding.state) for coding, _ in tables):
        union = in_one_table([first.table, *(c.table.iloc[rows] for c, rows in tables[1:])], 0)
        with suppress(InvalidInputError):
            fitted |= first.changed(state=State({}, {})).applied(union)[1].state.transforms

    levels = dict(first.state.levels)
    for coding, rows in tables[1:]:
        own = coding.state.levels
        if any(not set(own[factor]) <= set(levels.get(factor, ())) for factor in own):
            with suppress(InvalidInputError):  # only the levels that these rows have
                present = without_unused(coding.table.iloc[rows])
                own = coding.changed(state=State(fitted, {})).applied(present)[1].state.levels
            for factor, more in own.items():
                levels[factor] = _merged(factor, levels.get(factor, []), more)
    for factor, merged in levels.items():
        if len(merged) > len(first.state.levels.get(factor, ())) and _ORDERED.search(factor):
            levels[factor] = _ranked(factor, merged, [coding for coding, _ in tables])
    state = State(fitted, levels)
    return first.state if covers(first.state, state) and covers(state, first.state) else state


def _is_provisional(state: State) -> bool:
    return any(PROVISIONAL in (fitted or ()) for fitted in state.transforms.values())


def covers(state: State, own: State) -> bool:
    """Whether `state` agrees with all that `own` has learnt."""
    return all(state.levels.get(factor) == own.levels[factor] for factor in own.levels) and all(
        fitted is not None and _equal(state.transforms.get(call), fitted)
        for call, fitted in own.transforms.items()
    )


def _equal(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_equal(first[k], second[k]) for k in first)
    return first is second or np.array_equal(first, second)


def _merged(factor: str, levels: list[Any], more: list[Any]) -> list[Any]:
    """New levels come last, so that the reference level and its contrasts stay."""
    known = set(levels)
    merged = levels + [level for level in more if level not in known]
    if len(set(map(str, merged))) < len(merged):
        raise InvalidInputError(
            f"The levels of {factor} are {levels} in one table and {more} in another. Give both "
            "as numbers, or both as text."
        )
    return merged


def _ranked(factor: str, levels: list[Any], codings: Sequence[Coding]) -> list[Any]:
    """The levels in the order that the tables state, or sorted if none states one."""
    lists = [(coding, coding.state.levels.get(factor, [])) for coding in codings]
    stated = [own for coding, own in lists if _states_order(coding, factor, own)]
    if not stated:
        return sorted(levels, key=_rank)
    order = only_order(stated) or []
    if not set(levels) <= set(order):
        raise InvalidInputError(
            f"{factor} ranks its levels, but the tables do not settle the order of {levels}. Give "
            "each table all the categories in one order, or write levels=[...] in the formula."
        )
    return [level for level in order if level in levels]


def _states_order(coding: Coding, factor: str, levels: list[Any]) -> bool:
    columns = [column for name, column in coding.table.items() if uses(name, [factor])]
    return any(map(is_ordered, columns)) or levels != sorted(levels, key=_rank)


def _rank(level: Any) -> tuple[bool, Any]:
    return isinstance(level, str), level
