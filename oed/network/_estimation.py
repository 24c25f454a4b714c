"""From a campaign's readings and a prior to the flows, period by period."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import InvalidInputError
from .._frozen import assembled
from .._inference.filtering import carried
from .._inference.gaussian import SMALL, Evidence, Posterior
from .._inference.history import persistence
from .._inference.innovations import Forecast, outliers
from .._inference.nonnegative import nonnegative_mode
from .._linalg import dense
from .._parallel import suitable_threads
from .._scalars import as_count, as_flag
from .._types import Array
from ._calendar import OVERALL
from ._campaign import Campaign
from ._demands import positive_volumes
from ._flow_estimate import FlowEstimate
from ._priors import FlowPrior, LastPeriod, flow_prior
from ._residuals import FlowResiduals
from ._routed import RoutedNetwork
from ._suspects import Findings, warn_of

# Counts that add up to each other make G singular but for the noise, which must survive rounding.
_LEAST_NOISE = 1e-12


class _Period(NamedTuple):
    """One period's estimate, and what was expected before its readings."""

    volumes: Array
    variances: Array
    volumes_before: Array
    variances_before: Array
    innovations: Array
    findings: Findings


def estimate(
    network: RoutedNetwork,
    campaign: Campaign,
    given: object,
    nonnegative: object,
    filter: object,
    reassign: object,
) -> FlowEstimate:
    """Condition the `given` prior on the campaign. The options are those of `Network.estimate`."""
    rounds = as_count(reassign, "reassign must be a number of rounds, from 0 up", least=0)
    if rounds and network.rule.method != "equilibrium":
        raise InvalidInputError(
            "reassign needs routing='equilibrium': other routes do not depend on the volumes."
        )
    options = as_flag(nonnegative, "nonnegative"), as_flag(filter, "filter")
    prior = flow_prior(given, network.pairs)
    columns = _columns(prior, campaign)
    with suitable_threads(int(campaign.is_total.sum())):
        routed = None
        for _ in range(rounds):
            periods, _ = _Estimator(network, campaign, prior, *options).run(columns)
            found = np.mean([np.maximum(period.volumes, 0.0) for period in periods], axis=0)
            # Half steps, or the traffic would swing between two routes from round to round.
            routed = found if routed is None else (routed + found) / 2
            network = network.reassigned(routed)
        estimator = _Estimator(network, campaign, prior, *options)
        periods, posterior = estimator.run(columns)
    warn_of([period.findings for period in periods], campaign, network, estimator.is_seen)

    def table(values: list[Array]) -> Array:
        return np.column_stack(values) if campaign.periods else values[0]

    volumes = table([period.volumes for period in periods])
    before = table([period.volumes_before for period in periods])
    residuals = assembled(
        FlowResiduals,
        labels=_labels(network, campaign),
        periods=campaign.periods,
        counts=table(list(campaign.values.T)),
        before=estimator.rows @ before,
        fitted=estimator.rows @ volumes,
        innovations=table([period.innovations for period in periods]),
        chi_square=sum(period.findings.chi_square for period in periods),
        degrees_of_freedom=sum(period.findings.degrees_of_freedom for period in periods),
    )
    return assembled(
        FlowEstimate,
        volumes=volumes,
        standard_errors=np.sqrt(table([period.variances for period in periods])),
        network=network.with_volumes(np.maximum(volumes, 0.0), campaign.periods),
        posterior=posterior,
        before=before,
        errors_before=np.sqrt(table([period.variances_before for period in periods])),
        residuals=residuals,
    )


def _columns(prior: FlowPrior, campaign: Campaign) -> Array:
    """Readings without periods are further ones of the period that the prior has seen last."""
    if prior.last is None:
        return prior.calendar.columns(campaign.periods)
    if not campaign.periods:
        return np.array([prior.last.column])
    return prior.calendar.columns(campaign.periods, prior.last.column)


def _labels(
    network: RoutedNetwork, campaign: Campaign
) -> tuple[tuple[Hashable, Hashable, Hashable], ...]:
    counts = [(network.links[link], None, None) for link in campaign.links]
    samples = campaign.samples
    sampled = map(samples.name, range(len(samples))) if samples else ()
    return (*counts, *sampled)


class _Estimator:
    """A campaign on fixed routes.

    Attributes:
        is_seen: Whether any flow passes each reading.
    """

    def __init__(
        self,
        network: RoutedNetwork,
        campaign: Campaign,
        prior: FlowPrior,
        nonnegative: bool,
        filter: bool,
    ) -> None:
        self._campaign, self._prior = campaign, prior
        self._is_nonnegative, self._is_filtered = nonnegative, filter
        rows = campaign.rows(network)
        self.is_seen = np.diff(rows.indptr) > 0
        self.rows = dense(rows) if rows.shape[1] <= SMALL else rows
        volumes = positive_volumes(prior.means[:, -1])
        self._count_variances = campaign.count_variances(network, volumes)

    def run(self, columns: Array) -> tuple[list[_Period], FlowPrior]:
        """Each period's estimate, and the posterior."""
        is_timed = self._prior.persistence is not None and bool(self._campaign.periods)
        return self._in_turn(columns) if is_timed or len(columns) > 1 else self._once(columns[0])

    def _once(self, column: int) -> tuple[list[_Period], FlowPrior]:
        """Add the readings to all that the prior knows of one period."""
        prior = self._prior
        last = prior.last or LastPeriod(int(column), 0, ())
        period, new = self._period(0, prior.at(column), last.evidence)
        if prior.last is None and column == OVERALL:
            return [period], replace(prior, evidence=(*prior.evidence, *new))
        return [period], replace(prior, last=last._replace(evidence=(*last.evidence, *new)))

    def _in_turn(self, columns: Array) -> tuple[list[_Period], FlowPrior]:
        """Go through the periods. Earlier readings carry over as far as deviations persist."""
        prior, labels = self._prior, self._campaign.periods
        last, periods = prior.last, []
        lags = prior.calendar.lags((labels[0] if last is None else last.label, *labels))
        if last is not None and not isinstance(last.label, str):
            lags[1:] = prior.calendar.lags(labels)
        correlation = prior.persistence
        if correlation is None and (self._is_filtered or last is not None):
            correlation = self._persistence(columns)
        for time, (column, lag) in enumerate(zip(columns.tolist(), lags, strict=True)):
            usual, earlier = prior.at(column), []
            if last is not None and correlation:
                mean = prior.at(last.column).mean
                earlier = carried(last.evidence, mean, usual, correlation**lag)
            period, new = self._period(time, usual, earlier)
            periods.append(period)
            is_kept = self._is_filtered or time == len(labels) - 1
            last = LastPeriod(column, labels[time], (*earlier, *(new if is_kept else ())))
        if correlation is None:  # for an estimate that carries on from this one
            correlation = persistence(np.column_stack([period.innovations for period in periods]))
        return periods, replace(prior, last=last, persistence=correlation)

    def _persistence(self, columns: Array) -> float:
        """For a prior that has none: that of the readings' own innovations."""
        forecasts = [self._forecast(time, self._prior.at(at)) for time, at in enumerate(columns)]
        return persistence(np.column_stack([forecast.innovations for forecast in forecasts]))

    def _period(
        self, time: int, usual: Posterior, earlier: Sequence[Evidence]
    ) -> tuple[_Period, list[Evidence]]:
        before = usual.given(*earlier) if earlier else usual
        forecast = self._forecast(time, before)
        new = self._evidence(time, forecast.noise, forecast.is_read)
        after = before.given(*new)
        if any(part.is_local for part in new):
            # A sample's variance grows with its volume. The estimate alone would favour low ones.
            volumes = (forecast.means + np.maximum(self.rows @ after.mean, 0.0)) / 2
            noise = self._noise(time, volumes, forecast.variances)
            new = self._evidence(time, noise, forecast.is_read)
            after = before.given(*new)
        period = _Period(
            volumes=nonnegative_mode(after) if self._is_nonnegative else after.mean,
            variances=after.variances(),
            volumes_before=before.mean,
            variances_before=before.variances(),
            innovations=forecast.innovations,
            findings=self._findings(forecast, before, after),
        )
        return period, new

    def _forecast(self, time: int, before: Posterior) -> Forecast:
        means, variances = self.rows @ before.mean, before.variances(self.rows)
        values = np.where(self.is_seen, self._campaign.values[:, time], np.nan)
        return Forecast(values, means, variances, self._noise(time, means, variances))

    def _findings(self, forecast: Forecast, before: Posterior, after: Posterior) -> Findings:
        is_total, suspects = self._campaign.is_total, {}
        totals = np.flatnonzero(forecast.is_read & is_total)
        if totals.size:
            tests = int(is_total.sum()) * self._campaign.values.shape[1]
            found = outliers(*after.last_coupling(len(totals)), tests)
            suspects = {int(totals[place]): distance for place, distance in found.items()}
        chi_square = max(after.chi_square - before.chi_square, 0.0)
        return Findings(chi_square, int(forecast.is_read.sum()), forecast.widening(), suspects)

    def _noise(self, time: int, means: Array, variances: Array) -> Array:
        """Given the volumes that the readings are expected to have, and the variances of those."""
        noise = self._count_variances[:, time]
        if self._campaign.samples is not None:
            noise = np.concatenate([noise, self._campaign.sample_variances(time, means)])
        return np.asarray(np.maximum(noise, _LEAST_NOISE * variances))

    def _evidence(self, time: int, noise: Array, is_read: Array) -> list[Evidence]:
        values, is_total = self._campaign.values[:, time], self._campaign.is_total
        return [
            Evidence.of(self.rows[chosen], values[chosen], noise[chosen], is_local=is_local)
            for chosen, is_local in ((is_read & ~is_total, True), (is_read & is_total, False))
            if chosen.any()
        ]
