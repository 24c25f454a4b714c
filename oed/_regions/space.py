"""The points that a run may take, and the moves that lead from one to another."""

from collections.abc import Callable
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._cached import cached_property
from .._rank import numerical_rank
from .._types import Array
from .directions import circuits, open_lines
from .edges import along_edge, bisected
from .jumps import keeps_units, swapped
from .landing import landed
from .points import ON_FACE, nearest_levels
from .rules import Rules

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_APART = 1e3  # what a difference in a level counts for, in distances between points
_ROUGH, _FINE = 10, 34  # bisections to find a forbidden zone's edge roughly, and to ten digits


class Moved(NamedTuple):
    """Groups of points, each after several moves. A move that is not allowed leaves it in place.

    Attributes:
        points: groups × moves × members × coordinates.
        allowed: groups × moves.
        lengths: How far each move goes along its direction.
        directions: Each move's row in `Space.directions`, or −1 for a jump.
        lines: For `Space.nearby`, the direction of each pair of moves; by group, if they differ.
    """

    points: Array
    allowed: Array
    lengths: Array
    directions: Array
    lines: Array | None = None


class Space:
    """Points that keep some rules and pass a test. A coordinate is on its levels, or in [0, 1].

    A move along a line stays in its piece. A change of level lands in the piece of the new level,
    and a jump trades a factor that is in use for one that is zero, or goes to an island.

    Args:
        starts: Allowed points that are spread over the space.
        levels: How many places to try along a line.
        passes: The test, if there is one.
        is_covered: Whether every peak of a smooth function is likely to have a start on its slope.
        islands: Points in parts that the test cuts off from each other.
    """

    def __init__(
        self,
        rules: Rules,
        starts: Array,
        levels: int = 2,
        passes: Callable[[Array], Array] | None = None,
        is_covered: bool = True,
        islands: Array | None = None,
    ) -> None:
        self.rules, self.starts, self.levels, self.passes = rules, starts, levels, passes
        self.coded_levels, self.continuous = rules.linear.coded_levels, rules.linear.continuous
        self.is_covered = is_covered
        self._islands = starts[:0] if islands is None else islands
        self.hardness = np.zeros(len(self.continuous), int)
        self._has_rules = bool(rules.involved.any())
        axes = np.eye(len(self.continuous))[self.continuous]
        self._faces = np.vstack([rules.linear.A, -axes, axes])
        self.directions = circuits(rules, starts)
        self.is_sliding = np.asarray(~self.directions[:, ~self.continuous].any(axis=1))
        # A direction that changes levels is led by the first such factor.
        leads = ((self.directions != 0) & ~self.continuous).argmax(axis=1)
        sizes = self.directions[np.arange(len(leads)), leads]
        self.directions /= np.where(self.is_sliding, 1.0, sizes)[:, None]
        self._moves: dict[bytes, _Moves] = {}

    def in_blocks(self, hardness: Array) -> "Space":
        """A copy for runs that share settings. `hardness` is that of a `Grouping`."""
        space = copy(self)
        space.hardness = hardness
        return space

    def allows(self, points: Array) -> Array:
        """Which points are allowed. They are on their levels, in an array of any shape."""
        allowed = self._keeps_rules(points)
        if self.passes is not None and allowed.any():
            allowed[allowed] = self.passes(points[allowed])
        return allowed

    def _keeps_rules(self, points: Array) -> Array:
        inside = ((points >= 0) & (points <= 1) | ~self.continuous).all(axis=-1)
        return np.asarray(inside & self.rules.holds(points) if self._has_rules else inside)

    def _room(self, points: Array) -> Array:
        """The distance to each face."""
        own = points[..., self.continuous]
        return np.concatenate([self.rules.room(points), own, 1 - own], axis=-1)

    def clipped(self, points: Array) -> Array:
        """Put what rounding has left beside the end of a range, or a counted zero, on it."""
        near = self.continuous & (abs(points - 0.5) >= 0.5 - 1e-13)
        points = np.where(near, points > 0.5, points)
        for factors, zeros, *_ in self.rules.sparsities:
            own = points[..., factors]
            points[..., factors] = np.where(abs(own - zeros) <= 1e-13, zeros, own)
        return points

    def chords(self, groups: Array, directions: Array) -> tuple[Array, Array]:
        """How far each group of points can go back and ahead along each direction."""
        room = self._room(groups).min(axis=1).clip(1e-200, 1e3)[:, None]
        rates = directions @ self._faces.T
        urgency = rates * (abs(rates) > 1e-12) / room
        return 1 / urgency.min(axis=2, initial=-1e-3), 1 / urgency.max(axis=2, initial=1e-3)

    def across(self, groups: Array, chosen: Array | None = None) -> Moved:
        """Move to evenly spaced places on each line, to other levels, and by jumps."""
        chosen = np.arange(len(self.directions)) if chosen is None else chosen
        key = chosen.tobytes()
        if key not in self._moves:
            self._moves[key] = _Moves.of(self, chosen)
        plan = self._moves[key]
        hardness = int(self.hardness[self.directions[chosen].any(axis=0)].max(initial=0))
        parts = []
        if len(plan.sliding) or not len(plan.leads):
            parts.append(self._along_lines(groups, plan.sliding))
        if len(plan.leads):
            parts.append(self._to_levels(groups, plan, hardness))
        if self.rules.sparsities or len(self._islands):
            parts.append(self._jumped(groups, hardness))
        if len(parts) == 1:
            return parts[0]
        points, allowed, lengths = (np.concatenate([p[k] for p in parts], axis=1) for k in range(3))
        return Moved(points, allowed, lengths, np.concatenate([p.directions for p in parts]))

    def nearby(self, groups: Array, steps: Array, chosen: Array | None = None) -> Moved:
        """Move by each group's step to either side, along each line."""
        chosen = np.arange(len(self.directions)) if chosen is None else chosen
        chosen = chosen[self.is_sliding[chosen]]
        lines = open_lines(self.rules, groups, self.directions[chosen])
        ends = np.stack(self.chords(groups, lines), axis=2)
        lengths = ends.reshape(len(groups), -1).clip(-steps[:, None], steps[:, None])
        return self._slid(groups, lengths, lines, chosen, is_near=True)

    def _along_lines(self, groups: Array, chosen: Array) -> Moved:
        lines = open_lines(self.rules, groups, self.directions[chosen])
        back, ahead = (end[..., None] for end in self.chords(groups, lines))
        gap = np.maximum(ahead - back, 1e-300) / (self.levels - 1)
        places = (np.rint(-back / gap) + np.arange(1, self.levels)) % self.levels
        lengths = (back + gap * places).reshape(len(groups), -1)
        return self._slid(groups, lengths, lines, chosen, is_near=False)

    def _slid(
        self, groups: Array, lengths: Array, lines: Array, chosen: Array, *, is_near: bool
    ) -> Moved:
        """Move along the lines, each of which has as many `lengths`."""
        count = lines.shape[-2]
        each = lengths.shape[1] // max(count, 1)
        shifts = lengths[:, :, None] * lines.repeat(each, axis=-2)
        points = self.clipped(groups[:, None] + shifts[:, :, None])
        allowed: Array = abs(lengths) > 1e-13
        if self._has_rules:
            allowed[allowed] = self._keeps_rules(points[allowed]).all(axis=1)
        if self.passes is not None:
            passed = allowed.copy()
            passed[allowed] = self.allows(points[allowed]).all(axis=1)
            refused, starts, ends = allowed & ~passed, groups[:, 0], points[:, :, 0]
            if groups.shape[1] > 1:
                allowed = passed
            elif is_near:
                ends[refused] = along_edge(self.allows, starts, ends, passed, refused, _FINE)
            else:
                inner = starts[np.nonzero(refused)[0]]
                ends[refused] = bisected(self.allows, inner, ends[refused], _ROUGH)
        if self._has_rules or self.passes is not None:
            points = np.where(allowed[:, :, None, None], points, groups[:, None])
        return Moved(points, allowed, lengths * allowed, chosen[:count].repeat(each), lines)

    def _to_levels(self, groups: Array, plan: "_Moves", hardness: int) -> Moved:
        now = groups[:, 0, plan.leads]
        lengths = np.where(plan.lower < now - ON_FACE, plan.lower, plan.upper) - now
        shifts = lengths[:, :, None] * self.directions[plan.directions]
        points = self.clipped(groups[:, None] + shifts[:, :, None])
        allowed: Array = abs(lengths) > 1e-13
        if self._has_rules or self.passes is not None:
            allowed &= self._put_on_levels(points)
            points, allowed = self._landed(groups, points, allowed, hardness)
        return Moved(points, allowed, lengths * allowed, plan.directions)

    def _jumped(self, groups: Array, hardness: int) -> Moved:
        shape = len(groups), len(self._islands), *groups.shape[1:]
        swaps = [swapped(sparsity, groups, self.rules.units) for sparsity in self.rules.sparsities]
        points = np.concatenate([*swaps, np.broadcast_to(self._islands[:, None], shape)], axis=1)
        self._put_on_levels(points)
        allowed = np.asarray((points != groups[:, None]).any(axis=(2, 3)))
        points, allowed = self._landed(groups, points, allowed, hardness)
        return Moved(points, allowed, np.zeros(allowed.shape), np.full(allowed.shape[1], -1))

    def _landed(
        self, groups: Array, points: Array, tried: Array, hardness: int
    ) -> tuple[Array, Array]:
        """The points after the moves that were tried, each in its piece; and which are allowed."""
        if self._has_rules:
            astray = tried[..., None] & ~self.rules.holds(points)
            if astray.any():
                points[astray] = self.clipped(landed(self.rules, points[astray]))
        allowed = tried & keeps_units(groups, points, self.hardness, hardness)
        allowed[allowed] = self.allows(points[allowed]).all(axis=1)
        return np.where(allowed[:, :, None, None], points, groups[:, None]), allowed

    def _put_on_levels(self, points: Array) -> Array:
        """Round to the nearest levels in place. Returns which moves were on them already."""
        on = np.ones(points.shape[:2], bool)
        for j in np.flatnonzero(self.rules.involved).tolist():
            coded_levels = self.coded_levels[j]
            if coded_levels is not None:
                nearest = coded_levels[nearest_levels(coded_levels, points[..., j])]
                on &= (abs(nearest - points[..., j]) <= ON_FACE).all(axis=2)
                points[..., j] = nearest
        return on

    def tangents(self, point: Array) -> Array:
        """An orthonormal basis of the directions in which a point can move both ways."""
        held = self._faces[self._room(point) <= ON_FACE]
        free = self.continuous & ~(np.minimum(point, 1 - point) <= ON_FACE)
        free &= ~self.rules.at_zero(point)
        tied = free & held.any(axis=0)
        basis = np.zeros((0, len(point)))
        if tied.any():
            _, sizes, vectors = np.linalg.svd(held[:, tied])
            basis = vectors[numerical_rank(sizes, ON_FACE, size=1.0) :] @ np.eye(len(point))[tied]
        return np.vstack([np.eye(len(point))[free & ~tied], basis])

    def reach(self, point: Array, directions: Array) -> Array:
        """How far a point can go along each direction, both back and ahead."""
        return np.asarray(np.abs(self.chords(point[None, None], directions)).min(axis=0)[0])

    def spread(self, points: Array) -> Array:
        """Coordinates in which points on different levels are far apart."""
        return np.asarray(points * np.where(self.continuous, 1.0, _APART))

    @cached_property
    def adjacent(self) -> Array:
        """For each start, itself and the next ones. Ranks put those on all sides of it."""
        from scipy.spatial import KDTree

        ranks = [np.unique(x.round(9), return_inverse=True)[1] for x in self.starts.T]
        even = self.spread(np.array([rank / max(rank.max(), 1) for rank in ranks]).T)
        count = min(2 * int(self.continuous.sum()) + 1, len(even))
        return np.asarray(KDTree(even).query(even, count)[1].reshape(len(even), -1))

    def spacing(self, points: Array) -> Array:
        """The distance between the starting points around each point."""
        nearest = self._tree.query(self.spread(points))[1]
        return np.asarray(
            abs(self.starts[self.adjacent[nearest]] - self.starts[nearest, None]).max(axis=(1, 2))
        )

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.spread(self.starts))


class _Moves(NamedTuple):
    """The moves of `across`: the lines, and one for each pair of next levels."""

    sliding: Array
    directions: Array
    leads: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, space: Space, chosen: Array) -> "_Moves":
        sliding = chosen[space.is_sliding[chosen]]
        parts = [np.zeros((4, 0))]
        for row in chosen[~space.is_sliding[chosen]].tolist():
            lead = int(np.flatnonzero((space.directions[row] != 0) & ~space.continuous)[0])
            coded_levels = space.coded_levels[lead]
            assert coded_levels is not None
            parts.append(
                np.array(np.broadcast_arrays(row, lead, coded_levels[:-1], coded_levels[1:]))
            )
        rows, leads, lower, upper = np.hstack(parts)
        return cls(sliding, rows.astype(int), leads.astype(int), lower, upper)
