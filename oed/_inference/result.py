"""The public result of an estimate or a fit."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._candidates.guess import Guess
from .._errors import InvalidInputError
from .._frozen import changed
from .._stored import Stored, stored
from .._tables.display import counted
from .._tables.results import Column, ResultTable, formatted
from .._types import Array, Frame
from .power import p_values
from .regression import Contrasts

MOST_COVARIED = 2000  # estimates whose whole covariance is kept
_MOST_SHOWN = 20
_LINEAR_TARGET = "This is K times the values. If K is a gradient, apply its function to them."


@stored(
    "estimate",
    "values standard_errors names sigma _covariance _freedom _ratios _target _guess _table "
    "_responses _runs",
)
class Estimate(Stored):
    """The parameters, from `Design.fit`; or Kᵀθ, from `Solution.estimate`.

    Attributes:
        values: The estimates. One that the runs do not determine is NaN.
        standard_errors: Their standard deviations. One is infinite if the runs do not determine
            the estimate, and NaN if they leave no degrees of freedom for its variance.
        names: The parameters' names where K selects parameters, else the columns' positions.
        sigma: The standard deviation of a response whose variance was given as 1. A fit estimates
            it from the residuals. It is 1 where the variances count as known.

    Examples:
        Two runs at each end of a line have the means 2 and 6, and the variance 2 about them.

        >>> import oed
        >>> design = oed.Design(oed.Candidates.from_formula("x", {"x": [-1, 1]}))
        >>> fit = design.fit({"x": [-1, -1, 1, 1], "y": [1, 3, 5, 7]}, "y")
        >>> fit.values.round(3).tolist(), round(fit.sigma**2, 3)
        ([4.0, 2.0], 2.0)
        >>> fit.standard_errors.round(3).tolist(), fit.degrees_of_freedom.tolist()
        ([0.707, 0.707], [2.0, 2.0])
    """

    values: Array
    standard_errors: Array
    names: Sequence[Any]
    sigma: float = 1.0
    _covariance: Array | None = None
    _freedom: Array | None = None
    _ratios: Mapping[Hashable, float] | None = None
    _target: "Estimate | None" = None
    _guess: Guess | None = None  # the form in which the model takes θ
    _table: Frame | None = None  # of a fit, as it was given
    _responses: tuple[Hashable, ...] = ()  # the columns of it that were fitted
    _runs: float | None = None  # in a fit, those of its prior included

    def __init__(self, values: Array, standard_errors: Array, names: Sequence[Any]) -> None:
        self._set(values=np.array(values), standard_errors=np.array(standard_errors), names=names)

    @property
    def covariance(self) -> Array:
        """The covariance matrix of the values. It is kept for up to 2,000 of them."""
        if self._covariance is None:
            raise InvalidInputError(
                f"This estimate has no covariance matrix: it has over {MOST_COVARIED:,} values, or "
                "an older version has stored it. Estimate again, with a K that selects fewer."
            )
        return self._covariance

    @property
    def degrees_of_freedom(self) -> Array:
        """Those of each value's t-test. They are infinite where the variances count as known."""
        return np.full(len(self.values), np.inf) if self._freedom is None else self._freedom

    @property
    def p_values(self) -> Array:
        """For each value, that of the two-sided test of whether it is zero."""
        return p_values(self.values, self.standard_errors, self.degrees_of_freedom)

    @property
    def variance_ratios(self) -> dict[Hashable, float]:
        """For each stratum of random blocks, the variance of a shift over `sigma` squared."""
        return dict(self._ratios or {})

    @property
    def target(self) -> "Estimate":
        """The estimate of Kᵀθ, for the criterion's K. It is this one, if there is no other."""
        return self if self._target is None else self._target

    def to_frame(self) -> Frame:
        """A DataFrame with the columns `estimate` and `standard_error`, indexed by name.

        That of a fit also has `degrees_of_freedom` and `p_value`.
        """
        return estimate_table(self).to_frame()

    def __repr__(self) -> str:
        shown = _MOST_SHOWN if self._runs is None else len(self.values)
        table = estimate_table(self, shown).text()
        if self._runs is None:
            return table
        lines = [f"Fit to {self._runs:g} runs, {counted(len(self.values), 'term')}"]
        if np.isfinite(self.degrees_of_freedom).any():
            lines.append(f"  sigma       {_number(self.sigma)}")
        for name, ratio in self.variance_ratios.items():
            lines.append(f"  {name!s:<11} variance ratio {_number(ratio)}")
        lines += ["", table]
        if self._target is not None:
            lines += ["", estimate_table(self._target, _MOST_SHOWN, "target").text()]
            if self._guess is not None or np.isinf(self.degrees_of_freedom).all():
                lines.append(_LINEAR_TARGET)
        return "\n".join(lines)


def of_contrasts(found: Contrasts, names: Sequence[Any], **attributes: Any) -> Estimate:
    """Make an `Estimate` of the contrasts, with any further attributes."""
    estimate = Estimate(found.values, found.standard_errors, names)
    own = {"_covariance": found.covariance, "_freedom": found.degrees_of_freedom}
    return changed(estimate, **own, **attributes)


def guess_of(estimate: Estimate) -> Guess | None:
    """Return the guess of a nonlinear mean with these parameters, which knows their form."""
    return estimate._guess  # noqa: SLF001


class Fitted(NamedTuple):
    """What a fit was given; and its number of runs, with those of the prior."""

    table: Frame
    responses: list[Hashable]
    runs: float


def fitted(estimate: Estimate) -> Fitted | None:
    """Return what a fit was given, or None for an estimate that is no fit."""
    table, responses, runs = estimate._table, estimate._responses, estimate._runs  # noqa: SLF001
    return None if table is None or runs is None else Fitted(table, list(responses), runs)


def estimate_table(
    estimate: Estimate, most: int | None = None, heading: str | None = None
) -> ResultTable:
    """Tabulate up to so many estimates. `heading` replaces that of the names in print."""
    hidden = len(estimate.values) - len(estimate.values[:most])
    columns = [
        Column("parameter", list(islice(estimate.names, most)), heading=heading),
        Column("estimate", estimate.values[:most], formatted(".6g")),
        Column("standard_error", estimate.standard_errors[:most], _error, "standard error"),
    ]
    if estimate._runs is not None:  # noqa: SLF001  (its own table)
        freedom = estimate.degrees_of_freedom[:most]
        columns += [
            Column("degrees_of_freedom", freedom, formatted(".4g"), "d.f."),
            Column("p_value", estimate.p_values[:most], formatted(".3g"), "p-value"),
        ]
    return ResultTable(columns, [f"... and {hidden:,} more"] if hidden > 0 else [])


def _number(value: float) -> str:
    return "unknown" if np.isnan(value) else f"{value:.4g}"


def _error(value: float) -> str:
    return "not estimable" if value == np.inf else _number(value)
