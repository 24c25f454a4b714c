"""Time the conic backends on network designs, and see how closely they keep a time limit.

python examples/benchmarks/backends.py --zoo FOLDER

Without the Topology Zoo's files, the networks come from topohub, which lacks some of Dfn's nodes.
"""

import sys
import warnings

import numpy as np
import psutil
from harness import header, limit_memory, new_parser, row, timed
from inputs import backbone, monitoring

import oed
from oed_backends import SCS

ROOM = 4.3e9  # bytes: enough for Clarabel's dense cones in E on Dfn, but not for their factor


def outcome(design, solver, time_limit):
    try:
        solution = design.solve(solver, time_limit=time_limit, progress=False)
    except oed.SolverError as error:
        return f"SolverError: {error}"
    return f"{solution.status}, {solution.value:.6g}, {solution.efficiency_bound:.4%}"


def show(case, design, solver, time_limit=None):
    words, seconds = timed(lambda: outcome(design, solver, time_limit))
    row(case, getattr(solver, "name", solver), f"{seconds:.2f}", words)


def main():
    zoo = new_parser(__doc__, folders=["zoo"]).parse_args().zoo

    def design(name, letter):
        return monitoring(backbone(name, zoo), "destination", letter, counts=letter == "c")

    warnings.simplefilter("ignore")
    header("Case", "Backend", "Seconds", "Status, value, certified efficiency")
    for solver in ("clarabel", "scs", "cvxopt"):
        show("c on Dfn, link counts as the prior", design("Dfn", "c"), solver)
    for name, letter, solver in (
        ("Dfn", "A", "clarabel"),
        ("Dfn", "D", "cvxopt"),
        ("Dfn", "A", "scs"),
        ("Geant2010", "D", "clarabel"),
    ):
        show(f"{letter} on {name}, time_limit=1", design(name, letter), solver, 1)
    cubic = oed.Candidates.from_rows(np.vander(np.linspace(-1, 1, 201), 4))
    show("D on a cubic, max_iters=50", oed.Design(cubic, "D"), SCS(max_iters=50))
    if sys.platform == "linux":
        limit_memory(int(psutil.Process().memory_info().vms + ROOM))
        show(f"E on Dfn, {ROOM / 1e9} GB to spare", design("Dfn", "E"), "clarabel", 40)


if __name__ == "__main__":
    main()
