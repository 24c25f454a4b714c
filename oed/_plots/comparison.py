"""Each solver's time, and what it proved in that time."""

from matplotlib.patches import Patch

from .._design.comparing.comparison import Comparison, standings_of
from .._design.comparing.standings import SHIFT, Standings
from .._design.design import Design
from .._errors import InvalidInputError
from .._solvers.progress import percent
from .._tables.display import duration
from .._types import Axes
from . import canvas
from .canvas import BLUE, GREY, INK, ORANGE, PALE, literal
from .performance import described, plot_convergence, plot_profile

_KINDS = ("times", "profile", "convergence")


def plot_comparison(comparison: Comparison, ax: Axes | None, kind: str | None) -> Axes:
    """Draw the picture of that kind, and return the axes."""
    design = comparison.design
    if kind not in (None, *_KINDS):
        kinds = ", ".join(map(repr, _KINDS))
        raise InvalidInputError(f"A comparison has no plot of kind {kind!r}. It has {kinds}.")
    if kind == "convergence":
        return plot_convergence(comparison, ax)
    if design is not None and kind != "profile":
        return _plot_times(comparison, design, ax)
    standings = standings_of(comparison)
    if not standings.seconds.size:
        raise InvalidInputError(
            "There are no times to draw: no valid design has been through all of the solvers."
        )
    return _plot_means(standings, ax) if kind == "times" else plot_profile(standings, ax)


def _plot_means(standings: Standings, ax: Axes | None) -> Axes:
    """A bar for each solver's mean time, with the fastest on top."""
    order = standings.means.argsort()
    means, solved, count = standings.means[order], standings.solved[order], len(standings.seconds)
    ax = canvas.axes(ax, 7.5, 1.6 + 0.36 * len(order))
    colours = [BLUE if number == count else ORANGE for number in solved]
    bars = ax.barh(range(len(order)), means, 0.62, color=colours)
    notes = [f"{duration(t)}, {n} of {count} solved" for t, n in zip(means, solved, strict=True)]
    ax.bar_label(bars, notes, padding=5, fontsize=9, color=INK)
    _name_bars(ax, [standings.solvers[place] for place in order])
    ax.set(xlim=(0, 1.45 * means.max() or 1), ylim=(len(order) - 0.4, -0.6))
    rule = f"Shifted by {SHIFT:g} s; an unsolved run counts as {standings.charge:.3g} s"
    canvas.heading(ax, "Geometric mean of the times", rule)
    return ax


def _plot_times(comparison: Comparison, design: Design, ax: Axes | None) -> Axes:
    """A bar for each solver: those that reached the tolerance first, and the fastest on top."""
    rows = sorted(
        comparison,
        key=lambda row: (row.status != "optimal", row.solution.seconds if row.solution else 1e99),
    )
    ax = canvas.axes(ax, 7.5, 1.8 + 0.36 * len(rows))
    colours = {"compile": PALE, "solve": BLUE, "solve, short of the tolerance": ORANGE}
    longest = 0.0
    for place, row in enumerate(rows):
        note, seconds, solution = row.status, 0.0, row.solution
        if solution is not None:
            seconds, colour = solution.seconds, BLUE if row.status == "optimal" else ORANGE
            ax.barh(place, row.compile_seconds, 0.62, color=PALE)
            ax.barh(place, row.solve_seconds, 0.62, row.compile_seconds, color=colour)
            note = f"{duration(seconds)}, ≥ {percent(solution.efficiency_bound)}"
        text = ax.annotate(note, (seconds, place), (5, 0), textcoords="offset points")
        text.set(va="center", fontsize=9, color=INK if solution else GREY)
        longest = max(longest, seconds)
    _name_bars(ax, [row.solver for row in rows])
    ax.set(xlim=(0, 1.4 * longest or 1), ylim=(len(rows) - 0.4, -1.3))
    short = any(row.status == "feasible" for row in rows)
    canvas.legend(ax, [Patch(color=c, label=n) for n, c in colours.items() if short or c != ORANGE])
    canvas.heading(ax, "Time and certified efficiency", described(design))
    return ax


def _name_bars(ax: Axes, solvers: list[str]) -> None:
    ax.set_yticks(range(len(solvers)), list(map(literal, solvers)))
    ax.set(xlabel="seconds")
    canvas.quiet(ax, "bottom", "left")
    ax.tick_params(axis="y", length=0, labelcolor=INK, labelsize=10)
