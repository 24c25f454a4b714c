"""A·W·Aᵀ for the candidates' rows A and a form W such as M⁻¹, which is only ever multiplied by.

A column takes one product with W. A candidate's own block takes only scores, which a sparse factor
reads off its selected inverse, because 2aᵀWb = (a + b)ᵀW(a + b) − aᵀWa − bᵀWb.
"""

import numpy as np
from scipy import sparse

from .._linalg import EPSILON, dense, owners_of, positions_in_groups, ranges, slices
from .._types import Array
from .factor_choice import elimination_for
from .forms import BlockForm
from .information import Information
from .partition import block_of_rows, slots_of
from .problem import Problem
from .target import Target

_PANEL_ENTRIES = 1_000_000  # of the right-hand sides of one solve


class RowCovariances:
    """The rows of a problem, arranged for that.

    Attributes:
        slots: For each candidate and then for no run, its rows, padded with a last row of zeros.
        owners: The candidate of each row.
        heights: The number of rows of each of those.
    """

    def __init__(self, problem: Problem) -> None:
        self._rows, self.owners = problem.rows, owners_of(problem.offsets)
        self._places = positions_in_groups(self.owners)
        self.heights = np.append(np.diff(problem.offsets), 0)
        count = len(self.owners)
        self.slots = slots_of(self.owners, problem.count)
        later = self.heights[self.owners] - self._places - 1
        self._pairs = np.repeat(np.arange(count), later), ranges(np.arange(count) + 1, later)
        self._sizes = np.sqrt(np.ravel((self._rows * self._rows).sum(axis=1))).clip(1e-150)
        self._problem = problem if self.slots.shape[1] == 1 else self._with_sums(problem)

    def _with_sums(self, problem: Problem) -> Problem:
        """A candidate for each row, and then for the sum of each pair, scaled to unit rows."""
        pairs = np.column_stack(self._pairs)
        entries = 1 / self._sizes[pairs.ravel()], pairs.ravel(), 2 * np.arange(len(pairs) + 1)
        sums = sparse.csr_array(entries, (len(pairs), len(self._sizes))) @ self._rows
        if sparse.issparse(sums):
            rows = sparse.csr_array(sparse.vstack([self._rows, sums], format="csr"))
            if (block_of_rows(sparse.csr_array(sums), problem.layout.partition.block) == -1).any():
                problem = problem._joined(sums)
        else:
            rows = np.vstack([self._rows, sums])
        paired = problem._with_rows(rows, np.arange(rows.shape[0] + 1), problem.prior)
        centre = self._weights(problem.polytope.centre)
        paired.layout.elimination = elimination_for(paired.layout, centre)
        return paired

    def _weights(self, counts: Array) -> Array:
        return np.append(counts[self.owners], np.zeros(len(self._pairs[0])))

    @property
    def work(self) -> float:
        """Roughly the floating-point operations of `information` and `own`."""
        layout = self._problem.layout
        return layout.dense_work if layout.elimination is None else layout.elimination.system.work

    def information(self, counts: Array) -> Information:
        """M at a design. Its forms are those that the other methods take."""
        weights = counts if self.slots.shape[1] == 1 else self._weights(counts)
        return without_dense_factor(self._problem, weights)

    def own(self, information: Information, form: BlockForm) -> Array:
        """The principal submatrix for each row of `slots`."""
        scores = information.scores(form)
        if self.slots.shape[1] == 1:
            return np.append(scores, 0.0)[:, None, None]
        blocks = np.zeros((*self.slots.shape, self.slots.shape[1]))
        (first, second), places, sizes = self._pairs, self._places, self._sizes
        single, of_sums = np.split(scores, [len(sizes)])
        blocks[self.owners, places, places] = single
        unit = single / sizes**2
        mixed = (of_sums - unit[first] - unit[second]) * sizes[first] * sizes[second] / 2
        blocks[self.owners[first], places[first], places[second]] = mixed
        blocks[self.owners[first], places[second], places[first]] = mixed
        return blocks

    def most_variances(self, information: Information) -> Array:
        """Upper bounds on the eigenvalues of each candidate's block of AM⁻¹Aᵀ, for a regular M."""
        values = np.linalg.eigvalsh(self.own(information, information.inverse)[:-1]).clip(0.0)
        # A score's terms may cancel, and none is larger than the trace allows.
        problem = information.problem
        identity = Target(problem.layout.partition, sparse.eye_array(problem.size, format="csc"))
        sizes = np.bincount(self.owners, self._sizes, len(values))[:, None]
        longest = np.ravel((self._rows != 0).sum(axis=1)).max()
        rounding = 32 * EPSILON * information.trace(identity) * longest * sizes**2
        return np.asarray(values * (1 + relative_error(information)) + rounding)

    def times(self, form: BlockForm, columns: Array) -> Array:
        """The product with dense columns."""
        return np.asarray(self._rows @ form.times(self._rows.T @ columns))

    def columns(self, form: BlockForm, chosen: Array) -> Array:
        """The transposed columns, in rows."""
        count, size = self._rows.shape
        found = np.zeros((len(chosen), count + 1))
        real = np.flatnonzero(chosen < count)
        for part in slices(len(real), _PANEL_ENTRIES // size):
            sides = np.ascontiguousarray(dense(self._rows[chosen[real[part]]]).T)
            found[real[part], :-1] = (self._rows @ form.times(sides)).T
        return found


def without_dense_factor(problem: Problem, weights: Array) -> Information:
    """M, where a sparse factor is kept even if it loses digits. `relative_error` tells how many."""
    return Information(problem, weights, careful=problem.layout.elimination is None)


def relative_error(information: Information) -> float:
    """By how much scores of a regular M⁻¹ may be off: trace(M·M⁻¹) shows the sum of the errors."""
    scores = information._scores(information.inverse)
    trace = scores[:-1] @ information.weights + scores[-1]
    return 1e-9 + 4 * abs(float(trace) - information.problem.size)
