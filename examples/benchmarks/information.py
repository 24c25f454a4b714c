"""The time to make candidates of 2,000 information matrices, in each of the ways to give them."""

import numpy as np
from harness import header, row, timed

import oed

COUNT = 2000


def ways(size, rank):
    F = np.random.default_rng(0).normal(size=(COUNT, rank, size))
    M, points = F.transpose(0, 2, 1) @ F, np.arange(COUNT)
    return [
        lambda: oed.Candidates.from_rows(F.reshape(-1, size), groups=points.repeat(rank)),
        lambda: oed.Candidates.from_information(M.__getitem__, points, vectorized=True),
        lambda: oed.Candidates.from_information(M.__getitem__, points),
        lambda: oed.Candidates([oed.Experiment.from_information(matrix) for matrix in M]),
    ]


def main():
    header("Parameters", "Rank", "As rows", "Vectorised", "Point by point", "As experiments")
    for size, rank in [(3, 1), (3, 3), (7, 2), (7, 7), (20, 20)]:
        row(size, rank, *(f"{1e3 * timed(way, 3)[1]:.1f} ms" for way in ways(size, rank)))


if __name__ == "__main__":
    main()
