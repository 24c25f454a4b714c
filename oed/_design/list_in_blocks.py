"""A design whose runs are listed candidates, and are yet to be put into blocks."""

from typing import NoReturn

import numpy as np
from scipy import sparse

from .._candidates.effects import Columns
from .._candidates.row_function import ListedRows, RowFunction
from .._errors import InvalidInputError
from .._regions.cells import Cells
from .._regions.points import distinct
from .._solvers.continuum.grouping import EASY
from .._tables.names import same_names
from .._types import Array, Matrix
from .lowering import FindOptimum
from .open_design import OpenDesign
from .restriction import in_blocks, with_constraints
from .specification import Specification

_MOST_PLOTS = 50  # listed settings of the hard-to-change factors that get an effect each


class ListInBlocks(OpenDesign):
    """A point is a cell: a candidate's hard-to-change settings in each stratum, and the rest."""

    def __init__(self, design: Specification, find_optimum: FindOptimum) -> None:
        candidates, strata = design.candidates, design.strata
        assert strata is not None
        if not all(same_names(m.candidates.names, candidates.names) for m in design.models()):
            raise InvalidInputError("In blocks, all scenarios need the same candidates.")
        hard = [
            [name for name, owner in strata.owners.items() if owner == k]
            for k in range(len(strata.each))
        ]
        self.cells = Cells(
            len(candidates), candidates.settings, candidates.provenance.factors, hard
        )
        self.owners = np.array([k if names else EASY for k, names in enumerate([*hard, []])])
        super().__init__(design, find_optimum)

    # What follows belongs to the search of a region. A list is priced in full.
    prover, budgets, maxima = None, None, ()

    @property
    def space(self) -> NoReturn:
        raise NotImplementedError

    def many_starts(self) -> Array:
        return self.cells.points

    def restricted(self, points: Array) -> Specification:
        units, places = self._units_of(points), self.cells.place(points)
        assert units is not None
        return with_constraints(in_blocks(self._design, places, units), places)

    def _rows_of(self, model: Specification) -> RowFunction:
        return ListedRows(model.candidates.stack, self.cells.place)

    def _usage(self, points: Array) -> Matrix:
        matrix = sparse.csr_array(sparse.vstack([each.matrix for each in self._constraints]))
        return matrix[:, self.cells.place(points)]

    def _whole_plots(self, function: RowFunction, constant: Array) -> tuple[Columns, int] | None:
        plots = distinct(self.cells.points[:, constant])[1]
        count = int(plots.max()) + 1
        if count > _MOST_PLOTS:
            return None
        return lambda points: np.eye(count)[plots[self.cells.place(points)]], count
