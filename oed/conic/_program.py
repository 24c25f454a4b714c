"""The backend-independent conic program."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .._types import Array, Sparse
from ._cones import Cones


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise cᵀx + offset subject to b − Ax ∈ cones, with x[integer] whole.

    The dual maximises offset − bᵀy subject to Aᵀy + c = 0, with y in the dual cone.
    """

    c: Array
    A: Sparse
    b: Array
    cones: Cones
    offset: float = 0.0
    integer: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def __post_init__(self) -> None:
        A = sparse.csc_array(self.A, dtype=np.float64, copy=True)
        A.sum_duplicates()
        object.__setattr__(self, "A", A)
        object.__setattr__(self, "c", np.array(self.c, dtype=np.float64))
        object.__setattr__(self, "b", np.array(self.b, dtype=np.float64))
        object.__setattr__(self, "integer", np.array(self.integer, dtype=np.int64))
