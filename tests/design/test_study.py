"""`compare` on several designs: its rows, its summary and its pictures."""

import math
import pickle

import numpy as np
import pytest
from matplotlib import pyplot

import oed
from oed import Comparison, Trial

BEST_D = (27 / 4) ** (1 / 3)  # det M = 4/27 with a third at each of −1, 0 and 1


def quadratic(criterion="A", **options):
    """On five points of [−1, 1]. The A-optimal weights are ¼, ½, ¼, and the value is 8."""
    rows = oed.Candidates.from_rows(np.vander(np.linspace(-1, 1, 5), 3))
    return oed.Design(rows, criterion, **options)


class Scripted:
    """Clarabel, but for errors at some of its calls after the one that warms it up."""

    name = "scripted"

    def __init__(self, **errors):
        from oed_backends import Clarabel

        self.errors, self.programs, self.real = errors, [], Clarabel()
        self.unavailable, self.unsupported = self.real.unavailable, self.real.unsupported

    def solve(self, program, **limits):
        self.programs.append(program)
        if error := self.errors.get(f"call{len(self.programs) - 1}"):
            raise error
        return self.real.solve(program, **limits)


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def study():
    designs = {"a": quadratic(), ("d", 5): quadratic("D")}
    return oed.compare(designs, {"Mine": oed.Multiplicative(), "theirs": "clarabel"}, 2)


def by_hand(time_limit=9.9, **times):
    """A study with these times. A negative one is that of a run that ended unsolved."""
    trials = [
        Trial(solver, "optimal" if t > 0 else "feasible", solve_seconds=abs(t), design=number)
        for solver, own in times.items()
        for number, t in enumerate(own)
    ]
    designs = dict.fromkeys((trial.design for trial in trials), quadratic())
    return Comparison(designs, trials, time_limit=time_limit)


def test_a_row_for_each_design_and_solver(study):
    frame = study.to_frame()
    assert frame["design"].tolist() == ["a", "a", ("d", 5), ("d", 5)]
    assert frame["solver"].tolist() == ["Mine", "theirs"] * 2
    assert frame["value"].tolist() == pytest.approx([8, 8, BEST_D, BEST_D], rel=1e-6)
    assert (frame["distance"] < 1e-2).all()
    assert frame["seconds"].tolist() == pytest.approx(frame["max_seconds"].tolist())
    assert [len(row.times) for row in study] == [2] * 4
    assert study["a", "mine"].solution.design is study.designs["a"]
    assert study["d", 5].best.value == pytest.approx(BEST_D, rel=1e-6)
    assert study[3].solution is study[("d", 5), "theirs"].solution
    assert str(pickle.loads(pickle.dumps(study))) == str(study)
    with pytest.raises(oed.InvalidInputError, match="no design 'theirs'"):
        study["theirs"]


def test_one_design_keeps_its_keyword_and_its_table():
    design = quadratic()
    assert oed.compare(designs={"one": design}, solvers=["newton"])[0].design == "one"
    comparison = oed.compare(design=design, solvers=["newton"])
    again = Comparison(design, [*comparison, *comparison]).to_frame()
    assert again.index.tolist() == ["newton", "newton #2"]
    columns = "status value efficiency_bound distance compile_seconds solve_seconds iterations"
    assert again.columns.tolist() == [*columns.split(), "reason"]


def test_the_summary_by_hand():
    """With the shift, the times are 1, 4, 16 and 2, 2, 54; the last is the limit's."""
    study = by_hand(53.9, steady=[0.9, 3.9, 15.9], quitter=[1.9, 1.9, -0.001])
    summary = study.summary()
    assert summary["shifted_geometric_mean"].tolist() == pytest.approx([3.9, 5.9])
    assert summary[["solved", "designs", "fastest"]].to_numpy().tolist() == [[3, 3, 2], [2, 3, 1]]
    for text in (str(study), study._repr_html_()):
        assert "An unsolved run counts as the time limit, 53.9 s." in text
        assert "5.9 s" in text


@pytest.mark.parametrize(("limit", "charge"), [(1.0, 3.0), (None, 6.0), (math.inf, 6.0)])
def test_failing_never_beats_solving(limit, charge):
    means = by_hand(limit, late=[3.0], quitter=[-0.5]).summary()["shifted_geometric_mean"]
    assert means.tolist() == pytest.approx([3.0, charge])


def test_the_profile_by_hand():
    """The ratios are 1, 4, 1, ∞ and 2, 1, ∞, ∞. A design that nobody solves still counts."""
    ax = by_hand(a=[1, 8, 5, -1], b=[2, 2, -1, -1]).plot()
    curves = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert curves["a"][:-1].tolist() == [[1, 0.5], [4, 0.75]]
    assert curves["b"][:-1].tolist() == [[1, 0.25], [2, 0.5]]
    assert (curves["a"][-1, 1], curves["b"][-1, 1]) == (0.75, 0.5)
    assert {line.get_drawstyle() for line in ax.lines} == {"steps-post"}


def test_the_bars_of_a_study_are_its_means():
    ax = by_hand(slow=[0.9, 8.9], quick=[0.9, 3.9]).plot(kind="times")
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([1.9, 2.9])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["quick", "slow"]


def test_convergence_shows_the_proved_gap(study):
    """Under equal weights, trace M⁻¹ = 2 + (1 + 17/40)·40/7 = 71/7."""
    row = study["a", "Mine"]
    assert row.solution.history[0].value == pytest.approx(71 / 7)
    seconds, gaps = study["a"].plot(kind="convergence").lines[0].get_xydata().T
    assert 1 - 8 / (71 / 7) <= gaps[0] <= 1
    assert gaps[-1] == pytest.approx(1 - row.efficiency_bound, abs=2e-9)
    assert seconds[-1] == pytest.approx(row.seconds)
    assert len(study.plot(kind="convergence").lines) == 4 + 1  # and the tolerance
    with pytest.raises(oed.InvalidInputError, match="'profile'"):
        study.plot(kind="map")


def test_each_run_does_the_same_work():
    """A compiled program and a criterion's own preparations are both worth caching."""
    prepared = []

    class Counting(oed.AOptimal):
        def prepare(self, problem):
            prepared.append(problem)
            return super().prepare(problem)

    design, backend = quadratic(Counting()), Scripted()
    design.solve()
    oed.compare(design, [backend, backend], repeats=2, tol=1e-3)
    assert len({id(program) for program in backend.programs}) == 2 + 4  # two warm it up
    assert len({id(problem) for problem in prepared}) == 1 + 4


def test_each_run_on_a_region_evaluates_the_model_as_often():
    calls, counts = [], []

    def mean(x, theta):
        calls.append(None)
        return theta[0] * np.exp(-theta[1] * x["x"])

    design = oed.Design(oed.Candidates.from_model(mean, oed.Region({"x": (0, 5)}), [1.0, 1.0]), "D")
    calls.clear()
    study = oed.compare(design, "auto", 2, tol=1e-3, progress=lambda _: counts.append(len(calls)))
    assert counts[1] == 2 * counts[0] > 0
    assert study.best.value == pytest.approx(2 * math.e, rel=1e-3)  # half at 0, and half at 1
    assert (study.best.bound_source, study.summary().loc["auto", "solved"]) == ("search", 1)


def test_a_repeat_that_fails_is_not_hidden():
    once, twice = Scripted(call2=KeyError(1)), Scripted(call1=KeyError(1), call3=KeyError(1))
    rare, usual = oed.compare(quadratic(), [once, twice], repeats=3, tol=1e-3)
    assert (rare.status, usual.status) == ("optimal", "failed")
    assert rare.reason == "1 of 3 repeats had the status 'failed'. KeyError: 1"
    assert rare.seconds == max(rare.times)


def test_an_algorithm_runs_only_where_it_is_asked_to_and_its_row_says_what_went_wrong():
    class Idle(oed.Algorithm):
        def iterate(self, design, start):
            sizes.append(len(start))
            yield start

    sizes = []
    (row,) = oed.compare(quadratic(), Idle(), repeats=2)
    assert sizes == [5, 5]
    assert (row.status, row.value) == ("feasible", pytest.approx(71 / 7))
    assert "never improved on its start" in row.reason


def test_every_kind_of_design_has_its_rows():
    line, plain = (
        oed.Candidates.from_formula("x + I(x**2)", oed.Region({"x": (-1, 1)})),
        quadratic(),
    )
    designs = {
        "infeasible": plain.subject_to(plain.w <= 0.1),
        "region": oed.Design(line, "D"),
        "runs": quadratic("D", total=6, integer=True),
        "too dear": oed.Design(line).subject_to(oed.Design(line).w.sum() <= 0.5),
        "scenarios": oed.robust.maximin([plain, quadratic()]),
        "limit": quadratic("D").subject_to(plain.efficiency >= 0.5),
    }
    study = oed.compare(designs, ["scs", "auto"], tol=1e-4)
    statuses = {name: [row.status for row in study[name]] for name in designs}
    assert statuses["infeasible"] == statuses["too dear"] == ["invalid"] * 2
    assert statuses["region"] == statuses["runs"] == ["unsupported", "optimal"]
    values = [study[name].best.value for name in ("region", "runs", "scenarios", "limit")]
    assert values == pytest.approx([BEST_D, BEST_D / 6, 1, BEST_D], rel=2e-4)
    assert study.summary()[["solved", "designs"]].to_numpy().tolist() == [[2, 4], [4, 4]]
    assert str(study).count("InfeasibleError") == 2
    assert "leaves out 2 designs" in str(study)
    assert pickle.loads(pickle.dumps(study))["region"].best.design.certify({"x": [-1, 0, 1]})


def test_ctrl_c_keeps_the_finished_rows():
    designs, stopper = [quadratic(), quadratic("D"), quadratic()], Scripted(call2=KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        oed.compare(designs, ["newton", stopper, "auto"], tol=1e-3)
    study = caught.value.comparison
    assert [row.status for row in study] == ["optimal"] * 4 + ["feasible"]
    assert study["design 2", "scripted"].reason == "It was interrupted."
    assert caught.value.solution.design is designs[1]
    assert study.summary()["designs"].tolist() == [1, 1, 1]


def test_progress_counts_the_runs(capsys):
    designs = {"a": quadratic(), "e": quadratic("E")}
    oed.compare(designs, ["newton", "multiplicative"], progress="lines")
    assert "Run 4 of 4: e, multiplicative: unsupported\n" in capsys.readouterr().err
    oed.compare(designs, "newton", 2, progress=True)
    assert "4 of 4 runs" in capsys.readouterr().err
    oed.compare(designs, "newton")
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"designs": {}}, "designs is empty"),
        ({"designs": [quadratic(), "scs"]}, "'design 2' is a str"),
        ({"designs": quadratic(), "design": quadratic()}, "only one"),
        ({"designs": quadratic(), "repeats": 0}, "repeats"),
        ({"designs": quadratic(), "isolate": "no"}, "isolate"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(oed.InvalidInputError, match=message):
        oed.compare(**options)
