"""CVXOPT's Nesterov–Todd scaling W, applied to the cone rows G in a way that keeps them sparse."""

from typing import Any, TypeAlias

import numpy as np
from cvxopt import matrix
from scipy import sparse

from oed.conic import Cones, psd_indices

from ._adapter import Array, Sparse

Scaling: TypeAlias = dict[str, Any]

_SMALL_CONE = 4  # up to this length, a second-order cone's scaling is written out in full
_BATCH = 500_000  # entries of scaled semidefinite blocks to form at once


class VectorCones:
    """The nonnegative and second-order cones, as rows R and signs d: GᵀW⁻²G = Rᵀ·diag(d)·R.

    On a second-order cone W⁻¹ = (2uuᵀ − J)/β, with J = diag(1, −1, …, −1) and u = Jv. A small
    cone gives the rows W⁻¹G. For a large one these are dense, but with a = (u₀ + ‖u₁‖)² and
    p, q = (1, ±u₁/‖u₁‖)/√2,

        β²W⁻² = I + (a² − 1)·ppᵀ − (1 − a⁻²)·qqᵀ,

    so it gives the rows G/β and two more, the last with a negative sign.
    """

    def __init__(self, cones: Cones, G: Sparse) -> None:
        self.G = G[: cones.psd_start - cones.zero]
        lengths = np.array(cones.second_order, dtype=np.int64)
        linear, count = cones.nonnegative, self.G.shape[0]
        self.heads = np.cumsum(lengths) - lengths
        self.cone = np.repeat(np.arange(len(lengths)), lengths)
        self.J = np.full(len(self.cone), -1.0)
        self.J[self.heads] = 1.0

        small = (lengths <= _SMALL_CONE)[self.cone]
        members = sparse.csr_array(
            (np.ones(small.sum()), (np.flatnonzero(small), self.cone[small])),
            shape=(len(self.cone), len(lengths)),
        )
        self.pairs = (members @ members.T).nonzero()
        self.large = np.flatnonzero(~small)
        cones_large, extra = np.unique(self.cone[self.large], return_inverse=True)
        self.signs = np.repeat([1.0, -1.0], [count + len(cones_large), len(cones_large)])
        diagonal, large = np.arange(linear), linear + self.large
        rows, columns = (linear + index for index in self.pairs)
        self.entries = (
            np.r_[diagonal, rows, large, count + extra, count + len(cones_large) + extra],
            np.r_[diagonal, columns, large, large, large],
        )

    def rows(self, scaling: Scaling) -> Sparse:
        values = [np.asarray(scaling["di"])[:, 0]]
        if len(self.heads):
            values += self._second_order(np.asarray(matrix(scaling["v"]))[:, 0], scaling["beta"])
        return self._map(np.concatenate(values)) @ self.G

    def pattern(self) -> Sparse:
        """Positive wherever `rows` can be nonzero."""
        return self._map(np.ones(len(self.entries[0]))) @ abs(self.G)

    def _map(self, values: Array) -> Sparse:
        return sparse.csr_array((values, self.entries), shape=(len(self.signs), self.G.shape[0]))

    def _second_order(self, v: Array, betas: list[float]) -> list[Array]:
        u, beta = self.J * v, np.array(betas)[self.cone]
        i, j = self.pairs
        small = (2 * u[i] * u[j] - (i == j) * self.J[i]) / beta[i]

        tails = np.where(self.J < 0, u, 0.0)
        norms = np.sqrt(np.add.reduceat(tails**2, self.heads))
        cone, beta = self.cone[self.large], beta[self.large]
        head = self.J[self.large] > 0
        direction = tails[self.large] / np.maximum(norms, 1e-300)[cone]
        growth = np.expm1(4 * np.arcsinh(norms))[cone]  # a² − 1, since u₀² − ‖u₁‖² = 1
        plus = np.sqrt(growth / 2) * (head + direction)
        minus = np.sqrt(growth / (1 + growth) / 2) * (head - direction)
        return [small, 1 / beta, plus / beta, minus / beta]


class MatrixCones:
    """A batch of semidefinite cones of one order, each dense on the variables that it touches.

    Attributes:
        variables: Those of each cone, padded with variable 0, which gets zero coefficients.
    """

    def __init__(self, members: Array, order: int, rows: Sparse) -> None:
        self.members, self.order = members, order
        entries, size = rows.tocoo(), rows.shape[1]
        cone, packed = np.divmod(entries.row.astype(np.int64), order * (order + 1) // 2)
        touched, slot = np.unique(cone * size + entries.col, return_inverse=True)
        owner = touched // size
        place = np.arange(len(touched)) - np.searchsorted(owner, owner)
        width = place.max() + 1
        self.variables = np.zeros((len(members), width), dtype=np.int64)
        self.variables[owner, place] = touched % size

        # One row for each row of each coefficient matrix, and a group of columns for each cone.
        i, j, factors = (part[packed] for part in psd_indices(order))
        top, left = (cone * width + place[slot]) * order, cone * order
        values = entries.data / factors / np.where(i == j, 2, 1)
        self.coefficients = sparse.csr_array(
            (np.r_[values, values], (np.r_[top + i, top + j], np.r_[left + j, left + i])),
            shape=(self.variables.size * order, len(members) * order),
        )

    def columns(self, scaling: Scaling) -> Array:
        """W⁻ᵀG, packed, indexed by cone, variable and row. W⁻ᵀ maps X to TᵀXT."""
        order = self.order
        T = np.array([scaling["rti"][member] for member in self.members])
        half = (self.coefficients @ T.reshape(-1, order)).reshape(len(T), -1, order, order)
        scaled = (np.ascontiguousarray(T.transpose(0, 2, 1))[:, None] @ half).reshape(-1, order**2)
        i, j, factors = psd_indices(order)
        packed: Array = scaled.take(j * order + i, axis=1) * factors
        return packed.reshape(*self.variables.shape, -1)


def matrix_cones(cones: Cones, G: Sparse) -> list[MatrixCones]:
    """The semidefinite cones in batches of one order and a similar number of variables."""
    offsets, orders = cones.psd_offsets() - cones.zero, np.array(cones.psd, dtype=np.int64)
    packed = np.arange(offsets[0], offsets[-1])
    entries = np.ones(len(packed)), packed, offsets - offsets[0]
    membership = sparse.csr_array(entries, shape=(len(orders), G.shape[0]))
    widths = np.diff((membership @ abs(G)).indptr)
    kinds = np.c_[orders, np.ceil(3 * np.log2(1 + widths)).astype(np.int64)]
    batches = []
    for order, kind in np.unique(kinds[widths > 0], axis=0):
        alike = np.flatnonzero((kinds == (order, kind)).all(axis=1))
        step = max(1, _BATCH // (order**2 * widths[alike].max()))
        for members in np.split(alike, range(step, len(alike), step)):
            rows = offsets[members, None] + np.arange(order * (order + 1) // 2)
            batches.append(MatrixCones(members, int(order), G[rows.ravel()]))
    return batches
