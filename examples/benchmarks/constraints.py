"""Sparse constraints: how the time of a solve grows with ten times as many of them.

python examples/benchmarks/constraints.py [--criterion D] [--cpu]
"""

import numpy as np
from harness import add_clock, header, new_parser, row, timed
from scipy import sparse

import oed

PARAMETERS = 10


def groups(labels):
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))


def caps(w, count, rows):
    """Disjoint groups, of which at least half must be used."""
    return [groups(np.arange(count) % rows) @ w <= 2 / rows]


def crossing_caps(w, count, rows):
    """Two families of groups that cross at random, so that no order keeps the factor sparse."""
    labels = np.random.default_rng(1).integers(rows // 2, size=(2, count))
    return [groups(family) @ w <= 4 / rows for family in labels]


def limits(w, count, first, second):
    return [w[first] - w[second] <= 0.5 / count, w[second] - w[first] <= 0.5 / count]


def neighbours_on_a_line(w, count, rows):
    return limits(w, count, slice(1, None), slice(None, -1))


def neighbours_on_a_grid(w, count, rows):
    cells = np.arange(int(count**0.5) ** 2).reshape(int(count**0.5), -1)
    return limits(
        w, count, np.append(cells[1:], cells[:, 1:]), np.append(cells[:-1], cells[:, :-1])
    )


# The candidates and the groups, for the smaller problem and for the larger.
CASES = {
    caps: ((20_000, 200), (20_000, 2000)),
    crossing_caps: ((20_000, 200), (20_000, 2000)),
    neighbours_on_a_line: ((200, None), (2000, None)),
    neighbours_on_a_grid: ((200, None), (2000, None)),
}


def seconds(constraints, count, rows, options):
    """The best of three, with the building of the design."""
    F = np.random.default_rng(0).normal(size=(count, PARAMETERS))

    def solve():
        design = oed.Design(oed.Candidates.from_rows(F), options.criterion)
        if design.subject_to(constraints(design.w, count, rows)).solve().status != "optimal":
            raise SystemExit(f"{constraints.__name__} on {count:,} candidates is not solved")

    return timed(solve, 3, options.clock)[1]


def main():
    parser = new_parser(__doc__)
    parser.add_argument("--criterion", default="D")
    add_clock(parser)
    options = parser.parse_args()
    header("Constraints", "Candidates", "Seconds", "With ten times the constraints", "Ratio")
    for constraints, sizes in CASES.items():
        small, large = (seconds(constraints, *size, options) for size in sizes)
        name, counts = constraints.__name__.replace("_", " "), dict.fromkeys(s[0] for s in sizes)
        candidates = " to ".join(f"{count:,}" for count in counts)
        row(name, candidates, f"{small:.3f}", f"{large:.3f}", f"{large / small:.1f}")


if __name__ == "__main__":
    main()
