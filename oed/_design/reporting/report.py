"""What a plan will tell, before any run is made."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._cached import cached_property
from ..._candidates.experiments import Experiments
from ..._candidates.model import WITHOUT_RESPONSES
from ..._checks import is_by_name
from ..._criteria import AOptimal, Criterion, DOptimal, GOptimal, IOptimal
from ..._criteria.traits import basis_of, target_of, through
from ..._errors import InvalidInputError, NotEstimableError
from ..._inference.power import t_test_power
from ..._linalg import dense
from ..._objective import SEARCHED
from ..._stored import Facade, Stored, stored, unwrap
from ..._tables.display import counted, shortened
from ..._tables.results import Column, ResultTable, formatted
from ..._types import Array, Axes, Frame
from ..recovery import with_its_source
from ..solving import relaxed_bound, value_at
from ..specification import Specification
from .factor_tests import factor_table, terms_of
from .hypotheses import ALPHA, Hypotheses, has_tests, require_tests
from .power_curve import power_curve
from .precision import plan_precision
from .report_notes import (
    deviation_notes,
    efficiency_note,
    tests_note,
)
from .targets import target_names, target_rows

MOST_PARAMETERS = 2000
PLOTS = ("prediction", "power", "correlations")
_TOL = 1e-5  # of the best values, which shows in no printed digit
_SECONDS = 10.0  # for each of them


@stored(
    "report",
    "runs terms effects sigma alpha standard_errors correlations _degrees_of_freedom _power "
    "_design _amounts _root _target _factor_effects _difference",
)
class Report(Stored):
    """From `solution.report()` or `design.report(runs)`. Print it, or use its parts.

    Candidates from information matrices have no responses, and so no tests and no predictions.

    Args:
        effect: The size of a coefficient that is worth detecting: one number, or a mapping from
            the names of some terms and of the target. For a categorical term it is a difference
            between two levels, or a list with each level's effect.
        sigma: The standard deviation of a response whose variance was given as 1. It multiplies
            every standard deviation that the design states. By default it is 1, or the estimate
            of the fit that the design comes `after`.
        alpha: The level of the two-sided test of each coefficient: a t-test, or for a family with
            a known dispersion a z-test.

    Attributes:
        runs: The number of new runs. Those of the prior count towards the errors too.
        terms: The parameters' names.
        standard_errors: One for each term; infinity where the runs cannot estimate it.
        correlations: Those between the estimates.

    Examples:
        >>> import oed
        >>> design = oed.Design(oed.Candidates.from_formula("x", {"x": [-1, 0, 1]}), "D")
        >>> report = design.report({"x": [-1, -1, 1, 1]}, sigma=3)
        >>> report.standard_errors.round(3).tolist(), report.degrees_of_freedom.tolist()
        ([1.5, 1.5], [2.0, 2.0])
    """

    runs: float
    terms: tuple[Any, ...]
    effects: Array
    sigma: float
    alpha: float
    standard_errors: Array
    correlations: Array
    _degrees_of_freedom: Array
    _power: Array
    _design: Facade[Specification]
    _amounts: Array
    _root: Array  # of the covariance, for a sigma of 1
    _target: Array | None = None  # its `target_rows`
    _factor_effects: Mapping[str, Array] | None = None  # of the categorical terms that were named
    _difference: float = math.nan  # the effect of the others

    def __init__(
        self,
        design: Facade[Specification],
        amounts: Array,
        *,
        effect: float | Mapping[Any, Any] = 1.0,
        sigma: float | None = None,
        alpha: float = ALPHA,
    ) -> None:
        listed = unwrap(design)
        terms = tuple(listed.candidates.parameters)
        if listed.scenarios or len(terms) > MOST_PARAMETERS:
            raise InvalidInputError(
                f"A report is on one model with up to {MOST_PARAMETERS:,} parameters. For a "
                "robust plan, call `report(solution.to_frame())` of one scenario's design."
            )
        if not amounts.any():
            raise InvalidInputError("There are no runs to report on.")
        effects, target_effects, factors, sigma, alpha = Hypotheses.of(listed, effect, sigma, alpha)
        if alpha != ALPHA or (effects != 1).any():
            require_tests(listed)
        precision = plan_precision(listed, amounts)
        root, known = precision.root, precision.estimable
        freedom = precision.degrees_of_freedom() if has_tests(listed) else np.zeros(len(terms))
        errors = np.where(known, np.linalg.norm(root, axis=1), np.inf)
        units = root / np.where(known, errors, np.nan)[:, None]
        self._set(
            runs=float(amounts.sum()),
            terms=terms,
            effects=effects,
            sigma=sigma,
            alpha=alpha,
            standard_errors=sigma * errors,
            correlations=(units @ units.T).clip(-1, 1),
            _degrees_of_freedom=freedom,
            _power=t_test_power(effects / (sigma * errors), freedom, alpha),
            _design=design,
            _amounts=amounts,
            _root=root,
            _target=target_rows(listed, precision, target_effects, sigma, alpha),
            _factor_effects=factors,
            _difference=math.nan if is_by_name(effect) else float(effects[0]),
        )

    @property
    def degrees_of_freedom(self) -> Array:
        """Those of each term's test: Satterthwaite's in random blocks, and infinite for a z-test.

        Runs in the prior count towards them, but beliefs do not.
        """
        require_tests(unwrap(self._design))
        return self._degrees_of_freedom

    @property
    def power(self) -> Array:
        """The chance that each test detects its effect; NaN without degrees of freedom."""
        require_tests(unwrap(self._design))
        return self._power

    @property
    def factors(self) -> Frame:
        """A pandas table of the F-test of each categorical term of a formula.

        Its columns are `df`, `error_df`, `effect` and `power`. Where the effect is a difference
        between two levels, the power is the least that any such effects have.
        """
        require_tests(unwrap(self._design))
        return self._factor_table.to_frame()

    @cached_property
    def _factor_table(self) -> ResultTable:
        design, effects = unwrap(self._design), self._factor_effects or {}
        precision = plan_precision(design, self._amounts)
        return factor_table(design, precision, effects, self._difference, self.sigma, self.alpha)

    @property
    def efficiencies(self) -> dict[str, float]:
        """For D, A, I and G: a lower bound on the best value of so many runs, over this plan's.

        The best may use fractions of runs, and knows no constraint on the weights. Candidates
        without responses have no I and no G. Where the criterion has a K, D and A are for Kᵀθ.
        """
        return {name: value for name, (value, _) in self._efficiencies.items()}

    @cached_property
    def _efficiencies(self) -> dict[str, tuple[float, str]]:
        design = unwrap(self._design)
        K, basis = target_of(design.criterion), basis_of(design.criterion)
        criteria: list[Criterion] = [DOptimal(K), AOptimal(K)]
        if design.candidates.has_responses:
            criteria += [IOptimal(), GOptimal()]
        return {c.name: _efficiency(design, through(c, basis), self._amounts) for c in criteria}

    def prediction_variance(self, frame: Any) -> Array:
        """The variance of the predicted mean at each row of a table of settings."""
        self._require_predictions()
        return self._variances(unwrap(self._design).whole.candidates.at(frame, 1.0))

    def to_frame(self) -> Frame:
        """A pandas table of the standard error, the degrees of freedom and the power, by term."""
        return term_table(self).to_frame()

    def plot(self, ax: Axes = None, *, kind: str | None = None) -> Axes:
        """Draw a picture, and return the matplotlib axes.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            kind: "prediction", the default, for its variance: a curve over one factor, a map over
                two, and else its distribution. "power" for that of each test, if the plan were
                scaled to other numbers of runs. "correlations" for a map of those.
        """
        if kind not in (None, *PLOTS):
            kinds = ", ".join(map(repr, PLOTS))
            raise InvalidInputError(f"A report has no plot of kind {kind!r}. It has {kinds}.")
        from ..._plots import plot_correlations, plot_power, plot_prediction

        design = unwrap(self._design)
        if kind == "correlations":
            return plot_correlations(self.terms, self.correlations, ax)
        if kind == "power":
            require_tests(design)
            targets = np.zeros(0) if self._target is None else self._target[:, 1]
            factors = dict(self._factor_effects or {})
            tests = Hypotheses(self.effects, targets, factors, self.sigma, self.alpha)
            curve = power_curve(design, self._amounts, tests)
            return plot_power(curve, tests_note(design, self.sigma, self.alpha), ax)
        self._require_predictions()
        return plot_prediction(design, self._amounts, self._variances, self.sigma, ax)

    def __repr__(self) -> str:
        design = unwrap(self._design)
        is_searched = any(source == SEARCHED for _, source in self._efficiencies.values())
        efficiency = efficiency_note(design, self.efficiencies) + " (by a search)" * is_searched
        tested = tests_note(design, self.sigma, self.alpha)
        if not has_tests(design):
            tested = "none, since information matrices have no degrees of freedom"
            tested += f"; sigma = {self.sigma:g}" * (self.sigma != 1)
        deviations = deviation_notes(design, self._amounts, self.sigma)
        runs = "1 run" if self.runs == 1 else f"{self.runs:g} runs"
        return "\n".join(
            [
                f"Report on {runs}, {counted(len(self.terms), 'term')}",
                f"  efficiency  {efficiency}",
                f"  tests       {tested}",
                *(f"  deviation   {note}" for note in deviations),
                "",
                self._printed_table().text(),
                *self._printed_factors(),
            ]
        )

    def _printed_factors(self) -> list[str]:
        """Unless it was named, a term with one coefficient is left to that one's row."""
        if not (has_tests(unwrap(self._design)) and terms_of(unwrap(self._design))):
            return []
        names, counts, *_ = (column.values for column in self._factor_table.columns)
        is_named = [name in (self._factor_effects or {}) for name in names]
        rows = np.flatnonzero((counts > 1) | is_named).tolist()
        return ["", self._factor_table.take(rows).text()] if rows else []

    def _printed_table(self) -> ResultTable:
        """The terms, and then the target."""
        name, *numbers = term_table(self).columns
        target = np.zeros((0, 4)) if self._target is None else self._target
        names = [*name.values, *target_names(unwrap(self._design))[: len(target)]]
        errors, *tests = (
            column._replace(values=np.append(column.values, own))
            for column, own in zip(numbers, target.T, strict=False)
        )
        known = np.isfinite(errors.values)
        tests = [column._replace(values=np.where(known, column.values, np.nan)) for column in tests]
        partners = [*map(self._partner, range(len(self.terms))), *[""] * len(target)]
        correlated = Column("most correlated with", partners, str)
        return ResultTable([name._replace(values=names), errors, *tests, correlated])

    def _require_predictions(self) -> None:
        if not unwrap(self._design).candidates.has_responses:
            raise InvalidInputError(
                f"{WITHOUT_RESPONSES} to predict. The variance of a quantity cᵀθ is the value of "
                "the plan under COptimal(c)."
            )

    def _variances(self, experiments: Experiments) -> Array:
        if not np.isfinite(self.standard_errors).all():
            raise NotEstimableError(
                "These runs do not estimate every term, so they cannot predict."
            )
        stack = experiments.stack
        squares = np.square(dense(stack.X @ self._root)).sum(axis=1)
        return np.asarray(self.sigma**2 * np.diff(np.append(0, np.cumsum(squares))[stack.offsets]))

    def _partner(self, term: int) -> str:
        if self.standard_errors[term] == np.inf:
            return ""
        sizes = np.nan_to_num(abs(self.correlations[term])).round(6)
        sizes[term] = 0.0
        other = int(sizes.argmax())
        if sizes[other] < 0.005:
            return "none"
        return f"{_name(self.terms[other])} ({self.correlations[term, other]:+.2f})"


def term_table(report: Report) -> ResultTable:
    def error(value: float) -> str:
        return "not estimable" if value == np.inf else f"{value:.4g}"

    columns = [
        Column("term", list(report.terms), _name),
        Column("standard_error", report.standard_errors, error, "std. error"),
    ]
    if has_tests(unwrap(report._design)):  # noqa: SLF001  (its own table)
        columns += [
            Column("effect", report.effects, formatted(".4g")),
            Column("degrees_of_freedom", report.degrees_of_freedom, formatted(".4g"), "d.f."),
            Column("power", report.power, formatted(".1%")),
        ]
    return ResultTable(columns)


def _name(term: object) -> str:
    return shortened(str(term), 40)


def _efficiency(design: Specification, criterion: Criterion, amounts: Array) -> tuple[float, str]:
    """Against the best weights for so many runs, and what the bound on those rests on."""
    alone = partial(
        replace, criterion=criterion, constraints=(), limits=(), total=float(amounts.sum())
    )
    judged = alone(design)
    try:
        value = value_at(judged, amounts)
        best = judged if design.parent is None else alone(design.parent)
        proof = relaxed_bound(best, _TOL, time.perf_counter() + _SECONDS)
    except (NotEstimableError, InvalidInputError):  # by any design
        return math.nan, ""
    return proof.bound / value, with_its_source(judged, proof).source
