"""Designs over time: independent periods, an autoregression, and a filter's steady state.

In `independent` and `ar1` the weights run period by period, are named `(period, name)` with
periods counted from 0, and share one budget.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ._candidates.candidates import Candidates, as_parts
from ._candidates.experiments import Experiments
from ._candidates.joining import join, join_groups, join_settings
from ._candidates.knowledge import Knowledge
from ._candidates.lifting import lifted
from ._candidates.noise import Noise, as_covariance
from ._candidates.periods import AUTOREGRESSION, Timeline
from ._candidates.prior import as_prior
from ._candidates.provenance import Provenance
from ._candidates.stack import Stack
from ._checks import as_matrix, as_numbers, as_vector
from ._criteria import Criterion, SteadyState, as_criterion
from ._criteria.traits import through
from ._design.design import Design
from ._errors import InvalidInputError
from ._linalg import dense
from ._memory import require_memory
from ._stored import publish, wrap
from ._symmetric import diagonal, is_diagonal
from ._tables.alignment import aligned_square
from ._tables.lookup import Lookup
from ._tables.names import Names, PrefixedNames
from ._types import Matrix, Sparse

__all__ = ["SteadyState", "ar1", "independent", "steady_state"]

# The stationary covariance adds up 2⁴⁰ terms at most, which settles any |eigenvalue| < 1 − 1e-10.
_DOUBLINGS = 40
# Powers of P below the first are spent; above the second, they are taken to grow without end.
_VANISHED, _EXPLODED = 1e-30, 1e60
_BYTES_PER_ENTRY = 60.0  # of the equations, which are copied as they are stacked and whitened


def independent(
    periods: Iterable[Any],
    criterion: Criterion | str = "A",
    *,
    prior: Sequence[Any] | None = None,
    total: float | None = 1.0,
    integer: bool = False,
) -> Design:
    """The design for a parameter θₜ of its own in each period: y = Xᵢθₜ + noise.

    Args:
        periods: For each period, `Candidates` or a list of experiments, over m parameters.
        criterion: Refers to (θ₁, …, θ_T), so a K has T·m rows.
        prior: For each period, one experiment on θₜ, several, or `None`.
        total: The sum of the weights over all periods, as in `Design`.
        integer: Whether the weights are whole numbers, as in `Design`.
    """
    each, priors, parameters = _read_periods(periods, prior)
    names = PrefixedNames(range(len(each)), [parameters] * len(each))
    L = diagonal(np.ones(len(names)))
    candidates = _lift(dict(enumerate(each)), L, names, Timeline(each, L, names))
    observed = _lift(priors, L, names) if priors else None
    return _design(candidates, criterion, observed, total, integer)


def ar1(
    periods: Iterable[Any],
    P: Any,
    Q: Any,
    criterion: Criterion | str = "A",
    *,
    prior: Sequence[Any] | None = None,
    total: float | None = 1.0,
    integer: bool = False,
    cyclic: bool = False,
    stationary: bool = False,
) -> Design:
    """The design for θₜ = θ̄ + dₜ, where dₜ₊₁ = P·dₜ + ηₜ and ηₜ has covariance Q.

    The design's parameter is (θ̄, d₁, …, d_T). The autoregression enters as the prior observations
    0 = P·dₜ − dₜ₊₁ + ηₜ for t < T. Nothing is assumed of θ̄, nor by default of d₁.

    Args:
        periods: For each period, `Candidates` or a list of experiments, over m parameters.
        P: A number, the m numbers of a diagonal, or an m×m matrix.
        Q: One variance, m variances, or an m×m covariance matrix.
        criterion: Refers to (θ₁, …, θ_T), so a K has T·m rows.
        prior: For each period, one experiment on θₜ, several, or `None`.
        total: The sum of the weights over all periods, as in `Design`.
        integer: Whether the weights are whole numbers, as in `Design`.
        cyclic: The first period follows the last, as in a day that repeats: d₁ = P·d_T + η_T.
        stationary: d₁ has mean zero and the covariance Σ = PΣPᵀ + Q that the process settles
            to, so P must be stable. A cyclic day has no start, so there this changes nothing.

    Examples:
        A level that moves as a random walk is measured twice, best once in each period.

        >>> import oed.temporal
        >>> level = oed.Candidates.from_rows([[1.0]], names=["gauge"])
        >>> solution = oed.temporal.ar1([level, level], P=1, Q=1, total=2).solve()
        >>> solution.weights.round(2), round(solution.value, 3)
        (array([1., 1.]), 1.333)
    """
    each, priors, parameters = _read_periods(periods, prior)
    count, m = len(each), len(parameters)
    transition = _transition(aligned_square(P, Lookup(parameters, "parameter"), "P"), m)
    noise = Noise.of(_innovations(Q, parameters), m, "Q")

    labels = ["mean", *(f"deviation {period}" for period in range(count))]
    augmented = PrefixedNames(labels, [parameters] * (count + 1))
    identity = diagonal(np.ones(m))
    sums = sparse.vstack([sparse.csr_array(np.ones((1, count))), diagonal(np.ones(count))])
    L = _kron(sums, identity)  # (θ₁, …, θ_T) = Lᵀ·augmented
    timeline = Timeline(each, L, PrefixedNames(range(count), [parameters] * count))
    candidates = _lift(dict(enumerate(each)), L, augmented, timeline)

    observed = [_lift(priors, L, augmented)] if priors else []
    equations = []
    steps = count if cyclic else count - 1
    if steps:
        deviations = sparse.eye_array(count, count + 1, k=1, format="csr")
        now, following = deviations[:steps], deviations[np.arange(1, steps + 1) % count]
        X = _kron(now, transition) - _kron(following, identity)
        equations.append(Stack(X, np.array([0, X.shape[0]]), noise.repeated(steps)))
    if stationary and not cyclic:
        start = Noise.of(_stationary(transition, noise), m, "The stationary covariance")
        equations.append(Stack(_kron(np.eye(1, count + 1, 1), identity), np.array([0, m]), start))
    if equations:
        both = Stack.concatenate(equations)
        stack = Stack(both.X, both.offsets[[0, -1]], both.noise)
        zeros = Knowledge.belief(stack)
        observed.append(Experiments(stack, (AUTOREGRESSION,), augmented, knowledge=zeros))
    about_states = through(as_criterion(criterion), L)
    return _design(candidates, about_states, join(observed) if observed else None, total, integer)


def steady_state(
    experiments: Any, Q: Any, *, total: float | None = 1.0, integer: bool = False
) -> Design:
    """The design of Singhal and Michailidis for tracking a random walk with a Kalman filter.

    The parameter moves as θₜ₊₁ = θₜ + ηₜ and the same weights apply at every step. The value is
    the largest variance of a parameter in the filter's steady state, just after an update.

    Args:
        experiments: `Candidates` or a list of experiments. Each response must measure a single
            parameter, and be uncorrelated with the others.
        Q: The covariance of ηₜ, which must be diagonal: one variance, m of them, or a matrix.
        total: The sum of the weights, as in `Design`.
        integer: Whether the weights are whole numbers, as in `Design`.

    Raises:
        InvalidInputError: One of these assumptions fails; the message says which, and where.
    """
    candidates = join(_listed(as_parts(experiments)))
    parameters = candidates.parameters
    q = _innovations(Q, parameters)
    if np.ndim(q) == 2:
        if not is_diagonal(q):
            i, j = _off_diagonal(q)
            raise InvalidInputError(
                f"steady_state assumes a diagonal Q, but Q correlates parameters {parameters[i]!r} "
                f"and {parameters[j]!r}. ar1 takes a full Q."
            )
        q = q.diagonal()
    _require_subvector_model(candidates)
    criterion = SteadyState(np.full(len(parameters), q))
    return _design(candidates, criterion, None, total, integer)


def _require_subvector_model(candidates: Experiments) -> None:
    """Each response must measure one parameter, with an error of its own."""
    stack = candidates.stack

    def owner(row: int) -> object:
        return candidates.names[int(stack.owners[row])]

    measured = np.asarray((stack.X != 0).sum(axis=1)).ravel()
    if (measured > 1).any():
        row = int((measured > 1).argmax())
        raise InvalidInputError(
            "steady_state assumes one nonzero per row of X (the subvector model), but a response "
            f"of experiment {owner(row)!r} mixes {measured[row]} parameters. ar1 takes any X."
        )
    if stack.noise is not None and stack.noise.correlated:
        row = _off_diagonal(stack.noise.covariance)[0]
        raise InvalidInputError(
            "steady_state assumes a diagonal covariance in every experiment, but experiment "
            f"{owner(row)!r} has correlated responses. ar1 takes any covariance."
        )


def _design(
    candidates: Experiments,
    criterion: Criterion | str,
    prior: Experiments | None,
    total: float | None,
    integer: bool,
) -> Design:
    observed = None if prior is None else wrap(Candidates, prior)
    return Design(
        wrap(Candidates, candidates), criterion, prior=observed, total=total, integer=integer
    )


def _read_periods(
    periods: Any, prior: Any
) -> tuple[tuple[Experiments, ...], dict[int, Experiments], Names]:
    """Each period's candidates, the priors by period, and the parameters that they all share."""
    given = _entries(periods, "periods")
    if not given:
        raise InvalidInputError("periods is empty. It needs a set of candidates per period.")
    entries = [None] * len(given) if prior is None else _entries(prior, "prior")
    if len(entries) != len(given):
        raise InvalidInputError(
            f"prior has {len(entries)} entries for {len(given)} periods. Give one per period, "
            "with None for a period that has no prior."
        )
    groups = [_parts(entry, f"Period {t}") for t, entry in enumerate(given)]
    observed = {
        t: _parts(entry, f"The prior of period {t}")
        for t, entry in enumerate(entries)
        if entry is not None and not (isinstance(entry, list | tuple) and not entry)
    }
    labels = [f"period {t}" for t in range(len(groups))]
    labels += [f"the prior of period {t}" for t in observed]
    joined = join_groups([*groups, *observed.values()], labels.__getitem__)
    named = next((part for part in joined if part.given_parameters is not None), joined[0])
    made = zip(observed, joined[len(groups) :], strict=True)
    priors = {period: as_prior(part, joined[period]) for period, part in made}
    return tuple(joined[: len(groups)]), priors, named.parameters


def _entries(value: Any, what: str) -> list[Any]:
    if isinstance(value, Candidates | Mapping | str) or not np.iterable(value):
        raise InvalidInputError(
            f"{what} must be a list with an entry per period, not {type(value).__name__}. "
            "For the same in each of T periods, write [entry] * T."
        )
    return list(value)


def _listed(parts: list[Experiments]) -> list[Experiments]:
    if any(part.domain is not None or part.is_sample for part in parts):
        raise InvalidInputError("A time model needs listed candidates. Use region.grid(n).")
    return parts


def _parts(entry: Any, what: str) -> list[Experiments]:
    try:
        return _listed(as_parts(entry))
    except InvalidInputError as error:
        raise InvalidInputError(f"{what}: {error}") from None


def _lift(
    parts: dict[int, Experiments], L: Sparse, parameters: Names, source: Timeline | None = None
) -> Experiments:
    """Experiments on θₜ, by period, as experiments on z, where (θ₁, …, θ_T) = Lᵀz."""
    stacks = [part.stack for part in parts.values()]
    whole = lifted(stacks, list(parts), L)
    names = PrefixedNames(list(parts), [part.names for part in parts.values()])
    settings = join_settings(list(parts.values()))
    provenance = Provenance.over_time([part.provenance for part in parts.values()])
    knowledge = Knowledge.concatenate([part.knowledge for part in parts.values()], stacks)
    return Experiments(whole, names, parameters, settings, provenance, source, knowledge=knowledge)


def _transition(P: Any, m: int) -> Sparse:
    """Check P, and write it as an m×m matrix."""
    given = P if sparse.issparse(P) else as_numbers(P, "P")
    if given.shape not in ((), (m,), (m, m)):
        raise InvalidInputError(
            f"P has shape {given.shape}. Give one number, a vector of {m}, or a {m}×{m} matrix."
        )
    if given.ndim == 2:
        return sparse.csr_array(as_matrix(given, "P"))
    return diagonal(np.full(m, as_vector(given, "P")))


def _stationary(P: Sparse, noise: Noise) -> Matrix:
    """Σ = Q + PQPᵀ + P²QP²ᵀ + …, by Smith's doubling, which keeps unrelated parameters apart."""
    power: Matrix = P
    total = noise.covariance if noise.correlated else diagonal(noise.covariance)
    for _ in range(_DOUBLINGS):
        if sparse.issparse(power) and 10 * power.nnz > max(P.shape[0], 10) ** 2:
            power, total = dense(power), dense(total)
        total, power = total + power @ total @ power.T, power @ power
        size = abs(power).max()
        if size < _VANISHED:
            return sparse.csr_array((total + total.T) / 2)
        if size > _EXPLODED:
            break
    raise InvalidInputError(
        "A stationary start needs deviations that die away: every eigenvalue of P must be less "
        "than 1 in size. Use a smaller P, or leave the start free."
    )


def _innovations(Q: Any, parameters: Names) -> Matrix:
    """Check Q, and put it in the order of the parameters."""
    Q = aligned_square(Q, Lookup(parameters, "parameter"), "Q")
    return as_covariance(Q, len(parameters), "Q", lambda j: f"parameter {parameters[j]!r}")


def _kron(pattern: Matrix, block: Sparse) -> Sparse:
    pattern = sparse.coo_array(pattern)
    require_memory(
        _BYTES_PER_ENTRY * pattern.nnz * block.nnz,
        f"The autoregression, with {pattern.nnz * block.nnz:,} entries,",
        "Use fewer periods, or a diagonal P.",
    )
    product = sparse.csr_array(sparse.kron(pattern, block, "csr"))
    product.eliminate_zeros()
    return product


def _off_diagonal(matrix: Matrix) -> tuple[int, int]:
    rows, columns = matrix.nonzero()
    first = (rows != columns).argmax()
    return int(rows[first]), int(columns[first])


publish(__name__, __all__)
