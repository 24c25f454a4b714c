"""The rows of each period, as rows on the parameter of a time model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._information.sparsifying import SparseBasis
from .._stored import stored
from .._types import Array, Sparse
from .stack import Stack, joined_noise, joined_offsets, joined_rows_in, shared_basis


def lifted(stacks: Sequence[Stack], periods: Sequence[int], states: Sparse) -> Stack:
    """Rows on θₜ as rows on z, where (θ₁, …, θ_T) = Lᵀz for L = `states`.

    L must be C ⊗ I: each θₜ is a sum of some pieces of z. A basis T of the periods then commutes
    with it, so that I ⊗ T is a basis for z.
    """
    recipe = _Lifted(tuple(stacks), np.array(periods), states)
    offsets, noise = joined_offsets(stacks), joined_noise(stacks)
    basis = shared_basis(stacks)
    if basis is None:
        return Stack(recipe.build(), offsets, noise)
    pieces = sparse.eye_array(states.shape[0] // stacks[0].shape[1])
    transform = sparse.csr_array(sparse.kron(pieces, basis.transform, format="csr"))
    rows = recipe.lift(joined_rows_in(basis, stacks))
    return Stack.in_basis(SparseBasis(transform, rows), recipe, offsets, noise)


@stored("lifted rows", "periods states", collections="stacks")
class _Lifted(NamedTuple):
    stacks: tuple[Stack, ...]
    periods: Array
    states: Sparse

    def build(self) -> Sparse:
        each = [sparse.csr_array(stack.X) for stack in self.stacks]
        return self.lift(sparse.vstack(each, format="csr"))

    def lift(self, rows: Sparse) -> Sparse:
        """One product for all the periods, since each takes time in proportion to all of z."""
        fits = self.states.shape[1] <= np.iinfo(rows.indices.dtype).max
        firsts = (self.periods * rows.shape[1]).astype(rows.indices.dtype if fits else np.int64)
        heights = [stack.shape[0] for stack in self.stacks]
        entries = np.diff(rows.indptr[np.cumsum([0, *heights])])
        columns = rows.indices + np.repeat(firsts, entries)
        shape = rows.shape[0], self.states.shape[1]
        on_states = sparse.csr_array((rows.data, columns, rows.indptr), shape)
        return on_states @ sparse.csr_array(self.states.T)
