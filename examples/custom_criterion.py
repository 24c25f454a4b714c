"""A criterion of your own: the worst of several A-criteria. Every conic backend takes it."""

import numpy as np
from scipy import sparse

import oed


class WorstOf(oed.Criterion):
    """maxⱼ trace(KⱼᵀM⁻Kⱼ)."""

    def __init__(self, *targets):
        self.targets = [np.array(K, dtype=float) for K in targets]

    def value(self, information):
        return max(information.trace(K) for K in self.targets)

    def formulate(self, model):
        """Minimise t subject to trace(KⱼᵀM⁻Kⱼ) ≤ t for all j.

        The maximum is at least any mean Σ λⱼ·trace(KⱼᵀM⁻Kⱼ), which is an A-criterion. So any
        matrices Uⱼ prove (Σ trace KⱼᵀUⱼ)² / trace(MN), with N = Σ UⱼUⱼᵀ/λⱼ.
        """
        scale = self.value(model.centre)  # keeps t near 1, whatever the units
        t = model.builder.variable()
        traces = [model.trace(K, scale) for K in self.targets]
        limits = [model.builder.at_most(trace.expression, t) for trace in traces]

        def witness(y):
            shares = np.array([max(limit.dual(y)[0], 1e-12) for limit in limits])
            duals = [trace.dual(y) for trace in traces]
            level = sum((trace.K * U).sum() for trace, U in zip(traces, duals, strict=True)) ** 2
            factors = np.sqrt(shares.sum() / shares)
            root = sparse.hstack([U * factor for U, factor in zip(duals, factors, strict=True)])
            return oed.Witness(model.problem.gram(root), level)

        return oed.ConicForm(t, value=lambda objective: scale * objective, witness=witness)


if __name__ == "__main__":
    x = np.linspace(-1, 1, 21)
    quadratic = oed.Candidates.from_rows(np.vander(x, 3), names=x.round(1).tolist())
    design = oed.Design(quadratic, WorstOf([1, 0, 0], [0, 2, 0]))
    print(oed.compare(design, ["clarabel", "scs", "cvxopt"]))
