"""The most probable x ≥ 0 under a Gaussian posterior N(x̂, P).

It is x̂ + Pμ, where μ ≥ 0 is zero wherever x is positive. Block principal pivoting (Júdice and
Pires, 1994) guesses which entries are held at zero, and exchanges all that were guessed wrongly.
"""

import numpy as np
from scipy import sparse

from .._errors import ConvergenceWarning, warn
from .._types import Array
from .gaussian import Evidence, Posterior

# An entry is held by a reading of zero with this share of its prior's standard deviation. It then
# falls just below zero if its μ is positive, so that one sign tells about both x and μ.
_GIVE = 1e-5
_TOLERANCE = 1e-9  # in standard deviations of the prior
_PATIENCE = 10  # exchanges of whole blocks without progress, before single ones take over
_MOST_EXCHANGES = 1_000
_LARGEST_PRODUCT = 400_000  # entries in columns of P, beyond which a new posterior costs less


def nonnegative_mode(posterior: Posterior) -> Array:
    x, scales = posterior.mean, posterior.prior.scales
    held = np.zeros(len(x), dtype=bool)
    fewest, patience = len(x) + 1, _PATIENCE
    for _ in range(_MOST_EXCHANGES):
        wrong = np.flatnonzero(np.where(held, x > 0, x < -_TOLERANCE * scales))
        if not wrong.size:
            break
        if wrong.size < fewest:
            fewest, patience = wrong.size, _PATIENCE
        elif patience:
            patience -= 1
        else:
            wrong = wrong[-1:]  # Murty's rule, which cannot cycle
        held[wrong] = ~held[wrong]
        x = _held_at_zero(posterior, np.flatnonzero(held))
    else:
        warn(
            "The search for the best nonnegative flows did not end, so the negative ones that "
            "were left are cut off at zero. Check for counts that contradict each other.",
            ConvergenceWarning,
        )
    return np.asarray(np.maximum(x, 0.0))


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
