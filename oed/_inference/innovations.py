"""Tests of the readings and the prior against each other, which need no truth.

The innovations e = y − Ag have the covariance G, so χ² = eᵀG⁻¹e has a degree of freedom for each
reading. Reading i lies (G⁻¹e)ᵢ / √(G⁻¹)ᵢᵢ standard deviations from what the prior and all the
others predict, and leaving it out lowers χ² by the square of that (Baarda's data snooping, 1968).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._types import Array

FALSE_ALARMS = 1e-4  # the chance of each kind of warning, if the prior and the noise are right
_TIGHT = 2.0  # for a plain case, both χ² and the prior's standard deviations are off by this
_MOST_OUTLIERS = 100


class Forecast(NamedTuple):
    """Readings beside what a prior expects of each by itself.

    Attributes:
        values: y, with NaN for a reading that tells nothing.
        means: Ag.
        variances: The diagonal of ASAᵀ.
        noise: That of N.
    """

    values: Array
    means: Array
    variances: Array
    noise: Array

    @property
    def is_read(self) -> Array:
        return np.asarray(~np.isnan(self.values))

    @property
    def innovations(self) -> Array:
        """In standard deviations."""
        deviations = np.sqrt(np.where(self.is_read, self.variances + self.noise, 1.0))
        return np.asarray((self.values - self.means) / deviations)

    def widening(self) -> float:
        """The factor on the prior's standard deviations that puts half within their quartiles."""
        used = self.is_read & (self.variances > 0)
        needed = ((self.values - self.means) / special.ndtri(0.75)) ** 2 - self.noise
        squares = needed[used] / self.variances[used]
        return float(np.sqrt(max(np.median(squares), 0.0))) if used.any() else 0.0


def p_value(chi_square: float, degrees_of_freedom: int) -> float:
    return float(special.chdtrc(degrees_of_freedom, chi_square)) if degrees_of_freedom else np.nan


def outliers(weighted: Array, precision: Array, tests: int) -> dict[int, float]:
    """The readings that stand out from the others, each with its distance from their prediction.

    The worst are removed in turn, since one hides another. As in Rosner's test (1983), those count
    that come before the last to stand out from the spread of the rest. So a prior that is too
    tight for all the readings accuses none.

    Args:
        weighted: G⁻¹e.
        precision: G⁻¹.
        tests: The number of readings that are tested in all, in this and other periods.
    """
    count, limit = len(weighted), -special.ndtri(FALSE_ALARMS / (2 * tests))
    most = min(max(count // 4, 1), _MOST_OUTLIERS)
    weighted, pivots = weighted.copy(), precision.diagonal().copy()
    eliminated, is_left = np.zeros((most, count)), np.ones(count, dtype=bool)
    removed: list[tuple[int, float]] = []
    confirmed = 0
    while len(removed) < most:
        distances = np.zeros(count)
        is_tested = is_left & (pivots > 0)
        distances[is_tested] = weighted[is_tested] / np.sqrt(pivots[is_tested])
        worst = int(abs(distances).argmax())
        if abs(distances[worst]) <= limit:
            break
        column = (precision[worst] - eliminated[:, worst] @ eliminated) / np.sqrt(pivots[worst])
        eliminated[len(removed)] = column
        weighted -= column * distances[worst]
        pivots -= column**2
        is_left[worst] = False
        removed.append((worst, float(distances[worst])))
        is_tested = is_left & (pivots > 0)
        rest = weighted[is_tested] / np.sqrt(pivots[is_tested])
        if not rest.size or abs(distances[worst]) > limit * _spread(rest):
            confirmed = len(removed)
    return dict(removed[:confirmed])


def _spread(distances: Array) -> float:
    """Their standard deviation, from the median, which a few outliers do not move."""
    return float(np.median(abs(distances)) / special.ndtri(0.75))


def excess(chi_squares: Array, degrees_of_freedom: Array, widenings: Array) -> float | None:
    """How many times too small the prior's standard deviations are, if that is plain; else None.

    Noise dilutes χ², which the widening allows for. But χ² also sees a prior that is too tight
    only for differences of readings. The typical period decides, since real traffic has bursts.
    """
    is_read = degrees_of_freedom > 0
    if not is_read.any():
        return None
    ratio = float(np.median(chi_squares[is_read] / degrees_of_freedom[is_read]))
    total = int(degrees_of_freedom.sum())
    factor = max(float(np.median(widenings[is_read])), ratio**0.5)
    is_significant = p_value(ratio * total, total) < FALSE_ALARMS
    return factor if is_significant and min(factor, ratio) > _TIGHT else None
