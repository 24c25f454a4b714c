"""What a criterion is: a value, a conic form, a bound and, optionally, derivatives."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from .._frozen import Frozen, changed
from .._information import BlockForm, Information, Problem, Target
from .._stored import FORMAT, State, is_current
from .._types import Array, Matrix
from ..conic import Expression
from .dense import DenseModel
from .formulation import Formulation
from .separable import Separable

_STORED = {"_basis": "in basis", "_labelled": "with labels", "_equivalent": "equivalent to"}


@dataclass(frozen=True, eq=False)
class Witness:
    """A matrix N ⪰ 0 and a number with value(M) ≥ level / trace(MN) for every M.

    The largest trace(M(w)·N) over the allowed weights then bounds the optimum. Compute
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
    """The derivatives of log(value) in the weights.

    Attributes:
        gradient: An entry for each candidate.
        hessian: A `Hessian`, or any function that returns the matrix. Without one, solvers take
            differences of the gradient.
    """

    gradient: Array
    hessian: Callable[[], Array] | None = None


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
    `newton`, with a bound from the gradient. A witness proves a bound for any solver.

    Examples:
        The larger of two variances, which can judge a plan:

        >>> import oed
        >>> class LargerVariance(oed.Criterion):
        ...     def value(self, information):
        ...         return information.covariance().diagonal().max()
        >>> candidates = oed.Candidates.from_rows([[1, 0], [0, 2]])
        >>> round(oed.Design(candidates, LargerVariance()).value([0.8, 0.2]), 2)
        1.25
    """

    _basis: Matrix | None = None
    _model: ClassVar[type[DenseModel] | None] = None  # the same value, on many small M at once
    _is_built_in: ClassVar[bool] = False  # and so known to depend on the candidates through M alone
    _has_tight_witness: ClassVar[bool] = False  # `witness` touches the value at its own design

    def __init_subclass__(cls) -> None:
        """A subclass with a value of its own inherits no shortcut to its parent's."""
        if "value" in vars(cls):
            cls._model, cls._is_built_in = vars(cls).get("_model"), "_is_built_in" in vars(cls)
        if "value" in vars(cls) or "witness" in vars(cls):
            cls._has_tight_witness = "_is_built_in" in vars(cls)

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

    @property
    def _has_plain_conic_witness(self) -> bool:
        """Whether the witness of `formulate` proves level/reach, as a combination needs."""
        return type(self).bound is Criterion.bound

    def _target(self, problem: Problem) -> Target | None:
        """What a design must estimate, or None where only the value can tell."""
        return None

    def _subgradient(self, information: Information) -> Array | None:
        """Of the value itself, where neither derivatives nor a tight witness give one."""
        return None

    def _separable(self, problem: Problem) -> Separable | None:
        """The value as a sum over the parameters, given that M is diagonal."""
        return None

    def _stand_in(self, problem: Problem) -> "Criterion | None":
        """A smooth criterion that is never larger, for when this one's own solvers are too slow."""
        return None

    def _in_order(self, by_name: Callable[[Any, str], Any]) -> "Criterion":
        """This criterion with its labelled matrices in the order that `by_name` puts rows in."""
        return self

    def _about(self, K: Target | None) -> Self:
        """A criterion of KᵀM⁻K, for another K."""
        return self._with(K=K)

    def _with(self, **attributes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class StoredCriterion(Criterion, Frozen):
    """Base of the library's own criteria, whose pickles name nothing private."""

    def __copy__(self) -> Self:
        return changed(self)

    def __getstate__(self) -> State:
        return {"format": FORMAT, **{_STORED.get(k, k): value for k, value in vars(self).items()}}

    def __setstate__(self, state: State) -> None:
        if is_current(self, state):
            names = {key: name for name, key in _STORED.items()}
            self._set(**{names.get(k, k): value for k, value in state.items() if k != "format"})
