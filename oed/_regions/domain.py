"""The geometry of a region. A point is a row of coordinates, each from 0 to 1."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._cached import cached_property
from .._errors import InvalidInputError
from .._portable import Portable
from .._stored import stored
from .._tables.names import preview
from .._tables.settings import Setting, ask
from .._types import Array, Frame
from .cases import Cases
from .factors import Factor
from .landing import scattered
from .lattice import MOST_POINTS, TooManyPoints, merged, require_few
from .linear import Linear
from .piece import Piece
from .probes import probes
from .rules import Rules, Sparsity
from .text import Row, read_constraint

Rule = str | Callable[[Any], Any]

MOST_PIECES = 2500  # that a proof or an integral goes through
_FEW_PIECES = 100  # each of which gets starting points of its own
_MOST_IN_GRID = 50_000  # pieces
_BATCH = 1000  # the fewest random points to try at once
_MOST_TRIED = 200_000  # before giving up on functions that forbid nearly all: about a second
_FEWEST_BATCHES = 20  # so that a large sample fills if a twentieth is allowed
_BEFORE_PROBING = 5000
_FEW_POINTS = 20
_OUTSIDE = 2e-3  # of a range: a third written as 0.333 is still inside
_WRITTEN_ZERO = 1e-9
AS_TEXT = (
    "An equation, a factor that applies only at some levels, or a limit on how many are used, is "
    """best given as text: "a + b == 1", "flow == 0 if water == 'off'", "nonzero(a, b, c) <= 2"."""
)


@stored("region", "where functions", collections="factors")
@dataclass(frozen=True, eq=False)
class Domain:
    """The union of the pieces that the text of the constraints makes, less what functions forbid.

    Attributes:
        where: The text of each constraint; `None` stands for a function.
    """

    factors: tuple[Factor, ...]
    where: tuple[str | None, ...]
    functions: Portable

    @classmethod
    def of(cls, factors: tuple[Factor, ...], rules: Sequence[Rule]) -> "Domain":
        where = tuple(rule if isinstance(rule, str) else None for rule in rules)
        functions = Portable({f"where[{i}]": f for i, f in enumerate(rules) if callable(f)})
        domain = cls(factors, where, functions)
        if domain.is_empty:
            raise _emptiness(factors, [text for text in where if text is not None])
        if functions:  # so that a misspelt factor shows at once
            domain.passes(domain.drawn(_FEW_POINTS, np.random.default_rng(0))[:1])
        return domain

    @cached_property
    def _read(self) -> list[Row | Sparsity]:
        texts = (text for text in self.where if text is not None)
        return [rule for text in texts for rule in read_constraint(text, self.factors)]

    @cached_property
    def rules(self) -> Rules:
        rows = [rule for rule in self._read if isinstance(rule, Row)]
        A = np.array([row.a for row in rows]).reshape(len(rows), len(self.factors))
        equal = np.array([row.is_equation for row in rows], bool)
        linear = Linear.of(A, np.array([row.b for row in rows], np.float64), equal, self.factors)
        conditions = [row.condition for row in rows + [row for row in rows if row.is_equation]]
        sparsities = (rule for rule in self._read if isinstance(rule, Sparsity))
        return Rules(linear, tuple(conditions), tuple(sparsities))

    @property
    def equations(self) -> list[Row]:
        """The equations that have no condition."""
        rows = (rule for rule in self._read if isinstance(rule, Row))
        return [row for row in rows if row.is_equation and not row.condition.tests]

    @cached_property
    def _hull(self) -> Piece | None:
        rules = self.rules
        return Piece.of(rules.linear.on(~rules.is_conditional, np.arange(len(self.factors))), {})

    @property
    def hull(self) -> Piece:
        """What the linear constraints without conditions allow. It covers all the pieces."""
        assert self._hull is not None
        return self._hull

    @cached_property
    def _cases(self) -> Cases:
        return Cases(self.rules, MOST_PIECES)

    @cached_property
    def pieces(self) -> list[Piece] | None:
        """All the pieces; None if they are too many to go through."""
        if not self.rules.is_union:
            return [self.hull]
        return list(self._cases) if self._cases.is_complete else None

    @property
    def few_pieces(self) -> list[Piece] | None:
        """All the pieces; None if too many to treat singly. A search meets those as it moves."""
        return self.pieces if self._cases.count <= _FEW_PIECES else None

    @property
    def is_empty(self) -> bool:
        """Whether the text allows no point. Among very many pieces, this is only a search."""
        if self._hull is None:
            return True
        if not self.rules.is_union or next(iter(self._cases), None) is not None:
            return False
        return self._cases.is_complete or not len(self.drawn(_BATCH, np.random.default_rng(0)))

    def grid(self, n: int) -> Array:
        """The allowed points of a lattice with `n` values across each range of each piece."""
        try:
            points = self.lattice(n)
        except TooManyPoints as error:
            raise InvalidInputError(
                f"The grid would take {error.args[0]:.3g} points or more, and the limit is "
                f"{MOST_POINTS:,}. Choose a smaller n, or fewer levels."
            ) from None
        points = points[self.passes(points)]
        if not len(points):
            points = np.unique(self.sample(n * len(self.factors)), axis=0)
        return points

    def lattice(self, n: int, most: float = MOST_POINTS) -> Array:
        """The points of the grid, with those that functions forbid."""
        parts, count = [], 0
        for piece in self.pieces or self._many_pieces():
            parts.append(piece.lattice(n, most))
            count += len(parts[-1])
            require_few(count, most)
        return merged(parts) if self.rules.involved.any() else parts[0]

    def _many_pieces(self) -> Cases:
        cases = Cases(self.rules, _MOST_IN_GRID)
        if not cases.is_complete:
            raise InvalidInputError(
                f"The region has about {cases.count:.3g} pieces, and a grid can cover "
                f"{_MOST_IN_GRID:,}. Give the region itself to the model, which needs no grid."
            )
        return cases

    @property
    def continuous(self) -> Array:
        """Which of the factors are ranges."""
        return np.array([factor.levels is None for factor in self.factors])

    @property
    def combinations(self) -> float:
        """How many combinations the levels have, allowed or not."""
        return math.prod(float(len(f.levels)) for f in self.factors if f.levels is not None)

    @property
    def dimensions(self) -> int:
        """The dimension of the largest piece; among very many, that of the hull."""
        return max(piece.dimensions for piece in self.few_pieces or [self.hull])

    def drawn(self, count: int, rng: np.random.Generator, steps: int | None = None) -> Array:
        """About `count` random points, whatever the functions say. Each piece gets as many."""
        pieces = self.few_pieces
        if pieces is None:
            return scattered(self.rules, self.hull.sample_levels(count, rng), steps, rng)
        each = -(-count // len(pieces))
        points = np.vstack([piece.sample(each, rng) for piece in pieces])
        return points if len(pieces) == 1 else rng.permutation(points)

    def sample(self, count: int, seed: int = 0) -> Array:
        """`count` random allowed points; fewer only if they are very rare."""
        rng, size = np.random.default_rng(seed), max(count, _BATCH)
        found = np.zeros((0, len(self.factors)))
        for batch in range(max(_MOST_TRIED // size, _FEWEST_BATCHES)):
            points = self.drawn(size, rng)
            found = np.vstack([found, points[self.passes(points)]])
            if len(found) >= count:
                break
            if not len(found) and batch * size >= _BEFORE_PROBING and len(self.probed):
                return np.asarray(rng.permutation(self.probed)[:count])
        if not len(found):
            raise InvalidInputError(
                "The region is empty, or too small to find: no point that was tried meets all of "
                f"`where`. A function must return True for an allowed point. {AS_TEXT}"
            )
        return found[:count]

    @cached_property
    def probed(self) -> Array:
        """Allowed points from where a function's thin parts tend to lie, which chance misses."""
        return self.allowed(probes(self.rules, self.factors, self.few_pieces or []))

    def allowed(self, points: Array) -> Array:
        """Keep the allowed ones of some points, which are in the unit box and on their levels."""
        points = points[self.rules.holds(points)]
        return np.asarray(points[self.passes(points)])

    def passes(self, points: Array) -> Array:
        """Which of some points the functions allow."""
        allowed = np.ones(len(points), bool)
        for label, function in self.functions.items():
            if function is None:
                raise InvalidInputError(
                    f"This region comes from a pickle, which could not hold the function {label}. "
                    "Make it again, or use a function defined at the top level of a module."
                )
            allowed[allowed] = [_ask(function, label, p) for p in self.named(points[allowed])]
        return allowed

    def named(self, points: Array) -> list[Setting]:
        """The points as a user's functions get them."""
        names = [factor.name for factor in self.factors]
        columns = [factor.settings(points[:, j]) for j, factor in enumerate(self.factors)]
        return [Setting(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]

    def coordinates(self, table: Frame) -> Array:
        """The points at the settings of a DataFrame."""
        return np.column_stack([f.coordinates(table[f.name]) for f in self.factors])

    def is_like(self, other: "Domain") -> bool:
        same = (self.factors, self.where) == (other.factors, other.where)
        return self is other or (same and self.functions == other.functions)

    def frame(self, points: Array) -> Frame:
        """The settings at some points."""
        import pandas

        return pandas.DataFrame(
            {f.name: f.column(points[:, j]) for j, f in enumerate(self.factors)}
        )

    def contains(self, points: Array) -> Array:
        """Which points are allowed, or miss that only by the rounding of a written setting."""
        slack = _OUTSIDE * abs(self.rules.linear.A).sum(axis=1)
        inside = np.asarray((abs(points - 0.5) <= 0.5 + _OUTSIDE).all(axis=1))
        inside[inside] = self.rules.holds(points[inside], slack, _WRITTEN_ZERO)
        inside[inside] = self.passes(points[inside].clip(0, 1))
        return inside


def _emptiness(factors: tuple[Factor, ...], texts: list[str]) -> InvalidInputError:
    """The error, which blames the first constraint that leaves no point."""
    firsts = (Domain(factors, tuple(texts[: k + 1]), Portable()) for k in range(len(texts)))
    last = next(k for k, domain in enumerate(firsts) if domain.is_empty)
    earlier = [text for text in dict.fromkeys(texts[:last]) if text != texts[last]]
    return InvalidInputError(
        f"The region is empty: no setting of the factors meets {texts[last]!r}"
        f"{f' together with {preview(earlier)}' if earlier else ''}. Loosen a constraint, or "
        "widen a range."
    )


def _ask(function: Callable[[Any], Any], label: str, point: Setting) -> bool:
    answer = ask(function, f"The function {label}", point)
    if not isinstance(answer, bool | np.bool_):
        raise InvalidInputError(
            f"The function {label} returns {answer!r} at {point}. It must return True for an "
            "allowed point, and False otherwise."
        )
    return bool(answer)
