"""Square roots of covariance and information matrices.

Every test is made on the matrix scaled to a unit diagonal, so that units decide nothing.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ._errors import InvalidInputError
from ._types import Array, Matrix, Sparse

_EPS = float(np.finfo(np.float64).eps)
_ROUNDING = 1e-6  # asymmetry or negative curvature that single precision or an inverse leaves
_LARGEST_DENSE = 100  # a larger block of a sparse information matrix gets a sparse factor
_LARGEST_SMALL = 30  # up to this order, a call for each block costs less than a sparse matrix


def is_diagonal(matrix: Matrix) -> bool:
    entries = matrix.data if sparse.issparse(matrix) else matrix
    return bool(np.count_nonzero(entries) == np.count_nonzero(matrix.diagonal()))


def diagonal(values: Array) -> Sparse:
    steps = np.arange(len(values) + 1, dtype=np.int32)
    return sparse.csr_array((values, steps[:-1].copy(), steps), shape=(len(values),) * 2)


def inverse_root(covariance: Matrix, what: str) -> Matrix:
    """W with W·covariance·Wᵀ = I, for a positive diagonal. Independent blocks stay apart."""
    scale = np.sqrt(covariance.diagonal())
    unit = _unit_diagonal(covariance, scale, what)
    if not sparse.issparse(unit):
        return _inverse_cholesky(unit, what) / scale
    parts = [
        (members[:, :, None], members[:, None, :], _inverse_cholesky(blocks, what))
        for members in components(unit)
        for blocks in [gather(unit, members)]
    ]
    rows, columns, values = (
        np.concatenate([np.broadcast_to(part[i], part[2].shape).ravel() for part in parts])
        for i in range(3)
    )
    whitener = sparse.csr_array((values / scale[columns], (rows, columns)), shape=unit.shape)
    whitener.eliminate_zeros()
    return whitener


def root(information: Matrix, what: str) -> Sparse:
    """R of full row rank with RᵀR = information. Independent blocks stay apart."""
    squares = information.diagonal()
    touched = np.asarray(abs(information).sum(axis=0) + abs(information).sum(axis=1)).ravel() > 0
    wrong = np.flatnonzero(touched & (squares <= 0))
    if wrong.size:
        raise InvalidInputError(
            f"{what} is not positive semidefinite: the diagonal holds {squares[wrong[0]]} for "
            f"parameter {wrong[0]}. It must be positive, or zero with its whole row and column."
        )
    scale = np.sqrt(np.where(touched, squares, 1.0))
    if is_diagonal(information):
        seen = np.flatnonzero(touched).astype(np.int32)
        parts = (scale[seen], seen, np.arange(len(seen) + 1, dtype=np.int32))
        return sparse.csr_array(parts, shape=(len(seen), len(scale)))
    unit = sparse.csr_array(_unit_diagonal(information, scale, what))
    pieces = []
    for members in components(unit):
        piece = None
        if sparse.issparse(information) and members.shape[1] > _LARGEST_DENSE:
            piece = _sparse_root(unit, members.ravel())
        pieces.append(_spectral_root(unit, members, what) if piece is None else piece)
    return sparse.csr_array(sparse.vstack(pieces, format="csr") @ diagonal(scale))


def dense_root(information: Array, what: str) -> Array:
    """`root` as an array. A small matrix is spared the sparse matrices, which take far longer."""
    if len(information) <= _LARGEST_SMALL:
        pieces = [np.zeros((0, len(information)))]
        for members in _dense_components(information):
            roots, is_valid = stacked_roots(information[members[:, None], members][None])
            if not is_valid[0]:
                break
            rows = roots[0, roots[0].any(axis=1)]
            pieces.append(np.zeros((len(rows), len(information))))
            pieces[-1][:, members] = rows
        else:
            return np.concatenate(pieces)
    return np.asarray(root(information, what).toarray())


def stacked_roots(stack: Array) -> tuple[Array, Array]:
    """Square R with RᵀR = M for each M of a stack, and which M are symmetric and semidefinite.

    Rows beyond the rank are zero. `root` says what is wrong with the others.
    """
    squares = np.diagonal(stack, axis1=1, axis2=2)
    is_seen = squares > 0
    scale = np.sqrt(np.where(is_seen, squares, 1.0))[:, None]
    with np.errstate(over="ignore"):  # an entry above 1 is wrong, whatever its size
        unit = (stack / scale / scale.swapaxes(1, 2)).clip(-2.0, 2.0)
    is_valid = (abs(unit - unit.swapaxes(1, 2)) <= _ROUNDING).all(axis=(1, 2))
    if not is_seen.all():
        is_touched = stack.any(axis=1) | stack.any(axis=2)
        is_valid &= (is_seen == is_touched).all(axis=1)
    values, vectors = np.linalg.eigh((unit + unit.swapaxes(1, 2)) / 2)
    is_valid &= values[:, 0] >= -_ROUNDING * values[:, -1]
    lengths = np.sqrt(np.where(_above_noise(values), values, 0.0))
    return lengths[:, :, None] * vectors.swapaxes(1, 2) * (scale * is_seen[:, None]), is_valid


def _above_noise(values: Array) -> Array:
    """For rows of rising eigenvalues. A negative one shows how large the noise in the others is."""
    lowest, highest = values[:, :1], values[:, -1:]
    return np.asarray(values > np.maximum(4 * values.shape[1] * _EPS * highest, -2 * lowest))


def _dense_components(matrix: Array) -> list[Array]:
    """The connected components of a small matrix, from the smallest up."""
    if matrix.all():
        return [np.arange(len(matrix))]
    reaches = (matrix != 0) | (matrix.T != 0) | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        reaches = reaches @ reaches.astype(float) > 0
    leaders = np.flatnonzero(reaches.argmax(axis=1) == np.arange(len(matrix)))
    return sorted((np.flatnonzero(reaches[leader]) for leader in leaders), key=len)


def _unit_diagonal(matrix: Matrix, scale: Array, what: str) -> Matrix:
    if sparse.issparse(matrix):
        unit = diagonal(1 / scale) @ matrix @ diagonal(1 / scale)
    else:
        unit = matrix / scale / scale[:, None]
    asymmetry = abs(unit - unit.T)
    if asymmetry.max() > _ROUNDING:
        i, j = divmod(int(asymmetry.argmax()), len(scale))
        raise InvalidInputError(
            f"{what} is not symmetric: entry ({i}, {j}) is {matrix[i, j]} "
            f"and entry ({j}, {i}) is {matrix[j, i]}."
        )
    return (unit + unit.T) / 2


def components(matrix: Sparse) -> Iterator[Array]:
    """The connected components, those of one size at a time, each as a row of indices."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(matrix, directed=False)[1]
    sizes = np.bincount(labels)[labels]
    order = np.lexsort((labels, sizes))
    for group in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        yield group.reshape(-1, sizes[group[0]])


def gather(matrix: Sparse, members: Array) -> Array:
    """The dense diagonal blocks of those components."""
    count, size = members.shape
    entries = matrix[members.ravel()][:, members.ravel()].tocoo()
    blocks = np.zeros((count * size, size))
    blocks[entries.row, entries.col % size] = entries.data
    return blocks.reshape(count, size, size)


def _inverse_cholesky(unit: Array, what: str) -> Array:
    try:
        inverse = np.tril(np.linalg.inv(np.linalg.cholesky(unit)))
        # Rounding can carry a singular matrix through Cholesky; its inverse gives it away.
        if abs(inverse).max() < (8 * unit.shape[-1] * _EPS) ** -0.5:
            return inverse
    except np.linalg.LinAlgError:
        pass
    raise InvalidInputError(
        f"{what} is not positive definite: some combination of its variables has a variance of "
        "zero or less. Check the correlations, or remove a variable that the others determine."
    )


def _spectral_root(unit: Sparse, members: Array, what: str) -> Sparse:
    size = members.shape[1]
    values, vectors = np.linalg.eigh(gather(unit, members))
    lowest, highest = values[:, :1], values[:, -1:]
    negative = np.flatnonzero(lowest < -_ROUNDING * highest)
    if negative.size:
        block = negative[0]
        raise InvalidInputError(
            f"{what} is not positive semidefinite: it has a negative eigenvalue, along a direction "
            f"led by parameter {members[block, abs(vectors[block, :, 0]).argmax()]}."
        )
    blocks, kept = np.nonzero(_above_noise(values))
    rows = vectors[blocks, :, kept] * np.sqrt(values[blocks, kept])[:, None]
    parts = (rows.ravel(), members[blocks].ravel(), size * np.arange(len(rows) + 1))
    return sparse.csr_array(parts, shape=(len(rows), unit.shape[1]))


def _sparse_root(unit: Sparse, members: Array) -> Sparse | None:
    """D^½·Lᵀ of a sparse L·D·Lᵀ, less its null pivots; `None` if that misses the matrix."""
    from scipy.sparse.linalg import splu

    block, size = unit[members][:, members], len(members)
    shifted = sparse.csc_matrix(block + diagonal(np.full(size, 4 * _EPS)))
    try:
        lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    # Pivot j over the squared norm of row j of L⁻¹ is a Rayleigh quotient, which unlike the pivot
    # is at rounding level for a null direction. Random probes give those norms well enough.
    upper, pivots = sparse.csr_array(lu.U)[:, lu.perm_c], lu.U.diagonal()
    probes = np.random.default_rng(0).standard_normal((size, 16))
    norms = ((upper @ lu.solve(probes)) ** 2).mean(axis=1)
    kept = np.flatnonzero(pivots > 64 * _EPS * norms)
    factor = diagonal(pivots[kept] ** -0.5) @ upper[kept]
    if not abs(factor.T @ factor - block).max() <= _ROUNDING:
        return None
    parts = (factor.data, members[factor.indices], factor.indptr)
    return sparse.csr_array(parts, shape=(len(kept), unit.shape[1]))
