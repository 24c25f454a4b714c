"""A Gaussian prior for volumes, from their history.

Flow i has the mean level ℓᵢ, and all flows together have the profile p over the cycle. The mean at
place c of the cycle lies between the flow's own mean there and ℓᵢ·p_c. The residuals, divided by
p_c^swing, have the covariance C. A short history gives C too much structure and misses the drift of
the levels, so the prior's covariance is a multiple of

    common·C + (1 − common)·diag C + drift²·diag d² + growth²·ggᵀ.

Each flow drifts by d ∝ ℓ^power, and all grow together by g ∝ ℓ. Both add up to as much as C's
standard deviations do. The constants are chosen within the history: each half is estimated from
its loads with the prior of the other half. The multiple then puts 95% of those volumes within 1.96
standard errors.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._errors import warn
from .._linalg import dense, row_products, summing_matrix, upper_factor
from .._types import Array, Sparse
from .gaussian import Gaussian, Posterior

_LEAST_LEVEL = 1e-3  # of the mean level, for a flow that has been silent
_LEAST_PROFILE = 0.05
_LEAST_SPREAD = 1e-3  # of the levels, for a history that never departs from its cycle
_FEWEST_TO_HALVE = 6
_LARGEST_MULTIPLE = 5.0  # more means that the halves differ, which the whole history shows anyway
_MOST_FLOWS, _MOST_LOADS = 2_000, 200  # of a larger history, a sample is validated
_LOAD_ERROR = 0.01
_WORTH_A_CHANGE = 0.99  # a smaller fall in the error is more likely chance


class _Constants(NamedTuple):
    """The defaults did well within Abilene's first week of March 2004, and on a day of GÉANT."""

    pooling: float = 0.6
    swing: float = 0.5
    common: float = 0.25
    drift: float = 0.7
    power: float = 0.75
    growth: float = 0.4


_CHOICES = {
    "pooling": (0.05, 0.3, 0.6, 0.85, 1.0),
    "swing": (0.0, 0.5, 1.0),
    "common": (0.1, 0.25, 0.5, 0.8, 0.95),
    "drift": (0.1, 0.35, 0.7, 1.4),
    "power": (0.5, 0.75, 1.0),
    "growth": (0.1, 0.4, 1.0),
}


class LearntPrior(NamedTuple):
    """At place c of the cycle, the prior is `Gaussian(means[:, c], scales·swings[c], loadings)`.

    Attributes:
        persistence: The correlation of successive periods' deviations from the mean.
    """

    means: Array
    scales: Array
    swings: Array
    loadings: Array
    persistence: float = 0.0

    def deviations(self, volumes: Array, places: Array) -> Array:
        return np.asarray((volumes - self.means[:, places]) / self.swings[places])


def learn(volumes: Array, places: Array, routing: Sparse) -> LearntPrior:
    """The prior that some periods give.

    Args:
        volumes: Flows × periods, in the order of time.
        places: Each period's place in the cycle. Every place occurs.
        routing: Loads × flows, for the validation.
    """
    profile = _profile(volumes, places, np.ones(places.max() + 1))
    if np.allclose(volumes, _means(volumes, places, profile, pooling=1.0)[:, places], atol=0):
        warn(
            "The history never departs from its cycle, so it cannot tell how far the flows "
            "stray, and the prior is very tight. Use network.prior(share)."
        )
    elif len(places) >= _FEWEST_TO_HALVE:
        halves = _Halves(volumes, places, profile, routing)
        constants = halves.best_constants()
        learnt = _fitted(volumes, places, profile, constants)
        scales = halves.multiple(constants) * learnt.scales
        return learnt._replace(scales=scales, persistence=halves.persistence(constants))
    learnt = _fitted(volumes, places, profile, _Constants())
    deviations = learnt.deviations(volumes, places) / learnt.scales[:, None]
    return learnt._replace(persistence=persistence(deviations))


def persistence(deviations: Array) -> float:
    """The correlation of neighbouring columns of standardised deviations, from 0 to 0.95.

    NaN is a gap. Bursts are cut off, or a few of them would decide.
    """
    clipped = np.clip(deviations, -3, 3)
    earlier, later = clipped[:, :-1], clipped[:, 1:]
    squares = np.nansum(earlier**2 + later**2) / 2
    return float(np.clip(np.nansum(earlier * later) / squares, 0, 0.95)) if squares else 0.0


def _profile(volumes: Array, places: Array, elsewhere: Array) -> Array:
    """The total at each place over its mean; for places that do not occur, as given."""
    totals, counts = volumes.sum(axis=0), np.bincount(places, minlength=len(elsewhere))
    if not totals.any():
        return elsewhere
    sums = np.bincount(places, totals, len(elsewhere)) * elsewhere[places].sum() / totals.sum()
    return np.where(counts > 0, sums / np.maximum(counts, 1), elsewhere)


def _levels(volumes: Array, places: Array, profile: Array) -> Array:
    return np.asarray(volumes.sum(axis=1) / (profile[places].sum() or 1.0))


def _means(volumes: Array, places: Array, profile: Array, pooling: float) -> Array:
    counts = np.bincount(places, minlength=len(profile))
    own = (summing_matrix(places, len(profile)) @ volumes.T).T / np.maximum(counts, 1)
    pooled = np.outer(_levels(volumes, places, profile), profile)
    return np.where(counts > 0, (1 - pooling) * own + pooling * pooled, pooled)


def _fitted(volumes: Array, places: Array, profile: Array, constants: _Constants) -> LearntPrior:
    means = _means(volumes, places, profile, constants.pooling)
    swings = np.maximum(profile, _LEAST_PROFILE) ** constants.swing
    fitted_means = 1 + (len(np.unique(places)) - 1) * (1 - constants.pooling**2)
    root = (volumes - means[:, places]) / swings[places] / np.sqrt(len(places) - fitted_means)
    variances = row_products(root, root)

    levels = _levels(volumes, places, profile)
    levels = np.maximum(levels, _LEAST_LEVEL * (levels.mean() or 1.0))
    spread = max(np.sqrt(variances).sum(), _LEAST_SPREAD * levels.sum())
    shape = levels**constants.power
    drift = constants.drift * spread * shape / shape.sum()
    scales = np.sqrt((1 - constants.common) * variances + drift**2)
    growth = constants.growth * spread * levels / levels.sum()
    loadings = np.column_stack([np.sqrt(constants.common) * root, growth]) / scales[:, None]
    if loadings.shape[1] > len(loadings):
        loadings = upper_factor(loadings.T).T
    return LearntPrior(means, scales, swings, loadings)


class _Trial(NamedTuple):
    """One half of a history under the prior of the other, with the swings divided out."""

    deviations: Array
    errors: Array
    swings: Array
    variances_before: Array
    variances: Array


class _Halves:
    """Estimates each half of a history from its loads, with the prior of the other half."""

    def __init__(self, volumes: Array, places: Array, profile: Array, routing: Sparse) -> None:
        generator = np.random.default_rng(0)
        flows = np.sort(generator.permutation(len(volumes))[:_MOST_FLOWS])
        routing = routing[:, flows]
        loads = generator.permutation(np.flatnonzero(routing @ volumes[flows].sum(axis=1)))
        # With as many loads as flows, the prior would hardly matter.
        self._rows = dense(routing[loads[: min(_MOST_LOADS, len(flows) // 2)]])
        self._volumes, self._places, self._profile = volumes[flows], places, profile
        self._noise = (_LOAD_ERROR * self._rows @ self._volumes.mean(axis=1)) ** 2
        self._draws = generator.standard_normal((len(self._rows), len(places)))

    def best_constants(self) -> _Constants:
        """Choose the constants by coordinate descent from the defaults."""
        best = _Constants()
        errors = {best: self._error(best)}
        # A few periods span few directions, and C would call all the others known.
        most_common = max(1 - _FEWEST_TO_HALVE / len(self._places), best.common)
        while True:
            start = best
            for name, choices in _CHOICES.items():
                others = [best._replace(**{name: choice}) for choice in choices]
                others = [other for other in others if other.common <= most_common]
                errors |= {other: self._error(other) for other in others if other not in errors}
                other = min(others, key=errors.__getitem__)
                if errors[other] < _WORTH_A_CHANGE * errors[best]:
                    best = other
            if best == start:
                return best

    def multiple(self, constants: _Constants) -> float:
        """Find the factor on the standard deviations that holds with the loads and without."""
        trials = self._trials(constants)
        before = [trial.deviations / np.sqrt(trial.variances_before)[:, None] for trial in trials]
        after = [trial.errors / np.sqrt(trial.variances)[:, None] for trial in trials]
        quantiles = [np.quantile(abs(np.hstack(sizes)), 0.95) for sizes in (before, after)]
        return float(np.clip(max(quantiles) / 1.96, _LEAST_SPREAD, _LARGEST_MULTIPLE))

    def persistence(self, constants: _Constants) -> float:
        """Estimate the persistence from the deviations out of sample, which include the drift."""
        trials = self._trials(constants)
        first, second = (t.deviations / np.sqrt(t.variances_before)[:, None] for t in trials)
        return persistence(np.column_stack([first, np.full(len(first), np.nan), second]))

    def _error(self, constants: _Constants) -> float:
        return sum(float(np.sum(abs(t.errors) * t.swings)) for t in self._trials(constants))

    def _trials(self, constants: _Constants) -> list[_Trial]:
        middle = len(self._places) // 2
        first, second = slice(None, middle), slice(middle, None)
        return [self._trial(constants, first, second), self._trial(constants, second, first)]

    def _trial(self, constants: _Constants, seen: slice, hidden: slice) -> _Trial:
        volumes, places = self._volumes[:, seen], self._places[seen]
        learnt = _fitted(volumes, places, _profile(volumes, places, self._profile), constants)
        places = self._places[hidden]
        deviations = learnt.deviations(self._volumes[:, hidden], places)
        prior = Posterior(Gaussian(learnt.means[:, 0], learnt.scales, learnt.loadings))
        products, before = prior.times(self._rows.T), prior.variances()
        gain = linalg.solve(self._rows @ products + np.diag(self._noise), products.T).T
        read = self._rows @ deviations + np.sqrt(self._noise)[:, None] * self._draws[:, hidden]
        after = np.maximum(before - row_products(gain, products), 1e-12 * before)
        return _Trial(deviations, deviations - gain @ read, learnt.swings[places], before, after)
