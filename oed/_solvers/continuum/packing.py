"""Putting given runs into blocks that each have one setting of their hard-to-change factors."""

from functools import partial

import numpy as np
from scipy import sparse

from ..._regions.points import distinct
from ..._types import Array, Sparse
from .grouping import Grouping


def packed(runs: Array, grouping: Grouping) -> Array | None:
    """The same runs in such an order, if there is one.

    Runs that share a block in all the strata with such factors are a plot, and have one setting.
    An integer program has a 0 or a 1 for each pair of a plot and a setting.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    tiers = grouping.tiers[:-1]
    leaders, plots = distinct(np.column_stack([tier.leaders for tier in tiers]).astype(float))
    settings = distinct(runs[:, grouping.hard])[1]
    first = np.unique(settings, return_index=True)[1]
    sizes, counts = np.bincount(plots), np.bincount(settings)
    if len(counts) > len(sizes):
        return None
    constraints = [
        LinearConstraint(_kron(np.eye(len(sizes)), np.ones((1, len(counts)))), 1, 1),
        LinearConstraint(_kron(sizes[None], np.eye(len(counts))), counts, counts),
    ]
    for tier, own in zip(tiers, leaders.T.astype(int), strict=True):
        # Each plot agrees with the first of its block on that block's factors.
        differences = np.eye(len(sizes)) - np.eye(len(sizes))[plots[own]]
        differences = differences[differences.any(axis=1)]
        levels = distinct(runs[first][:, tier.own])[1]
        if len(differences):
            has_level = levels == np.arange(levels.max() + 1)[:, None]
            constraints.append(LinearConstraint(_kron(differences, has_level), 0, 0))
    zeros = np.zeros(len(sizes) * len(counts))
    solve = partial(
        milp, zeros, constraints=constraints, integrality=zeros + 1, bounds=Bounds(0, 1)
    )
    chosen = solve().x
    if chosen is not None and chosen.min() < -0.5:  # the presolve of older HiGHS can break bounds
        chosen = solve(options={"presolve": False}).x
    if chosen is None:
        return None
    ordered = np.empty(runs.shape)
    wanted = chosen.reshape(len(sizes), -1).argmax(axis=1)[plots]
    ordered[np.argsort(wanted, kind="stable")] = runs[np.argsort(settings, kind="stable")]
    return ordered


def _kron(by_plot: Array, by_setting: Array) -> Sparse:
    return sparse.csr_matrix(sparse.kron(sparse.csr_matrix(1.0 * by_plot), 1.0 * by_setting))
