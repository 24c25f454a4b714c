"""The guards of a bound, and the heuristics that a right answer needs. Each fails without one."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oed
from oed import Candidates, Design, Region
from oed._design.search_space import search_space
from oed._objective import PROVED, Outcome, Proof, Step, Term
from oed._regions.bernstein import Bernstein
from oed._regions.landing import landed
from oed._regions.quadrature import mean_square
from oed._regions.starting_points import discretisation
from oed._solvers.continuum import pricing, whole_runs
from oed._solvers.continuum.grouping import EASY, Grouping
from oed._solvers.continuum.refinement import Support
from oed._solvers.interior_point import follow_path
from oed._stored import unwrap

formula = Candidates.from_formula
UNIT, LINE = {"x": (0, 1)}, Region({"x": (-1, 1)})
CUBIC = "x + I(x**2) + I(x**3)"
_X = np.vander([-1, -(0.2**0.5), 0.2**0.5, 1])
BEST_CUBIC = np.linalg.det(_X.T @ _X / 4) ** -0.25


@pytest.fixture
def short_searches(monkeypatch):
    monkeypatch.setattr(whole_runs, "_SEARCH", whole_runs._SEARCH / 30)


def hill(points):
    return 1 - (points[:, 0] - 0.3) ** 2


def blend(count, most):
    parts = [f"x{i}" for i in range(count)]
    where = [" + ".join(parts) + " == 1", f"nonzero({', '.join(parts)}) <= {most}"]
    return Region(dict.fromkeys(parts, (0, 1)), where=where)


def test_a_proof_allows_for_errors_in_the_values():
    prover = Bernstein(unwrap(Region(UNIT)), 2)
    assert 1 <= prover(lambda points: hill(points) * (1 - 1e-6), 0.0, 1e-12, 1e-6).bound < 1.00001


def test_a_proof_that_runs_out_of_work_still_holds(monkeypatch):
    monkeypatch.setattr("oed._regions.bernstein._MOST_WORK", 0)
    ceiling = Bernstein(unwrap(Region(UNIT)), 2)(hill, 0.0, 1e-9, 0.0)
    assert ceiling.height < 1 <= ceiling.bound


def test_a_proof_offers_no_forbidden_point():
    region = unwrap(Region(UNIT, where=lambda point: not 0.2 < point["x"] < 0.4))
    ceiling = Bernstein(region, 2)(hill, 0.0, 1e-9, 0.0)
    assert len(region.allowed(ceiling.point[None])) == 1
    assert ceiling.bound >= 0.99


def test_a_better_design_voids_an_earlier_search(monkeypatch):
    """The first search is blind, and so claims that the starting points are best."""
    calls = []

    def peaks(space, score, known, *rest, real=pricing.peaks):
        calls.append(1)
        return (known, score(known), True) if len(calls) == 1 else real(space, score, known, *rest)

    def two_rounds(task, pricer, accuracy):
        pricer.price(follow_path(task.part(pricer.master, accuracy)))
        pricer._take(np.array([[0], [0.28], [0.72], [1.0]]))  # better, but not the best
        pricer.price(follow_path(task.part(pricer.master, accuracy)))
        return pricer.outcome()

    monkeypatch.setattr(pricing, "peaks", peaks)
    monkeypatch.setattr(pricing, "generate_columns", two_rounds)
    monkeypatch.setattr(pricing, "refined", lambda *_: None)
    monkeypatch.setattr("oed._regions.bernstein._LARGEST_BASIS", 0)
    with warnings.catch_warnings(action="ignore"):
        found = Design(formula(CUBIC, LINE), "D").solve()
    assert found.lower_bound <= BEST_CUBIC < found.value


def test_a_climb_that_stopped_early_gives_no_bound(monkeypatch):
    monkeypatch.setattr(pricing, "peaks", lambda _, score, x, *__: (x, score(x), False))
    monkeypatch.setattr("oed._regions.bernstein._LARGEST_BASIS", 0)
    with pytest.warns(oed.ConvergenceWarning):
        assert Design(formula(CUBIC, LINE), "D").solve().lower_bound <= BEST_CUBIC


def test_a_search_that_is_cut_short_still_gets_a_proof(monkeypatch):
    monkeypatch.setattr("oed._solvers.column_generation.loop._MOST_ROUNDS", 1)
    with pytest.warns(oed.ConvergenceWarning):
        found = Design(formula(CUBIC, LINE), "D").solve()
    assert found.bound_source == "certificate"
    assert 0.9 * BEST_CUBIC < found.lower_bound <= BEST_CUBIC


def test_a_bound_allows_for_the_rounding_of_the_objective(monkeypatch):
    monkeypatch.setattr(pricing.SpacePricer, "proof", lambda _: Proof(1.0))
    monkeypatch.setattr(Term, "rounding", property(lambda _: 0.01, lambda *_: None), raising=False)
    with warnings.catch_warnings(action="ignore"):
        assert Design(formula("x + I(x**2)", LINE), "D").solve().lower_bound <= 0.99


@pytest.mark.parametrize("total", [1.0, 4])
def test_the_history_of_g_claims_no_value_from_a_few_points(total, short_searches):
    model = formula("x + I(x**2)", LINE)
    prior = model.at({"x": [-1] * 9 + [1] * 5 + [0.7]})
    found = Design(model, "G", prior=prior, total=total, integer=total > 1).solve(tol=1e-3)
    assert min(step.value for step in found.history) >= found.value * (1 - 1e-9)


def test_a_bound_on_listed_points_is_not_reported_for_the_region(monkeypatch, short_searches):
    def search_only(task, shares, proof, real=whole_runs.search_only):
        task.report(Step.of(Outcome(shares, "exact", proof=Proof(9.0, PROVED)), 9.0))
        return real(task, shares, proof)

    monkeypatch.setattr(whole_runs, "search_only", search_only)
    found = Design(formula(CUBIC, LINE), "D", total=5, integer=True).solve()
    assert max(step.lower_bound for step in found.history) <= BEST_CUBIC / 5


def test_a_criterion_that_looks_at_all_the_candidates_is_refused():
    class MeanScore(oed.Criterion):
        def value(self, information):
            return information.scores(information.inverse).mean()

        def derivatives(self, information):
            return oed.AOptimal().derivatives(information)

    with pytest.raises(oed.InvalidInputError, match="depends on the list of candidates"):
        Design(formula("x + I(x**2)", LINE), MeanScore()).solve()


def test_replicates_are_not_made_at_the_cost_of_a_whole_plot():
    model = unwrap(formula("w + x", Region({"w": (0, 1), **UNIT})))
    runs = np.array([[0.124, 0], [0.124, 1], [0.128, 0], [0.128, 0.5]])
    search = SimpleNamespace(best=runs, is_proved=False, level=lambda _: 0.0)
    grouping = Grouping(np.array([[0], [0], [1], [1]]), np.array([0, EASY]))
    tidy = whole_runs._tidied(model, search_space([model]), grouping, search)
    assert grouping.holds(tidy)


def test_staggered_strata_keep_their_settings_across_pieces(short_searches):
    region = Region(
        {"g": ["p", "q"], "w": (0, 1), **UNIT}, where="w == 0 if g == 'p' else w >= 0.5"
    )
    strata = [oed.Blocks([4] * 4, 1, ["g"], name="day"), oed.Blocks([2, 4, 4, 2, 4], 1, ["w"])]
    sheet = Design(formula("g + x", region), "D", blocks=strata, integer=True).solve().run_sheet()
    assert sheet.groupby("day")["g"].nunique().max() == 1
    assert sheet.groupby("block")["w"].nunique().max() == 1


def test_the_integral_finds_a_peak_that_only_a_known_point_shows():
    def rows(points):
        peak = np.exp(-(((points - 0.4) / 2e-5) ** 2) / 2)
        return np.stack([peak, np.ones(peak.shape)], axis=2)

    root, _ = mean_square(unwrap(Region(UNIT)), rows, None, np.linspace(0, 1, 11)[:, None])
    assert root[:, 0] @ root[:, 0] == pytest.approx(2e-5 * np.pi**0.5, rel=1e-4)


def test_points_stay_apart_if_merging_loses_the_target(monkeypatch):
    def spoilt(task, continuum, given, *_):
        return Support(given.points[:1], np.ones(1), given.log)

    monkeypatch.setattr(pricing, "refined", spoilt)
    assert Design(formula("x + I(x**2)", LINE), "A").solve().value == pytest.approx(8)


def test_the_best_place_to_predict_at_one_point_is_that_point():
    model = formula("a * b + I(a**2) + I(b**2)", Region({"a": (-1, 1), "b": (-1, 1)}))
    for a, b in [(0.02, 0.81), (-0.16, 0.09)]:
        found = Design(model, oed.COptimal([1, a, b, a * a, b * b, a * b])).solve()
        assert_allclose(found.to_frame()[["a", "b"]], [[a, b]], atol=1e-7)


def test_peaks_that_are_close_to_an_end_and_to_each_other_stay_apart():
    def decay(point, t):
        return t[0] * np.exp(-t[1] * point["x"])

    model = Candidates.from_model(decay, Region({"x": (0, 1e6)}), [1, 0.5], vectorized=True)
    assert_allclose(Design(model, "D").solve().to_frame()["x"], [0, 2], atol=1e-3)


def test_a_limit_that_no_starting_point_meets():
    model = formula(CUBIC, LINE)
    limited = Design(model, "A").subject_to(Design(model, "D").efficiency >= 0.9999)
    table = limited.solve(tol=1e-3).to_frame()
    X = np.vander(table["x"], 4)
    assert np.linalg.det(X.T * table["weight"].to_numpy() @ X) ** -0.25 <= BEST_CUBIC / 0.99989


def test_a_slab_has_an_inside():
    slab = Region(dict.fromkeys("abc", (0, 1)), where="1.41 <= a + b + c <= 1.42")
    sums = discretisation(unwrap(slab)).sum(axis=1)
    assert ((sums > 1.411) & (sums < 1.419)).any()


def test_every_pair_of_many_parts_is_among_the_first_points():
    used = discretisation(unwrap(blend(40, 2))) > 0
    assert (used.T @ used).all()


def test_a_change_of_level_may_force_another():
    factors = {"g": ["p", "q"], "k": [0, 1], "x": (0, 1)}
    region = unwrap(Region(factors, where=["k == 0 if g == 'p'", "x == 0 if k == 0"]))
    assert landed(region.rules, np.array([[0.0, 1.0, 0.7]])).tolist() == [[0, 0, 0]]


def test_a_blend_of_few_parts_moves_along_the_lines_that_are_open_to_it():
    space = search_space([unwrap(formula("0 + x0 + x1", blend(16, 2)))])
    moved = space.nearby(np.eye(16)[None, :1], np.array([0.1]))
    assert moved.allowed.size < 2 * len(space.directions) / 2
    assert moved.allowed.sum() == 15


def test_the_corners_of_a_cross_that_a_function_leaves():
    def solved(where):
        region = Region({"a": (-1, 3), "b": (-1, 4), "c": (0, 1)}, where=where)
        return Design(formula("a + b + c + I(a**2) + I(b**2)", region), "A").solve(tol=1e-4)

    with pytest.warns(UserWarning, match="no volume"):
        searched = solved(lambda point: point["a"] == 0 or point["b"] == 0)
    assert searched.lower_bound <= solved("nonzero(a, b) <= 1").value


def test_very_many_runs_are_rounded_from_the_weights():
    found = Design(formula(CUBIC, LINE), "D", total=40_000, integer=True)
    with pytest.warns(UserWarning, match="start is not used"):
        solution = found.solve(start={"x": [-1, -0.5, 0.5, 1]}, tol=1e-3)
    assert solution.value == pytest.approx(BEST_CUBIC / 40_000, rel=1e-3)


def test_many_factors_that_are_not_centred_get_a_tight_bound(short_searches):
    names = [f"x{i}" for i in range(31)]
    model = formula(" + ".join(names), Region(dict.fromkeys(names, (1, 64))))
    found = Design(model, "A", total=40, integer=True).solve()
    # The optimum is no worse than the best weights on raising one factor at a time.
    X = np.column_stack([np.ones(32), 1 + 63 * np.eye(32, 31)])
    one_at_a_time = np.linalg.norm(np.linalg.inv(X), axis=0).sum() ** 2 / 40
    assert 0.85 * found.value < found.lower_bound <= one_at_a_time  # the short search varies


def test_runs_at_one_peak_are_exact_replicates():
    model = unwrap(formula("x", Region(UNIT)))
    runs = np.array([[0.12499999], [0.12500001]])  # which two digits would pull apart
    search = SimpleNamespace(best=runs, is_proved=False, level=lambda _: 0.0)
    grouping = Grouping(np.zeros((2, 0), int), np.array([EASY]))
    assert np.ptp(whole_runs._tidied(model, search_space([model]), grouping, search)) == 0


def test_the_search_starts_close_to_the_ends_of_a_range():
    rows = unwrap(formula("np.sqrt(x)", Region(UNIT))).region_rows
    assert np.sort(rows.fine_points[:, 0])[1] < 1e-5


def test_a_design_of_few_runs_is_finished_without_any_time():
    names = [f"x{i}" for i in range(12)]
    model = formula(" + ".join(names), Region({name: ["p", "q", "r"] for name in names}))
    with warnings.catch_warnings(action="ignore"):
        assert Design(model, "D", total=25, integer=True).solve(time_limit=0).value < np.inf


def test_a_quadratic_in_eight_factors_has_a_bound_of_four_fifths_of_its_optimum(short_searches):
    names = [f"x{i}" for i in range(8)]
    squares = " + ".join(f"I({name}**2)" for name in names)
    model = formula(f"({' + '.join(names)})**2 + {squares}", Region(dict.fromkeys(names, (-1, 1))))
    found = Design(model, "D", total=45, integer=True).solve()
    # On {-1, 0, 1} a symmetric design has only the moments u = E x² and v = E x²y².
    u, v = np.meshgrid(np.linspace(0.85, 0.95, 401), np.linspace(0.73, 0.849, 401))
    last = np.maximum(u + 7 * v - 8 * u * u, 1e-9)
    best = (u**8 * v**28 * (u - v) ** 7 * last).max() ** (-1 / 45) / 45
    assert 0.79 * best < found.lower_bound <= best
