"""The most probable x ≥ 0 under a Gaussian posterior N(x̂, P).

It is x̂ + Pμ, where μ ≥ 0 is zero wherever x is positive. Block principal pivoting (Júdice and
Pires, 1994) guesses which entries are held at zero, and exchanges all that were guessed wrongly.
That takes a few rounds, but can cycle if precise readings contradict each other. A primal-dual
interior-point method then takes over. Either step is the posterior's mean under further readings.
"""

import numpy as np
from scipy import sparse

from .._errors import ConvergenceWarning, warn
from .._symmetric import diagonal
from .._types import Array
from .gaussian import Evidence, Posterior

# An entry is held by a reading of zero with this fraction of its prior's standard deviation. It
# then falls just below zero if its μ is positive, so that one sign tells about both x and μ.
_GIVE = 1e-5
_TOLERANCE = 1e-9  # in standard deviations of the prior
_PATIENCE = 3  # exchanges without progress
_MOST_STEPS = 200
_LARGEST_PRODUCT = 400_000  # entries in columns of P, beyond which a new posterior costs less


def nonnegative_mode(posterior: Posterior) -> Array:
    x = _by_pivoting(posterior)
    return np.asarray(np.maximum(_from_inside(posterior) if x is None else x, 0.0))


def _by_pivoting(posterior: Posterior) -> Array | None:
    x, scales = posterior.mean, posterior.prior.scales
    held = np.zeros(len(x), dtype=bool)
    fewest, patience = len(x) + 1, _PATIENCE
    for _ in range(_MOST_STEPS):
        is_wrong = np.where(held, x > 0, x < -_TOLERANCE * scales)
        wrong = int(is_wrong.sum())
        if not wrong:
            return x if np.all(x > -_GIVE * scales) else None  # or the readings broke the hold
        patience = _PATIENCE if wrong < fewest else patience - 1
        if patience < 0:
            break
        fewest = min(fewest, wrong)
        held ^= is_wrong
        x = _held_at_zero(posterior, np.flatnonzero(held))
    return None


def _held_at_zero(posterior: Posterior, held: Array) -> Array:
    size, give = len(posterior.mean), _GIVE * posterior.prior.scales[held]
    if len(held) * size > _LARGEST_PRODUCT:
        rows = sparse.csr_array((1 / give, held, np.arange(len(held) + 1)), (len(held), size))
        return posterior.given(Evidence(rows, np.zeros(len(held)), is_local=True)).mean
    units = np.zeros((size, len(held)))
    units[held, np.arange(len(held))] = 1.0
    columns = posterior.times(units)
    multipliers = np.linalg.solve(columns[held] + np.diag(give**2), -posterior.mean[held])
    x: Array = posterior.mean + columns @ multipliers
    x[held] = -(give**2) * multipliers
    return x


def _from_inside(posterior: Posterior) -> Array:
    """Newton's step for xᵢμᵢ = τ reads each xᵢ as xᵢ + τ/μᵢ, with the variance xᵢ/μᵢ.

    Here x and μ are in the units of the prior's standard deviations.
    """
    scales = posterior.prior.scales
    # Steps stay short unless the start lies beyond the solution, whose μ can be very large.
    x = np.full(len(scales), 1 + abs(posterior.mean / scales).max())
    multipliers = np.full(len(scales), _GIVE**-2)
    left, step = 1.0, 0.0  # what remains of the start's misfit to x = x̂ + Pμ; the last step
    for _ in range(_MOST_STEPS):
        gap = float(np.mean(x * multipliers))
        if max(left / _GIVE**2, gap) < _TOLERANCE:
            return np.where(x > multipliers, x * scales, 0.0)
        aim = gap * np.clip(1 - step, 0.05, 0.8)
        weights = np.sqrt(multipliers / x)
        readings = Evidence(diagonal(weights / scales), weights * (x + aim / multipliers), True)
        change = posterior.given(readings).mean / scales - x
        response = (aim - multipliers * change) / x - multipliers
        fastest_fall = max(np.max(-change / x), np.max(-response / multipliers))
        step = 0.99 / max(fastest_fall, 0.99)
        x, multipliers, left = x + step * change, multipliers + step * response, left * (1 - step)
    warn(
        "The search for the best nonnegative flows did not end, so they fit the readings less "
        "well than they could. Check for counts that contradict each other.",
        ConvergenceWarning,
    )
    return np.asarray(x * scales)
