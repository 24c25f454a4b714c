"""Levels that random points miss, and parts of a region that a function leaves without volume."""

from collections.abc import Iterator

import numpy as np

from .._errors import warn
from .._tables.names import preview
from .._types import Array
from .domain import AS_TEXT, Domain
from .landing import landed
from .points import distinct, members_of

_RARE = 0.1  # of the points that a level would have if all had as many
_MOST_ADDED = 200  # points for one level
_TRIED = 25  # for each of those
_MOST_NUMBERS = 1000  # levels, beyond which a numeric factor is as good as a range
_TRIALS, _AT_ONCE = 32, 4
_NUDGE = 1e-4
_MOST_ISLANDS = 40


def with_every_level(region: Domain, points: Array) -> Array:
    """Add allowed points at the levels that have few or none, where any can be found."""
    found, random = [points], np.random.default_rng(0)
    for j, code in _rare_levels(region, points):
        factor, levels = region.factors[j], region.rules.linear.coded_levels[j]
        assert levels is not None
        known = np.vstack([points, region.probed]) if region.functions else points
        own = known[factor.codes(known[:, j]) == code]
        wanted = min(_MOST_ADDED, len(points) // len(levels) + 2)
        if len(own) < wanted and (region.functions or not len(own)):
            moved = known[random.permutation(len(known))[: _TRIED * wanted]]
            moved[:, j] = levels[code]
            own = np.vstack([own, region.allowed(landed(region.rules, moved))])
        if not len(own):  # other levels may have to make room for this one
            tied = [piece for piece in region.few_pieces or [region.hull] if j in piece.tied]
            drawn = [piece.sample_at(j, levels[code], _TRIED, random) for piece in tied]
            own = region.allowed(landed(region.rules, np.vstack([own, *drawn])))
        found.append(random.permutation(distinct(own)[0])[:wanted])
    return distinct(np.vstack(found))[0] if len(found) > 1 else points


def warn_of_unexplored(region: Domain, points: Array) -> None:
    """Name the levels that the points lack, and those that a function leaves no room at."""
    levels = list(_levels(region, points))
    missing = [(j, code) for j, code, members in levels if not len(members)]
    if missing:
        advice = f" {AS_TEXT}" if region.functions else ""
        warn(
            f"No allowed point was found with {_named(region, missing)}, so the model and the "
            f"design go without. Loosen `where`, or take the level off its list.{advice}"
        )
    levels = [level for level in levels if len(level[2])]
    is_thin = are_thin(region, points, [np.arange(len(points)), *(each[2] for each in levels)])
    if is_thin.all():
        place = "in the region"
    elif is_thin[1:].any():
        place = "at " + _named(region, [levels[k][:2] for k in np.flatnonzero(is_thin[1:])])
    else:
        return
    warn(
        f"A function in `where` leaves no volume {place}. The search knows only the points that "
        f"it has come upon there, and may not reach the others. {AS_TEXT}"
    )


def islands(region: Domain, points: Array) -> Array:
    """Points to jump to, where a function cuts a level off: at that level, and at its others."""
    if not region.functions:
        return points[:0]
    levels = [level for level in _levels(region, points) if len(level[2])]
    is_thin = are_thin(region, points, [members for *_, members in levels])
    factors = {j for j, _ in _rare_levels(region, points)}
    factors |= {levels[k][0] for k in np.flatnonzero(is_thin)}
    random = np.random.default_rng(0)
    chosen = [random.choice(members, 3) for j, _, members in levels if j in factors]
    return distinct(points[np.array(chosen, int).T.ravel()])[0][:_MOST_ISLANDS]


def are_thin(region: Domain, points: Array, groups: list[Array]) -> Array:
    """For groups of allowed points: whether the functions refuse every small step from them."""
    if not region.functions or not region.continuous.any():
        return np.zeros(len(groups), bool)
    is_tried, is_solid = np.zeros((2, len(groups)), bool)
    random = np.random.default_rng(0)
    aims = region.drawn(200, random)
    for _ in range(_TRIALS // _AT_ONCE):
        left = np.flatnonzero(~is_solid)
        if not len(left):
            break
        starts = points[np.hstack([random.choice(groups[k], _AT_ONCE) for k in left])]
        trials = starts + _NUDGE * region.continuous * (random.choice(aims, len(starts)) - starts)
        allowed = region.rules.holds(trials)
        is_tried[left] |= allowed.reshape(-1, _AT_ONCE).any(axis=1)
        allowed[allowed] = region.passes(trials[allowed])
        is_solid[left] = allowed.reshape(-1, _AT_ONCE).any(axis=1)
    return np.asarray(is_tried & ~is_solid)


def _levels(region: Domain, points: Array) -> Iterator[tuple[int, int, Array]]:
    """For each level: its factor's place, its own, and those of the points at it."""
    for j, factor in enumerate(region.factors):
        if factor.is_category or 0 < len(factor.levels or ()) <= _MOST_NUMBERS:
            groups = members_of(factor.codes(points[:, j]), len(factor.levels or ()))
            yield from ((j, code, members) for code, members in enumerate(groups))


def _rare_levels(region: Domain, points: Array) -> list[tuple[int, int]]:
    return [
        (j, code)
        for j, code, members in _levels(region, points)
        if len(members) * len(region.factors[j].levels or ()) < _RARE * len(points)
    ]


def _named(region: Domain, levels: list[tuple[int, int]]) -> str:
    found: dict[str, list[object]] = {}
    for j, code in levels:
        name, _, _, own = region.factors[j]
        found.setdefault(name, []).append((own or ())[code])
    return "; ".join(f"{name} = {preview(own)}" for name, own in found.items())
