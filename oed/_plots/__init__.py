"""Pictures of solutions and comparisons. Importing this package imports matplotlib."""

from collections.abc import Callable

from .._errors import InvalidInputError, needs_extra

with needs_extra("plot", "Plotting"):
    import matplotlib  # noqa: F401

from .._candidates.periods import periods_of
from .._design.design import Design
from .._design.recovery import Result
from .._design.solution import Solution
from .._stored import unwrap
from .._types import Axes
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

_DRAWINGS: dict[str, Callable[[Result, Axes | None], Axes]] = {
    "time": plot_periods,
    "map": plot_map,
    "weights": plot_weights,
    "blocks": plot_blocks,
}
_NEEDS = {
    "time": "needs a time model",
    "map": "needs a network's monitors",
    "blocks": "needs blocks and factor settings",
    "scenarios": "needs a robust design",
}


def plot_solution(solution: Solution, ax: Axes | None, kind: str | None) -> Axes:
    """Draw the picture of that kind, or else the first that fits, and return the axes."""
    kind = kind_for(solution.design, kind)
    if kind == "scenarios":
        assert solution.scenarios is not None
        return plot_scenarios(solution.scenarios, ax, None)
    return _DRAWINGS[kind](unwrap(solution), ax)


def kind_for(design: Design, kind: str | None) -> str:
    """Check the kind asked for. The default is the first that fits, or several strata's blocks."""
    own = unwrap(design)
    fits = {
        "time": periods_of(own.candidates),
        "map": monitors_of(own.candidates),
        "weights": True,
        "blocks": own.strata is not None and own.factors,
        "scenarios": own.scenarios or own.limits,
    }
    fitting = [name for name in fits if fits[name]]
    if kind is None:
        return "blocks" if fits["blocks"] and len(own.ratios) > 1 else fitting[0]
    if kind not in fitting:
        raise InvalidInputError(
            f"A plot of kind {kind!r} {_NEEDS.get(str(kind), 'does not exist')}. "
            f"This design has {' and '.join(map(repr, fitting))}."
        )
    return kind
