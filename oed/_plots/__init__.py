"""Pictures of solutions and comparisons. Importing this package imports matplotlib."""

from typing import TYPE_CHECKING, Any

from .._errors import InvalidInputError, needs_extra

with needs_extra("plot", "Plotting"):
    import matplotlib  # noqa: F401

from .._candidates.periods import periods_of
from .._stored import unwrap
from ..network._source import monitors_of
from .blocks import plot_blocks
from .comparison import plot_comparison
from .error_curve import plot_curve
from .flows import plot_flows
from .network_map import plot_map
from .periods import plot_periods
from .prediction import plot_prediction
from .report import plot_correlations, plot_power
from .scenarios import plot_scenarios, plot_trade_off
from .weights import plot_weights

if TYPE_CHECKING:
    from .._design.design import Design
    from .._design.solution import Solution

__all__ = [
    "kind_for",
    "plot_blocks",
    "plot_comparison",
    "plot_correlations",
    "plot_curve",
    "plot_flows",
    "plot_power",
    "plot_prediction",
    "plot_scenarios",
    "plot_solution",
    "plot_trade_off",
]

_KINDS = {"time": plot_periods, "map": plot_map, "weights": plot_weights, "blocks": plot_blocks}


def plot_solution(solution: "Solution", ax: Any = None, kind: str | None = None) -> Any:
    """Draw the picture of that kind, or else the first that fits, and return the axes."""
    if (kind := kind_for(solution.design, kind)) == "scenarios":
        assert solution.scenarios is not None
        return plot_scenarios(solution.scenarios, ax, None)
    return _KINDS[kind](solution, ax)


def kind_for(design: "Design", kind: str | None) -> str:
    """The kind asked for, checked; by default the first that fits."""
    own = unwrap(design)
    candidates = own.candidates
    fits = {"time": periods_of(candidates), "map": monitors_of(candidates), "weights": True}
    fits["blocks"] = own.strata is not None and bool(own.factors)
    fitting = [name for name in _KINDS if fits[name]]
    fitting += ["scenarios"] * bool(own.scenarios or own.limits)
    if kind is not None and kind not in fitting:
        needs = {"time": "needs a time model", "map": "needs a network's monitors"}
        needs["blocks"] = "needs blocks and factor settings"
        needs["scenarios"] = "needs a robust design"
        raise InvalidInputError(
            f"A plot of kind {kind!r} {needs.get(str(kind), 'does not exist')}. "
            f"This design has {' and '.join(map(repr, fitting))}."
        )
    return kind or ("blocks" if fits["blocks"] and len(own.ratios) > 1 else fitting[0])
