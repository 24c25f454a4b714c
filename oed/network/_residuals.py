"""How well the estimated flows fit what was read."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._candidates.labels import spelled
from .._inference.innovations import p_value
from .._stored import Stored, stored
from .._tables.display import amount, counted, for_console, printable
from .._tables.results import Column, ResultTable, formatted
from .._types import Array, Frame

GOOD_GEH = 5.0  # the usual limit for hourly counts of vehicles
_SHOWN = 10


@stored(
    "residuals",
    "labels periods counts before fitted innovations chi_square degrees_of_freedom",
)
class FlowResiduals(Stored):
    """Each reading beside the model, as `Flows.residuals()` returns it.

    The arrays have an entry for each count, and then for each sample; with periods, a row.
    A gap is NaN.

    Attributes:
        labels: Each reading's link or node, origin and destination. `None` stands for any node.
        periods: The periods' labels; empty without periods.
        counts: What was read.
        before: What the prior expected.
        fitted: What the estimated flows give.
        innovations: The count less what the prior expected, in standard deviations of that
            difference. If the prior and the noise are right, 95% lie within ±1.96. They are NaN
            where no flow passes.
        chi_square: The innovations' sum of squares, with their correlations allowed for.
        degrees_of_freedom: The number of innovations, which is what to expect of `chi_square`.
    """

    labels: Sequence[tuple[Hashable, Hashable, Hashable]]
    periods: tuple[int | str, ...]
    counts: Array
    before: Array
    fitted: Array
    innovations: Array
    chi_square: float
    degrees_of_freedom: int

    @property
    def geh(self) -> Array:
        """√(2·(fitted − count)² / (fitted + count)). For hourly vehicles, under 5 is good."""
        sums = abs(self.fitted) + abs(self.counts)
        return np.asarray(abs(self.fitted - self.counts) * np.sqrt(2 / np.where(sums, sums, 1.0)))

    @property
    def p_value(self) -> float:
        """The chance of so large a `chi_square`, if the prior and the noise are right."""
        return p_value(self.chi_square, self.degrees_of_freedom)

    def to_frame(self) -> Frame:
        """A pandas row for each reading in each period, without the gaps."""
        return residual_table(self).to_frame(indexed=False)

    def __repr__(self) -> str:
        check = for_console(printable(chi_square_text(self)))
        return f"{check}\n\n{worst_residuals(self).text()}"


def residual_table(fit: FlowResiduals) -> ResultTable:
    """A row for each reading in each period, without the gaps."""
    return _table(fit, np.flatnonzero(~np.isnan(fit.counts.T)))


def worst_residuals(fit: FlowResiduals) -> ResultTable:
    """The rows with the largest innovations, to be shown."""
    sizes = np.nan_to_num(abs(fit.innovations.T.ravel()), nan=np.inf)
    places = np.flatnonzero(~np.isnan(fit.counts.T))
    worst = places[np.argsort(-sizes[places], kind="stable")[:_SHOWN]]
    hidden = len(places) - len(worst)
    notes = [f"… and {hidden:,} more, with smaller innovations"] if hidden else []
    return ResultTable(_table(fit, worst, is_shown=True).columns, notes)


def _table(fit: FlowResiduals, places: Array, *, is_shown: bool = False) -> ResultTable:
    """Some places among the readings, counted period by period."""
    period, reading = np.divmod(places, len(fit.labels))
    labels = [fit.labels[place] for place in reading.tolist()]
    sites = [spelled(site, "link") if is_shown else site for site, _, _ in labels]
    columns = [Column("period", [fit.periods[p] for p in period])] if fit.periods else []
    is_link = all(isinstance(site, tuple) for site, _, _ in labels)
    columns.append(Column("link" if is_link else "site", sites))
    for end, heading in ((1, "origin"), (2, "destination")):
        if any(label[end] is not None for label in labels):
            columns.append(Column(heading, [label[end] for label in labels]))
    for heading, values, write in (
        ("count", fit.counts, amount),
        ("before", fit.before, amount),
        ("fitted", fit.fitted, amount),
        ("geh", fit.geh, formatted(".1f")),
        ("innovation", fit.innovations, formatted(".2f")),
    ):
        columns.append(Column(heading, values.T.ravel()[places], write))
    return ResultTable(columns)


def chi_square_text(residuals: FlowResiduals) -> str:
    if not residuals.degrees_of_freedom:
        return "no reading tells anything of the flows"
    chance = "p < 0.001" if residuals.p_value < 1e-3 else f"p = {residuals.p_value:.3f}"
    expected = counted(residuals.degrees_of_freedom, "degree")
    return f"chi-square {amount(residuals.chi_square)} on {expected} of freedom, {chance}"
