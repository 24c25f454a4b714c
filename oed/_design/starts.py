"""Reading `solve(start=)`: a solution, weights or a table of runs, for another design perhaps."""

from typing import Any

import numpy as np

from .._candidates.plan import is_table, read_runs, read_weights
from .._errors import InvalidInputError, warn
from .._objective.task import Start
from .._tables.display import counted
from .._tables.names import preview
from .._types import Array, Frame
from .recovery import Result, result_in
from .restriction import places_in
from .specification import Specification
from .units import block_numbers, headings_in


def read_start(design: Specification, given: Any) -> Start | None:
    """On the design's own candidates, or at points of its region. The weights may break rules."""
    if given is None:
        return None
    try:
        if result := result_in(given):
            start = _of_solution(design, result)
        elif is_table(given, design.candidates):
            plan = read_runs(given, design.candidates, design.factors, design.total)
            units = None
            if design.strata is not None and headings_in(plan.others, design.strata, ()):
                strata, units = block_numbers(design.strata, plan)
                if strata != design.strata:
                    warn("The blocks of start are not used: they do not cut its runs in order.")
                    units = None
            start = _at_settings(design, plan.points, plan.weights, units)
        elif design.candidates.domain is None:
            start = _on_list(design, read_weights(given, design.candidates).weights)
        else:
            raise InvalidInputError(
                "A region has no list of weights. Give a solution, or a table of runs."
            )
    except InvalidInputError as error:
        raise InvalidInputError(f"In start: {error}") from None
    return start


def _of_solution(design: Specification, result: Result) -> Start:
    own, theirs, used = design.candidates, result.design, result.used
    weights = result.weights[used]
    is_in_same_blocks = (
        design.strata is not None
        and theirs.strata is not None
        and np.array_equal(design.strata.units, theirs.strata.units)
    )
    units = theirs.units[used] if is_in_same_blocks and theirs.units is not None else None
    settings = theirs.candidates.settings
    # The points of a restriction, and the rows of a table, have only numbers for names.
    is_numbered = theirs.is_restriction or theirs.candidates.given_names is None
    by_settings = own.domain is not None or (is_numbered and own.settings is not None)
    factors = design.factors
    if by_settings and factors and settings is not None and set(factors) <= set(settings.columns):
        return _at_settings(design, settings.iloc[used][factors], weights, units)
    if own.domain is not None:
        raise InvalidInputError(f"The solution has no settings of {preview(design.factors)}.")
    names = [theirs.candidates.names[place] for place in used.tolist()]
    if theirs.units is not None and theirs.whole.candidates.domain is None and design is not theirs:
        names = [name for _, name in names]  # without its block
    places = np.array([own.lookup.places.get(name, -1) for name in names], dtype=int)
    return _at_places(design, places, weights, units)


def _at_settings(design: Specification, table: Frame, weights: Array, units: Array | None) -> Start:
    domain = design.candidates.domain
    if domain is None:
        return _at_places(design, places_in(design, table, units), weights, units)
    points = domain.coordinates(table)
    kept = _usable(domain.contains(points), weights, "lie in this design's region")
    return Start(weights[kept], points[kept].clip(0, 1), _some(units, kept))


def _at_places(design: Specification, places: Array, weights: Array, units: Array | None) -> Start:
    kept = _usable(places >= 0, weights, "are among this design's candidates")
    if design.is_open:
        return Start(weights[kept], places[kept], _some(units, kept))
    return Start(np.bincount(places[kept], weights[kept], len(design.candidates)))


def _on_list(design: Specification, weights: Array) -> Start:
    if not weights.any():
        raise InvalidInputError("All the weights are zero. Leave it out, or give a design.")
    used = np.flatnonzero(weights)
    return _at_places(design, used, weights[used], None)


def _usable(is_usable: Array, weights: Array, what: str) -> Array:
    if not is_usable.any():
        raise InvalidInputError(f"None of its points {what}. Leave it out.")
    if not is_usable.all():
        lost = weights[~is_usable].sum() / weights.sum()
        warn(
            f"Only {np.count_nonzero(is_usable):,} of the {counted(len(weights), 'point')} of "
            f"start {what}. The others, with {lost:.1%} of its weight, are left out."
        )
    return is_usable


def _some(units: Array | None, kept: Array) -> Array | None:
    return None if units is None else units[kept]
