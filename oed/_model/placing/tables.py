"""Judging a table of runs that the user brings."""

import math
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._checks import as_vector
from ..._errors import InvalidInputError, NotEstimableError
from ..._objective import SEARCHED, Certified, Outcome, Proof, certify
from ..._solvers.auto import Auto
from ..._solvers.dispatch import run
from ..._types import Array
from ..blocks import Blocks
from ..costs import Budget
from ..names import preview
from ..plans import require_allowed, require_efficient
from ..regions.region import Region
from ..tables import points_of, read_table, require_columns
from .finite import anchored, leaves, mapped
from .solve import relaxed_bound
from .spaces import group_numbers

if TYPE_CHECKING:
    from ..design import Design

_AMOUNTS = ("runs", "weight")
_DRAWN = 2, 401, 51  # values across a range in a picture, by the number of ranges
_OUTSIDE = 2e-3  # of a range: a third written as 0.333 is still inside


class Judged(NamedTuple):
    """A finite design with the runs among its candidates.

    Attributes:
        weights: The runs, scaled to the total.
        amounts: The same as they were given.
    """

    design: "Design"
    weights: Array
    amounts: Array


def on_table(design: "Design", frame: Any) -> Judged:
    design = design._whole
    table, amounts = _read(design, frame)
    columns = _settings(design, table)
    numbers = None if design.blocks is None else _block_numbers(design.blocks, table, amounts)
    groups = group_numbers(table, columns + ["block"] * (numbers is not None))
    first, amounts = np.unique(groups, return_index=True)[1], np.bincount(groups, amounts)
    table = table[columns].iloc[first].reset_index(drop=True)
    if not design._is_open and (places := _among(design, table)) is not None:
        finite, amounts = design, np.bincount(places, amounts, len(design.candidates))
    else:
        points = np.zeros((len(table), 0)) if numbers is None else numbers[first, None] + 0.0
        finite = mapped(
            design,
            points,
            lambda d: anchored(d, d.candidates.at(table), points, vars(d).get("_source")),
        )
    return Judged(finite, amounts * ((design.total or amounts.sum()) / amounts.sum()), amounts)


def certify_table(
    design: "Design", frame: Any, tol: float, deadline: float
) -> tuple["Design", Certified, Array | None]:
    """The table against the best that the design itself allows."""
    design = design._whole
    finite, weights, amounts = on_table(design, frame)
    is_whole = not (amounts % 1).any()
    same_runs = design.integer and is_whole and np.allclose(weights, amounts)
    if finite is design:
        require_allowed(design._with(integer=same_runs), weights)
    elif design.constraints:
        _require_listed(design, finite, weights)
    for number, budget in enumerate(design._budgets, start=1):
        _require_within(budget, number, finite, weights)
    finite = finite if same_runs or not finite.integer else finite._with(integer=False)
    require_efficient(finite, weights)
    if (region := design.candidates._region) is not None:
        _warn_if_outside(region, finite.candidates._settings)
    try:
        found = certify(
            replace(finite._unconstrained, tol=tol), Outcome(weights, "given"), as_given=True
        )
    except NotEstimableError:
        found = Certified(weights, "given")
    proof = Proof()
    if found.value < math.inf and same_runs and not design._is_open:
        proof = run(replace(design._until(deadline), tol=tol / 10, deadline=deadline), Auto()).proof
    elif found.value < math.inf:
        proof = relaxed_bound(design, tol / 4, deadline)
    anchors = [leaf._anchor for leaf in leaves(finite)]
    if any(anchor and anchor.predicted and not anchor.predicted.is_proved for anchor in anchors):
        proof = proof._replace(source=SEARCHED)
    found = replace(found, proof=proof._replace(bound=min(proof.bound, found.value)))
    return finite, found, amounts if is_whole else None


def given_runs(design: "Design", frame: Any) -> "Design":
    """The design whose only freedom is the block of each of these runs."""
    if (design := design._whole).blocks is None:
        raise InvalidInputError("This design has no blocks. Give it blocks=oed.Blocks(sizes).")
    table, amounts = _read(design, frame)
    if (amounts % 1).any() or amounts.sum() != design.total:
        raise InvalidInputError(
            f"The table has {amounts.sum():g} runs, but the blocks hold {design.total:g}."
        )
    table = table[_settings(design, table)]

    def listed(part: "Design") -> "Design":
        if hasattr(part, "designs"):
            parts = {name: listed(each) for name, each in part.designs.items()}
            part = part._with(designs=parts, candidates=next(iter(parts.values())).candidates)
        else:
            part = part._with(candidates=part.candidates.at(table))
        part = part._with(constraints=(), _budgets=(), limits=())
        return part.subject_to(part.w == amounts)

    return listed(design)


def beside_grid(design: "Design", weights: Array) -> tuple["Design", Array] | None:
    """A plan on a region of one or two factors, among further candidates that cover it."""
    import pandas

    whole = design._whole
    region = whole.candidates._region
    if region is None or len(region._factors) > 2 or whole.blocks or whole._budgets:
        return None
    grid = region.grid(_DRAWN[int(region._continuous.sum())])
    table = pandas.concat([design.candidates._settings, grid], join="inner", ignore_index=True)
    points = np.zeros((len(table), 0))
    finite = mapped(whole, points, lambda d: anchored(d, d.candidates.at(table), points))
    return finite, np.append(weights, np.zeros(len(grid)))


def _factors(design: "Design") -> list[Any]:
    return list(dict.fromkeys(name for leaf in leaves(design) for name in leaf.candidates._factors))


def _settings(design: "Design", table: Any) -> list[Any]:
    """The columns that matter: a variance or a cost may read more than the model does."""
    factors, known = _factors(design), design.candidates._settings
    return [
        name
        for name in table.columns
        if name in factors or (known is not None and name in known.columns)
    ]


def _read(design: "Design", frame: Any) -> tuple[Any, Array]:
    """The rows that have any runs, and how many each has."""
    table, factors = read_table(frame, "A table of runs"), _factors(design)
    renamed = {f"{name} (factor)": name for name in _AMOUNTS if f"{name} (factor)" in table}
    given = [n for n in _AMOUNTS if n in table and (n not in factors or n in renamed.values())]
    amounts = np.ones(len(table))
    if given:
        amounts = as_vector(table[given[0]].to_numpy(), f"The column {given[0]!r}")
        if amounts.min() < 0 or not amounts.any():
            raise InvalidInputError(f"The column {given[0]!r} must be positive, or zero in places.")
    table = table.drop(columns=given).rename(columns=renamed)
    if len(factors) == 1 == table.shape[1] and design.candidates._origin is None:
        table = table.set_axis(factors, axis="columns")  # a mean of one number knows no name
    require_columns(table, factors)
    return table[amounts > 0], amounts[amounts > 0]


def _block_numbers(blocks: Blocks, table: Any, amounts: Array) -> Array:
    """The table's own labels are matched to the blocks by name, or else by size."""
    if "block" not in table or table["block"].isna().any():
        raise InvalidInputError(
            "This design has blocks, so each run needs its block in a column 'block'. To choose "
            "the blocks, use design.assign(frame)."
        )
    numbers, labels = group_numbers(table, ["block"]), table["block"].drop_duplicates().tolist()
    sizes = np.bincount(numbers, amounts)
    if sorted(sizes) != sorted(blocks.sizes):
        raise InvalidInputError(
            f"The table's blocks have {preview(sizes.astype(int).tolist())} runs, but the design's "
            f"have {preview(blocks.sizes)}. Give the design the same Blocks."
        )
    for name in blocks.hard_to_change:
        if len(varied := np.flatnonzero(table.groupby(numbers)[name].nunique() > 1)):
            raise InvalidInputError(
                f"Factor {name!r} is hard to change, but varies within block {labels[varied[0]]!r}."
            )
    if dict(zip(labels, sizes, strict=True)) == dict(zip(blocks.names, blocks.sizes, strict=True)):
        return np.array([blocks.names.index(label) for label in labels])[numbers]
    places = np.empty(len(sizes), int)
    places[np.argsort(sizes, kind="stable")] = np.argsort(blocks.sizes, kind="stable")
    return np.asarray(places[numbers])


def _among(design: "Design", table: Any) -> Array | None:
    """The first candidate with each run's settings, if all have one."""
    import pandas

    settings = design.candidates._settings
    if settings is None or not set(table.columns) <= set(settings.columns):
        return None
    both = pandas.concat([settings[table.columns], table], ignore_index=True)
    for name in both.select_dtypes("floating"):
        both[name] = (both[name] / (both[name].abs().max() or 1.0)).round(12)
    groups = group_numbers(both, list(table.columns))
    places = np.unique(groups, return_index=True)[1][groups[len(settings) :]]
    return places if (places < len(settings)).all() else None


def _require_listed(design: "Design", finite: "Design", weights: Array) -> None:
    if (places := _among(design, finite.candidates._settings)) is None:
        raise InvalidInputError(
            "Some runs are not among the candidates, so the constraints cannot be checked. "
            "Certify them under a design without constraints; design.value(frame) takes any."
        )
    require_allowed(
        design._with(blocks=None, integer=False),
        np.bincount(places, weights, len(design.candidates)),
    )


def _require_within(budget: Budget, number: int, finite: "Design", weights: Array) -> None:
    costs = budget._at(list(points_of(finite.candidates._settings)))
    spent, allowed = float(costs @ weights), 1e-8 * float(abs(costs) @ weights)
    if not budget.lower - allowed <= spent <= budget.upper + allowed:
        raise InvalidInputError(
            f"The runs break constraint {number}: {spent:.10g} is outside [{budget.lower:g}, "
            f"{budget.upper:g}]. design.value(frame) evaluates any runs."
        )


def _warn_if_outside(region: Region, table: Any) -> None:
    if not all(factor.name in table for factor in region._factors):
        return
    points = region._coordinates(table)
    A, b, *_ = region._rows
    inside = (abs(points - 0.5) <= 0.5 + _OUTSIDE).all(axis=1)
    inside &= (points @ A.T <= b + _OUTSIDE * abs(A).sum(axis=1)).all(axis=1)
    inside[inside] = region._passes(points[inside].clip(0, 1))
    if not inside.all():
        example = dict(next(points_of(table[~inside])))
        warnings.warn(
            f"{np.count_nonzero(~inside)} of the settings lie outside the region, such as "
            f"{example}. They are judged against the best runs inside it.",
            stacklevel=4,
        )
