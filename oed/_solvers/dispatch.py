"""From a task and a chosen algorithm to a certified design."""

from dataclasses import replace

from .._errors import SolverError, warn
from .._memory import within_memory
from .._objective import Certified, Task
from .auto import Auto
from .conic import ConicRoute
from .first_design import only_design_in_time
from .newton import Newton
from .registry import available_solvers, resolve
from .solver import Solver, solved_by, unsupported, uses_start

_QUICK_TO_COMPILE = 2e5  # entries; a message is not worth compiling a larger program


def run(task: Task, algorithm: Solver) -> Certified:
    """Refuse a task that the algorithm cannot take, and else solve it within time and memory."""
    if lacking := unsupported(algorithm, task):
        able = ["auto", *(name for name in available_solvers() if _takes(resolve(name), task))]
        raise SolverError(
            f"Solver {algorithm.name!r} does not take {lacking}. These do: {', '.join(able)}."
        )
    if task.start is not None and not uses_start(algorithm, task):
        who = f"Solver {algorithm.name!r}"
        if isinstance(algorithm, Auto):
            who = f"The solvers for criterion {task.objective.name!r}"
        warn(f"{who} cannot use start, so the solve begins without it.")
        task = replace(task, start=None)
    if (found := only_design_in_time(task, algorithm.name)) is not None:
        return found
    if task.objective.integer:
        from . import integer  # large, and most scripts never need it

        if isinstance(algorithm, Auto):
            return integer.solve_exact(task)
        if isinstance(algorithm, Newton):
            return integer.solve_by_branching(task)
        integer.require_enough_runs(task)
    with within_memory("The solve", "Use fewer parameters or candidates, or another solver."):
        return solved_by(algorithm, task)


def _takes(algorithm: Solver, task: Task) -> bool:
    if isinstance(algorithm, ConicRoute) and task.objective.shape.conic > _QUICK_TO_COMPILE:
        return False
    try:
        return unsupported(algorithm, task) is None
    except SolverError:
        return False
