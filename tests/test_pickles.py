"""What any release has pickled loads whole, and today's pickles name nothing private."""

import gzip
import io
import pickle
import pickletools
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import stored_objects
from numpy.testing import assert_allclose

import oed

RELEASES = ["0.1.0", "0.2.0", "0.3.0", "today"]

# det M = 4/27 with a third at each of −1, 0 and 1.
BEST_D = (27 / 4) ** (1 / 3)
CLOSED_FORMS = {
    "list": BEST_D,
    "runs": BEST_D / 6,
    "slope": 1.0,
    "moments": 8.0,
    "formula": 3.0,
    "region": BEST_D,
    "average": 32 / 15,
    "made": BEST_D / 3,
    "priced": 2.0,  # a quarter at each end: det M = 1/8
    "blocks": BEST_D / 6,
    "conditional": 3.0,  # a third each at off, and at the flows 1 and 2: det M = 1/27
    "sparse blend": 9.0,
    "strata": (6 * 6 * 2) ** 0.25 / 16,  # M = diag(16/6, 16/6, 16/2, 16)
    "second stage": 1 / 8,
    "matrices": 2.0,
}


@cache
def pickled(release):
    if release == "today":
        return pickle.dumps(stored_objects.everything(), protocol=4)
    return gzip.decompress((Path(__file__).parent / f"stored/{release}.pickle.gz").read_bytes())


@cache
def loaded(release):
    """Stored again by today's code, as a user who goes on working would."""
    return pickle.loads(pickle.dumps(pickle.loads(pickled(release))))


@pytest.mark.parametrize("release", RELEASES)
def test_solutions_keep_their_results_and_their_designs_solve_again(release):
    stored = loaded(release)
    for name, solution in stored["solutions"].items():
        assert solution.value == pytest.approx(CLOSED_FORMS.get(name, solution.value), 1e-5), name
        assert solution.design.value(solution.weights) == pytest.approx(solution.value), name
        assert solution.design.solve().value == pytest.approx(solution.value, 1e-5), name
        assert stored["designs"][name].solve().value == pytest.approx(solution.value, 1e-5), name
        assert len(solution.to_frame()) == len(solution.support)
        assert solution.status in str(solution)
        assert not solution.weights.flags.writeable
    assert stored["solutions"]["list"].design is stored["designs"]["list"]
    assert stored["solutions"]["ar1"].by_period().sum() == pytest.approx(1)
    assert "link" in str(stored["solutions"]["network"])
    errors = stored["solutions"]["runs"].report().standard_errors
    assert_allclose(errors**2, [1 / 2, 1 / 4, 3 / 4])


@pytest.mark.parametrize("release", RELEASES)
def test_the_objects_of_the_first_release(release):
    listed, others = loaded(release)["designs"]["list"], loaded(release)["others"]
    assert others["experiment"].name == "pair"
    assert_allclose(others["experiment"].covariance, [[2, 1], [1, 2]])
    assert len(others["network"].monitors()) == 10
    for constraint in (others["weights"].loc["a"] <= 0.25, others["constraint"]):
        assert listed.subject_to(constraint).solve().weights[0] == pytest.approx(0.25, abs=1e-5)
    assert listed.subject_to(others["sum"] <= 0.2).solve().weights[:2].sum() <= 0.2 + 1e-9
    assert others["compiled"].program.c.size == listed.compile().program.c.size
    assert others["comparison"]["newton"].solution.value == pytest.approx(BEST_D)
    assert_allclose(others["estimate"].values, [2, 2, 1])
    assert others["solver"].max_iterations == 7


@pytest.mark.parametrize("release", RELEASES[1:])
def test_models_give_their_rows_at_other_points(release):
    designs, others = loaded(release)["designs"], loaded(release)["others"]
    assert_allclose(designs["region"].candidates.at({"x": [0.5]})[0].X, [[1, 0.5, 0.25]])
    assert_allclose(designs["curve"].candidates.at({"x": [2.0]})[0].X, [[1 / 2, -1 / 8]])
    assert_allclose(others["noisy"].at({"x": [0.5]})[0].covariance, [2.5])
    assert designs["curve"].candidates.region.grid(11)["x"].max() == 8
    assert others["region"].grid(3).to_numpy().tolist() == [[0, 1], [0.5, 0.5], [1, 0]]
    with pytest.raises(oed.InvalidInputError, match="a pickle could not hold"):
        others["lambda"].at({"x": [0.5]})


@pytest.mark.parametrize("release", RELEASES[1:])
def test_constraints_and_reports_of_the_second_release(release):
    designs, solutions, others = loaded(release).values()
    spent = stored_objects.price @ others["spending"]
    for constraint in (others["budget"], others["total"] <= 2, spent <= 1.5):
        assert designs["region"].subject_to(constraint).solve().value == pytest.approx(2, 1e-5)
    limited = designs["slope"].subject_to(others["efficiency"] >= 0.9).solve()
    assert limited.value == pytest.approx(solutions["limited"].value, 1e-5)
    assert solutions["limited"].scenarios["limit 1"].efficiency == pytest.approx(0.9, 1e-5)

    assert_allclose(others["report"].prediction_variance({"x": [0, 1]}), [1, 0.5])
    assert others["report"].efficiencies["G"] == pytest.approx(3 / 4, 1e-4)
    judged = others["judged"]
    assert judged.efficiency_bound == pytest.approx(0.25, 1e-4)
    assert judged.design.certify(judged.to_frame()).efficiency_bound == pytest.approx(0.25, 1e-4)
    assert sorted(solutions["blocks"].run_sheet()["block"]) == ["am"] * 3 + ["pm"] * 3
    assert (solutions["split"].run_sheet().groupby("block")["oven"].nunique() == 1).all()
    assert solutions["split"].report().degrees_of_freedom.tolist() == [2, 3, 2]

    scenarios = others["scenarios"]
    assert [row.share for row in scenarios] == pytest.approx([0.5, 0.5], abs=1e-3)
    assert scenarios.worst.efficiency == pytest.approx(1 / scenarios.solution.value, 1e-5)
    assert designs["bayesian"].probabilities.tolist() == [0.25, 0.75]
    assert list(solutions["compound"].scenarios.to_frame().index) == [0, 1]
    assert others["trade-off"].to_frame().shape == (2, 2)

    assert others["stations"].existing == (("A", "B"),)
    assert others["stations"].error_after == pytest.approx(others["error curve"].errors[1])
    assert len(others["stations"].curve().to_frame()) == len(others["error curve"].to_frame())
    assert len(others["failures"]["A", "B"].links) == 6
    assert others["noise"][1].share == 0.1


@pytest.mark.parametrize("release", RELEASES[2:])
def test_fits_and_flows_of_the_third_release(release):
    designs, solutions, others = loaded(release).values()
    assert_allclose(others["fit"].values, [4, 2])
    assert_allclose(others["fit"].covariance, np.eye(2) / 2, atol=1e-12)
    assert solutions["second stage"].run_sheet().index.tolist() == [5, 6, 7, 8]
    assert solutions["second stage"].report().sigma == pytest.approx(2**0.5)
    assert designs["second stage"].enough(standard_error=0.25).counts.sum() == 28
    assert solutions["strata"].report().degrees_of_freedom == pytest.approx([2, 2, 3, 7])
    assert others["f-tests"].factors.loc["g", ["df", "error_df", "effect"]].tolist() == [2, 9, 2]
    assert others["study"]["c", "newton"].value == pytest.approx(1, 1e-5)
    assert others["history"][-1].value == pytest.approx(BEST_D)

    # The prior and the count both have a standard deviation of 25.
    flows, count = others["flows"], {("A", "B"): 125}
    assert (*flows.volumes, *flows.standard_errors) == pytest.approx((112.5, 25 / 2**0.5))
    assert str(others["residuals"]) == str(flows.residuals())
    net, noise = others["flows"].network, oed.network.RelativeError(0.2)
    for prior, volume in (("by zone", 112.5), ("posterior", 350 / 3)):
        assert net.estimate(count, prior=others[prior], noise=noise).volumes == pytest.approx(
            [volume]
        )
    learnt = net.estimate({("A", "B"): 100}, prior=others["learnt"])
    assert learnt.volumes == pytest.approx([100])
    sampled = net.estimate(None, prior=net.prior(10), samples=others["readings"])
    assert abs(sampled.volumes[0] - 100) < 4 * sampled.standard_errors[0] < 30


def private_names(data):
    """Those of classes, functions and attributes, also in pickles within the pickle."""
    found = []

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            if module.split(".")[0] in ("oed", "oed_backends"):
                __import__(module)
                if name not in getattr(sys.modules[module], "__all__", ()) or "._" in module:
                    found.append(f"{module}.{name}")
            return super().find_class(module, name)

        def persistent_load(self, key):
            return key

    Watcher(io.BytesIO(data)).load()
    for _, argument, _ in pickletools.genops(data):
        if isinstance(argument, bytes) and argument[:1] == b"\x80" and argument[-1:] == b".":
            found += private_names(argument)
    return found


def private_keys(state):
    if isinstance(state, dict):
        own = [key for key in state if isinstance(key, str) and key.startswith("_")]
        return own + private_keys(list(state.values()))
    if isinstance(state, list | tuple):
        return [key for part in state for key in private_keys(part)]
    return private_keys(state.__reduce_ex__(4)[1:3]) if type(state).__module__[:3] == "oed" else []


def test_the_scan_finds_private_names_in_nested_pickles():
    assert "oed._model.nonlinear.points.Form" in private_names(pickled("0.2.0"))


def test_new_pickles_name_nothing_private():
    import oed_backends

    assert private_names(pickled("today")) == []
    assert private_names(pickle.dumps(oed_backends.SCS(max_iters=5))) == []
    assert private_keys(loaded("today")) == []


def test_pickles_hold_no_caches():
    rows = oed.Candidates.from_rows(np.random.default_rng(0).normal(size=(200, 3)))
    design = oed.Design(rows, "A")
    before = pickle.dumps(design)
    str(design.solve().report(runs=9))
    assert pickle.dumps(design) == before


def test_a_part_that_cannot_be_loaded_says_so(monkeypatch):
    data = pickle.dumps(loaded("today")["designs"]["curve"].candidates)
    monkeypatch.delattr(stored_objects, "growth")
    for stored in (data, pickled("0.2.0")):
        with pytest.warns(UserWarning, match=r"The mean .* could not be loaded.*'growth'"):
            pickle.loads(stored)


def test_a_pickle_of_a_later_release_is_refused():
    state = oed.Blocks([2, 2]).__getstate__() | {"format": 1000}
    with pytest.raises(pickle.UnpicklingError, match="later version of oed"):
        oed.Blocks([1]).__setstate__(state)
