"""What a plan will tell, before any run is made."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._cached import cached_property
from .._candidates.experiments import Experiments
from .._candidates.model import WITHOUT_RESPONSES
from .._criteria import AOptimal, Criterion, DOptimal, GOptimal, IOptimal
from .._criteria.traits import basis_of, target_of, through
from .._errors import InvalidInputError, NotEstimableError
from .._inference.power import t_test_power
from .._linalg import dense
from .._objective import SEARCHED
from .._scalars import as_positive
from .._stored import Facade, Stored, stored, unwrap
from .._tables.display import counted, shortened
from .._tables.lookup import Lookup
from .._tables.results import Column, ResultTable, formatted
from .._types import Array, Axes, Frame
from .precision import plan_precision
from .recovery import with_its_source
from .report_notes import (
    deviation_notes,
    efficiency_note,
    split_effects,
    target_names,
    target_rows,
    tests_note,
)
from .solving import relaxed_bound, value_at
from .specification import Specification

_MOST_PARAMETERS = 2000
_ALPHA = 0.05
_TOL = 1e-5  # of the best values, which shows in no printed digit
_SECONDS = 10.0  # for each of them


@stored(
    "report",
    "runs terms effects sigma alpha standard_errors correlations _degrees_of_freedom _power "
    "_design _amounts _root _target",
)
class Report(Stored):
    """From `solution.report()` or `design.report(runs)`. Print it, or use its parts.

    Candidates from information matrices have no responses, and so no tests and no predictions.

    Args:
        effect: The size of a coefficient that is worth detecting: one number, or a mapping from
            the names of some terms and of the target.
        sigma: The standard deviation of a response whose variance was given as 1. It multiplies
            every standard deviation that the design states.
        alpha: The level of the two-sided test of each coefficient: a t-test, or for a family with
            a known dispersion a z-test.

    Attributes:
        runs: The number of new runs. Those of the prior count towards the errors too.
        terms: The parameters' names.
        standard_errors: One for each term; infinity where the runs cannot estimate it.
        correlations: Those between the estimates.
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

    def __init__(
        self,
        design: Facade[Specification],
        amounts: Array,
        *,
        effect: float | Mapping[Any, float] = 1.0,
        sigma: float = 1.0,
        alpha: float = _ALPHA,
    ) -> None:
        listed = unwrap(design)
        terms = tuple(listed.candidates.parameters)
        if listed.scenarios or len(terms) > _MOST_PARAMETERS:
            raise InvalidInputError(
                f"A report is on one model with up to {_MOST_PARAMETERS:,} parameters. For a "
                "robust plan, call `report(solution.to_frame())` of one scenario's design."
            )
        if not amounts.any():
            raise InvalidInputError("There are no runs to report on.")
        sigma = as_positive(sigma, "sigma must be a positive number")
        alpha = as_positive(alpha, "alpha must be a positive number below 1", below=1.0)
        effect, target_effects = split_effects(listed, effect)
        effects = _effects(effect, terms)
        has_tests = _has_tests(listed)
        if alpha != _ALPHA or (effects != 1).any():
            _require_tests(listed)
        precision = plan_precision(listed, amounts)
        root, known = precision.root, precision.estimable
        freedom = precision.degrees_of_freedom() if has_tests else np.zeros(len(terms))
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
        )

    @property
    def degrees_of_freedom(self) -> Array:
        """Those of each term's test: Satterthwaite's in random blocks, and infinite for a z-test.

        Runs in the prior count towards them, but beliefs do not.
        """
        _require_tests(unwrap(self._design))
        return self._degrees_of_freedom

    @property
    def power(self) -> Array:
        """The chance that each test detects its effect; NaN without degrees of freedom."""
        _require_tests(unwrap(self._design))
        return self._power

    @property
    def efficiencies(self) -> dict[str, float]:
        """For D, A, I and G: a lower bound on the best value of so many runs, over this plan's.

        The best may use fractions of runs, and knows no constraint on the weights. Candidates
        without responses have no I and no G. Where the criterion has a K, D and A are for Kᵀθ.
        """
        return {letter: share for letter, (share, _) in self._efficiencies.items()}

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

    def plot(self, ax: Axes = None) -> Axes:
        """Draw the variance of prediction, and return the matplotlib axes.

        It is a curve over one factor, a map over two, and else its distribution.
        """
        self._require_predictions()
        from .._plots import plot_prediction

        return plot_prediction(unwrap(self._design), self._amounts, self._variances, self.sigma, ax)

    def __repr__(self) -> str:
        design = unwrap(self._design)
        is_searched = any(source == SEARCHED for _, source in self._efficiencies.values())
        efficiency = efficiency_note(design, self.efficiencies) + " (by a search)" * is_searched
        tested = tests_note(design, self.sigma, self.alpha)
        if not _has_tests(design):
            tested = "none, since information matrices have no degrees of freedom"
            tested += f"; sigma = {self.sigma:g}" * (self.sigma != 1)
        deviations = deviation_notes(design, self._amounts, self.sigma)
        return "\n".join(
            [
                f"Report on {self.runs:g} runs, {counted(len(self.terms), 'term')}",
                f"  efficiency  {efficiency}",
                f"  tests       {tested}",
                *(f"  deviation   {note}" for note in deviations),
                "",
                self._printed_table().text(),
            ]
        )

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
    if _has_tests(unwrap(report._design)):  # noqa: SLF001  (its own table)
        columns += [
            Column("effect", report.effects, formatted(".4g")),
            Column("degrees_of_freedom", report.degrees_of_freedom, formatted(".4g"), "d.f."),
            Column("power", report.power, formatted(".1%")),
        ]
    return ResultTable(columns)


def _has_tests(design: Specification) -> bool:
    """Whether its observations can be counted, those of the prior too."""
    return design.candidates.has_responses and (design.prior is None or design.prior.has_responses)


def _require_tests(design: Specification) -> None:
    if not _has_tests(design):
        raise InvalidInputError(
            f"{WITHOUT_RESPONSES} to count, so a report has no degrees of freedom and no power, "
            "and takes no effect or alpha. Use its standard_errors."
        )


def _name(term: object) -> str:
    return shortened(str(term), 40)


def _effects(effect: Any, terms: tuple[Any, ...]) -> Array:
    if not hasattr(effect, "items"):
        return np.full(len(terms), as_positive(effect, "effect must be a positive number"))
    effects, lookup = np.full(len(terms), np.nan), Lookup(terms, "term")
    for name, size in effect.items():
        requirement = f"The effect of {name!r} must be a positive number"
        effects[lookup.position(name)] = as_positive(size, requirement)
    return effects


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
