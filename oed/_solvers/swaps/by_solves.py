"""Exchanges for A and D that ask the factor of M for solves, and never hold its inverse.

With the candidates' rows A, a swap is priced from P = AM⁻¹Aᵀ and a companion: for a trace that is
Q = AM⁻¹KKᵀM⁻¹Aᵀ, and for a determinant the P of the nuisance parameters. It takes each candidate's
own block, and the columns of the runs that may go. M is factorised at one design, and the moves
from there are low-rank updates, by Woodbury's identity.
"""

import numpy as np

from ..._criteria.dense import TINY, Pairs, UpdatableModel
from ..._information import BlockForm, Information
from ..._information.measurements import diagonal_products
from ..._information.row_covariances import RowCovariances, relative_error
from ..._linalg import psd_root, slices, symmetrised, transposed
from ..._objective import Term
from ..._types import Array
from .effort import FLOPS, Effort
from .exchanges import Exchanges
from .incumbent import Incumbent

_TALLEST = 24  # rows of a candidate; its block has work that goes with their cube
_MOST_ENTRIES = 1e7  # of all the candidates' blocks, and of the rows that give them
_KEPT_ENTRIES = 10_000_000  # 80 MB of columns for each matrix
_MOST_UPDATED = 64  # rows, after which M is factorised again
_MOST_MOVED = 4  # runs that updates add or remove in one move
_LARGEST_PIVOT = 1e6  # of an update, or its reciprocal: the pricing then loses twice those digits
_ALONG = 12  # columns of a solve, which take about as long as its calls to NumPy
_DEAREST = 20  # evaluations that one factorisation may cost here
SOLVES = 100  # that take about as long as one evaluation, if they are done together


class Solves:
    """A or D under a regular prior, as `BySolves` needs it."""

    def __init__(self, term: Term, kind: type[UpdatableModel]) -> None:
        assert term.target is not None
        self.kind, self.criterion, self.width = kind, term.criterion, term.target.width
        self.rows = RowCovariances(term.problem)

    @classmethod
    def of(cls, term: Term, kind: type[UpdatableModel]) -> "Solves | None":
        """The view, if the prior is regular and the candidates have few rows each."""
        problem = term.problem
        height = float(np.diff(problem.offsets).max())
        if problem.prior.shape[0] < problem.size or height > _TALLEST:
            return None
        if max(term.count * height**2, problem.rows.size * (height - 1)) > _MOST_ENTRIES:
            return None
        view = cls(term, kind)
        # The sums of a candidate's rows may join blocks of M that were small.
        if height > 1 and view.rows.work > _DEAREST * term.shape.evaluation:
            return None
        return view if view.rows.information(np.zeros(term.count)).is_regular else None

    def forms(self, information: Information) -> list[BlockForm]:
        """Those of P and of any companion. A trace's is relative to the value."""
        inverse = information.inverse
        if not self.kind.is_trace and self.width == information.problem.size:
            return [inverse]
        witness = self.criterion.witness(information)
        assert witness is not None
        if self.kind.is_trace:
            return [inverse, witness.matrix / self.criterion.value(information)]
        return [inverse, inverse - witness.matrix]

    def most_gains(self, counts: Array) -> tuple[float, Array]:
        """Under D of all the parameters: the least value, and the most that a run gains."""
        information = self.rows.information(counts)
        if not information.is_regular:
            return np.inf, np.zeros(len(counts))
        rounding = np.exp(-relative_error(information) / self.width)
        value = self.criterion.value(information) * rounding
        return value, np.log1p(self.rows.most_variances(information)).sum(axis=1) / self.width

    def factors(self) -> tuple[Array, Array | None]:
        """An F for each of those matrices FFᵀ at the prior, where the rows are few."""
        rows = self.rows
        information = rows.information(np.zeros(len(rows.heights) - 1))
        every = np.arange(rows.heights.sum())
        grams = (rows.columns(form, every)[:, :-1] for form in self.forms(information))
        first, *others = (psd_root(symmetrised(gram)) for gram in grams)
        return first, others[0] if others else None


class _Updated:
    """P or its companion: that of the factorised design, less leftᵀ·right for the moves since.

    Attributes:
        own: The block of each candidate.
        likely: Rows whose columns may soon be asked for. A solve takes some of them along.
        solves: How many columns have been computed, with some for each call.
    """

    def __init__(self, rows: RowCovariances, information: Information, form: BlockForm) -> None:
        self._rows, self._form = rows, form
        self.own, self.solves = rows.own(information, form), 0
        self.likely: Array = np.arange(0)
        self._length = int(rows.heights.sum()) + 1
        self._columns: dict[int, Array] = {}
        room = 2 * (_MOST_UPDATED + _MOST_MOVED * rows.slots.shape[1])
        self._left, self._right = np.empty((2, room, self._length))
        self._rank = 0

    def between(self, few: Array, others: Array | slice = slice(None)) -> Array:
        """The entries of a few rows in some columns."""
        most = max(_KEPT_ENTRIES // self._length, 1)
        parts = (self._factorised(few[part], most)[:, others] for part in slices(len(few), most))
        left, right = self._left[: self._rank], self._right[: self._rank]
        return np.asarray(np.vstack(list(parts)) - left[:, few].T @ right[:, others])

    def _factorised(self, few: Array, most: int) -> Array:
        wanted = set(few.tolist())
        if len(self._columns.keys() | wanted) > most:
            self._columns = {row: self._columns[row] for row in wanted & self._columns.keys()}
        if missing := sorted(wanted - self._columns.keys()):
            known = wanted | self._columns.keys()
            missing += [row for row in self.likely.tolist() if row not in known][:_ALONG]
            found = self._rows.columns(self._form, np.array(missing))
            self._columns.update(zip(missing, map(np.copy, found), strict=True))
            self.solves += len(missing) + _ALONG
        return np.array([self._columns[row] for row in few.tolist()])

    def subtract(self, left: Array, right: Array) -> None:
        """Take off leftᵀ·right."""
        added = slice(self._rank, self._rank + len(left))
        self._left[added], self._right[added], self._rank = left, right, added.stop
        self.own -= diagonal_products(left.T[self._rows.slots], right.T[self._rows.slots])


class BySolves(Exchanges):
    """Any number of runs, on any structure of M."""

    is_incremental = True

    def __init__(self, best: Incumbent, effort: Effort, view: Solves) -> None:
        super().__init__(best, effort)
        self._view, self._kind = view, view.kind
        self._slots, self._heights = view.rows.slots, view.rows.heights
        self._power = view.kind.power(view.width)
        self.pool = 3000 if self._slots.shape[1] == 1 else 300
        self._counts: Array | None = None

    def move_to(self, counts: Array) -> float:
        counts = counts[: len(self._heights) - 1]
        if self._counts is None or not self._update(counts - self._counts):
            self._factorise(counts)
        self._counts = counts.copy()
        return self._level

    def _factorise(self, counts: Array) -> None:
        view = self._view
        self._matrices: list[_Updated] = []  # the old ones go first, to make room
        information = view.rows.information(counts)
        self._matrices += [_Updated(view.rows, information, W) for W in view.forms(information)]
        self._level = self._first_level = float(np.log(view.criterion.value(information)))
        self._updated_rows = 0
        self._effort.spend(500 + 3 * self._best.work)

    def _update(self, steps: Array) -> bool:
        """Add runs, and then remove some. False if a new factorisation is better."""
        moved = np.flatnonzero(steps * self._heights[:-1])
        if np.abs(steps[moved]).sum() > _MOST_MOVED:
            return False
        if len(moved) and self._updated_rows > _MOST_UPDATED:
            return False
        for candidate in moved[np.argsort(-steps[moved], kind="stable")]:
            rows = self._slots[candidate, : self._heights[candidate]]
            if not self._add(rows, steps[candidate]):
                return False
        return True

    def _add(self, rows: Array, runs: float) -> bool:
        """Add so many runs of some rows to M, unless that would lose too many digits."""
        scale = abs(runs) ** 0.5
        columns = [scale * part for part in self._between(rows, slice(None))]
        blocks = self._signed([scale * part[:, rows] for part in columns], np.sign(runs))
        pivots = np.sign(runs) * np.linalg.eigvalsh(blocks[0])
        if not 1 / _LARGEST_PIVOT < pivots.min() <= pivots.max() < _LARGEST_PIVOT:
            return False
        terms = self._downdates(columns, blocks)
        for matrix, pairs in zip(self._matrices, terms, strict=True):
            for left, right in pairs:
                matrix.subtract(left, right)
        self._level += float(self._changes([block[None] for block in blocks], self._level)[0])
        self._updated_rows += len(rows)
        self._effort.spend(300 + len(rows) * self._matrices[0].own.size * len(blocks) / 50)
        return True

    def _downdates(
        self, columns: list[Array], blocks: list[Array]
    ) -> list[list[tuple[Array, Array]]]:
        """What each matrix loses to some rows, given their columns and their signed blocks."""
        gain = np.linalg.solve(blocks[0], columns[0])
        terms = [[(gain, columns[0])]]
        if self._kind.is_trace:
            half = columns[1] - blocks[1] @ gain / 2
            terms.append([(gain, half), (half, gain)])
        elif len(blocks) > 1:
            terms.append([(np.linalg.solve(blocks[1], columns[1]), columns[1])])
        return terms

    def _signed(self, blocks: list[Array], sign: float) -> list[Array]:
        """With the sign of their rows on the diagonal, unless they are a trace's."""
        signs = sign * (1 + TINY) * np.eye(blocks[0].shape[-1])
        if self._kind.is_trace:
            return [blocks[0] + signs, blocks[1]]
        return [block + signs for block in blocks]

    def _changes(self, blocks: list[Array], level: float) -> Array:
        """Of log(value), from a design at that level."""
        if self._kind.is_trace:
            blocks = [blocks[0], blocks[1] * np.exp(self._first_level - level)]
        return self._kind.changes(*blocks) / self._power

    def _between(self, few: Array, others: Array | slice) -> list[Array]:
        before = sum(matrix.solves for matrix in self._matrices)
        entries = [matrix.between(few, others) for matrix in self._matrices]
        solves = sum(matrix.solves for matrix in self._matrices) - before
        products = len(entries) * entries[0].size * (20 + 3 * self._updated_rows)
        self._effort.spend(100 + solves * self._best.work / SOLVES + products / FLOPS)
        return entries

    def changes(self, out: Array, into: Array, penalties: Array) -> Array:
        if self._slots.shape[1] == 1:
            changes = self._swaps(out, into)
        else:
            changes = np.array([self._replacements(old, into) for old in out.tolist()])
        best = into[np.argsort(changes.min(axis=0))[: 4 * _ALONG]]
        for matrix in self._matrices:
            matrix.likely = self._slots[best].ravel()
        return changes

    def _swaps(self, out: Array, into: Array) -> Array:
        """One row for each candidate: all pairs in closed form."""
        rows = self._slots[:, 0]
        entries = self._between(rows[out], np.append(rows[out], rows[into]))
        pairs: list[Pairs] = []
        for matrix, found in zip(self._matrices, entries, strict=True):
            old, across = found.diagonal(), found[:, len(out) :]
            new = matrix.own[into, 0, 0].clip(0.0)
            if self._kind.is_trace and pairs:
                scale = np.exp(self._first_level - self._level)
                pairs.append(Pairs(scale * old, scale * new, scale * across))
            else:
                pairs.append(Pairs(np.maximum(1 - old, 0.0), 1 + new, across))
        self._effort.spend(150 + len(out) * len(into) * len(pairs) / 60)
        return np.asarray(np.log(self._kind.swaps(*pairs)) / self._power)

    def _replacements(self, old: int, into: Array) -> Array:
        """Remove one run, and then add each of the others."""
        height = int(self._heights[into].max(initial=1))
        slots, rows = self._slots[into, :height], self._slots[old, : self._heights[old]]
        own, loss = [matrix.own[into, :height, :height] for matrix in self._matrices], 0.0
        if len(rows):
            entries = self._between(rows, np.append(rows, slots))
            blocks = self._signed([part[:, : len(rows)] for part in entries], -1.0)
            if not np.linalg.eigvalsh(blocks[0]).max() < 0:  # rounding has drowned the prior
                return np.full(len(into), np.inf)
            loss = float(self._changes([block[None] for block in blocks], self._level)[0])
            terms = self._downdates([part[:, len(rows) :] for part in entries], blocks)
            for stack, pairs in zip(own, terms, strict=True):
                for sides in pairs:
                    left, right = (side.T.reshape(len(into), height, -1) for side in sides)
                    stack -= left @ transposed(right)
        self._effort.spend(300 + len(into) * len(own) * (0.5 + height**2 / 25))
        return loss + self._changes(self._signed(own, 1.0), self._level + loss)

    def promise(self, out: Array) -> Array:
        everyone = np.arange(len(self._heights))
        parts = slices(len(out), 1_000_000 // len(everyone))
        least = [self.every(out[part], everyone).min(axis=0) for part in parts]
        return np.asarray(-np.min(least, axis=0))
