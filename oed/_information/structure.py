"""What the layers above may know of the blocks of M, however those are stored and factorised."""

from scipy import sparse

from .._types import Array, Matrix
from .information import Information
from .partition import Partition, components
from .problem import Problem
from .target import Target


def has_coupling_rows(problem: Problem) -> bool:
    """Whether some rows join the blocks."""
    return problem.layout.joining is not None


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
