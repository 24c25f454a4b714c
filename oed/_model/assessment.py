"""What a plan will tell, before any run is made."""

import math
import time
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .._cached import cached_property
from .._criteria import AOptimal, Criterion, DOptimal, GOptimal, IOptimal
from .._criteria.targeted import TargetedCriterion
from .._errors import InvalidInputError, NotEstimableError, needs_extra
from .._frozen import Frozen
from .._linalg import dense, scale_rows, upper_factor
from .._objective import SEARCHED
from .._types import Array
from .design import Design
from .display import Grid, counted, shortened
from .lookup import Lookup
from .placing import relaxed_bound

if TYPE_CHECKING:
    from .solution import Solution

_MOST_PARAMETERS = 2000
_TOL = 1e-5  # of the best values, which shows in no printed digit
_SECONDS = 10.0  # for each of them
_RANK = 1e-11


class Report(Frozen):
    """From `solution.report()` or `design.report(runs)`. Print it, or use its parts.

    Args:
        effect: The size of a coefficient that is worth detecting: one number, or a mapping from
            the names of some terms.
        sigma: The standard deviation of a response whose variance was given as 1.
        alpha: The level of the two-sided t-test of each coefficient.

    Attributes:
        runs: The number of new runs. Those of the prior count towards the errors too.
        terms: The parameters' names.
        standard_errors: One for each term; infinity where the runs cannot estimate it.
        correlations: Those between the estimates.
        degrees_of_freedom: Those of each term's test. A term that is the same throughout each
            random block has only those that the blocks leave.
        power: The chance that each test detects its effect; NaN without degrees of freedom.
    """

    runs: float
    terms: tuple[Any, ...]
    effects: Array
    sigma: float
    alpha: float
    standard_errors: Array
    correlations: Array
    degrees_of_freedom: Array
    power: Array
    _design: Design
    _amounts: Array
    _root: Array  # of the covariance, for a sigma of 1

    def __init__(
        self,
        design: Design,
        amounts: Array,
        *,
        effect: float | Mapping[Any, float] = 1.0,
        sigma: float = 1.0,
        alpha: float = 0.05,
    ) -> None:
        terms = tuple(design.candidates.parameters)
        if design._nominal is not design or len(terms) > _MOST_PARAMETERS:
            raise InvalidInputError(
                f"A report is on one model with up to {_MOST_PARAMETERS:,} parameters. For a "
                "robust plan, call `report(solution.to_frame())` of one scenario's design."
            )
        if not amounts.any():
            raise InvalidInputError("There are no runs to report on.")
        sigma, alpha = _positive(sigma, "sigma"), _positive(alpha, "alpha", below=1.0)
        effects = _effects(effect, terms)
        root, known, freedom = _analysed(design, amounts)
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
            degrees_of_freedom=freedom,
            power=_power(effects / (sigma * errors), freedom, alpha),
            _design=design,
            _amounts=amounts,
            _root=root,
        )

    @property
    def efficiencies(self) -> dict[str, float]:
        """For D, A, I and G: a lower bound on the best value of so many runs, over this plan's.

        The best may use fractions of runs, and knows no constraint on the weights.
        """
        return {letter: share for letter, (share, _) in self._efficiencies.items()}

    @cached_property
    def _efficiencies(self) -> dict[str, tuple[float, str]]:
        design, found = self._design, {}
        K = design.criterion.K if isinstance(design.criterion, TargetedCriterion) else None
        criteria: list[Criterion] = [DOptimal(K), AOptimal(K), IOptimal(), GOptimal()]
        for criterion in criteria:
            if design.criterion._basis is not None:
                criterion = criterion._through(design.criterion._basis)
            alone = {"criterion": criterion, "constraints": (), "limits": (), "total": self.runs}
            try:
                value = design._with(**alone).value(self._amounts)
                best = self._design._whole._with(**alone, _budgets=())
                proof = relaxed_bound(best, _TOL, time.perf_counter() + _SECONDS)
                found[criterion.name] = proof.bound / value, proof.source
            except (NotEstimableError, InvalidInputError):  # by any design
                found[criterion.name] = math.nan, ""
        return found

    def prediction_variance(self, frame: Any) -> Array:
        """The variance of the predicted mean at each row of a table of settings."""
        return self._variances(self._design._whole.candidates.at(frame, 1.0))

    def _variances(self, candidates: Any) -> Array:
        if not np.isfinite(self.standard_errors).all():
            raise NotEstimableError(
                "These runs do not estimate every term, so they cannot predict."
            )
        stack = candidates._stack
        squares = np.square(dense(stack.X @ self._root)).sum(axis=1)
        return np.asarray(self.sigma**2 * np.diff(np.append(0, np.cumsum(squares))[stack.offsets]))

    def to_frame(self) -> Any:
        """A pandas table of the standard error, the degrees of freedom and the power, by term."""
        with needs_extra("tables", "to_frame"):
            import pandas

        columns = self._columns()
        index = pandas.Index(columns.pop("term"), name="term", tupleize_cols=False)
        return pandas.DataFrame(columns, index=index)

    def plot(self, ax: Any = None) -> Any:
        """Draw the variance of prediction, and return the matplotlib axes.

        It is a curve over one factor, a map over two, and else its distribution.
        """
        from .._plots import plot_prediction

        return plot_prediction(self, ax)

    def _columns(self) -> dict[str, list[Any]]:
        return {
            "term": list(self.terms),
            "standard_error": self.standard_errors.tolist(),
            "effect": self.effects.tolist(),
            "degrees_of_freedom": self.degrees_of_freedom.tolist(),
            "power": self.power.tolist(),
        }

    def __repr__(self) -> str:
        shares = [f"{k} {share:.1%}" for k, share in self.efficiencies.items() if share >= 0]
        searched = any(source == SEARCHED for _, source in self._efficiencies.values())
        header = "term", "std. error", "effect", "d.f.", "power", "most correlated with"
        return "\n".join(
            [
                f"Report on {self.runs:g} runs, {counted(len(self.terms), 'term')}",
                f"  efficiency  {', '.join(shares)}{' (by a search)' * searched}",
                f"  tests       two-sided, alpha = {self.alpha:.3g}, sigma = {self.sigma:g}",
                "",
                Grid(header, [self._row(j) for j in range(len(self.terms))], range(1, 5)).text(),
            ]
        )

    def _row(self, j: int) -> list[str]:
        name = shortened(str(self.terms[j]), 40)
        if self.standard_errors[j] == np.inf:
            return [name, "not estimable", "", "", "", ""]
        sizes = np.nan_to_num(abs(self.correlations[j])).round(6) * (
            np.arange(len(self.terms)) != j
        )
        k = int(sizes.argmax())
        partner = f"{shortened(str(self.terms[k]), 40)} ({self.correlations[j, k]:+.2f})"
        figures = self.standard_errors[j], self.effects[j], self.degrees_of_freedom[j]
        cells = ["" if np.isnan(x) else f"{x:.4g}" for x in figures]
        power = "" if np.isnan(self.power[j]) else f"{self.power[j]:.1%}"
        return [name, *cells, power, partner if sizes[k] >= 0.005 else "none"]


def amounts_of(solution: "Solution", runs: Any) -> Array:
    if solution.counts is not None and runs not in (None, solution.counts.sum()):
        raise InvalidInputError(f"This plan has {solution.counts.sum()} runs. Leave `runs` out.")
    if solution.counts is not None:
        return solution.counts.astype(float)
    scale = 1.0 if runs is None else _positive(runs, "runs") / solution.weights.sum()
    return np.asarray(solution.weights * scale)


def _positive(value: Any, name: str, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        limit = "" if below == math.inf else f" below {below:g}"
        raise InvalidInputError(f"{name} must be a positive number{limit}, not {value!r}.")
    return float(value)


def _effects(effect: Any, terms: tuple[Any, ...]) -> Array:
    if not hasattr(effect, "items"):
        return np.full(len(terms), _positive(effect, "effect"))
    effects, lookup = np.full(len(terms), np.nan), Lookup(terms, "term")
    for name, size in effect.items():
        effects[lookup.position(name)] = _positive(size, f"The effect of {name!r}")
    return effects


def _analysed(design: Design, amounts: Array) -> tuple[Array, Array, Array]:
    """A root of the covariance, which terms are estimable, and their degrees of freedom."""
    size, used = len(design.candidates.parameters), np.flatnonzero(amounts)
    stack = design.candidates._stack.take(used)
    own, heights = stack.whitened, np.diff(stack.offsets)
    made = np.zeros((0, size)) if design.prior is None else dense(design.prior._stack.whitened)
    prior, count = made, float(amounts[used] @ heights) + len(made)
    if design._anchor is not None and design._anchor.effects is not None:
        rows, prior = design._anchor.rows(design)
        own = rows[used, 0]
    rows = np.vstack([dense(scale_rows(own, np.sqrt(amounts[used]).repeat(heights))), prior])
    scale = np.linalg.norm(rows, axis=0).clip(1e-300)
    _, values, vectors = np.linalg.svd(upper_factor(rows / scale))
    rank = np.count_nonzero(values > _RANK * values[0])
    root = (vectors[:rank] / values[:rank, None] / scale).T[:size]
    known = np.linalg.norm(vectors[rank:], axis=0)[:size] < 1e-7
    freedom = np.full(size, count - rank)
    if len(prior) > len(made):  # random blocks: the degrees of freedom of the two strata
        observed = rows[: len(own) + len(made)] / scale
        X, Z = np.split(observed, [size], axis=1)
        joint = np.linalg.matrix_rank(observed, _RANK)
        within = np.linalg.norm(X - Z @ np.linalg.lstsq(Z, X, rcond=None)[0], axis=0) > 1e-9
        freedom = np.where(within, count - joint, joint - np.linalg.matrix_rank(X, _RANK) + 0.0)
    return root, known, np.maximum(freedom, 0.0)


def _power(ratios: Array, freedom: Array, alpha: float) -> Array:
    """t² has a noncentral F distribution."""
    from scipy import stats

    valid, power = (freedom >= 1) & (ratios > 0), np.full(len(ratios), np.nan)
    limits = stats.f.isf(alpha, 1, freedom[valid])
    with np.errstate(divide="ignore"):  # older SciPy raises the flag, though its result is right
        power[valid] = stats.ncf.sf(limits, 1, freedom[valid], np.minimum(ratios[valid] ** 2, 1e8))
    return power
