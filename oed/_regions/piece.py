"""One piece of a region: some levels and an interval for each factor, and linear rows on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._cached import cached_property
from .._rank import matrix_rank
from .._types import Array
from .lattice import MOST_POINTS, lattice, require_few
from .linear import TOLERANCE, Linear
from .sampling import sample, sample_levels

_FEW = 6  # ranges, up to which listing the vertices is quicker than linear programs
_FEW_ROWS = 6
_MOST_FACES = 10  # whose intersections each take a linear program
_MOST_SETS = 3100


class TiedRows:
    """The rows of a piece on the factors that they tie together. Many pieces share one of these."""

    def __init__(self, linear: Linear) -> None:
        self.linear = linear
        self._lattices: dict[int, Array] = {}

    @cached_property
    def _vertices(self) -> Array | None:
        linear = self.linear
        size = len(linear.coded_levels)
        if size > _FEW or not linear.continuous.all() or linear.is_tie.sum() > _FEW_ROWS:
            return None
        if not size:
            return np.zeros((1, 0))
        return lattice(linear, linear.intervals(linear.b), 2, prune=False)

    @cached_property
    def is_empty(self) -> bool:
        if self._vertices is None:
            return self.linear.lowest(on_levels=True) is None
        return not len(self._vertices)

    @cached_property
    def box(self) -> Array:
        if self._vertices is None:
            return self.linear.box()
        return np.array([self._vertices.min(axis=0), self._vertices.max(axis=0)])

    @property
    def faces(self) -> int:
        """The rows on several factors, of which an equation is one."""
        is_tie = self.linear.is_tie
        return int(is_tie.sum() - self.linear.equal[is_tie].sum() // 2)

    @property
    def is_simple(self) -> bool:
        """Whether a lattice has few sets of rows to meet, and of ranges to solve them for."""
        ranges = int(self.linear.continuous.sum())
        sets = math.comb(ranges + self.faces, ranges)
        return not ranges or (self.faces <= _MOST_FACES and sets <= _MOST_SETS)

    def lattice(self, n: int, most: float) -> Array:
        if self._vertices is not None and (n == 2 or not len(self.linear.coded_levels)):
            return self._vertices
        if n not in self._lattices:
            self._lattices[n] = lattice(self.linear, self.box, n, most, self._vertices is None)
        return self._lattices[n]


@dataclass(frozen=True, eq=False)
class Piece:
    """A polytope at each combination of its levels. Its points have all the region's coordinates.

    Attributes:
        coded_levels: For each factor its values here, or None for an interval. A range that is
            pinned has one value.
        ends: Those of the intervals, as two rows.
        tied: The factors that rows bind to others. The rest are *loose*.
        rows: Those rows, on those factors.
    """

    coded_levels: tuple[Array | None, ...]
    ends: Array
    tied: Array
    rows: TiedRows

    @classmethod
    def of(cls, linear: Linear, known: dict[bytes, TiedRows]) -> "Piece | None":
        """The points that meet rows on all the factors; None if there are none.

        Args:
            known: The tied rows of earlier pieces, which it shares or adds to.
        """
        folded = _folded(linear)
        if folded is None:
            return None
        linear, ends = folded
        tied = np.flatnonzero(linear.A[linear.is_tie].any(axis=0))
        own = linear.on(np.flatnonzero(linear.A[:, tied].any(axis=1)), tied)
        rows = known.setdefault(own.key, TiedRows(own))
        return None if rows.is_empty else cls(linear.coded_levels, ends, tied, rows)

    @cached_property
    def continuous(self) -> Array:
        return np.array([levels is None for levels in self.coded_levels])

    @cached_property
    def loose(self) -> list[int]:
        return sorted(set(range(len(self.coded_levels))) - set(self.tied.tolist()))

    @property
    def combinations(self) -> float:
        """How many combinations its levels have, allowed or not."""
        return math.prod(float(len(each)) for each in self.coded_levels if each is not None)

    @cached_property
    def dimensions(self) -> int:
        """The intervals, less the equations among them."""
        linear = self.rows.linear
        equations = linear.A[linear.equal][:, linear.continuous]
        return int(self.continuous.sum()) - matrix_rank(equations)

    @property
    def box(self) -> Array:
        """The least and the greatest coordinates of its intervals."""
        box = self.ends.copy()
        box[:, self.tied] = self.rows.box
        return box

    def axis(self, j: int, n: int) -> Array:
        """The levels of a loose factor, or `n` values across its interval."""
        levels = self.coded_levels[j]
        return np.linspace(self.ends[0, j], self.ends[1, j], n) if levels is None else levels

    def along(self, j: int, fractions: Array) -> Array:
        """The values of a loose factor that lie these fractions of the way along it."""
        levels, (low, high) = self.coded_levels[j], self.ends[:, j]
        if levels is None:
            return np.asarray(low + fractions * (high - low))
        return np.asarray(levels[(fractions * len(levels)).astype(int)])

    def at_first(self, factors: Sequence[int]) -> "Piece":
        """A copy with some factors held at their lowest values. Its rows stay as they are."""
        levels = list(self.coded_levels)
        for j in factors:
            levels[j] = self.axis(j, 1)[:1]
        return replace(self, coded_levels=tuple(levels))

    def lattice(self, n: int, most: float = MOST_POINTS) -> Array:
        """With `n` values across each interval, and the points where that crosses the rows."""
        tied = self.rows.lattice(n, most)
        axes = {j: self.axis(j, n) for j in self.loose}
        size = len(tied) * math.prod(float(len(axis)) for axis in axes.values())
        require_few(size, most)
        points, places = np.empty((int(size), len(self.coded_levels))), np.arange(int(size))
        for j, axis in reversed(axes.items()):
            places, own = np.divmod(places, len(axis)) if len(axis) > 1 else (places, 0)
            points[:, j] = axis[own]
        points[:, self.tied] = tied[places]
        return points

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """At most `count` random points."""
        return self._completed(sample(self.rows.linear, self.rows.box, count, rng), rng)

    def sample_levels(self, count: int, rng: np.random.Generator) -> Array:
        """Random points whose tied ranges stay at 0, which takes far less work."""
        return self._completed(sample_levels(self.rows.linear, self.rows.box, count, rng), rng)

    def sample_at(self, j: int, level: float, count: int, rng: np.random.Generator) -> Array:
        """At most `count` random points with a tied factor at one of its levels."""
        place, linear, box = self.tied.tolist().index(j), self.rows.linear, self.rows.box.copy()
        levels = list(linear.coded_levels)
        levels[place], box[:, place] = np.array([level]), level
        held = linear._replace(coded_levels=tuple(levels))
        return self._completed(sample(held, box, count, rng), rng)

    def _completed(self, tied: Array, rng: np.random.Generator) -> Array:
        low, high = self.ends
        points = low + (high - low) * rng.random((len(tied), len(low)))
        for j, levels in enumerate(self.coded_levels):
            if levels is not None:
                points[:, j] = rng.choice(levels, len(tied))
        points[:, self.tied] = tied
        return np.asarray(points)

    def faces(self, points: Array, distance: float) -> Array:
        """For each point, which rows and which ends of intervals it lies on."""
        A, b, *_ = self.rows.linear
        own, (low, high) = points[:, self.continuous], self.ends[:, self.continuous]
        return np.hstack([b - points[:, self.tied] @ A.T, own - low, high - own]) <= distance


def _folded(linear: Linear) -> tuple[Linear, Array] | None:
    """Move the factors that have one value to the right side, until no bound pins another.

    Returns the rows and the ends of the intervals, or None if no point is left.
    """
    A, b, levels = linear.A.copy(), linear.b.copy(), list(linear.coded_levels)
    while True:
        fixed = [j for j, own in enumerate(levels) if own is not None and len(own) == 1]
        b -= A[:, fixed] @ np.array([own[0] for own in levels if own is not None and len(own) == 1])
        A[:, fixed] = 0.0
        sizes = abs(A).max(axis=1, initial=0.0)
        if (b + linear.slack)[sizes == 0].min(initial=0.0) < 0:
            return None
        sizes[sizes == 0] = 1.0
        found = Linear(A / sizes[:, None], b / sizes, linear.slack, linear.equal, tuple(levels))
        ends, slack = found.intervals(found.b), linear.slack.max(initial=TOLERANCE)
        is_settled = True
        for j in np.flatnonzero((ends[0] > 0) | (ends[1] < 1)).tolist():
            (low, high), own = ends[:, j], levels[j]
            if own is None and high - low <= slack:
                own = np.clip([low], 0, 1)
            if own is not None:
                levels[j] = own = own[(low - slack <= own) & (own <= high + slack)]
                if not len(own):
                    return None
                is_settled &= len(own) > 1
        if is_settled:
            return found._replace(coded_levels=tuple(levels)), ends
