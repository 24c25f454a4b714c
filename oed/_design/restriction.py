"""Restricting a design to the points of a plan, which gives the plan a list of weights."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from .._candidates.experiments import Experiments
from .._candidates.plan import matching_rows
from .._candidates.stack import Stack
from .._frozen import freeze
from .._linalg import dense
from .._tables.settings import points_of
from .._types import Array, Frame
from .linear import Bounded
from .specification import CandidatesOf, Specification


def at_settings(design: Specification, table: Frame, units: Array | None = None) -> Specification:
    """With a candidate for each row of a table, and without the linear constraints.

    Args:
        units: With blocks, the number of each row's in each stratum.
    """
    return restricted_to(design, lambda model: model.candidates.at(table), freeze(units))


def in_blocks(design: Specification, places: Array, units: Array) -> Specification:
    """The same for copies of listed candidates, each of which is in one block of each stratum."""
    assert design.strata is not None
    first, *others = design.strata.labels(units).values()
    blocks = list(zip(first, *others, strict=True)) if others else first

    def copies(model: Specification) -> Experiments:
        own = model.candidates
        names = tuple(zip(blocks, (own.names[place] for place in places.tolist()), strict=True))
        settings = (
            None if own.settings is None else own.settings.iloc[places].reset_index(drop=True)
        )
        taken = own.take_rows(places)
        rows = taken.stack
        stack = Stack(dense(rows.X), rows.offsets, rows.noise, shifts=rows.shifts)
        return replace(taken, stack=stack, given_names=names, points=settings)

    return restricted_to(design, copies, freeze(units))


def with_constraints(restriction: Specification, places: Array | None = None) -> Specification:
    """With those of its parent, and with the sizes of the blocks.

    Args:
        places: If the parent is listed, where each candidate stands in it.
    """
    given, candidates = restriction.whole.constraints, restriction.candidates
    names = candidates.names
    if places is not None:
        constraints = [constraint.among(places, names) for constraint in given]
    else:
        settings = list(points_of(candidates.settings)) if given else []
        constraints = [constraint.at(settings, names) for constraint in given]
    if restriction.strata is not None and restriction.units is not None:
        cells, counts = np.unique(restriction.strata.units, axis=0, return_counts=True)
        members = sparse.csr_array(1.0 * (restriction.units == cells[:, None]).all(axis=2))
        sizes = counts.astype(float)
        constraints.append(Bounded(members, sizes, sizes, names))
    return replace(restriction, constraints=tuple(constraints))


def places_in(design: Specification, table: Frame, units: Array | None) -> Array:
    """The candidate with each row's settings, and in a restriction with its blocks; else −1."""
    settings = design.candidates.settings
    if settings is not None and design.units is not None:
        settings, table = _with_units(settings, design.units), _with_units(table, units)
    return matching_rows(settings, table)


def _with_units(table: Frame, units: Array | None) -> Frame:
    columns = () if units is None else units.T
    return table.assign(**{f"block of stratum {k}": own for k, own in enumerate(columns)})


def restricted_to(
    design: Specification, candidates_of: CandidatesOf, units: Array | None
) -> Specification:
    """With other candidates for each of its models, and without the linear constraints."""
    convert = partial(restricted_to, candidates_of=candidates_of, units=units)
    return replace(
        design.with_parts(convert, candidates_of),
        constraints=(),
        predicted=design.predicted or design.candidates,
        units=units,
        parent=design,
    )
