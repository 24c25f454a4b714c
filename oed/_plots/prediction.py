"""The variance of prediction of a plan."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._model.candidates import Candidates
from .._types import Array
from . import canvas
from .canvas import BLUE, GREY, ORANGE
from .weights import over_plane, varying_factors

if TYPE_CHECKING:
    from .._model.assessment import Report

_STEPS = 2, 301, 101  # values across a range, by the number of ranges
_SAMPLE = 4000
_NAME = "variance of prediction"


def plot_prediction(report: "Report", ax: Any) -> Any:
    """Along one factor, over two, or else against the fraction of the design space."""
    candidates = _everywhere(report._design._whole.candidates)
    variances, factors = report._variances(candidates), varying_factors(candidates)
    runs = varying_factors(report._design.candidates)
    is_mapped = len(factors) == 2 and runs.keys() == factors.keys()
    ax = canvas.axes(ax, *((6.8, 5.6) if is_mapped else (7.0, 4.4)))
    if is_mapped:
        both = {name: np.append(x, runs[name]) for name, x in factors.items()}
        shades = np.append(variances, report._variances(report._design.candidates))
        sizes = np.append(np.zeros(len(variances)), report._amounts)
        over_plane(ax, both, sizes, shades, _NAME, mark=float(variances.mean()))
    else:
        if len(factors) == 1 and runs.keys() == factors.keys():
            _along(ax, report, *factors.popitem(), variances, *runs.values())
        else:
            _by_fraction(ax, variances)
        ax.set(ylabel=_NAME, ylim=(0, 1.08 * variances.max()))
        canvas.quiet(ax, "bottom", "left")
    figures = f"From {variances.min():.3g} to {variances.max():.3g}, for sigma = {report.sigma:g}"
    canvas.heading(ax, f"Variance of prediction after {report.runs:g} runs", figures)
    return ax


def _everywhere(candidates: Candidates) -> Candidates:
    if (region := candidates._region) is None:
        return candidates
    if len(region._factors) <= 2 and not any(factor.is_category for factor in region._factors):
        return candidates.at(region.grid(_STEPS[int(region._continuous.sum())]))
    return candidates.at(region._frame(region._sample(_SAMPLE)))


def _along(ax: Any, report: "Report", name: str, x: Array, variances: Array, runs: Array) -> None:
    order, used = np.argsort(x), report._amounts > 0
    handles = ax.plot(x[order], variances[order], color=ORANGE, lw=1.8, label=_NAME)
    heights = report._variances(report._design.candidates)[used]
    handles += ax.plot(runs[used], heights, "o", color=BLUE, ms=6, label="runs")
    ax.set(xlabel=name)
    canvas.legend(ax, handles, loc="lower right")


def _by_fraction(ax: Any, variances: Array) -> None:
    """The fraction-of-design-space plot of Zahran, Anderson-Cook and Myers (2003)."""
    ax.plot(np.linspace(0, 1, len(variances)), np.sort(variances), color=ORANGE, lw=1.8)
    ax.axhline(mean := variances.mean(), color=GREY, lw=0.9, ls=(0, (4, 3)))
    ax.annotate(f"mean {mean:.3g}", (0, mean), (4, 4), textcoords="offset points", color=GREY)
    ax.xaxis.set_major_formatter(canvas.percentages())
    ax.set(xlabel="share of the settings with a smaller variance", xlim=(0, 1))
