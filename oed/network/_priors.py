"""What is known of the flows before they are counted, for estimates and for designs alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._candidates.experiment import Experiment, OneExperiment
from .._candidates.experiments import Experiments
from .._candidates.knowledge import Knowledge
from .._candidates.noise import Noise
from .._candidates.stack import Stack
from .._checks import as_numbers, is_by_name, is_pandas
from .._errors import InvalidInputError
from .._inference.gaussian import SMALL, Evidence, Gaussian, Posterior
from .._inference.history import learn
from .._linalg import dense, scale_rows, summing_matrix
from .._parallel import single_threaded_blas
from .._scalars import as_count, as_number
from .._stored import shown_by, stored, unwrap
from .._symmetric import diagonal
from .._tables.display import counted
from .._tables.names import counts_from_zero
from .._types import Array, Matrix
from ._calendar import OVERALL, Cycle, Timetable
from ._demands import positive_volumes
from ._routed import LEAST_VOLUME, RoutedNetwork
from ._topology import Pair

# A design takes the inverse of the covariance, which is dense if the errors are correlated.
_MOST_PLANNED = 5_000


@stored("last period", "column label", collections="evidence")
class LastPeriod(NamedTuple):
    """The period with which an estimate ended, and all that was read of it."""

    column: int
    label: int | str
    evidence: tuple[Evidence, ...]


@shown_by(Experiment)
@stored(
    "flow prior", "pairs means scales loadings calendar persistence last", collections="evidence"
)
@dataclass(frozen=True, eq=False)
class FlowPrior:
    """A `Gaussian` for each kind of period, and the readings since. It is an `Experiment` too.

    Attributes:
        means: Pairs × the calendar's columns, followed by the mean over all of them.
        scales: Likewise.
        persistence: The correlation of successive periods' deviations, if it is known.
        evidence: The readings of earlier estimates without periods. They hold in every period.
        last: Where an earlier estimate with periods ended.
    """

    pairs: tuple[Pair, ...]
    means: Array
    scales: Array
    loadings: Matrix
    calendar: Timetable | Cycle
    persistence: float | None = None
    evidence: tuple[Evidence, ...] = ()
    last: LastPeriod | None = None

    name = "known flows"

    def at(self, column: int) -> Posterior:
        """What is known of such a period, apart from what the last one tells."""
        gaussian = Gaussian(self.means[:, column], self.scales[:, column], self._loadings)
        return Posterior(gaussian, self.evidence)

    def for_pairs(self, pairs: tuple[Pair, ...]) -> "FlowPrior":
        """The same on some of its flows, in their order."""
        if pairs == self.pairs:
            return self
        places = {pair: place for place, pair in enumerate(self.pairs)}
        missing = next((pair for pair in pairs if pair not in places), None)
        if missing is not None:
            raise InvalidInputError(
                f"The prior knows nothing of the flow {missing!r}. Call estimate on the network "
                "from which the prior was made."
            )
        if len(pairs) < len(self.pairs) and self._readings:
            raise InvalidInputError(
                f"This posterior is of {counted(len(self.pairs), 'flow')}, and the network has "
                f"only {len(pairs):,}. Make a new prior from this network."
            )
        chosen = np.array([places[pair] for pair in pairs])

        def reordered(evidence: tuple[Evidence, ...]) -> tuple[Evidence, ...]:
            return tuple(part._replace(rows=part.rows[:, chosen]) for part in evidence)

        return replace(
            self,
            pairs=pairs,
            means=self.means[chosen],
            scales=self.scales[chosen],
            loadings=self.loadings[chosen],
            evidence=reordered(self.evidence),
            last=self.last and self.last._replace(evidence=reordered(self.last.evidence)),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.pairs) + sum(len(part.values) for part in self._readings), len(self.pairs)

    @property
    def listed(self) -> Experiments:
        return self._experiment.listed

    @property
    def covariance(self) -> Matrix:
        return self._experiment.covariance

    @cached_property
    def _experiment(self) -> OneExperiment:
        """The rows that a design takes: one for each flow, and then one for each reading."""
        size = len(self.pairs)
        if self.loadings.shape[1] and size > _MOST_PLANNED:
            raise InvalidInputError(
                f"A design takes a prior with correlated errors on up to {_MOST_PLANNED:,} flows, "
                f"and this one has {size:,}. Plan with network.prior(share), or its posterior, "
                "whose errors are independent. network.estimate has no such limit."
            )
        column = OVERALL if self.last is None else self.last.column
        gaussian = Gaussian(self.means[:, column], self.scales[:, column], self.loadings)
        covariance = gaussian.covariance() if self.loadings.shape[1] else gaussian.scales**2
        noise = Noise.of(covariance, size, "The prior's covariance")
        stacks = [Stack(diagonal(np.ones(size)), np.array([0, size]), noise)]
        for part in self._readings:
            rows = sparse.csr_array(part.mixed(part.rows), copy=True)
            stacks.append(Stack.of_rows(rows, np.array([0, rows.shape[0]])))
        joined = Stack.concatenate(stacks)
        stack = Stack(joined.X, joined.offsets[[0, -1]], joined.noise, joined.whitened)
        values = np.concatenate([gaussian.mean, *(part.values for part in self._readings)])
        belief = Knowledge.belief(stack, values)
        listed = Experiments(stack, given_parameters=self.pairs, knowledge=belief)
        return OneExperiment.of(listed, self.name)

    @property
    def _readings(self) -> tuple[Evidence, ...]:
        return self.evidence + (() if self.last is None else self.last.evidence)

    @cached_property
    def _loadings(self) -> Matrix:
        return dense(self.loadings) if len(self.pairs) <= SMALL else self.loadings


def flow_prior(prior: object, pairs: tuple[Pair, ...]) -> FlowPrior:
    """The record of a user's prior, on these flows."""
    record: object = unwrap(prior) if isinstance(prior, Experiment) else None
    if not isinstance(record, FlowPrior):
        given = "an experiment of another kind" if record else f"of type {type(prior).__name__}"
        raise InvalidInputError(
            "prior must be network.prior(share), network.prior_from_history() or the posterior "
            f"of an earlier estimate, but is {given}."
        )
    return record.for_pairs(pairs)


def demand_prior(
    network: RoutedNetwork, share: object, origins: object, destinations: object
) -> FlowPrior:
    """Each flow is its volume times 1 + its own error + its origin's + its destination's."""
    shares = np.broadcast_to(_relative_errors(share, network.pairs), len(network.pairs))
    parts = [sparse.csr_array((len(shares), 0))]
    for name, given, ends in (
        ("origins", origins, network.origins),
        ("destinations", destinations, network.destinations),
    ):
        requirement = f"{name} must be a share of zero or more (20% is 0.2)"
        if common := as_number(given, requirement, 0, math.nextafter(math.inf, 0)):
            zones, zone = np.unique(ends, return_inverse=True)
            members = sparse.csr_array(summing_matrix(zone, len(zones)).T)
            parts.append(scale_rows(members, common / shares))
    overall = network.mean_volumes
    means = np.column_stack([network.volumes, overall] if network.periods else [overall])
    sizes = np.maximum(means, LEAST_VOLUME * overall[:, None])
    sizes = np.where(overall[:, None] > 0, sizes, positive_volumes(overall)[:, None])
    loadings = sparse.csr_array(sparse.hstack(parts, format="csr"))
    timetable = Timetable(network.periods)
    return FlowPrior(network.pairs, means, shares[:, None] * sizes, loadings, timetable)


def _relative_errors(share: Any, pairs: Sequence[Pair]) -> Array:
    """Check the `share` of `Network.prior`: one number, a sequence or a mapping."""
    what = "The prior's share"
    is_in_order = is_pandas(share, "Series") and counts_from_zero(share.index)
    if is_by_name(share) and not is_in_order:
        by_pair = dict(share.items())
        try:
            share = [by_pair[pair] for pair in pairs]
        except KeyError as missing:
            raise InvalidInputError(
                f"{what} is missing for the pair {missing.args[0]!r}. Give one for each pair."
            ) from None
    shares = as_numbers(share, what).astype(np.float64)
    if shares.shape not in ((), (len(pairs),)):
        raise InvalidInputError(
            f"{what} must be one number, or one for each of the {len(pairs):,} pairs, but has "
            f"shape {shares.shape}."
        )
    if (wrong := np.flatnonzero(~((shares > 0) & np.isfinite(shares)))).size:
        where = f" for the pair {pairs[wrong[0]]!r}" if shares.ndim else ""
        raise InvalidInputError(
            f"{what} must be a positive number (50% is 0.5), but is "
            f"{shares.flat[wrong[0]]:g}{where}."
        )
    return shares


def history_prior(network: RoutedNetwork, cycle: object) -> FlowPrior:
    """Learn a mean for each place in the cycle, and a covariance, from the network's periods."""
    count = network.period_count()
    length = as_count(cycle, "cycle must be a whole number of periods, from 1 up")
    if count < max(length, 2):
        raise InvalidInputError(
            f"A history needs at least {max(length, 2):,} periods, but this one has {count:,}. "
            "Give more periods or a shorter cycle, or use network.prior(share)."
        )
    calendar = Cycle(network.periods, length)
    places = calendar.columns(network.periods)
    if len(np.unique(places)) < length:
        raise InvalidInputError(
            f"By their labels, the history's periods fill only {len(np.unique(places)):,} of the "
            f"{length:,} places in a cycle. Give more periods or a shorter cycle."
        )
    with single_threaded_blas():
        history = learn(network.volumes, places, network.routing)
    means = np.column_stack([history.means, history.means.mean(axis=1)])
    swings = np.append(history.swings, np.sqrt(np.mean(history.swings**2)))
    scales = np.outer(history.scales, swings)
    return FlowPrior(network.pairs, means, scales, history.loadings, calendar, history.persistence)
