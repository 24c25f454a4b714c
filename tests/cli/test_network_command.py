from pathlib import Path

import h5py
import openpyxl
import pytest

# Each link carries one flow, so the A-optimal value is the square of the deviations' sum.
TOLL = "network links.csv --demands day.csv --noise toll --evasion-rate 0.5 --checks 25"


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("network links.csv", 4),
        ("network links.csv --at nodes --observe destination", 4),
        ("network links.csv --target 'A -> B'", 1),
        ("network links.csv --monitors 1 --link-counts --count-variance 3", 3 + 3 / 4),
        ("network links.csv --noise sampling --sampling-rate 0.1", 40),
        ("network links.csv --time steady-state --drift 1", 1),  # p = 1/(1/(p + 1) + ½)
        ("network links.csv --demands day.csv --monitors 1 --known-to 0.5", 1 + 9 / 13),
        (TOLL, (0.2 + 0.3) ** 2),
        (f"{TOLL} --time independent", 1),
        (f"{TOLL} --time independent --periods 1", 0.25),
        (f"{TOLL} --time independent --target 'B->A'", (0.2 + 0.4) ** 2),
    ],
)
def test_values_have_their_closed_form(oed, line, value):
    assert oed.json(line)["value"] == pytest.approx(value, rel=1e-5)


def test_periods_and_links_reach_the_output(oed):
    result = oed.json(f"{TOLL} --time independent")
    assert [row["weight"] for row in result["by_period"]] == pytest.approx([0.3, 0.7], abs=1e-3)
    first = result["support"][0]
    assert (first["link"], first["source"], first["target"]) == ("A -> B", "A", "B")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--checks 5", "needs --noise toll"),
        ("--periods 2", "needs --time"),
        ("--time ar1", "needs periods"),
        ("--time steady-state -c D", "does not go with"),
        ("--monitors 3", "Change --monitors"),
        ("--demands nowhere.csv", "nowhere.csv: cannot be read"),
        ("--demands day.csv --time ar1 --periods 3", "cannot be merged"),
    ],
)
def test_bad_input_is_one_line(oed, options, message):
    assert message in oed.error(f"network links.csv {options}")


def test_errors_name_options_rather_than_keywords(oed):
    Path("one.csv").write_text("source,target\nA,B\n")
    assert "--undirected if it goes both ways" in oed.error("network one.csv")
    assert oed.json("network one.csv --undirected")["candidates"] == 2
    assert oed.json("network one.csv --directed")["candidates"] == 1


def test_anaheim_gives_a_plan_and_a_picture(oed, data):
    stem = data / "tntp/Anaheim/Anaheim"
    files = f"'{stem}_net.tntp' --demands '{stem}_trips.tntp'"
    result = oed.json(f"network {files} --noise toll --plot plan.png")
    assert (result["status"], result["candidates"], result["parameters"]) == ("optimal", 914, 1406)
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("model", "value"), [("independent", 462399.35), ("ar1", 77037.187)])
def test_the_abilene_day(oed, data, model, value):
    """The values were computed independently of this library."""
    stem = data / "traffic/abilene"
    files = f"'{stem}_links.csv' --demands '{stem}_2004-03-02_hourly.csv'"
    result = oed.json(f"network {files} --noise toll --periods 8 --time {model}")
    assert result["value"] == pytest.approx(value, rel=1e-5)


def test_scenarios_are_the_periods(oed):
    """The variances are a hundredth of the squared volumes, and larger in the second period."""
    result = oed.json(f"{TOLL} --scenarios --robust minimax")
    assert result["value"] == pytest.approx((0.3 + 0.4) ** 2, rel=1e-5)
    assert [row["scenario"] for row in result["scenarios"]] == ["0", "1"]


def test_a_plan_that_survives_a_failure(oed):
    """In a triangle, each flow has the variance 6, but 3 where it is diverted over two links."""
    Path("ring.csv").write_text("source,target\nA,B\nB,C\nC,A\n")
    line = "network ring.csv --undirected --failures"
    result = oed.json(f"{line} --robust minimax")
    assert [row["value"] for row in result["scenarios"]] == pytest.approx([36, 30, 30, 30], 1e-3)
    assert result["scenarios"][1]["scenario"] == "A–B down"
    assert "worst scenario is" in oed(line)[1]
    sites = oed.json(f"{line} --known-to 1 --monitors 2 --target 'A->B'")
    assert sites["value"] == pytest.approx(1 / 2)
    assert "needs --failures" in oed.error("network links.csv --robust bayesian")


def test_options_name_the_sheet_the_matrix_and_the_columns(oed):
    book = openpyxl.Workbook()
    for title, rows in {
        "Roads": ["Von Nach", "A B", "B A"],
        "Goal": ["Start Ziel", "B A"],
        "Runs": ["x", "1", "2"],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row.split())
    book.save("city.xlsx")
    with h5py.File("day.omx", "w") as file:
        file["data/AM"], file["data/PM"] = [[0, 1], [2, 0]], [[0, 3], [4, 0]]
        file["lookup/names"], file["lookup/other"] = [b"A", b"B"], [b"B", b"A"]
    line = TOLL.replace("links.csv", "city.xlsx --sheet Roads").replace("day.csv", "day.omx")
    line += " --lookup names --column source=Von target=Nach"
    assert oed.json(f"{line} --matrix AM")["value"] == pytest.approx((0.1 + 0.2) ** 2, rel=1e-5)
    goal = "--target-file city.xlsx#Goal --column origin=Start destination=Ziel"
    result = oed.json(f"{line} --matrix AM PM --time independent {goal}")
    assert result["value"] == pytest.approx((0.2 + 0.4) ** 2, rel=1e-5)
    assert oed.json("solve city.xlsx --sheet Runs")["value"] == pytest.approx(1 / 4, rel=1e-5)
    assert "'Preis' was given for 'cost'" in oed.error(f"{line} --matrix AM --column cost=Preis")
    assert "expected ROLE=HEADING" in oed.error(f"{line} --column Preis")


@pytest.mark.parametrize(
    ("option", "change"), [("", None), ("--stationary", 4 / 3), ("--cyclic", 8 / 9)]
)
def test_the_start_of_the_autoregression(oed, option, change):
    """Each of two flows is read twice with variance 4; `change` is the variance of d₂ − d₁."""
    Path("flat.csv").write_text(
        "time,origin,destination,volume\n0,A,B,1\n0,B,A,1\n1,A,B,1\n1,B,A,1\n"
    )
    result = oed.json(f"network links.csv --demands flat.csv --time ar1 --drift 1 {option}")
    contrast = 4 if change is None else 1 / (1 / 4 + 2 / change)
    assert result["value"] == pytest.approx(2 * (4 + contrast), rel=1e-5)
    assert "needs --time ar1" in oed.error("network links.csv --cyclic")


def test_a_budget_of_packets_gives_each_rate(oed):
    """Separate links share one rate: 50 of the 5 × 1,000 packets. The value is 5²/50."""
    options = "--noise sampling --packets-per-unit 1000 --packets 50"
    plan = oed.json(f"network links.csv --demands day.csv {options}")
    assert plan["value"] == pytest.approx(0.5, rel=1e-5)
    assert [row["one_in"] for row in plan["support"]] == pytest.approx([100, 100], rel=1e-3)
    assert "needs --noise sampling" in oed.error("network links.csv --packets 50")
