"""Writing a conic program the way its mathematics reads."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np
from scipy import sparse

from .._errors import InvalidInputError
from .._types import Array
from ._cones import Cones
from ._expression import Expression, Operand
from ._program import ConicProgram

Kind = Literal["zero", "nonnegative", "second_order", "psd"]

_FINEST = 2**28  # an exponent that is off by less moves no certificate by 1e-6


@dataclass(frozen=True, eq=False)
class Constraint:
    """A constraint in a `Builder`. Keep it to ask for its multiplier."""

    _builder: "Builder"
    _kind: Kind
    _start: int
    _places: Array
    _mixing: Array | None = None

    def dual(self, y: Array) -> Array:
        """The multiplier, from a dual point of the program, in the order the method states."""
        multiplier: Array = y[self._builder._first_row(self._kind) + self._start + self._places]
        return multiplier if self._mixing is None else self._mixing @ multiplier


class Builder:
    """Collects variables and constraints, many at a call, and builds the `ConicProgram`.

    Examples:
        The line x₀ + x₁ = 2 passes the origin at the distance √2.

        >>> import oed, oed_backends
        >>> builder = oed.conic.Builder()
        >>> x, distance = builder.variable(2), builder.variable()
        >>> line = builder.equal(x.sum(), 2.0)
        >>> _ = builder.norm_at_most(x, distance)
        >>> result = oed_backends.Clarabel().solve(builder.minimise(distance))
        >>> x.at(result.x).round(3).tolist(), distance.at(result.x).round(3).tolist()
        ([1.0, 1.0], [1.414])
        >>> line.dual(result.y).round(3).tolist()
        [0.707]
    """

    def __init__(self) -> None:
        self._count = 0
        self._integer: list[Array] = [np.zeros(0, dtype=np.int64)]
        self._rows: dict[Kind, list[Expression]] = {
            "zero": [],
            "nonnegative": [],
            "second_order": [],
            "psd": [],
        }
        self._sizes: dict[Kind, list[int]] = {"second_order": [], "psd": []}
        self._lengths = dict.fromkeys(self._rows, 0)
        self._unit: Expression | None = None
        self._matrix_inequalities = 0  # calls of `semidefinite`, also those of order 1

    def variable(self, length: int = 1, *, integer: bool = False) -> Expression:
        """A vector of new, free variables."""
        columns = np.arange(self._count, self._count + length)
        self._count += length
        if integer:
            self._integer.append(columns)
        entries = np.ones(length), columns, np.arange(length + 1)
        return Expression(sparse.csr_array(entries, (length, self._count)), np.zeros(length))

    def equal(self, left: Operand, right: Operand) -> Constraint:
        """left = right. The multiplier is the optimum's rate of change with `right`."""
        return self._add("zero", Expression.of(left) - right)

    def at_most(self, left: Operand, right: Operand) -> Constraint:
        """left ≤ right. The multiplier is nonnegative."""
        return self._add("nonnegative", Expression.of(right) - left)

    def norm_at_most(
        self, vector: Operand, bound: Operand, groups: Array | None = None
    ) -> Constraint:
        """‖vector[groups == g]‖ ≤ bound[g] for each g. The multipliers are those of `bound`."""
        return self._second_order([Expression.of(bound)], Expression.of(vector), groups)

    def square_at_most(
        self, vector: Operand, first: Operand, second: Operand, groups: Array | None = None
    ) -> Constraint:
        """‖vector[groups == g]‖² ≤ first[g]·second[g] for each g, and both factors ≥ 0.

        The multiplier has two rows: that of `first`, and that of `second`.
        """
        half, other = Expression.of(first) / 2, Expression.of(second) / 2
        cones = self._second_order([half + other, half - other], Expression.of(vector), groups)
        return replace(cones, _mixing=np.array([[0.5, 0.5], [0.5, -0.5]]))

    def semidefinite(self, packed: Operand, order: int) -> Constraint:
        """One or several matrices of that order, packed as by `pack_psd`, are each ⪰ 0.

        The multiplier is packed in the same way.
        """
        rows = Expression.of(packed)
        if len(rows) % (order * (order + 1) // 2):
            raise InvalidInputError(
                f"{len(rows)} entries are not packed matrices of order {order}."
            )
        self._matrix_inequalities += 1
        if order == 1:
            return self._add("nonnegative", rows)
        self._sizes["psd"] += [order] * (len(rows) // (order * (order + 1) // 2))
        return self._add("psd", rows)

    def geometric_mean(self, vector: Expression, weights: Array | None = None) -> Expression:
        """A variable t with 0 ≤ t ≤ the geometric mean, through a tower of 3-dimensional cones.

        Args:
            vector: What to take the mean of.
            weights: Nonnegative exponents that add up to 1. They are rounded to 28 binary digits.
        """
        mean = self.variable()
        self.at_most(0.0, mean)
        counts = np.ones(len(vector), dtype=np.int64) if weights is None else _whole(weights)
        # The mean itself pads the counts to a power of two. An entry joins the tower at each
        # level where its count has a binary 1.
        height = int(counts.sum() - 1).bit_length()
        counts = np.append(counts, 2**height - counts.sum())
        entries, level = Expression.stack([vector, mean]), mean[:0]
        for digit in range(height + 1):
            level = Expression.stack([level, entries[np.flatnonzero(counts >> digit & 1)]])
            if digit < height and len(level):
                above = self.variable(len(level) // 2)
                self.square_at_most(above, level[::2], level[1::2], np.arange(len(above)))
                level = above
        self.at_most(mean, level)
        return mean

    @contextmanager
    def _times_constants(self, unit: Expression) -> Iterator[None]:
        """Within this, the constant terms of new constraints are multiplied by a variable."""
        self._unit = unit
        try:
            yield
        finally:
            self._unit = None

    def minimise(self, objective: Expression) -> ConicProgram:
        """The program that minimises a scalar subject to the constraints so far."""
        parts = [part for kind in self._rows.values() for part in kind]
        F, g = Expression.stack([np.zeros(0), *parts]).coefficients(self._count)
        c, offset = objective.coefficients(self._count)
        cones = Cones(
            self._lengths["zero"],
            self._lengths["nonnegative"],
            tuple(self._sizes["second_order"]),
            tuple(self._sizes["psd"]),
        )
        integer = np.concatenate(self._integer)
        return ConicProgram(c.toarray().ravel(), -F, g, cones, float(offset[0]), integer)

    def _second_order(
        self, heads: list[Expression], vector: Expression, groups: Array | None
    ) -> Constraint:
        groups = np.zeros(len(vector), dtype=np.int64) if groups is None else np.asarray(groups)
        count = max(len(heads[0]), groups.max(initial=-1) + 1)
        if len(groups) != len(vector):
            raise InvalidInputError(f"There are {len(groups)} groups for {len(vector)} entries.")
        heads = [Expression.of(head, count) for head in heads]
        labels = np.concatenate([*(np.arange(count) for _ in heads), groups])
        sizes = np.bincount(labels, minlength=count)
        self._sizes["second_order"] += sizes.tolist()
        starts = np.cumsum(sizes) - sizes
        places = starts if len(heads) == 1 else np.array([starts, starts + 1])
        rows = Expression.stack([*heads, vector])[np.argsort(labels, kind="stable")]
        return self._add("second_order", rows, places)

    def _add(self, kind: Kind, rows: Expression, places: Array | None = None) -> Constraint:
        if self._unit is not None:
            F, g = rows.coefficients(self._count)
            rows = Expression(F, np.zeros(len(g))) + sparse.csr_array(g[:, None]) @ self._unit
        start = self._lengths[kind]
        self._lengths[kind] += len(rows)
        self._rows[kind].append(rows)
        return Constraint(self, kind, start, np.arange(len(rows)) if places is None else places)

    def _first_row(self, kind: Kind) -> int:
        kinds = list(self._rows)
        return sum(self._lengths[earlier] for earlier in kinds[: kinds.index(kind)])


def _whole(weights: Array) -> Array:
    """Whole numbers in those proportions: exactly, if small ones will do."""
    weights = np.asarray(weights, dtype=np.float64)
    if not (weights.min() >= 0 and abs(weights.sum() - 1) < 1e-9):
        raise InvalidInputError("A geometric mean's weights must be nonnegative and add up to 1.")
    total = math.lcm(*(Fraction(w).limit_denominator(10**4).denominator for w in set(weights)))
    if total > _FINEST or np.abs(weights - np.round(weights * total) / total).max() > 1e-14:
        total = _FINEST
    return np.asarray(np.diff(np.round(np.cumsum(weights) * total), prepend=0.0), dtype=np.int64)
