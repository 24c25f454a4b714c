"""The factor settings at which a run is allowed."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ..._errors import InvalidInputError, needs_extra
from ..._frozen import Frozen
from ..._types import Array
from ..names import preview
from ..portable import Portable
from ..tables import Point, ask
from .factors import Factor, read_factors
from .lattice import lattice, require_few
from .linear import Linear
from .sampling import sample
from .text import read_constraint

_BATCH = 1000  # the fewest random points to try at once
_MOST_TRIED = 200_000  # before giving up on functions that forbid nearly all: about a second
_FEWEST_BATCHES = 20  # so that a large sample fills if a twentieth is allowed


class Region(Frozen):
    """The settings that some factors may take together. Needs the `tables` extra.

    Args:
        factors: By name, a tuple `(low, high)` for a range, or a list of numbers or categories.
        where: Constraints that must all hold. Each is a linear comparison as text, such as
            `"0.09 * time + temp <= 590"` or the mixture `"a + b + c == 1"`; or a function that
            gets a point as a dict by factor name, and returns whether it is allowed.

    Raises:
        InvalidInputError: A constraint names an unknown factor or is not linear, or no setting
            meets the linear constraints.
    """

    _factors: tuple[Factor, ...]
    _where: tuple[str | None, ...]  # `None` stands for a function
    _functions: Portable
    # _A·x ≤ _b, or = where _equal, in the factors' own units and with a column for each.
    _A: Array
    _b: Array
    _equal: Array
    _tied: Array  # the factors that those rows involve
    _linear: Linear  # the same rows, in the coordinates of those factors
    _box: Array  # the least and greatest coordinates that they allow

    def __init__(
        self,
        factors: Mapping[str, Any],
        *,
        where: str | Callable[[Any], Any] | Iterable[str | Callable[[Any], Any]] = (),
    ) -> None:
        with needs_extra("tables", "Region"):
            import pandas  # noqa: F401

        read = read_factors(factors)
        rules: list[Any] = [where] if isinstance(where, str) or not np.iterable(where) else [*where]
        for rule in rules:
            if not isinstance(rule, str) and not callable(rule):
                raise InvalidInputError(
                    f'where holds {rule!r}. A constraint is text, such as "a + b <= 1", or a '
                    "function of the point."
                )
        texts = [rule for rule in rules if isinstance(rule, str)]
        rows = [(*row, text) for text in texts for row in read_constraint(text, read)]
        A = np.array([row[0] for row in rows]).reshape(len(rows), len(read))
        self._set(
            _factors=read,
            _where=tuple(rule if isinstance(rule, str) else None for rule in rules),
            _functions=Portable({f"where[{i}]": f for i, f in enumerate(rules) if callable(f)}),
            _A=A,
            _b=np.array([row[1] for row in rows], np.float64),
            _equal=np.array([row[2] for row in rows], bool),
            _tied=np.flatnonzero(A.any(axis=0)),
        )
        linear, point = self._first(len(rows)), np.zeros((1, len(read)))
        if rows:
            if (found := linear.lowest(on_levels=True)) is None:
                raise self._emptiness([row[3] for row in rows])
            point[0, self._tied] = found
        self._set(_linear=linear, _box=linear.box())
        self._passes(point)  # so that a function's misspelt factor shows at once

    @property
    def factors(self) -> dict[str, Any]:
        """By name, a range as a tuple or the levels as a list."""
        return {f.name: (f.low, f.high) if f.levels is None else [*f.levels] for f in self._factors}

    @property
    def where(self) -> tuple[Any, ...]:
        """The constraints as given."""
        functions = iter(self._functions.values())
        return tuple(text or next(functions) for text in self._where)

    def grid(self, n: int) -> Any:
        """A DataFrame of allowed points, with a column for each factor.

        It combines all levels with `n` evenly spaced values of each range, as far as the linear
        constraints let that factor go. It adds the points at which this lattice crosses those
        constraints, so every vertex is there and every edge is covered. If functions forbid all
        of these, it holds a fixed random choice of allowed points instead.

        Raises:
            InvalidInputError: No allowed point was found, or the grid would be too large.
        """
        if isinstance(n, bool) or not isinstance(n, Integral) or n < 2:
            raise InvalidInputError(
                f"n is the number of values across each range: 2 or more, not {n!r}."
            )
        return self._frame(self._grid(n))

    def _grid(self, n: int) -> Array:
        """`grid` in coordinates."""
        points = self._lattice(n)
        if not len(points := points[self._passes(points)]):
            points = np.unique(self._sample(n * len(self._factors)), axis=0)
        return points

    def _lattice(self, n: int) -> Array:
        """The same before the functions have had their say."""
        tied = lattice(self._linear, self._box, n) if len(self._tied) else np.zeros((1, 0))
        loose = {j: f.stops for j, f in enumerate(self._factors) if j not in self._tied}
        axes = [np.linspace(0, 1, n) if stops is None else stops for stops in loose.values()]
        shape = (len(tied), *map(len, axes))
        require_few(math.prod(map(float, shape)))
        points = np.empty((math.prod(shape), len(self._factors)))
        places = np.arange(len(points))
        for j, axis in zip(reversed(loose), reversed(axes), strict=True):
            places, own = np.divmod(places, len(axis))
            points[:, j] = axis[own]
        points[:, self._tied] = tied[places]
        return points[np.lexsort(points.T[::-1])] if len(self._tied) else points

    @property
    def _continuous(self) -> Array:
        """Which of the factors are ranges."""
        return np.array([factor.levels is None for factor in self._factors])

    @property
    def _combinations(self) -> float:
        """Of the levels, allowed or not."""
        return math.prod(float(len(f.levels)) for f in self._factors if f.levels is not None)

    @property
    def _dimensions(self) -> int:
        """The ranges, less the equations among them."""
        equations = self._A[self._equal][:, self._continuous]
        rank = np.linalg.matrix_rank(equations) if equations.size else 0
        return int(self._continuous.sum() - rank)

    @property
    def _rows(self) -> tuple[Array, Array, Array, Array]:
        """The rows of `_linear`, with a column for every factor."""
        A = np.zeros((len(self._linear.b), len(self._factors)))
        A[:, self._tied] = self._linear.A
        return A, *self._linear[1:4]

    def _sample(self, count: int, seed: int = 0) -> Array:
        """`count` random allowed points; fewer only if they are very rare."""
        rng, size = np.random.default_rng(seed), max(count, _BATCH)
        found = np.zeros((0, len(self._factors)))
        for _ in range(max(_MOST_TRIED // size, _FEWEST_BATCHES)):
            tied = sample(self._linear, self._box, size, rng)
            points = rng.random((len(tied), len(self._factors)))
            for j, factor in enumerate(self._factors):
                if factor.stops is not None:
                    points[:, j] = rng.choice(factor.stops, len(tied))
            points[:, self._tied] = tied
            found = np.vstack([found, points[self._passes(points)]])
            if len(found) >= count:
                break
        if not len(found):
            raise InvalidInputError(
                "The region is empty, or too small to find: no point that was tried meets all of "
                "`where`. A function must return True for an allowed point, and an equation must "
                "be given as text."
            )
        return found[:count]

    def _passes(self, points: Array) -> Array:
        """Which of some points the functions allow."""
        allowed = np.ones(len(points), bool)
        for label, function in self._functions.items():
            if function is None:
                raise InvalidInputError(
                    f"This region comes from a pickle, which could not hold the function {label}. "
                    "Make it again, or use a function defined at the top level of a module."
                )
            allowed[allowed] = [_ask(function, label, p) for p in self._named(points[allowed])]
        return allowed

    def _named(self, points: Array) -> list[Point]:
        names = [factor.name for factor in self._factors]
        columns = [factor.settings(points[:, j]) for j, factor in enumerate(self._factors)]
        return [Point(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]

    def _coordinates(self, table: Any) -> Array:
        return np.column_stack([f.coordinates(table[f.name]) for f in self._factors])

    def _is_like(self, other: "Region") -> bool:
        same = (self._factors, self._where) == (other._factors, other._where)
        return self is other or (same and self._functions == other._functions)

    def _frame(self, points: Array) -> Any:
        import pandas

        return pandas.DataFrame(
            {f.name: f.column(points[:, j]) for j, f in enumerate(self._factors)}
        )

    def _first(self, rows: int) -> Linear:
        tied = [self._factors[j] for j in self._tied]
        return Linear.of(self._A[:rows, self._tied], self._b[:rows], self._equal[:rows], tied)

    def _emptiness(self, texts: list[str]) -> InvalidInputError:
        last = next(
            row for row in range(len(texts)) if self._first(row + 1).lowest(on_levels=True) is None
        )
        earlier = [text for text in dict.fromkeys(texts[:last]) if text != texts[last]]
        return InvalidInputError(
            f"The region is empty: no setting of the factors meets {texts[last]!r}"
            f"{f' together with {preview(earlier)}' if earlier else ''}. Loosen a constraint, or "
            "widen a range."
        )

    def __repr__(self) -> str:
        return f"Region({self.factors}{f', where={list(self.where)}' if self._where else ''})"


def _ask(function: Callable[[Any], Any], label: str, point: Point) -> bool:
    answer = ask(function, f"The function {label}", point)
    if not isinstance(answer, bool | np.bool_):
        raise InvalidInputError(
            f"The function {label} returns {answer!r} at {point}. It must return True for an "
            "allowed point, and False otherwise."
        )
    return bool(answer)
