import contextlib
import io
import re
from html.parser import HTMLParser

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import oed
from oed import temporal
from oed.network import Network


def diagonal(names, variances=None):
    """Orthogonal experiments: the A-optimal weights are proportional to the deviations."""
    return oed.Candidates.from_rows(np.eye(len(names)), variances, names=names)


def table_of(solution):
    return [re.split(r" {2,}", line.strip()) for line in str(solution).split("\n\n")[1].split("\n")]


def test_text_gives_the_summary_and_the_support():
    solution = oed.Design(diagonal(["a", "b"], [1, 9])).certify([0.25, 0.75])
    text = str(solution)
    assert "criterion A: 2 of 2 candidates, 2 parameters" in text
    assert re.search(r"status +optimal, at least (99\.9999|100\.0000)% efficient", text)
    assert re.search(r"value +16\n", text)
    assert "bound" not in text
    assert table_of(solution) == [["experiment", "weight"], ["a", "0.250000"], ["b", "0.750000"]]


def test_efficiency_is_rounded_down():
    # The optimum is 4, and 1/w + 1/(1 − w) = 4.5 here: 88.8888…%.
    solution = oed.Design(diagonal(["a", "b"])).certify([1 / 3, 2 / 3], tol=1e-8)
    assert "feasible, at least 88.8888% efficient" in str(solution)


def test_weights_that_reveal_too_little_say_so():
    assert "inf (these weights do not" in str(oed.Design(diagonal(["a", "b"])).certify([1, 0]))


def test_a_bound_from_elsewhere_is_named():
    class Unproved(oed.AOptimal):
        def formulate(self, model):
            form = super().formulate(model)
            return oed.ConicForm(form.objective, form.value)

        def witness(self, information):
            return None

    solution = oed.Design(diagonal(["a", "b"]), Unproved()).solve("clarabel")
    assert re.search(r"bound +(4|3\.99999\d), from clarabel dual objective", str(solution))


def test_a_long_support_is_cut_largest_first():
    sizes = np.arange(1.0, 31)
    design = oed.Design(diagonal([f"e{i}" for i in range(1, 31)], sizes**2))
    table = table_of(design.certify(sizes / 465))
    assert [row[0] for row in table[1:-1]] == [f"e{i}" for i in range(30, 10, -1)]
    assert table[-1] == ["… and 10 more, with 11.8% of the weight"]  # 55/465


def test_links_and_periods_are_spelled_out():
    net = Network(nx.DiGraph([("A", "B")]), {("A", "B"): [1, 2]}, periods=["night", "day"])
    assert table_of(oed.Design(net.monitors()).solve())[1] == ["A → B", "1.000000"]
    table = table_of(temporal.independent(net.monitors_by_period()).solve())
    assert [row[:2] for row in table] == [["period", "link"], ["night", "A → B"], ["day", "A → B"]]


def test_a_tuple_that_is_no_link_gets_no_arrow():
    assert table_of(oed.Design(diagonal([(1, 2)])).solve())[1][0] == "(1, 2)"


def test_run_sheet_keeps_a_factor_called_weight():
    settings = pd.DataFrame({"weight": [10.0, 20.0, 30.0]}, index=["low", "mid", "high"])
    design = oed.Design(oed.Candidates.from_formula("weight", settings), "D", total=4)
    sheet = design.certify([2, 0, 2]).to_frame()
    assert list(sheet.index) == ["low", "high"]
    assert sheet.to_dict("list") == {"weight (factor)": [10, 30], "weight": [2, 2]}
    sheet.iloc[0, 0] = -1
    assert design.candidates.settings["weight"].tolist() == [10, 20, 30]


@pytest.mark.parametrize("name", ["weight", "runs"])
def test_a_solutions_tables_are_read_back_with_a_factor_called_as_an_amount(name):
    line = oed.Candidates.from_formula(name, {name: [10.0, 20.0, 30.0]})
    design = oed.Design(line, "D", total=4, integer=True)
    solution = design.certify([2, 0, 2])
    for table in (solution.to_frame(), solution.run_sheet()):
        for given in (table, table.to_dict("list"), table.to_dict("records")):
            assert {run.X[0, 1] for run in line.at(given)} == {10, 30}
            assert solution.report().prediction_variance(given) == pytest.approx(0.5)
        assert design.value(table.to_dict("list")) == pytest.approx(1 / 40)  # det M = 4 · 400


def test_whole_runs_are_shown():
    candidates = oed.Candidates.from_formula("x", {"x": [-1.0, 0.0, 1.0]})
    solution = oed.Design(candidates, "D", total=4, integer=True).certify([2, 0, 2])
    assert table_of(solution) == [["experiment", "x", "runs"], ["0", "-1", "2"], ["2", "1", "2"]]
    assert solution.to_frame()["runs"].tolist() == [2, 2]


@pytest.mark.parametrize("name", ["<b>a</b> & co", "$5 to $6", '"quoted"'])
def test_names_stay_text_in_html(name):
    tags, texts = set(), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(oed.Design(diagonal([name])).solve()._repr_html_())
    assert name in "".join(texts)
    assert "b" not in tags
    assert all(text.count("$") < 2 for text in texts)


def test_control_characters_are_spelled_out():
    assert table_of(oed.Design(diagonal(["a\nb\x1b"])).solve())[1][0] == r"a\nb\x1b"


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_results_print_on_a_console_with_few_characters(encoding):
    ring = oed.Design(Network(nx.cycle_graph(["Łódź", *range(12)])).monitors())
    line = oed.Design(oed.Candidates.from_rows([[1, 0], [1, 1]], parameters=["β₀", "β₁"]))
    results = [oed.compare(line, "newton"), ring.solve(), line.solve().report(runs=4)]
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    with contextlib.redirect_stdout(console):
        print(*results, line.solve().estimate([1, 2]), flush=True)
    assert " -> " in console.buffer.getvalue().decode(encoding)
