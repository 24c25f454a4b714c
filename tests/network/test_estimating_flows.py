"""`Network.estimate`, against the dense formulas and SciPy's nonnegative least squares."""

import itertools
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

import oed
from oed._information.counted_prior import CountedPrior
from oed.network import Network, PacketSampling, RelativeError, station_design

quiet = pytest.mark.filterwarnings("ignore::UserWarning")


def grid(width, height, labels=None, periods=0):
    """From 4 × 4 on, its matrices are kept sparse."""
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(width, height))
    pairs = [(o, d) for o in graph for d in graph if o != d]
    periods = len(labels) if labels else periods
    shape = (len(pairs), periods) if periods else len(pairs)
    volumes = np.random.default_rng(1).lognormal(4, 0.7, shape)
    return Network(graph, dict(zip(pairs, volumes, strict=True)), periods=labels)


def covariance(net, share, origins=0.0, destinations=0.0, volumes=None):
    volumes = net.volumes if volumes is None else volumes
    o, d = np.array(net.pairs).T
    relative = share**2 * np.eye(len(o))
    relative += origins**2 * (o == o[:, None]) + destinations**2 * (d == d[:, None])
    return relative * np.outer(volumes, volumes)


def conditioned(mean, S, A, y, variances):
    G = A @ S @ A.T + np.diag(variances)
    gain = np.linalg.solve(G, A @ S).T
    return mean + gain @ (y - A @ mean), S - gain @ A @ S, G


def nonnegative(mean, P):
    root = np.linalg.inv(np.linalg.cholesky(P))
    return optimize.nnls(root, root @ mean, maxiter=10**5)[0]


def counted(net, spread, step=2, seed=0):
    """A truth, and the rows, values and mapping of its counts on some links."""
    truth = net.volumes * np.random.default_rng(seed).lognormal(0, spread, net.volumes.shape)
    A = net.routing_matrix.toarray()[::step]
    return truth, A, A @ truth, dict(zip(net.links[::step], A @ truth, strict=True))


def sample_rows(net, readings):
    routing, (o, d) = net.routing_matrix.toarray(), np.array(net.pairs).T
    return np.array(
        [
            routing[net.links.index(link)] * (d == to) * (start is None or o == start)
            for link, start, to in readings.labels
        ]
    )


def sampled(net, truth, observe, noise):
    design = oed.Design(net.monitors(observe, noise=noise), "A", prior=net.prior(0.5))
    return design.certify(np.full(len(net.links), 1 / len(net.links))).simulate(truth)


class Constant:
    def variances(self, traffic):
        return 0.5 * traffic.volume / traffic.reading


def test_a_count_that_agrees_with_the_prior_changes_nothing():
    net = Network(nx.path_graph("ABC"), {("A", "B"): 100, ("A", "C"): 300, ("B", "C"): 200})
    flows = net.estimate({("A", "B"): 400}, prior=net.prior(0.2))
    assert flows.volumes == pytest.approx([100, 300, 200])
    total = 20**2 + 60**2 + 20**2
    expected = [20**2 - 20**4 / total, 60**2 - 60**4 / total, 40**2]
    assert flows.standard_errors**2 == pytest.approx(expected)
    assert flows.residuals().chi_square == pytest.approx(0)


@quiet
@pytest.mark.parametrize("size", [(3, 2), (4, 4)])
@pytest.mark.parametrize("zones", [(0, 0), (0.2, 0.1)])
def test_the_formulas(size, zones):
    net = grid(*size)
    _, A, y, counts = counted(net, 0.4)
    prior = net.prior(0.3, origins=zones[0], destinations=zones[1])
    flows = net.estimate(counts, prior=prior, noise=RelativeError(0.02), nonnegative=False)
    mean, P, G = conditioned(net.volumes, covariance(net, 0.3, *zones), A, y, (0.02 * y) ** 2)
    assert flows.volumes == pytest.approx(mean)
    assert flows.standard_errors**2 == pytest.approx(np.diag(P))
    fit, e = flows.residuals(), y - A @ net.volumes
    assert fit.innovations == pytest.approx(e / np.sqrt(np.diag(G)))
    assert fit.chi_square == pytest.approx(e @ np.linalg.solve(G, e))
    assert fit.degrees_of_freedom == len(y)
    assert fit.geh == pytest.approx(np.sqrt(2 * (A @ mean - y) ** 2 / (A @ mean + y)))

    design = oed.Design(net.monitors("total"), "A", prior=flows.posterior, total=None)
    assert design.value(np.zeros(len(net.links))) == pytest.approx(np.trace(P))


@quiet
@pytest.mark.parametrize("size", [(3, 2), (4, 4)])
@pytest.mark.parametrize("observe", ["od", "destination"])
def test_samples_beside_counts(size, observe):
    net = grid(*size)
    truth, A, y, counts = counted(net, 0.4)
    samples = sampled(net, truth, observe, Constant())
    flows = net.estimate(
        counts, prior=net.prior(0.3, origins=0.2), samples=samples, nonnegative=False
    )
    A, values = np.vstack([A, sample_rows(net, samples)]), np.r_[y, samples.volumes]
    variances = np.r_[(0.05 * y) ** 2, np.full(len(samples), 0.5 * len(net.links))]
    mean, P, G = conditioned(net.volumes, covariance(net, 0.3, 0.2), A, values, variances)
    assert flows.volumes == pytest.approx(mean)
    assert flows.standard_errors**2 == pytest.approx(np.diag(P))
    e = values - A @ net.volumes
    assert flows.residuals().chi_square == pytest.approx(e @ np.linalg.solve(G, e))


@quiet
@pytest.mark.parametrize(("size", "zones"), [((3, 2), 0), ((4, 4), 0), ((4, 4), 0.3)])
@pytest.mark.parametrize(
    ("limit", "value"), [("_LARGEST_PRODUCT", 0), ("_LARGEST_PRODUCT", 10**9), ("_PATIENCE", -1)]
)
def test_nonnegative_flows(size, zones, limit, value, monkeypatch):
    """By new posteriors, by columns of the covariance, and from inside."""
    monkeypatch.setattr(f"oed._inference.nonnegative.{limit}", value)
    net = grid(*size)
    _, A, y, _ = counted(net, 1.5, step=1)
    y[::5] /= 20
    counts = dict(zip(net.links, y, strict=True))
    flows = net.estimate(counts, prior=net.prior(1.0, origins=zones))
    mean, P, _ = conditioned(net.volumes, covariance(net, 1.0, zones), A, y, (0.05 * y) ** 2)
    expected = nonnegative(mean, (P + P.T) / 2)
    assert np.count_nonzero(expected == 0) >= 5
    assert flows.volumes == pytest.approx(expected, rel=1e-5, abs=1e-3)
    # Flows of zero must not stop the next plan.
    assert station_design(flows.network, 1, prior=flows.posterior).value(np.ones(len(y))) > 0
    assert flows.network.monitors(noise=PacketSampling(0.1))
    assert np.all(flows.network.prior(0.5).covariance > 0)


@quiet
def test_two_campaigns_are_one():
    net = grid(4, 4)
    *_, counts = counted(net, 1.0, step=1)
    first, second = ({link: counts[link] for link in net.links[k::2]} for k in (0, 1))
    prior = net.prior(1.0, destinations=0.2)
    before = net.estimate(first, prior=prior)
    after = before.network.estimate(second, prior=before.posterior)
    both = net.estimate(counts, prior=prior)
    assert after.volumes == pytest.approx(both.volumes, abs=1e-4)
    assert after.standard_errors == pytest.approx(both.standard_errors)
    chi_square = before.residuals().chi_square + after.residuals().chi_square
    assert chi_square == pytest.approx(both.residuals().chi_square)


@quiet
def test_periods_and_gaps():
    net = grid(3, 2, periods=3)
    _, A, y, counts = counted(net, 0.3)
    counts[net.links[0]][1] = np.nan
    for series in counts.values():
        series[2] = np.nan
    flows = net.estimate(counts, prior=net.prior(0.3), nonnegative=False)
    for period, read in enumerate([slice(None), slice(1, None), slice(0)]):
        mean, values = net.volumes[:, period], y[read, period]
        S = covariance(net, 0.3, volumes=mean)
        expected = conditioned(mean, S, A[read], values, (0.05 * values) ** 2)[0]
        assert flows.volumes[:, period] == pytest.approx(expected)
    assert len(flows.residuals().to_frame()) == 2 * len(y) - 1
    frame = flows.to_frame().set_index(["period", "origin", "destination"])
    assert frame.volume[(1, *net.pairs[4])] == flows.volumes[4, 1]


@quiet
@pytest.mark.parametrize(("size", "observe"), [((3, 2), "destination"), ((4, 4), None)])
def test_the_filter_is_kalmans(size, observe):
    history = grid(*size, periods=12)
    smooth = history.volumes.cumsum(axis=1) / np.arange(1, 13)
    graph = nx.Graph(history.links)
    net = Network(graph, dict(zip(history.pairs, smooth, strict=True)))
    prior = net.prior_from_history()
    S, phi = prior.covariance, oed._stored.unwrap(prior).persistence
    assert 0.3 < phi < 1
    truth, A, y, counts = counted(net, 0.2)
    counts[net.links[0]][3] = y[0, 3] = np.nan
    variances, samples = (0.05 * y) ** 2, None
    if observe:
        samples = sampled(net, truth, observe, Constant())
        A, y = np.vstack([A, sample_rows(net, samples)]), np.vstack([y, samples.volumes])
        variances = np.vstack([variances, np.full(samples.volumes.shape, 0.5 * len(net.links))])
    flows = net.estimate(counts, prior=prior, samples=samples, filter=True, nonnegative=False)

    usual = flows.to_frame().prior[: len(net.pairs)].to_numpy()
    mean, P = usual, S
    for t in range(12):
        read = ~np.isnan(y[:, t])
        mean, P, _ = conditioned(mean, P, A[read], y[read, t], variances[read, t])
        assert flows.volumes[:, t] == pytest.approx(mean)
        assert flows.standard_errors[:, t] ** 2 == pytest.approx(np.diag(P))
        mean, P = usual + phi * (mean - usual), phi**2 * P + (1 - phi**2) * S


@quiet
def test_a_posterior_carries_the_filter_and_the_cycle_on():
    net = grid(3, 2, periods=12)
    prior = net.prior_from_history(cycle=3)
    *_, counts = counted(net, 0.2)
    whole = net.estimate(counts, prior=prior, filter=True)
    first = net.estimate({k: v[:5] for k, v in counts.items()}, prior=prior, filter=True)
    posterior = pickle.loads(pickle.dumps(first.posterior))
    rest = net.estimate({k: v[5:] for k, v in counts.items()}, prior=posterior, filter=True)
    assert rest.volumes == pytest.approx(whole.volumes[:, 5:])
    assert rest.standard_errors == pytest.approx(whole.standard_errors[:, 5:])


@pytest.mark.parametrize("size", [(3, 2), (4, 4)])
def test_very_precise_samples_keep_their_digits(size):
    """Every packet is read, so the readings are some 10⁹ times as precise as the prior."""
    net = grid(*size)
    truth, *_ = counted(net, 0.3)
    samples = sampled(net, truth, "destination", PacketSampling(1.0, packets_per_unit=1e9))
    flows = net.estimate(None, prior=net.prior(0.3, origins=0.1), samples=samples)
    A, root = sample_rows(net, samples), np.linalg.cholesky(covariance(net, 0.3, 0.1))
    weights = np.sqrt(1e9 / len(net.links) / samples.volumes)
    rows = np.vstack([weights[:, None] * A @ root, np.eye(len(truth))])
    values = np.r_[weights * (samples.volumes - A @ net.volumes), np.zeros(len(truth))]
    expected = net.volumes + root @ np.linalg.lstsq(rows, values, rcond=None)[0]
    assert np.all(abs(flows.volumes - expected) < 0.01 * flows.standard_errors)


def test_sampled_packets_give_honest_standard_errors():
    """Many readings are of no packet at all."""
    net = grid(3, 2)
    truths = net.volumes[:, None] * np.random.default_rng(5).gamma(9, 1 / 9, (30, 150))
    samples = sampled(net, truths, "od", PacketSampling(0.5))
    assert np.mean(samples.volumes == 0) > 0.2
    flows = net.estimate(None, prior=net.prior(1 / 3), samples=samples)
    assert flows.score(truths)["coverage"] == pytest.approx(0.95, abs=0.015)
    assert flows.volumes.sum() == pytest.approx(truths.sum(), rel=0.015)


def test_a_plans_own_totals_serve_as_counts():
    net = grid(3, 2)
    prior = net.prior(0.3)
    readings = station_design(net, 3, prior=prior).solve().simulate(counted(net, 0.2)[0])
    counts = {link: y for (link, _, _), y in zip(readings.labels, readings.volumes, strict=True)}
    expected = net.estimate(counts, prior=prior).volumes
    assert net.estimate(readings, prior=prior).volumes == pytest.approx(expected)


@quiet
@pytest.mark.parametrize("criterion", ["A", "D"])
@pytest.mark.parametrize("at", ["links", "nodes"])
def test_a_large_posterior_plans_without_a_dense_root(criterion, at, monkeypatch):
    monkeypatch.setattr("oed._information.measurements._LARGEST_ROOT", 10)
    made = []
    covariance_of = CountedPrior.covariance
    monkeypatch.setattr(CountedPrior, "covariance", lambda p: made.append(p) or covariance_of(p))
    net = grid(4, 4)
    _, A, y, counts = counted(net, 0.3, step=7)
    flows = net.estimate(counts, prior=net.prior(0.5))
    options = {"prior": flows.posterior, "criterion": criterion, "at": at}
    design = station_design(net, 2, **options)
    solution = design.solve()
    assert made

    P = conditioned(net.volumes, covariance(net, 0.5), A, y, (0.05 * y) ** 2)[1]
    rows = [site.X.toarray() / np.sqrt(site.covariance)[:, None] for site in design.candidates]
    values = []
    for pair in itertools.combinations(rows, 2):
        X = np.vstack(pair)
        product = X @ P
        G = np.eye(len(X)) + product @ X.T
        trace = np.sum(product * np.linalg.solve(G, product))
        values.append(-trace if criterion == "A" else -np.linalg.slogdet(G)[1])
    best = np.trace(P) + min(values)
    if criterion == "D":
        best = np.exp((np.linalg.slogdet(P)[1] + min(values)) / len(P))
    assert solution.value == pytest.approx(best)
    assert solution.lower_bound <= best * (1 + 1e-9)
    if criterion == "A":
        counted_prior = made[0]
        K = counted_prior._root.power(-1) @ sparse.diags_array(0.5 * net.volumes)
        least = np.linalg.eigvalsh(P)[:-2].sum()
        assert 0.8 * least < counted_prior.least_remainder(K, 2) <= least


def test_counts_and_samples_are_matched_by_their_periods():
    net = grid(3, 2, ["mon", "wed"])
    prior, samples = net.prior(0.3), sampled(net, net, "destination", PacketSampling(0.5))
    load = net.loads[0].mean()

    def estimated(*days, **options):
        return net.estimate(pd.DataFrame({net.links[0]: load}, days), prior=prior, **options)

    flows = estimated("wed", "tue", "mon", samples=samples)
    both = estimated("mon", "wed", samples=samples).volumes
    assert flows.volumes[:, [2, 0]] == pytest.approx(both)
    assert flows.volumes[:, [1]] == pytest.approx(estimated("tue").volumes)
    assert estimated("wed", samples=samples).volumes[:, 1] == pytest.approx(both[:, 1])
    with pytest.raises(oed.InvalidInputError, match="'tue', and only the samples have 'wed'"):
        estimated("mon", "tue", samples=samples)


def test_counts_that_repeat_each_other_keep_their_noise_at_any_scale():
    """Beside a prior variance of 2.5e21, a count's own variance of 1 is lost in rounding."""
    net = Network(nx.path_graph(4), {(0, 3): 1e11})
    counts = dict.fromkeys([(0, 1), (1, 2), (2, 3)], 1.2e11)
    flows = net.estimate(counts, prior=net.prior(0.5), noise=None)
    assert flows.volumes == pytest.approx([1.2e11])
    assert 0 < flows.standard_errors[0] < 1e-6 * 1.2e11
