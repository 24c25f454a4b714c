"""Effort that is counted and not timed, so that the same problem always gets the same answer."""

from ..._information import Problem

# Work is in nominal microseconds: formulas in a problem's sizes, fitted once to one core.
SECOND = 1e6
FLOPS = 1e4  # of matrix products, in one unit of work


class Effort:
    """An allowance of work."""

    def __init__(self, allowance: float) -> None:
        self.allowance = allowance
        self.spent = 0.0

    def spend(self, work: float) -> None:
        self.spent += work

    @property
    def is_spent(self) -> bool:
        return self.spent >= self.allowance


def evaluation_work(problem: Problem) -> float:
    """The work of factorising M for one design, and evaluating a criterion."""
    layout = problem.layout
    groups = layout.partition.groups
    height, order = int(problem.offsets[-1]), max(group.shape[1] for group in groups)
    flops = 2.0 * height * (order + 10) ** 2 + 6.0 * sum(g.size * g.shape[1] ** 2 for g in groups)
    work = 100.0 + 100.0 * len(groups) + flops / FLOPS
    if layout.joining is not None:
        joining = layout.joining.shape[0]
        work += 500.0 + 12.0 * problem.size * joining * (joining + order + 30) / FLOPS
    return float(work)
