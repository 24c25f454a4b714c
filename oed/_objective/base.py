"""What an objective offers. Solvers are written against these roles, and know no criterion."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .._criteria import DenseModel, Form, Formulation
from .._errors import OEDError
from .._feasible import Polytope
from .._types import Array
from ..conic import ConicProgram, Expression
from .minorant import Minorant
from .point import Point

if TYPE_CHECKING:
    from .term import Term

_DEAR = 1e10  # floating-point operations


class Embedding(NamedTuple):
    """An objective within a larger conic program: value ≤ scale / reciprocal.

    Attributes:
        minorant: Turns a primal and a dual point into a minorant, or is None.
    """

    reciprocal: Expression
    scale: float
    minorant: Callable[[Array, Array], Minorant | None] | None


class Epigraph(NamedTuple):
    """An objective as a conic program.

    Attributes:
        weights: The weights, up to a positive factor, in the program's variables.
        value: Turns the program's objective into a value.
        minorant: Turns a primal and a dual point into a minorant, or is None.
    """

    program: ConicProgram
    weights: Expression
    value: Callable[[float], float]
    minorant: Callable[[Array, Array], Minorant | None] | None


class Shape(NamedTuple):
    """The sizes by which solvers choose their methods. Work is in floating-point operations.

    Attributes:
        parameters: The order of M.
        entries: The entries of its diagonal blocks.
        support: A guess at how many candidates an optimal design needs without constraints.
        evaluation: The work of one value.
        hessian: The work of forming one Hessian.
        conic: The entries of the conic program's matrix, roughly.
        is_one_block: Whether M is one dense matrix.
        largest_front: The order of the largest dense matrix within a sparse factor.
        least_hessian: The part of a Hessian's work that is needed however few the candidates.
    """

    parameters: int
    entries: int
    support: float
    evaluation: float
    hessian: float
    conic: float
    is_one_block: bool
    largest_front: int = 0
    least_hessian: float = 0.0

    @property
    def has_dear_minorant(self) -> bool:
        """Whether scoring all the candidates may cost far more than the value of a few runs."""
        return self.hessian > _DEAR

    @property
    def dense_order(self) -> int:
        return self.parameters if self.is_one_block else self.largest_front // 2


class Objective(ABC):
    """A positive convex function of the weights, to be minimised over a polytope.

    Attributes:
        integer: Whether the weights must be whole numbers.
        rounding: The relative error that the problem's own data may put into a bound.
        kinks: How many multipliers its maxima and limits have in all.
        floor: A value that it is known never to fall below; if `integer`, only in whole runs.
        is_delicate: Whether a limit leaves less room than the residuals of a conic backend.
    """

    name: str
    polytope: Polytope
    integer: bool
    rounding: float
    kinks = 0
    floor = 0.0
    is_delicate = False

    @property
    def count(self) -> int:
        """The number of candidates."""
        return self.polytope.count

    @property
    @abstractmethod
    def terms(self) -> Sequence["Term"]:
        """The criteria of one M that this is made of. It is finite only where they all are."""

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    @abstractmethod
    def at(self, weights: Array, *, careful: bool = True) -> Point:
        """`careful` keeps all digits of a nearly singular M, which a search can do without."""

    @abstractmethod
    def minorant_of(self, dual: Any, weights: Array) -> Minorant | None:
        """The minorant of a `Minorant.dual` at these weights. Both may come from a face."""

    def fold(self, logs: Sequence[Array]) -> Array:
        """`Point.log` from that of each of `terms`, for any number of designs."""
        return logs[0]

    def singular_work(self, weights: Array) -> float:
        """What zeros in these weights add to the work of an evaluation, as far as is known."""
        return 0.0

    def repair(self, weights: Array) -> Array:
        """Weights in the polytope, moved to where they keep any limits on other criteria too."""
        return weights

    def without_whole_runs(self) -> OEDError | None:
        """The error for when no whole runs have a finite value, if it is not estimability."""
        return None

    @abstractmethod
    def within(self, polytope: Polytope) -> "Objective":
        """The same function on a part of the polytope, for weights that need not be whole."""

    @abstractmethod
    def face(self, chosen: Array, polytope: Polytope, fixed: Array | None = None) -> "Objective":
        """The function of the chosen weights, while the others are zero or those of `fixed`."""

    def elsewhere(self, points: Array, polytope: Polytope) -> "Objective":
        """The same function with a candidate at each of some points of its region."""
        raise NotImplementedError

    @property
    def smooth(self) -> "Objective | None":
        """An objective with derivatives and the same optimal designs: itself, if it has them."""
        return None

    @property
    def is_smooth(self) -> bool:
        return self.smooth is self

    @property
    def is_piecewise_smooth(self) -> bool:
        """Whether `Point.given` has derivatives."""
        return self.is_smooth

    @property
    def stand_in(self) -> "Objective | None":
        """A smooth objective that is never larger."""
        return None

    @property
    def has_epigraph(self) -> bool:
        return False

    @abstractmethod
    def epigraph(self, *, true_weights: bool = False, form: Form = None) -> Epigraph:
        """The conic program. Only `true_weights` promises weights that need no normalising.

        Raises:
            SolverError: If there is none in that `form`, or it would not fit in memory.
        """

    def embed(self, shared: Formulation) -> Embedding:
        """Add this objective to a program whose weights others use too."""
        raise NotImplementedError

    def dense(self, unit: float = 1.0) -> DenseModel | None:
        """The same function on stacks of small dense M, with runs of the weight `unit`."""
        return None

    def signatures(self, candidates: Array) -> Array | None:
        """A row for each candidate, such that near copies have nearly parallel ones."""
        return None
