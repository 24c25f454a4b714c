"""What the layers above may know of the blocks of M, however those are stored and factorised."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._types import Array, Matrix
from .factorisation import undetermined_by_blocks
from .forms import BlockForm
from .information import Information
from .partition import Partition, components
from .problem import Problem
from .target import Target

_FEW = 300  # parameters, whose null space is found in a moment
_COUNTING = 5e9  # floating-point operations


class FactorSizes(NamedTuple):
    """The sizes of the factor that a problem uses. Work is in floating-point operations.

    Attributes:
        entries: Those of the factor.
        block_entries: Those of the dense blocks of M.
        row_entries: The stored ones of the rows.
        largest_block: The most parameters that may be joined, by coupling rows too.
        largest_front: The order of the largest dense matrix within a sparse factor, or 0.
        evaluation: The work of the factor and of a value.
        curvature: That of one curvature, given the dense blocks of its forms.
        dense_forms: That of making those, where the factor is sparse.
    """

    entries: int
    block_entries: int
    row_entries: int
    largest_block: int
    largest_front: int
    evaluation: float
    curvature: float
    dense_forms: float


def factor_sizes(problem: Problem) -> FactorSizes:
    layout = problem.layout
    system = None if layout.elimination is None else layout.elimination.system
    return FactorSizes(
        entries=layout.entries if system is None else system.entries,
        block_entries=layout.entries,
        row_entries=layout.filled,
        largest_block=problem.size if has_coupling_rows(problem) else layout.partition.largest,
        largest_front=0 if system is None else system.largest_front,
        evaluation=layout.evaluation_work(problem._most_rows),
        curvature=layout.work,
        dense_forms=0.0 if system is None else layout.dense_work,
    )


def all_scores(problem: Problem, N: BlockForm) -> Array:
    """trace(MᵢN) for each candidate, and last for the prior."""
    return problem.layout.scores(N)


def has_sparse_factor(problem: Problem) -> bool:
    return problem.layout.elimination is not None


def has_coupling_rows(problem: Problem) -> bool:
    """Whether some rows join the blocks."""
    return problem.layout.joining is not None


def singular_work(problem: Problem, weights: Array) -> float:
    """The work of finding the null space of M, beyond that of an evaluation.

    Blocks find their own cheaply. If rows join them, it takes a dense matrix in all the parameters
    that the blocks leave undetermined. Those are not counted in very small or very large blocks.
    """
    layout = problem.layout
    is_countable = layout.entries * layout.partition.largest < _COUNTING
    if not (has_coupling_rows(problem) and problem.size > _FEW and is_countable):
        return 0.0
    undetermined = float(undetermined_by_blocks(layout, np.append(weights, 1.0)))
    return undetermined**2 * (10 * undetermined + 6 * problem.size)


def has_only_coupling_rows(problem: Problem) -> bool:
    """Whether every row with several entries is kept apart from a diagonal."""
    layout = problem.layout
    return layout.elimination is None and layout.partition.is_diagonal and not is_diagonal(problem)


def is_diagonal(problem: Problem) -> bool:
    """Whether M is diagonal in working coordinates."""
    return problem.layout.partition.is_diagonal and not has_coupling_rows(problem)


def independent_blocks(problem: Problem) -> Array | None:
    """The block of each working parameter, or None unless M is block diagonal with several."""
    partition = problem.layout.partition
    return None if has_coupling_rows(problem) or partition.block_count == 1 else partition.block


def spans_blocks(target: Target) -> bool:
    """Whether a column of K touches several blocks."""
    return target.wide is not None


def working_target(problem: Problem, K: Matrix) -> Target:
    """The target of a K that is in working coordinates already. It is not remembered."""
    return Target(problem.layout.partition, K)


def whitened_target(target: Target, root: Matrix) -> Target:
    """RᵀK, in the blocks that its own columns make."""
    whitened = root.T @ target.matrix
    if not sparse.issparse(whitened):
        return Target(Partition.whole(len(whitened)), whitened)
    return Target(Partition.of_labels(components(sparse.csr_array(whitened.T))), whitened)


def log_det_of_information(information: Information) -> float:
    """log det M in working coordinates, or minus infinity."""
    return information._ranked.log_det


def has_spectrum_by_block(information: Information, target: Target) -> bool:
    """Whether KᵀM⁻K is block diagonal, so that its eigenvalues need no dense m×k matrix."""
    return information._dense().roots is not None and not spans_blocks(target)
