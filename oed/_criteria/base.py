"""What a criterion is: a value, a conic form, a bound and, optionally, derivatives."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from .._information import BlockForm, Information, Problem, Target
from .._types import Array, Matrix
from ..conic import Expression
from .formulation import Formulation


@dataclass(frozen=True, eq=False)
class Witness:
    """A matrix N ⪰ 0 and a number with value(M) ≥ level / trace(MN) for every M.

    The certificate bounds trace(M(w)·N) over all allowed weights, and so the optimum. Compute
    `level` from N itself: then a poor N gives a weak bound, and never a wrong one.

    Attributes:
        matrix: N, from `Problem.gram` or `Information`.
        level: The numerator of the bound.
        extra: Anything more that the criterion's own `bound` needs.
    """

    matrix: BlockForm
    level: float
    extra: Any = None


class Derivatives(NamedTuple):
    """The gradient of log(value) in the weights, and a function that computes its Hessian."""

    gradient: Array
    hessian: Callable[[], Array]


@dataclass(frozen=True, eq=False)
class ConicForm:
    """What `Criterion.formulate` returns.

    Attributes:
        objective: The scalar to minimise.
        value: Turns the objective into the criterion's value. It must be increasing.
        witness: Turns a dual point of the program into a witness.
    """

    objective: Expression
    value: Callable[[float], float] = float
    witness: Callable[[Array], Witness] | None = None


class Criterion(ABC):
    """A function of M(w) to minimise. It is positive, convex, and no worse for a larger M.

    Only `value` is required. `formulate` unlocks the conic backends and `derivatives` unlocks
    `newton`. A witness, from either route, makes the bound a proved one.
    """

    _basis: Matrix | None = None

    @property
    def name(self) -> str:
        """How solutions and errors call this criterion."""
        return type(self).__name__

    def prepare(self, problem: Problem) -> "Criterion":
        """Check this criterion against a problem, and return the one that solvers should use."""
        return self

    @abstractmethod
    def value(self, information: Information) -> float:
        """The criterion, or infinity where its target is not estimable."""

    def formulate(self, model: Formulation) -> ConicForm | None:
        """Add variables and cones to `model.builder`. None means there is no conic form."""
        return None

    def witness(self, information: Information) -> Witness | None:
        """A witness that is tight if these weights are optimal, where one is known."""
        return None

    def bound(self, witness: Witness, reach: float) -> float:
        """The lower bound on the optimum, given that trace(M(w)·N) ≤ reach for all allowed w."""
        return witness.level / reach

    def derivatives(self, information: Information) -> Derivatives:
        """The derivatives of log(value), at positive weights. 1/value must be concave."""
        raise NotImplementedError

    def smooth_equivalent(self) -> "Criterion | None":
        """A criterion with derivatives that has the same optimal designs, if there is one."""
        return None if type(self).derivatives is Criterion.derivatives else self

    def eigenvalue_target(self, problem: Problem) -> Target | None:
        """K, if the value is λmax(KᵀM⁻K). That is not smooth, and `newton` treats it apart."""
        return None

    def _through(self, basis: Matrix) -> Self:
        """This criterion, about the parameter basisᵀθ."""
        other = copy.copy(self)
        object.__setattr__(other, "_basis", basis)
        return other

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
