import json
from pathlib import Path

import pytest

# Each road carries one flow, and the flow from zone Y to zone Z takes connectors alone.
FILES = {
    "town.csv": "id,source,target,minutes,capacity\n"
    "1,A,B,1,9\n2,B,C,1,9\n3,C,D,1,9\n4,Y,A,1,9\n5,A,Z,1,9\n",
    "trips.csv": "origin,destination,volume\nA,B,10\nB,C,20\nC,D,30\nY,Z,40\n",
    "nodes.csv": "node,x,y\nA,0,0\nB,1,0\nC,2,0\nD,3,0\nY,0,1\nZ,0,-1\n",
    "sites.csv": "link_id,status,cost\n1,eligible,1\n2,eligible,5\n3,existing,\n4,forbidden,\n",
    "targets.csv": "origin,destination\nA,*\nB,C\n",
    "known.csv": "origin,destination,sd\nA,B,100\n",
    "paths.csv": "origin,destination,path\nA,B,A B\nB,C,B C\nC,D,C D\nY,Z,Y A Z\n",
}
TOWN = (
    "network town.csv --directed --weight minutes --demands trips.csv --zones Y Z "
    "--observe total --noise relative --known-to 0.5"
)
AB, BC, CD, YZ = 25, 100, 225, 400  # the prior variances
COUNTED = 1 / 101  # what a counter that is ten times as precise leaves of one


@pytest.fixture(autouse=True)
def files(oed):
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ("--stations 1", AB + BC + CD + YZ * COUNTED),
        ("--stations 1 --relative-error 0.5", AB + BC + CD + YZ / 2),
        ("--stations 1 --routing equilibrium", AB + BC + CD + YZ * COUNTED),
        ("--stations 1 --routes paths.csv", AB + BC + CD + YZ * COUNTED),
        ("--stations 1 --roads-only", AB + BC + CD * COUNTED),
        ("--stations 1 --sites sites.csv", AB + (BC + CD) * COUNTED + YZ),
        ("--budget 4 --sites sites.csv --roads-only", BC + (AB + CD) * COUNTED),
        ("--stations 1 --target-file targets.csv", AB + BC * COUNTED),
        ("--stations 1 --target '*->B' 'B->C'", AB + BC * COUNTED),
        ("--stations 1 --known-to-file known.csv", 1 / (1e-4 + 4) + BC + CD + YZ),
        ("--roads-only --target 'A->B' 'Y->Z'", AB * COUNTED),
    ],
)
def test_values_have_their_closed_form(oed, options, value):
    assert oed.json(f"{TOWN} {options}")["value"] == pytest.approx(value, rel=1e-5)


def test_one_command_gives_every_output(oed):
    outputs = "-o plan.csv --plot map.png --geojson plan.geojson --curve curve.csv"
    status, out, err = oed(
        f"{TOWN} --positions nodes.csv --roads-only --sites sites.csv --monitors 1 {outputs}"
    )
    assert status == 0
    assert "1 new station and 1 existing" in out
    assert "50.0% of the trips and 50.0% of the pairs" in out
    assert "('Y', 'Z')" in err
    assert "Solving…" in err
    header, new, _ = Path("plan.csv").read_text().splitlines()
    assert header == "link,source,target,weight,runs,id,status,load,cost,adds"
    assert new.startswith("B -> C,B,C,1.0,1,2,new,20.0,5.0,")
    feature = json.loads(Path("plan.geojson").read_text())["features"][0]
    assert feature["geometry"]["coordinates"] == [[1, 0], [2, 0]]
    assert feature["properties"]["capacity"] == 9
    errors = [float(row.split(",")[1]) for row in Path("curve.csv").read_text().splitlines()[1:]]
    sums = [AB + BC + CD * COUNTED, AB + (BC + CD) * COUNTED, (AB + BC + CD) * COUNTED]
    assert errors == pytest.approx([(total / 3) ** 0.5 for total in sums])


def test_json_has_the_report(oed):
    result = oed.json(f"{TOWN} --stations 1 --curve curve.svg --curve-at 3")
    assert (result["connector_share"], result["stations"]["trip_share"]) == (1, 0.4)
    assert [row["stations"] for row in result["curve"]] == [0, 1, 3]
    assert oed.json(f"{TOWN} --stations 1 --roads-only")["off_road_pairs"] == ["Y -> Z"]


def test_roads_only_in_time_models(oed):
    line = "network links.csv --demands day.csv --time independent --roads-only"
    assert oed.json(line)["value"] == pytest.approx(16, rel=1e-5)


def test_compare_takes_a_budget_for_a_network(oed):
    line = f"{TOWN} --sites sites.csv --budget 4 --solvers auto".replace("network", "compare")
    assert oed.json(line)["solvers"][0]["value"] == pytest.approx(BC + YZ + (AB + CD) * COUNTED)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--budget 5", "needs --sites"),
        ("--sites sites.csv", "needs --stations, --budget"),
        ("--sites sites.csv --budget 5 --runs 3", "does not go with --sites"),
        ("--sites sites.csv --stations 3", "Change --monitors"),
        ("--sites sites.csv --stations 1 -o sites.csv", "overwrite an input"),
        ("--stations 1 -o a.csv --curve a.csv", "another output"),
        ("--stations 1 --geojson plan.geojson", "give --positions"),
        ("--stations 1 --curve-at 2", "needs --curve"),
        ("--curve curve.csv", "needs a choice of stations"),
        ("--routes paths.csv --routing single", "not allowed with"),
        ("--target-file targets.csv -c G", "goes with the criteria A, D and E"),
        ("--noise unit --relative-error 0.1", "needs --noise relative"),
        ("--zones Q", "not in the network"),
    ],
)
def test_bad_input_is_one_line(oed, options, message):
    assert message in oed.error(f"{TOWN} {options}")


KINDS = TOWN.replace("--observe total --noise relative", "--kind loop=total,0.5,1 cam=od,5%,3")


def test_kinds_of_station_compete_for_the_budget(oed):
    plan = oed.json(f"{KINDS} --budget 4 --roads-only -o plan.csv")
    assert plan["value"] == pytest.approx(AB + BC / 2 + CD * COUNTED)
    assert [(row["link"], row["kind"]) for row in plan["support"]] == [
        ("B -> C", "loop"),
        ("C -> D", "cam"),
    ]
    again = oed.json(f"{KINDS} --stations 2 --roads-only --sites plan.csv")
    assert again["support"] == plan["support"]


def test_kinds_under_failures_keep_an_existing_station_that_is_down(oed):
    Path("old.csv").write_text("link_id,kind,status\n1,loop,existing\n")
    plan = oed.json(f"{KINDS} --budget 3 --roads-only --sites old.csv --failures")
    assert plan["stations"]["existing"] == 1
    assert plan["scenarios"][0]["value"] == pytest.approx(plan["value"])
    assert {row["kind"] for row in plan["support"]} == {"loop", "cam"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--kind needs --stations, --budget or both"),
        ("--budget 3 --observe od", "--observe does not go with --kind"),
        ("--budget 3 --kind loop=od,0.1", "given twice"),
        ("--budget 3 --kind radar=0.1", "as in loop=total,0.05,1200"),
    ],
)
def test_kinds_are_checked(oed, options, message):
    assert message in oed.error(f"{KINDS} {options}")
