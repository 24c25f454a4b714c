"""Pictures of solutions and comparisons. Importing this package imports matplotlib."""

from typing import TYPE_CHECKING, Any

from .._errors import InvalidInputError, needs_extra

with needs_extra("plot", "Plotting"):
    import matplotlib  # noqa: F401

from .._model import labels
from .._model.candidates import Candidates
from .._model.effort import periods_of
from .comparison import plot_comparison
from .error_curve import plot_curve
from .network_map import plot_map
from .periods import plot_periods
from .weights import plot_weights

if TYPE_CHECKING:
    from .._model.solution import Solution

__all__ = ["kind_for", "plot_comparison", "plot_curve", "plot_solution"]

_KINDS = {"time": plot_periods, "map": plot_map, "weights": plot_weights}


def plot_solution(solution: "Solution", ax: Any = None, kind: str | None = None) -> Any:
    """Draw the picture of that kind, or else the first that fits, and return the axes."""
    return _KINDS[kind_for(solution.design.candidates, kind)](solution, ax)


def kind_for(candidates: Candidates, kind: str | None) -> str:
    """The kind asked for, checked; by default the first that fits."""
    fits = {"time": periods_of(candidates), "map": labels.monitors(candidates), "weights": True}
    fitting = [name for name in _KINDS if fits[name]]
    if kind is not None and kind not in fitting:
        needs = {"time": "needs a time model", "map": "needs a network's monitors"}
        raise InvalidInputError(
            f"A plot of kind {kind!r} {needs.get(str(kind), 'does not exist')}. "
            f"This design has {' and '.join(map(repr, fitting))}."
        )
    return kind or fitting[0]
