"""The lines along which a point can move within its piece."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from .._rank import matrix_rank, numerical_rank
from .._types import Array
from .points import ON_FACE
from .rules import ZERO, Rules

_MOST = 200  # along constraints; a mixture of twenty parts has 190
_MOST_SPARSE = 20_000  # where most factors are zero, and so a point has few of them open
_MOST_SETS = 50  # of rows that are in force together


def circuits(rules: Rules, points: Array) -> Array:
    """The axes, and the directions along the constraints that move the fewest coordinates.

    Args:
        points: They show which rows can be in force together.
    """
    A, _, _, equal, coded_levels = rules.linear
    is_movable = np.array([levels is None or len(levels) > 1 for levels in coded_levels])
    is_switch = np.isin(np.arange(len(is_movable)), [test.factor for test in rules.tests])
    is_held = A[equal & ~rules.is_conditional].any(axis=0)
    found = [*np.eye(len(is_movable))[is_movable & (~is_held | is_switch)]]
    most = _MOST_SPARSE if rules.sparsities else _MOST
    for rows in np.unique(rules.applying(points), axis=0)[:_MOST_SETS] if len(A) else ():
        is_pinned = A[rows & equal & rules.is_bound].any(axis=0)
        movable = np.flatnonzero(is_movable & ~is_pinned).tolist()
        equations, others = (A[rows & ~rules.is_bound & kind] for kind in (equal, ~equal))
        held = (np.vstack([equations, *some]) for k in range(3) for some in combinations(others, k))
        found += islice((d for B in held for d in _along(B, movable)), most)
    unique = {(direction.round(9) + 0.0).tobytes(): direction for direction in found}
    return np.array([*unique.values()]).reshape(-1, len(is_movable))


def open_lines(rules: Rules, groups: Array, lines: Array) -> Array:
    """The lines; or, of many, for each group those that bring in the fewest counted factors."""
    if not rules.sparsities or len(lines) <= _MOST // 4:
        return lines
    width = (~lines[:, np.hstack([each.factors for each in rules.sparsities])].any(axis=1)).sum()
    entering = np.zeros((len(groups), len(lines)))
    for sparsity in rules.sparsities:
        is_zero = (sparsity.sizes(groups) <= ZERO).any(axis=1)
        entering += 1.0 * is_zero @ (lines[:, sparsity.factors] != 0).T
        width += max(sparsity.most * len(sparsity.factors), _MOST * bool(sparsity.condition.tests))
    if width >= len(lines):
        return lines
    return np.asarray(lines[np.sort(np.argsort(entering, axis=1, kind="stable")[:, :width])])


def _along(A: Array, movable: list[int]) -> Iterator[Array]:
    """Null vectors of A with one more entry than its rank."""
    tied = [j for j in movable if A[:, j].any()]
    rank = matrix_rank(A[:, tied], ON_FACE, size=1.0)
    for columns in map(list, combinations(tied, rank + 1)):
        _, sizes, vectors = np.linalg.svd(A[:, columns])
        if numerical_rank(sizes, ON_FACE, size=1.0) == rank:
            direction = np.zeros(A.shape[1])
            direction[columns] = vectors[-1] * (abs(vectors[-1]) > ON_FACE)
            direction /= abs(direction).max()
            yield direction * np.sign(direction[np.flatnonzero(direction)[0]])
