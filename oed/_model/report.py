"""A solution as text."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .solution import Solution


def text(solution: "Solution") -> str:
    return f"{solution.value} {solution.efficiency_bound} {solution.support}"
