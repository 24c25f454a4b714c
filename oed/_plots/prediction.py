"""The variance of prediction of a plan."""

from collections.abc import Callable

import numpy as np

from .._candidates.experiments import Experiments
from .._design.specification import Specification
from .._regions.domain import Domain
from .._regions.quadrature import evenly_spread
from .._types import Array, Axes
from . import canvas
from .canvas import BLUE, GREY, ORANGE, literal
from .earlier import LABEL, RING, Earlier, earlier_runs, key
from .plane import over_plane, varying_factors

_STEPS = 2, 301, 101  # values across a range, by the number of ranges
_SAMPLE = 4000
_NAME = "variance of prediction"


def plot_prediction(
    design: Specification,
    amounts: Array,
    variances_at: Callable[[Experiments], Array],
    sigma: float,
    ax: Axes | None,
) -> Axes:
    """Along one factor, over two, or else against the fraction of the design space.

    Args:
        amounts: The runs of each of the design's candidates.
    """
    candidates = _everywhere(design.whole.candidates)
    variances, factors = variances_at(candidates), varying_factors(candidates)
    runs, earlier = _settings(design.candidates, factors), earlier_runs(design, factors)
    is_mapped = len(factors) == 2 and runs.keys() == factors.keys()
    ax = canvas.axes(ax, *((6.8, 5.6) if is_mapped else (7.0, 4.4)))
    if is_mapped:
        both = {name: np.append(x, runs[name]) for name, x in factors.items()}
        shades = np.append(variances, variances_at(design.candidates))
        sizes = np.append(np.zeros(len(variances)), amounts)
        over_plane(ax, both, sizes, shades, _NAME, float(variances.mean()), earlier)
        if earlier is not None:
            key(ax, "new runs")
    else:
        if len(factors) == 1 and runs.keys() == factors.keys():
            used = amounts > 0
            made = runs.popitem()[1][used], variances_at(design.candidates)[used]
            _along(ax, *factors.popitem(), variances, made, earlier)
        else:
            _by_fraction(ax, variances)
        ax.set(ylabel=_NAME, ylim=(0, 1.08 * variances.max()))
        canvas.quiet(ax, "bottom", "left")
    figures = f"From {variances.min():.3g} to {variances.max():.3g}"
    if _is_sampled(design.whole.candidates.domain):  # a sample misses the corners
        figures += f" in a sample of {len(variances):,} settings"
    figures += f", for sigma = {sigma:.4g}"
    after = f"{amounts.sum():g} runs"
    if design.earlier_runs:
        after = f"{design.earlier_runs:g} earlier and {amounts.sum():g} new runs"
    canvas.heading(ax, f"Variance of prediction after {after}", figures)
    return ax


def _is_sampled(domain: Domain | None) -> bool:
    """Whether it is a region that no grid of one or two axes covers."""
    if domain is None:
        return False
    return len(domain.factors) > 2 or any(factor.is_category for factor in domain.factors)


def _everywhere(candidates: Experiments) -> Experiments:
    domain = candidates.domain
    if domain is None:
        return candidates
    if _is_sampled(domain):
        points = evenly_spread(domain, _SAMPLE)
    else:
        points = domain.grid(_STEPS[int(domain.continuous.sum())])
    return candidates.roughly_at(domain.frame(points))


def _settings(runs: Experiments, factors: dict[str, Array]) -> dict[str, Array]:
    """Those of the factors that vary in the region, though they may not among the runs."""
    columns = () if runs.settings is None else runs.settings.items()
    found = {literal(name): column for name, column in columns}
    return {name: found[name].to_numpy(float) for name in factors if name in found}


def _along(
    ax: Axes,
    name: str,
    x: Array,
    variances: Array,
    runs: tuple[Array, Array],
    earlier: Earlier | None,
) -> None:
    order = np.argsort(x)
    handles = ax.plot(x[order], variances[order], color=ORANGE, lw=1.8, label=_NAME)
    handles += ax.plot(
        *runs, "o", color=BLUE, ms=6, label="runs" if earlier is None else "new runs"
    )
    if earlier is not None:
        places = earlier.places[:, 0]
        heights = np.interp(places, x[order], variances[order], left=0, right=0)
        handles += ax.plot(places, heights, label=LABEL, clip_on=False, **RING)
    ax.set(xlabel=name)
    canvas.legend(ax, handles, loc="lower right")


def _by_fraction(ax: Axes, variances: Array) -> None:
    """The fraction-of-design-space plot of Zahran, Anderson-Cook and Myers (2003)."""
    ax.plot(np.linspace(0, 1, len(variances)), np.sort(variances), color=ORANGE, lw=1.8)
    mean = variances.mean()
    ax.axhline(mean, color=GREY, lw=0.9, ls=(0, (4, 3)))
    ax.annotate(f"mean {mean:.3g}", (0, mean), (4, 4), textcoords="offset points", color=GREY)
    ax.xaxis.set_major_formatter(canvas.percentages())
    ax.set(xlabel="fraction of the settings with a smaller variance", xlim=(0, 1))
