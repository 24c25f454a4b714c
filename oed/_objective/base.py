"""What an objective offers. Solvers are written against these roles, and know no criterion."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .._criteria import DenseModel
from .._feasible import Polytope
from .._information import Hessian
from .._types import Array
from ..conic import ConicProgram, Expression
from .minorant import Minorant

if TYPE_CHECKING:
    from .term import Term


class Point(ABC):
    """An objective at one vector of weights.

    Attributes:
        value: Infinity where a target is not estimable.
    """

    weights: Array
    value: float

    @property
    @abstractmethod
    def is_regular(self) -> bool:
        """Whether every M is invertible, as derivatives need."""

    @property
    @abstractmethod
    def gradient(self) -> Array:
        """Of log(value), for a smooth objective."""

    @property
    @abstractmethod
    def hessian(self) -> Hessian:
        """Of log(value), for a smooth objective."""

    @abstractmethod
    def minorant(self) -> Minorant | None:
        """One that is tight if these weights are optimal, where one is known."""

    @abstractmethod
    def leverages(self) -> Array:
        """What each candidate tells that these weights do not: at all, if an M is singular."""


class Epigraph(NamedTuple):
    """An objective as a conic program.

    Attributes:
        weights: The weights, up to a positive factor, in the program's variables.
        value: Turns the program's objective into a value.
        minorant: Turns a dual point into a minorant, or is None.
    """

    program: ConicProgram
    weights: Expression
    value: Callable[[float], float]
    minorant: Callable[[Array], Minorant] | None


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
    """

    parameters: int
    entries: int
    support: float
    evaluation: float
    hessian: float
    conic: float
    is_one_block: bool

    @property
    def dense_order(self) -> int:
        return self.parameters if self.is_one_block else 0


class Objective(ABC):
    """A positive convex function of the weights, to be minimised over a polytope.

    Attributes:
        integer: Whether the weights must be whole numbers.
        rounding: The relative error that the problem's own data may put into a bound.
    """

    name: str
    polytope: Polytope
    integer: bool
    rounding: float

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
    def minorant_of(self, dual: Any) -> Minorant:
        """The minorant of a `Minorant.dual`, which may come from a face."""

    @abstractmethod
    def within(self, polytope: Polytope) -> "Objective":
        """The same function on a part of the polytope, for weights that need not be whole."""

    @abstractmethod
    def face(self, chosen: Array, polytope: Polytope, fixed: Array | None = None) -> "Objective":
        """The function of the chosen weights, while the others are zero or those of `fixed`."""

    @property
    def smooth(self) -> "Objective | None":
        """An objective with derivatives and the same optimal designs: itself, if it has them."""
        return None

    @property
    def is_smooth(self) -> bool:
        return self.smooth is self

    @property
    def stand_in(self) -> "Objective | None":
        """A smooth objective that is never larger."""
        return None

    @property
    def has_epigraph(self) -> bool:
        return False

    @abstractmethod
    def epigraph(self, *, true_weights: bool = False) -> Epigraph:
        """The conic program. Only `true_weights` promises weights that need no normalising.

        Raises:
            SolverError: If there is none, or it would not fit in memory.
        """

    def dense(self, unit: float = 1.0) -> DenseModel | None:
        """The same function on stacks of small dense M, with runs of the weight `unit`."""
        return None

    def signatures(self, candidates: Array) -> Array | None:
        """A row for each candidate, such that near copies have nearly parallel ones."""
        return None
