"""Table 1 of Sagnol (2012): the mean of 100 c-optimal designs against the A-optimal design.

Each cell has the figure found here and, in brackets, the printed one. The paper states neither
its routing nor its variances, so only `exp` and `par` can match exactly; see docs/paper.md.

    python examples/table1.py Abilene
    python examples/table1.py --zoo FOLDER --workers 4 --markdown
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
from backbones import TABLE1_INSTANCES, table1_candidates

import oed


class Row(NamedTuple):
    experiments: int
    observations: int
    parameters: int
    nonzeros: int
    l1_error: float  # in percent, as is the efficiency
    efficiency: float


PRINTED = {
    "Abilene_OD_links": Row(51, 743, 121, 1386, 12.1, 99.212),
    "Abilene_D_links": Row(50, 285, 121, 693, 6.0, 99.242),
    "Abilene_OD_nodes": Row(12, 501, 121, 1144, 6.3, 99.812),
    "Abilene_D_nodes": Row(11, 274, 121, 572, 2.5, 99.928),
    "Bellcanada_OD_links": Row(225, 29987, 2304, 59526, 10.3, 99.664),
    "Bellcanada_D_links": Row(224, 5562, 2304, 29763, 4.1, 99.911),
    "Bellcanada_OD_nodes": Row(49, 25379, 2304, 54918, 5.6, 99.827),
    "Bellcanada_D_nodes": Row(48, 5514, 2304, 27459, 3.1, 99.797),
    "Dfn_OD_links": Row(291, 27287, 3364, 53994, 9.9, 99.890),
    "Dfn_D_links": Row(290, 8386, 3364, 26997, 4.5, 99.953),
    "Dfn_OD_nodes": Row(59, 20559, 3364, 47266, 3.9, 99.846),
    "Dfn_D_nodes": Row(58, 8328, 3364, 23633, 4.8, 99.655),
    "Garr201012_OD_links": Row(253, 26730, 3136, 52956, 9.4, 99.975),
    "Garr201012_D_links": Row(252, 7159, 3136, 26478, 3.7, 99.947),
    "Garr201012_OD_nodes": Row(57, 20458, 3136, 46684, 5.0, 99.741),
    "Garr201012_D_nodes": Row(56, 7103, 3136, 23342, 6.6, 99.351),
    "Geant2010_OD_links": Row(187, 13385, 1369, 26398, 8.8, 99.734),
    "Geant2010_D_links": Row(186, 3403, 1369, 13199, 3.8, 99.864),
    "Geant2010_OD_nodes": Row(38, 10647, 1369, 23660, 5.2, 99.753),
    "Geant2010_D_nodes": Row(37, 3366, 1369, 11830, 4.7, 99.673),
    "Gtspoland_OD_links": Row(141, 9904, 1089, 19528, 13.2, 99.494),
    "Gtspoland_D_links": Row(140, 2425, 1089, 9764, 4.8, 99.847),
    "Gtspoland_OD_nodes": Row(34, 7726, 1089, 17350, 5.5, 99.840),
    "Gtspoland_D_nodes": Row(33, 2392, 1089, 8675, 3.8, 99.650),
    "Renater2010_OD_links": Row(171, 13384, 1369, 26428, 12.2, 99.611),
    "Renater2010_D_links": Row(170, 3267, 1369, 13214, 4.9, 99.875),
    "Renater2010_OD_nodes": Row(38, 10646, 1369, 23690, 6.0, 99.748),
    "Renater2010_D_nodes": Row(37, 3230, 1369, 11845, 2.8, 99.891),
}
FORMATS = ("d", "d", "d", "d", ".1f", ".3f")
HEADINGS = ("instance", "exp", "obs", "par", "nnz", "L1 error (%)", "A-efficiency (%)")
HEADINGS += ("averaging (s)", "A-optimum (s)")
WIDTHS = (20, 9, 13, 11, 13, 12, 16, 13, 13)


def measure(instance, heuristic, zoo=None):
    """One row of the table, and the solutions of the heuristic and of the A-optimal design."""
    candidates = table1_candidates(instance, zoo)
    # Each has a design of its own, so that both times include preparing the problem.
    optimum = oed.Design(candidates, "A").solve()
    mean = oed.Design(candidates, "A").solve(heuristic)
    row = Row(
        len(candidates),
        sum(experiment.X.shape[0] for experiment in candidates),
        len(candidates.parameters),
        sum(experiment.X.count_nonzero() for experiment in candidates),
        100 * np.abs(mean.weights - optimum.weights).sum() / optimum.weights.sum(),
        100 * optimum.value / mean.value,
    )
    return row, mean, optimum


def line(cells, markdown):
    if markdown:
        return f"| {' | '.join(cells)} |"
    first, *others = zip(cells, WIDTHS, strict=True)
    return "  ".join([str.ljust(*first), *(cell.rjust(width) for cell, width in others)])


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", help="parts of names, such as Abilene or _D_nodes")
    parser.add_argument("--zoo", type=Path, help="folder of the Topology Zoo's own files")
    parser.add_argument("--samples", type=int, default=100, help="c-optimal designs to average")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--solver", default="auto", help="for the c-optimal designs")
    parser.add_argument("--workers", type=int, default=1, help="processes that share the samples")
    parser.add_argument("--markdown", action="store_true")
    options = parser.parse_args(arguments)
    parts = [part.lower() for part in options.rows] or [""]
    for part in parts:
        if not any(part in name.lower() for name in TABLE1_INSTANCES):
            parser.error(f"no row has {part!r} in its name: {', '.join(TABLE1_INSTANCES)}")
    instances = [name for name in TABLE1_INSTANCES if any(part in name.lower() for part in parts)]

    print(line(HEADINGS, options.markdown))
    if options.markdown:
        print("|---" + "|--:" * (len(HEADINGS) - 1) + "|")
    pool = nullcontext()
    if options.workers > 1:
        pool = ProcessPoolExecutor(options.workers, get_context("spawn"))
    with pool as executor:
        heuristic = oed.AveragedC(options.samples, options.seed, executor, options.solver)
        for instance in instances:
            row, mean, optimum = measure(instance, heuristic, options.zoo)
            columns = zip(row, PRINTED[instance], FORMATS, strict=True)
            cells = [f"{found:{form}} ({printed:{form}})" for found, printed, form in columns]
            times = [f"{mean.seconds:.1f}", f"{optimum.seconds:.2f}"]
            print(line([instance, *cells, *times], options.markdown), flush=True)


if __name__ == "__main__":
    main()
