"""The part of a conic form that all criteria share: the weights, and estimators of Kᵀθ."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._errors import InvalidInputError
from .._information import Information, Problem, Target
from .._information.partition import Partition, block_of_rows, components, with_prior
from .._information.structure import has_coupling_rows, is_diagonal
from .._linalg import (
    pair_count,
    positions_in_groups,
    ranges,
    scale_rows,
    without_empty_columns,
)
from .._memory import require_memory
from .._types import Array, Matrix, Sparse
from ..conic import Builder, Expression, pack_psd, psd_indices
from .bordered import BorderedBlocks, batches, directions, require_bordered
from .lifting import lifted
from .sizes import is_sdp_cheaper

# "cheaper" chooses for each M, by counting. None takes "socp" wherever a criterion has both.
Form: TypeAlias = Literal["socp", "sdp", "cheaper"] | None

_BYTES_PER_ENTRY = 150  # of the program's matrix: its copies while it is built, and a solver's


class Estimator(NamedTuple):
    """Variables H, a row for each response, and the entries of A₀ᵀH₀ + Σ AᵢᵀHᵢ.

    Only entries that can matter are there: those whose row and column meet in one block of M.

    Attributes:
        H: The variables.
        owners: For each variable, its candidate, or `problem.count` for the prior.
        columns: For each variable, its column.
        product: The entries of the product.
        entries: For each of those, its row and its column.
        blocks: For each column, its block.
    """

    H: Expression
    owners: Array
    columns: Array
    product: Expression
    entries: tuple[Array, Array]
    blocks: Array

    def matrix(self, values: Array, shape: tuple[int, int]) -> Sparse:
        """The matrix with one value for each entry of the product."""
        return sparse.csc_array((values, self.entries), shape=shape)


class Trace(NamedTuple):
    """An upper bound on trace(KᵀM⁻K)/scale that a minimisation makes tight.

    Attributes:
        expression: The bound.
        K: A matrix in working coordinates with the same trace as the one asked for.
        dual: Turns a dual point into λ·M⁻K times a constant, where λ is the multiplier of
            whatever limits `expression`.
    """

    expression: Expression
    K: Sparse
    dual: Callable[[Array], Sparse]


class Formulation:
    """A conic program under construction, in which M = A₀ᵀA₀ + Σ wᵢAᵢᵀAᵢ is close to I.

    Attributes:
        problem: The problem.
        builder: Takes the criterion's variables and cones.
        unit: The user's weights are `unit` times `w`.
    """

    def __init__(self, problem: Problem, *, true_weights: bool = False, form: Form = None) -> None:
        self.problem, self._form = problem, form
        self.builder = Builder()
        self.unit = problem.polytope.mass or 1.0
        self._masses: Expression | None = None
        self._criterion: object = None  # the one that the whole program is for
        self._one: Expression | float = 1.0  # the prior's weight
        if true_weights:
            _ = self.w

    def _share(self) -> None:
        """Make the prior's weight a variable, so that a perspective leaves it as it leaves w."""
        self._one = self.builder.variable()
        self.builder.equal(self._one, 1.0)

    def _for(self, problem: Problem) -> "Formulation":
        """The same program and weights, for another M."""
        other = Formulation(problem, form=self._form)
        other.builder, other.w, other._one = self.builder, self.w, self._one
        return other

    @cached_property
    def centre(self) -> Information:
        """M at a central design. Divide by its value to bring an objective close to 1."""
        return Information(self.problem, self.problem.polytope.centre)

    @cached_property
    def w(self) -> Expression:
        """The weights as shares of the total, under all their constraints."""
        self._refuse_after_masses()
        polytope, builder = self.problem.polytope, self.builder
        if self.problem.integer:
            variable, scale = builder.variable(polytope.count, integer=True), self.unit
        else:
            variable, scale = builder.variable(polytope.count), 1.0
            polytope = polytope.scaled(1.0 / self.unit)
        upper = np.where(self.problem.polytope.centre > 0, polytope.upper, 0.0)
        matrix, least, most = polytope.all_rows
        for values, low, high in (
            (variable, polytope.lower, upper),
            (matrix @ variable, least, most),
        ):
            equal = low == high
            builder.equal(values[equal], low[equal])
            below, above = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
            builder.at_most(low[below], values[below])
            builder.at_most(values[above], high[above])
        return variable / scale

    def masses(self) -> Expression | None:
        """Variables that are read as the weights once normalised, as in the paper's SOCP (2).

        Returns None, and `w` must be used, unless the weights fill a simplex without a prior.
        """
        self._refuse_after_masses()
        problem = self.problem
        plain = problem.polytope.is_simplex and problem.prior.shape[0] == 0
        if "w" in self.__dict__ or problem.integer or not plain:
            return None
        self._masses = self.builder.variable(problem.count)
        return self._masses

    def _refuse_after_masses(self) -> None:
        if self._masses is not None:
            raise InvalidInputError(
                "The criterion has taken model.masses() as its weights, and now asks for others, "
                "which would not be tied to those. Use model.w throughout."
            )

    @property
    def weights(self) -> Expression:
        """What `Design.compile` reads the user's weights from."""
        return self.w * self.unit if self._masses is None else self._masses

    @cached_property
    def _rows(self) -> tuple[Sparse, Array]:
        problem = self.problem
        rows, owners = with_prior(problem.rows, problem.offsets, problem.prior)
        factors = np.append(np.where(problem.polytope.centre > 0, np.sqrt(self.unit), 0.0), 1.0)
        used = np.flatnonzero(factors[owners] * np.diff(rows.indptr))
        return scale_rows(rows[used], factors[owners[used]]), owners[used]

    def weight_of(self, owners: Array) -> Expression:
        """The weight of each owner: a candidate's share, or 1 for the prior."""
        return Expression.stack([self.w, self._one])[owners]

    def estimator(self, K: Matrix) -> Estimator:
        """The variables of a linear estimator of Kᵀθ, for K in working coordinates."""
        rows, owners = self._rows
        columns = sparse.csr_array(K.T)
        labels = components(sparse.vstack([rows, columns], format="csr"))
        blocks = block_of_rows(columns, labels)
        by_block = np.argsort(blocks, kind="stable")
        widths = np.bincount(blocks, minlength=labels.max() + 1)
        first = np.cumsum(widths) - widths

        def pairs(item_blocks: Array) -> tuple[Array, Array, Array]:
            counts = widths[item_blocks]
            items = np.repeat(np.arange(len(counts)), counts)
            return items, by_block[ranges(first[item_blocks], counts)], np.cumsum(counts) - counts

        entries = rows.tocoo()
        repeats = widths[labels[entries.col]]
        self._require(float(repeats.sum()))
        variable_rows, variable_columns, variable_starts = pairs(block_of_rows(rows, labels))
        parameters, product_columns, product_starts = pairs(labels)
        places = (
            ranges(product_starts[entries.col], repeats),
            ranges(variable_starts[entries.row], repeats),
        )
        shape = len(parameters), len(variable_rows)
        H = self.builder.variable(len(variable_rows))
        product = sparse.csr_array((np.repeat(entries.data, repeats), places), shape) @ H
        return Estimator(
            H,
            owners[variable_rows],
            variable_columns,
            product,
            (parameters, product_columns),
            blocks,
        )

    def unbiased(
        self, K: Matrix | Target | None, scale: float
    ) -> tuple[Estimator, Sparse, Callable[[Array], Sparse]]:
        """Require A₀ᵀH₀ + Σ AᵢᵀHᵢ = K/√scale, for a K with the same trace and fewer entries.

        Returns the estimator, that K, and a function from a dual point to the multiplier.
        """
        matrix = self._of_same_trace(K)
        estimator = self.estimator(matrix)
        wanted = np.ravel(sparse.csr_array(matrix)[estimator.entries])
        equality = self.builder.equal(estimator.product, wanted / np.sqrt(scale))
        return estimator, matrix, lambda y: estimator.matrix(equality.dual(y), matrix.shape)

    def _of_same_trace(self, K: Matrix | Target | None) -> Sparse:
        target = self.problem.target(K)
        if not has_coupling_rows(self.problem):
            return target.by_blocks
        matrix = sparse.csc_array(target.matrix)
        return without_empty_columns(matrix)

    def _is_semidefinite(self, K: Sparse) -> bool:
        """Whether a criterion of KᵀM⁻K that has both forms is to take its matrix inequality."""
        if self._form == "cheaper":
            return not self.is_diagonal and is_sdp_cheaper(*self._rows, K)
        return self._form == "sdp"

    def trace(self, K: Matrix | Target | None, scale: float) -> Trace:
        """Bound trace(KᵀM⁻K)/scale in the form being compiled, for whole weights too.

        As an SOCP it is Σ μᵢ, with A₀ᵀH₀ + Σ AᵢᵀHᵢ = K/√scale, ‖Hᵢ‖² ≤ μᵢwᵢ and w₀ = 1.
        For a diagonal M it is Σ gⱼtⱼ, with 1 ≤ tⱼ·Mⱼⱼ and g the diagonal of KKᵀ/scale.
        In the semidefinite form it is trace Y, with [[M, K/√scale], [Kᵀ/√scale, Y]] ⪰ 0.
        """
        matrix = self._of_same_trace(K)
        if self._is_semidefinite(matrix):
            return self._semidefinite_trace(matrix, scale)
        if self.is_diagonal:
            return self._diagonal_trace(self.problem.target(K).by_blocks, scale)
        estimator, matrix, dual = self.unbiased(K, scale)
        owners, groups = np.unique(estimator.owners, return_inverse=True)
        mu = self.builder.variable(len(owners))
        self.builder.square_at_most(estimator.H, mu, self.weight_of(owners), groups)
        return Trace(mu.sum(), matrix, dual)

    def _semidefinite_trace(self, K: Sparse, scale: float) -> Trace:
        total, cones = Expression.of(0.0), []
        for batch in self._batches(K):
            count, _, width = batch.K.shape
            identity = np.tile(pack_psd(np.eye(width)), count)
            Y = self.builder.variable(len(identity))
            B = batch.K.ravel() / np.sqrt(scale)
            cones.append((batch, require_bordered(self.builder, batch.M, B, Y, batch.K.shape)))
            total += identity @ Y

        def dual(y: Array) -> Sparse:
            # The multipliers of M and Y are λ·M⁻KKᵀM⁻/scale and λ·I.
            multiplier = max(float(cones[0][1].dual(y)[-1]), 0.0)
            return 2 * np.sqrt(multiplier) * directions(cones, y, K.shape)

        return Trace(total, K, dual)

    def _diagonal_trace(self, K: Sparse, scale: float) -> Trace:
        count, costs = K.shape[1], K.data**2 / scale
        t = self.builder.variable(count)
        cones = self.builder.square_at_most(
            np.ones(count), t, self.diagonal[K.indices], np.arange(count)
        )

        def dual(y: Array) -> Sparse:
            of_t, of_diagonal = np.maximum(cones.dual(y), 0.0)
            # These are gⱼ and gⱼ/Mⱼⱼ², both times the multiplier of this bound as a whole.
            values = np.sign(K.data) * 2 * np.sqrt(of_diagonal * of_t.sum() / costs.sum())
            return sparse.csc_array((values, K.indices, K.indptr), K.shape)

        return Trace(costs @ t, K, dual)

    @property
    def is_diagonal(self) -> bool:
        """Whether M is diagonal."""
        return is_diagonal(self.problem)

    @cached_property
    def diagonal(self) -> Expression:
        """The diagonal of M."""
        rows, owners = self._rows
        squares = (rows * rows).tocoo()
        shape = self.problem.size, self.problem.count + 1
        matrix = sparse.csr_array((squares.data, (squares.col, owners[squares.row])), shape)
        diagonal: Expression = matrix @ Expression.stack([self.w, self._one])
        return diagonal

    def blocks(self, *others: Matrix) -> list[tuple[Array, Expression]]:
        """The diagonal blocks of M, joined where a row of one of `others` spans several.

        Returns, for each order, the blocks' parameters (blocks × order) and their packed entries.
        """
        maps, weights = self._block_maps(*others), Expression.stack([self.w, self._one])
        return [(group, packed @ weights) for group, packed in maps]

    def _batches(self, K: Sparse) -> list[BorderedBlocks]:
        """The blocks of M that the columns of K meet, `lifted` where that pays."""
        maps, weights = self._block_maps(K.T), Expression.stack([self.w, self._one])
        blocks = [
            (group, lifted(self.builder, packed, weights, len(group))) for group, packed in maps
        ]
        return list(batches(blocks, K))

    def _block_maps(self, *others: Matrix) -> list[tuple[Array, Sparse]]:
        rows, owners = self._rows
        labels = components(sparse.vstack([rows, *map(sparse.csr_array, others)], format="csr"))
        self._require(pair_count(rows) + float((np.bincount(labels) ** 2.0).sum()))
        partition = Partition.of_labels(labels)
        packed = packed_grams(rows, owners, self.problem.count + 1, partition)
        return list(zip(partition.groups, packed, strict=True))

    def _require(self, entries: float) -> None:
        """Refuse a program whose matrix, with that many entries, would not fit in memory."""
        require_memory(
            _BYTES_PER_ENTRY * entries,
            f"The conic program, with {entries:,.0f} entries,",
            'Use solver="newton" or "auto", or a target K with fewer columns.',
        )


def packed_grams(rows: Sparse, owners: Array, count: int, partition: Partition) -> list[Sparse]:
    """For each batch, the map from one weight per owner to the packed blocks of Σ w·aaᵀ."""
    entries = rows.tocoo()
    by_row = np.lexsort((partition.place[entries.col], entries.row))
    row, column, values = entries.row[by_row], entries.col[by_row], entries.data[by_row]
    later = np.diff(rows.indptr)[row] - positions_in_groups(row)
    first, second = np.repeat(np.arange(len(row)), later), ranges(np.arange(len(row)), later)
    block = partition.block[column[first]]
    maps = []
    for group, start in zip(partition.groups, partition.first_block, strict=False):
        order = group.shape[1]
        lower, upper, factors = psd_indices(order)
        places = np.zeros((order, order), dtype=np.int64)
        places[lower, upper] = np.arange(len(factors))
        own = (block >= start) & (block < start + len(group))
        i, j = first[own], second[own]
        place = places[partition.place[column[j]], partition.place[column[i]]]
        position = (block[own] - start) * len(factors) + place
        products = values[i] * values[j] * factors[place]
        shape = len(group) * len(factors), count
        maps.append(sparse.csr_array((products, (position, owners[row[i]])), shape))
    return maps
