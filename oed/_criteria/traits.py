"""What the library needs of a criterion beyond its public methods."""

from collections.abc import Callable
from typing import Any

from .._frozen import freeze
from .._types import Matrix
from .a_optimal import AOptimal
from .base import Criterion
from .d_optimal import DOptimal
from .dense import UpdatableModel
from .e_optimal import EOptimal
from .g_optimal import GOptimal
from .i_optimal import IOptimal
from .steady_state import SteadyState
from .targeted import TargetedCriterion

# The criteria whose K says which parameters matter, by letter.
TARGETED: dict[str, type[AOptimal | DOptimal | EOptimal]] = {
    "A": AOptimal,
    "D": DOptimal,
    "E": EOptimal,
}


def is_targeted(criterion: Criterion) -> bool:
    return isinstance(criterion, tuple(TARGETED.values()))


def basis_of(criterion: Criterion) -> Matrix | None:
    """L, if the criterion is about the parameter Lᵀθ, as that of a time model is."""
    return criterion._basis


def through(criterion: Criterion, basis: Matrix | None) -> Criterion:
    """The same criterion, about the parameter basisᵀθ."""
    return criterion if basis is None else criterion._with(_basis=basis)


def target_of(criterion: Criterion) -> Matrix | None:
    """Its own K, if it has one."""
    return criterion.K if isinstance(criterion, TargetedCriterion) else None


def with_target(criterion: Criterion, K: Matrix) -> Criterion:
    """The same criterion for another K of the same shape."""
    return criterion._with(K=freeze(K), _labelled=None)


def in_order(criterion: Criterion, by_name: Callable[[Any, str], Any]) -> Criterion:
    """With its labelled matrices in the order that `by_name` puts rows in."""
    return criterion._in_order(by_name) if criterion._basis is None else criterion


def has_low_rank_updates(criterion: Criterion) -> bool:
    model = criterion._model or object
    return issubclass(model, UpdatableModel) or isinstance(criterion, IOptimal)


def is_largest_variance(criterion: Criterion) -> bool:
    """Whether it is the largest variance of a prediction, which on a region takes a search."""
    return isinstance(criterion, GOptimal)


def is_maximum(criterion: Criterion) -> bool:
    """Whether it is the largest of several values, and so is not smooth where those tie."""
    return isinstance(criterion, EOptimal | GOptimal)


def is_static(criterion: Criterion) -> bool:
    """Whether the parameters stand still while they are measured."""
    return not isinstance(criterion, SteadyState)
