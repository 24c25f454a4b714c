"""A plan in blocks, run by run, which shows how often each factor is reset."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from .._design.recovery import Result
from .._design.run_sheet import shuffled
from .._solvers.continuum.grouping import coarsest_first, run_order
from .._tables.display import counted
from .._types import Array, Axes, Frame
from . import canvas
from .canvas import BLUE, INK, literal

_SHADES = LinearSegmentedColormap.from_list("settings", ["#e3ecf5", BLUE])
_MOST_NAMED = 4  # levels in a factor's label


def plot_blocks(result: Result, ax: Axes | None, seed: int | None = None) -> Axes:
    """Draw a row for each stratum and each factor, the hardest first, and a column for each run.

    With a seed, the runs stand as in the run sheet of that seed, where blocks trade places.
    """
    design, strata = result.design, result.design.strata
    assert strata is not None
    assert design.units is not None
    counts = np.ceil(result.weights[result.used] - 1e-9).astype(int)
    if seed is None:
        rows = result.used.repeat(counts)
        rows = rows[run_order(design.units[rows])]
        units = design.units[rows]
    else:
        rows = result.used[shuffled(result, counts, np.random.default_rng(seed))]
        units = strata.units
    order = coarsest_first(design.units)
    hard = [name for k in order for name in strata.each[k].hard_to_change]
    factors = list(dict.fromkeys([*hard, *design.factors]))
    settings: Frame = design.candidates.settings
    shades, names = zip(*(_shaded(settings[name].iloc[rows]) for name in factors), strict=True)

    ax = canvas.axes(ax, 7.5, 1.6 + 0.36 * min(len(order) + len(factors), 24))
    image = np.vstack([np.full((len(order), len(rows)), np.nan), *shades])
    ax.imshow(image, cmap=_SHADES, vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    for row, k in enumerate(order):
        starts = np.flatnonzero(np.diff(units[:, k], prepend=-1))
        ax.vlines(starts[1:] - 0.5, row - 0.5, len(image) - 0.5, INK, linewidth=1.6 / (1 + 2 * row))
        labels = [literal(strata.each[k].names[unit], 8) for unit in units[starts, k]]
        if len(labels) * (max(map(len, labels)) + 1) <= 12 * canvas.inches(ax)[0]:
            middles = (starts + np.append(starts[1:], len(rows)) - 1) / 2
            for middle, label in zip(middles, labels, strict=True):
                ax.text(middle, row, label, ha="center", va="center", fontsize=8, color=INK)
    ax.hlines(np.arange(len(order), len(image)) - 0.5, -0.5, len(rows) - 0.5, "white")
    ax.set_yticks(range(len(image)), [*(literal(strata.names[k]) for k in order), *names])
    ax.set(xticks=[], xlabel="runs, block by block; darker is higher, or a later level")
    canvas.quiet(ax)
    title = f"{counted(len(rows), 'run')} in {literal(strata.spelled(), 60)}"
    canvas.heading(ax, title, canvas.verdict(result))
    return ax


def _shaded(column: Frame) -> tuple[Array, str]:
    """A factor's settings from 0 to 1, and a label that says what the ends are."""
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float)
        ends = f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
    else:
        values, levels = column.astype(str).factorize(sort=True)
        ends = ", ".join(levels) if len(levels) <= _MOST_NAMED else counted(len(levels), "level")
    above = values - np.nanmin(values)
    return above / (np.nanmax(above) or 1), f"{literal(column.name, 20)} ({literal(ends, 28)})"
