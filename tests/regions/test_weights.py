"""Weights on a region, against published designs, closed forms and fine grids."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose

import oed
from oed import Candidates, Design, InvalidInputError, Region
from oed.robust import bayesian, maximin

LINE, SQUARE = Region({"x": (-1, 1)}), Region({"a": (-1, 1), "b": (-1, 1)})
QUADRATIC = "a * b + I(a**2) + I(b**2)"
GUESS = {"a": 4.298, "e": 0.05884, "s": 21.8}


def concentration(point, t):
    return t["s"] * (np.exp(-t["e"] * point["x"]) - np.exp(-t["a"] * point["x"]))


def drug(guess=GUESS, **options):
    return Candidates.from_model(concentration, Region({"x": (0, 48)}), guess, **options)


def quadratic(a, b):
    return np.column_stack([a**0, a, b, a * a, b * b, a * b])


def cost(point):
    return 2 + point["x"]


def assert_design(solution, points, weights, atol):
    table = solution.to_frame()
    assert_allclose(table["x"], points, atol=atol)
    assert_allclose(table["weight"], weights, atol=1e-3)


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_three_times_of_atkinson_chaloner_herzberg_and_juritz(vectorized):
    solution = Design(drug(vectorized=vectorized), "D").solve()
    assert_design(solution, [0.2288, 1.3886, 18.417], [1 / 3] * 3, 3e-4)
    assert -3 * np.log(solution.value) == pytest.approx(7.3887, abs=5e-5)
    assert (solution.status, solution.bound_source) == ("feasible", "search")
    assert "no better point was found" in str(solution)
    assert "optimal" not in str(solution)
    assert solution.round(9).status == "feasible"
    assert len(solution.design.candidates) == 3


def test_their_singular_design_for_the_time_of_the_peak():
    model = drug(vectorized=True)
    c = model.gradient(lambda t: np.log(t["a"] / t["e"]) / (t["a"] - t["e"]))
    design = Design(model, oed.COptimal(c))
    solution = design.solve()
    assert_design(solution, [0.1793, 3.5671], [0.6062, 0.3938], 2e-3)
    assert solution.value == pytest.approx(0.0281384, abs=2e-7)  # Elfving's linear program
    assert design.value(solution.to_frame()) == pytest.approx(solution.value)
    assert solution.round(10).counts.tolist() == [6, 4]


def test_the_doses_of_dette_bretz_pepelyshev_and_pinheiro():
    def emax(point, t):
        return t[0] + t[1] * point.x / (t[2] + point.x)

    model = Candidates.from_model(emax, Region({"x": (0, 150)}), [0, 2 / 3, 25])
    design = Design(model, oed.COptimal(model.gradient(lambda t: 0.2 * t[2] / (t[1] - 0.2))))
    assert_design(design.solve(), [0, 18.75, 150], [0.442, 0.5, 0.058], 1e-3)
    standard = design.certify({"x": [0, 10, 25, 50, 100, 150]})
    assert standard.efficiency_bound == pytest.approx(0.5099, abs=5e-5)


@pytest.mark.parametrize("degree", [1, 2, 3, 5, 8])
def test_a_polynomial_is_proved_at_the_zeros_of_legendre_s_derivative(degree):
    solution = Design(Candidates.from_formula(f"poly(x, {degree})", LINE), "D").solve()
    inner = legendre.legroots(legendre.legder([0] * degree + [1]))
    assert_design(solution, [-1, *inner, 1], np.full(degree + 1, 1 / (degree + 1)), 2e-5)
    assert (solution.status, solution.bound_source) == ("optimal", "certificate")


@pytest.mark.parametrize(
    ("criterion", "weights", "value"),
    [
        ("A", [0.25, 0.5, 0.25], 8),
        ("E", [0.2, 0.6, 0.2], 5),
        ("I", [0.25, 0.5, 0.25], 32 / 15),
        ("G", [1 / 3] * 3, 3),
    ],
)
def test_the_parabola(criterion, weights, value):
    solution = Design(Candidates.from_formula("x + I(x**2)", LINE), criterion).solve()
    assert_design(solution, [-1, 0, 1], weights, 1e-4)
    assert solution.status == "optimal"
    assert solution.lower_bound <= value <= solution.value * (1 + 1e-12) <= value * (1 + 1e-6)


def test_the_four_point_design_for_extrapolation_of_hoel_and_levine():
    model = Candidates.from_formula("x + I(x**2) + I(x**3)", LINE)
    solution = Design(model, oed.COptimal([1, 2, 4, 8])).solve()
    assert_allclose(solution.to_frame()["x"], [-1, -0.5, 0.5, 1], atol=1e-4)
    assert solution.value == pytest.approx(26**2)  # Chebyshev's polynomial at 2


def test_scheffe_s_lattice_is_optimal_for_a_mixture():
    region = Region(dict.fromkeys("abc", (0, 1)), where="a + b + c == 1")
    solution = Design(Candidates.from_formula("0 + (a + b + c)**2", region), "D").solve()
    table = solution.to_frame()
    assert solution.status == "optimal"
    assert sorted(map(tuple, table[list("abc")].to_numpy())) == sorted(
        p for p in itertools.product([0, 0.5, 1], repeat=3) if sum(p) == 1
    )


def test_a_disc_has_a_sixth_at_its_centre():
    disc = Region(SQUARE.factors, where=lambda p: (p["a"] - 0.1) ** 2 + p["b"] ** 2 <= 0.61)
    solution = Design(Candidates.from_formula(QUADRATIC, disc), "D").solve()
    table = solution.to_frame()
    radii = np.hypot(table["a"] - 0.1, table["b"])
    assert table["weight"][radii < 1e-2].sum() == pytest.approx(1 / 6, abs=1e-4)
    assert_allclose(radii[radii > 1e-2], 0.61**0.5, atol=1e-5)
    assert solution.bound_source == "search"


def test_a_forbidden_combination_of_levels_keeps_the_proof():
    factors = {"x": (0, 1), "oil": ["olive", "corn"], "pan": ["iron", "steel"]}
    region = Region(factors, where=lambda p: (p["oil"], p["pan"]) != ("corn", "steel"))
    solution = Design(Candidates.from_formula("poly(x, 3) + oil + pan", region), "D").solve()
    assert solution.status == "optimal"
    assert solution.to_frame().query("oil == 'corn' and pan == 'steel'").empty


@pytest.mark.parametrize("seed", range(6))
def test_no_fine_grid_beats_the_bound_on_a_cut_square(seed):
    rng = np.random.default_rng(seed)
    cuts = [f"{u:.3f} * a + {v:.3f} * b <= 0.6" for u, v in rng.normal(size=(2, 2))]
    region = Region(SQUARE.factors, where=cuts)
    model = Candidates.from_formula(QUADRATIC + " + I(a**3)", region)
    prior = model.at({"a": rng.uniform(-1, 1, 2), "b": rng.uniform(-1, 1, 2)})
    K = rng.normal(size=(7, 3))
    criterion = [oed.DOptimal(K), oed.AOptimal(K), oed.EOptimal(K), oed.Kiefer(-2), "D", "A"][seed]
    solution = Design(model, criterion, prior=prior, total=10).solve()
    on_grid = Design(model.at(region.grid(81)), criterion, prior=prior, total=10).solve()
    assert solution.status == "optimal"
    assert solution.lower_bound <= on_grid.value
    assert solution.value == pytest.approx(on_grid.value, rel=3e-3)


def test_the_proof_finds_a_peak_that_the_search_misses(monkeypatch):
    def blind(space, score, known, *_):
        return known, score(known), True

    monkeypatch.setattr("oed._solvers.continuum.pricing.peaks", blind)
    monkeypatch.setattr("oed._solvers.continuum.pricing.refined", lambda *_: None)
    solution = Design(Candidates.from_formula("x + I(x**2) + I(x**3)", LINE), "D").solve()
    X = np.vander([-1, -(0.2**0.5), 0.2**0.5, 1])
    best = np.linalg.det(X.T @ X / 4) ** -0.25
    assert solution.lower_bound <= best <= solution.value * (1 + 1e-12) <= best * (1 + 2e-6)


@pytest.mark.parametrize(
    "formula", ["x + np.exp(x)", "x + I(1 / (2 + x))", "bs(x, df=4)", "x + I(abs(x)**3)"]
)
def test_other_formulas_are_never_called_optimal(formula):
    solution = Design(Candidates.from_formula(formula, LINE), "D").solve()
    assert (solution.status, solution.bound_source) == ("feasible", "search")


def test_the_logistic_model_has_two_points_at_1_5434():
    model = Candidates.from_formula("x", Region({"x": (-9, 9)}), family="binomial", theta=[0, 1])
    assert_design(Design(model, "D").solve(), [-1.5434, 1.5434], [0.5, 0.5], 1e-4)


def test_a_feature_on_a_small_scale_of_a_long_range():
    def saturating(point, t):
        return t[0] * point["x"] / (t[1] + point["x"])

    model = Candidates.from_model(saturating, Region({"x": (0, 1e5)}), [1, 0.7], vectorized=True)
    table = Design(model, "D").solve().to_frame()
    assert_allclose(table["x"], [0.7e5 / (1.4 + 1e5), 1e5], rtol=1e-3)


def test_i_averages_over_a_triangle():
    triangle = Region({"a": (0, 1), "b": (0, 1)}, where="a + b <= 1")
    design = Design(Candidates.from_formula("a + b", triangle), "I")
    # At the corners the variance is 3·Σλ² in barycentric coordinates, and each λ² has mean 1/6.
    assert design.value({"a": [0, 1, 0], "b": [0, 0, 1]}) == pytest.approx(1.5, rel=1e-12)


def test_g_with_a_prior_is_the_largest_variance_anywhere():
    model = Candidates.from_formula("x + I(x**2)", LINE)
    solution = Design(model, "G", prior=model.at({"x": [0.3, 1, 1]}), total=2).solve()
    table, x = solution.to_frame(), np.vander(np.linspace(-1, 1, 20001), 3)
    X, made = np.vander(table["x"], 3), np.vander([0.3, 1, 1], 3)
    V = np.linalg.inv(X.T * table["weight"].to_numpy() @ X + made.T @ made)
    assert solution.value == pytest.approx((x @ V * x).sum(axis=1).max(), rel=1e-7)
    on_grid = Design(model.at(LINE.grid(101)), "G", prior=model.at({"x": [0.3, 1, 1]}), total=2)
    assert solution.value == pytest.approx(on_grid.solve().value, rel=1e-3)
    assert solution.status == "optimal"


def test_a_budget_is_a_variance_in_proportion_to_the_cost():
    design = Design(Candidates.from_formula("x + I(x**2)", LINE), "A", total=None)
    spent = design.subject_to(cost @ design.w <= 1).solve()
    scaled = Design(Candidates.from_formula("x + I(x**2)", LINE, cost), "A").solve()
    assert spent.value == pytest.approx(scaled.value, rel=1e-6)
    assert_allclose(spent.to_frame()["x"], scaled.to_frame()["x"], atol=1e-3)
    assert (2 + spent.to_frame()["x"]) @ spent.weights == pytest.approx(1)


def test_sums_combine_as_on_a_list():
    def limited(candidates):
        design = Design(candidates, "D")
        return design.subject_to(2 * (cost @ design.w) - design.w.sum() <= 2.2).solve()

    model = Candidates.from_formula("x + I(x**2)", LINE)
    assert limited(model).value == pytest.approx(limited(model.at(LINE.grid(2001))).value, rel=2e-6)


def test_scenarios_and_limits_agree_with_a_fine_grid():
    def designs(points):
        models = (
            Candidates.from_formula("x", points, family="binomial", theta=[a, 2])
            for a in (-2, 0, 3)
        )
        first, second, third = (Design(model, "D") for model in models)
        return (
            bayesian([first, second, third]),
            maximin([first, second, third]),
            first.subject_to(third.efficiency >= 0.5),
        )

    region = Region({"x": (-3, 3)})
    for design, listed in zip(designs(region), designs(region.grid(1201)), strict=True):
        solution, expected = design.solve(), listed.solve()
        assert solution.value == pytest.approx(expected.value, rel=5e-5)
        assert len(solution.weights) <= 4
        assert_allclose(
            *([row.efficiency for row in s.scenarios] for s in (solution, expected)), atol=2e-3
        )
        assert design.value(solution.to_frame()) == pytest.approx(solution.value)


def test_a_compound_of_polynomials_is_proved():
    model = Candidates.from_formula(QUADRATIC, SQUARE)
    assert maximin([Design(model, "D"), Design(model, "I")]).solve().status == "optimal"


def test_designs_and_solutions_pickle():
    design = Design(drug(), "I")
    design = design.subject_to(cost @ design.w <= 10)
    solution = design.solve()
    again, loaded = pickle.loads(pickle.dumps((design, solution)))
    assert again.solve().value == pytest.approx(solution.value)
    assert loaded.design.value(loaded.weights) == pytest.approx(solution.value)


def test_no_time_still_gives_a_design_and_a_true_bound():
    design = Design(Candidates.from_formula("x + I(x**2) + I(x**3)", LINE), "D")
    with pytest.warns(oed.ConvergenceWarning):
        hurried = design.solve(time_limit=0)
    assert hurried.lower_bound <= design.solve().value <= hurried.value < np.inf


def test_what_a_region_cannot_do_is_explained():
    model = Candidates.from_formula("x", LINE)
    design, listed = Design(model), Design(model.at(LINE.grid(3)))
    for wrong, message in [
        (lambda: design.w <= 0.5, "region.grid"),
        (lambda: np.ones(3) @ design.w, "function cost"),
        (lambda: design.value([0.5, 0.5]), "table of runs"),
        (design.compile, "no conic form"),
        (lambda: oed.temporal.independent([model, model]), "time model needs listed"),
        (lambda: model + model, "cannot be joined"),
        (lambda: Design(model, prior=model), "prior is on a whole region"),
        (lambda: design.subject_to(listed.w <= 1), "this design's `w`"),
        (lambda: bayesian([design, listed]), "same region"),
        (lambda: Candidates.from_formula("x", LINE, [1, 2]), "no rows"),
        (lambda: design.subject_to((lambda p: p["y"]) @ design.w <= 1).solve(), "factors 'x'"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            wrong()
    with pytest.raises(oed.SolverError, match=r"region\.grid"):
        design.solve("scs")
    with pytest.raises(oed.NotEstimableError, match=r"I\(2 \* x\)"):
        Design(Candidates.from_formula("x + I(2 * x)", LINE)).solve()
