"""Reading from a table of runs which of them share a block."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._candidates.experiments import Experiments
from .._candidates.plan import Plan
from .._checks import is_pandas
from .._errors import InvalidInputError, warn
from .._solvers.continuum.grouping import coarsest_first, run_order
from .._tables.names import preview
from .._tables.roles import block_heading, stratum_headings
from .._types import Array, Frame
from .blocks import BLOCK, Blocks
from .strata import Strata


class Labelled(NamedTuple):
    """A stratum's column of a table.

    Attributes:
        numbers: Each row's block, counted from 0 as they appear; −1 in a blank.
        labels: What the table calls each block.
    """

    heading: Hashable
    numbers: Array
    labels: list[Any]

    def varying(self, blocks: Blocks, table: Frame) -> Iterator[str]:
        """A sentence for each hard-to-change factor that is not constant in some block."""
        for factor in (name for name in blocks.hard_to_change if name in table):
            varied = np.flatnonzero(table.groupby(self.numbers)[factor].nunique() > 1)
            if len(varied):
                where = f"{blocks.name} {self.labels[varied[0]]!r}"
                yield f"Factor {factor!r} is hard to change, but varies within {where}."


def headings_in(table: Frame, strata: Strata | None, factors: Collection[Any]) -> dict[str, Any]:
    """The column of each stratum that has one. Without strata, any column of blocks."""
    return stratum_headings(_others(table, factors), strata.names if strata else [BLOCK])


def warn_of_other_blocks(table: Frame, strata: Strata | None, factors: Collection[Any]) -> None:
    used = headings_in(table, strata, factors).values() if strata else ()
    heading = block_heading(_others(table, [*factors, *used]))
    if heading is not None and table[heading].nunique() > 1:
        lacking, remedy = "none, so they count as independent", "blocks=oed.Blocks(sizes)"
        if strata is not None:
            lacking, remedy = "no such stratum", f"oed.Blocks(sizes, name={heading!r}) too"
        warn(
            f"The column {heading!r} puts the runs into blocks, but this design has {lacking}. "
            f"Give the design {remedy}."
        )


def labelled_in(
    table: Frame, strata: Strata, factors: Collection[Any], runs: Array
) -> dict[str, Labelled]:
    """For each stratum that has a column, where each row stands for so many runs."""
    headings = headings_in(table, strata, factors)
    found: dict[str, Labelled] = {}
    for k in coarsest_first(strata.units):
        blocks = strata.each[k]
        if blocks.name not in headings:
            continue
        heading = headings[blocks.name]
        numbers, labels = table[heading].astype(object).map(blank_as_none).factorize()
        own = Labelled(heading, np.asarray(numbers), labels.tolist())
        is_around = strata.nesting[k] & ~strata.nesting[:, k]
        around = [found[name] for name in found if is_around[strata.names.index(name)]]
        found[blocks.name] = _nested(own, around, runs, blocks)
    return {name: found[name] for name in strata.names if name in found}


def earlier_units(
    prior: Experiments | None, strata: Strata, candidates: Experiments
) -> dict[Hashable, Array]:
    """By stratum, the block of each experiment, or −1 for one in none."""
    if prior is None or not is_pandas(prior.points, "DataFrame"):
        return {}
    found = labelled_in(prior.settings, strata, candidates.provenance.factors, prior.known.runs)
    return {name: own.numbers for name, own in found.items() if own.labels}


def block_numbers(strata: Strata | None, plan: Plan) -> tuple[Strata | None, Array | None]:
    """The strata as a table arranges them, and the units of its rows.

    The table's own labels are matched to the blocks by name, or else by size.
    """
    warn_of_other_blocks(plan.others, strata, ())
    if strata is None:
        return None, None
    found = labelled_in(plan.others, strata, (), plan.weights)
    units = np.zeros((len(plan.weights), len(strata.each)), int)
    for k in coarsest_first(strata.units):
        blocks = strata.each[k]
        if blocks.name not in found or found[blocks.name].numbers.min() < 0:
            raise InvalidInputError(
                f"This design has blocks, so each run needs its block in a column {blocks.name!r}. "
                "To choose the blocks, use design.assign(frame)."
            )
        units[:, k] = _matched(found[blocks.name], blocks, plan.weights, run_order(units))
        for sentence in found[blocks.name].varying(blocks, plan.points):
            raise InvalidInputError(sentence)
    cells, places = np.unique(units, axis=0, return_inverse=True)
    sizes = np.bincount(places.ravel(), plan.weights)
    if not np.allclose(sizes, sizes.round()):
        raise InvalidInputError("The blocks of different strata must share whole numbers of runs.")
    return strata.with_units(cells.repeat(sizes.round().astype(int), axis=0)), units


def blank_as_none(cell: object) -> object:
    return None if isinstance(cell, str) and not cell.strip() else cell


def _others(table: Frame, factors: Collection[Any]) -> dict[Hashable, list[Any]]:
    return {name: cells.dropna().tolist() for name, cells in table.items() if name not in factors}


def _nested(own: Labelled, around: Sequence[Labelled], runs: Array, blocks: Blocks) -> Labelled:
    """A label that recurs in several outer blocks is one crossed block, or else one in each.

    It is read in whichever way gives blocks nearer to the planned size.
    """
    rows = np.flatnonzero(own.numbers >= 0)
    if not (around and runs[rows].any()):
        return own
    keys = np.column_stack([each.numbers[rows] for each in (*around, own)])
    distinct, places = np.unique(keys, axis=0, return_inverse=True)
    crossed, nested = (
        np.bincount(each, runs[rows]) for each in (own.numbers[rows], places.ravel())
    )
    if len(nested) == len(crossed):
        return own
    off_if_crossed, off_if_nested = abs(
        np.log([crossed.max(), nested.max()] / np.max(blocks.sizes))
    )
    if nested.max() > 1 and off_if_nested < off_if_crossed:
        numbers = own.numbers.copy()
        numbers[rows] = places.ravel()
        return own._replace(numbers=numbers, labels=[own.labels[k] for k in distinct[:, -1]])
    if not np.isin(crossed, blocks.sizes).all():
        warn(
            f"Some labels of {own.heading!r} recur in several blocks of {around[-1].heading!r}. "
            "Each is taken for one block that crosses those. If they are different blocks, give "
            "them different labels."
        )
    return own


def _matched(own: Labelled, blocks: Blocks, runs: Array, order: Array) -> Array:
    """Blocks of one size are numbered as they appear in this order of the rows."""
    sizes = np.bincount(own.numbers, runs)
    if sorted(sizes) != sorted(blocks.sizes):
        which = "" if blocks.name == BLOCK else f" by {blocks.name!r}"
        raise InvalidInputError(
            f"The table's blocks{which} have {preview(sizes.astype(int).tolist())} runs, but the "
            f"design's have {preview(blocks.sizes)}. Give the design the same Blocks."
        )
    named = dict(zip(blocks.names, blocks.sizes, strict=True))
    if dict(zip(own.labels, sizes, strict=True)) == named:
        places = np.array([blocks.names.index(label) for label in own.labels])
    else:
        first = np.unique(own.numbers[order], return_index=True)[1]
        places = np.empty(len(sizes), int)
        places[np.lexsort((first, sizes))] = np.argsort(blocks.sizes, kind="stable")
    return np.asarray(places[own.numbers])
