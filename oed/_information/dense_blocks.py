"""M as dense diagonal blocks, for methods that work with matrix inequalities on those."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy import sparse

from .._linalg import block_columns
from .._types import Array, Matrix
from .batches import Product
from .dense_curvature import Curvature
from .forms import BlockForm
from .hessian import Hessian
from .problem import Problem
from .target import Target

Result = TypeVar("Result")
Blocks = list[Array]  # a stack of equally large blocks for each batch


class DenseBlocks:
    """Block diagonal matrices, in blocks that no row of the problem and no column of K spans.

    Attributes:
        order: That of M.
        target_roots: A root of each block of KKᵀ.
    """

    def __init__(self, problem: Problem, K: Matrix) -> None:
        self._problem = problem
        self._layout = problem._joined(sparse.csr_array(K.T)).layout
        self.order = problem.size
        self.target_roots = self.map(Target(self._layout.partition, K).block_root)

    def map(self, function: Callable[[int], Result]) -> list[Result]:
        """Call a function on the index of each stack, on all cores if that pays."""
        return self._layout.map(function)

    def information(self, weights: Array, prior: float = 1.0) -> Blocks:
        """prior·M₀ + Σ wᵢMᵢ. The weights may be negative."""
        extended = np.append(weights, prior)
        return self.map(lambda index: self._layout.batches[index].information(extended))

    def scores(self, N: Blocks) -> Array:
        """trace(MᵢN) for each candidate."""
        form = BlockForm(self._layout.partition, [Product(part, None) for part in N])
        return self._layout.scores(form)[:-1]

    def scores_of_roots(self, roots: Blocks) -> Array:
        """trace(MᵢRRᵀ) for each candidate, and last for the prior."""
        return self._layout.scores(self._layout.form(roots))

    def gram(self, roots: Blocks) -> BlockForm:
        """RRᵀ, as a form on the problem's own blocks."""
        if self._layout is self._problem.layout:
            return self._layout.form(roots)
        groups = self._layout.partition.groups
        return self._problem.gram(block_columns(groups, roots, self.order))

    def curvature(self, V_roots: Blocks, N_roots: Blocks) -> Hessian:
        """trace(Mᵢ V Mⱼ N) for each pair of candidates, given roots of V and N."""
        layout = self._layout
        return Curvature(layout, layout.form(V_roots), layout.form(N_roots))
