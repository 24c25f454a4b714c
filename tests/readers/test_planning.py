import json
from pathlib import Path

import pytest

from oed import InvalidInputError
from oed.network import read_network, read_sites, read_targets, read_uncertainty

SAMPLES = Path(__file__).parent / "samples"
LINKS = """\
Link ID,from,to,weight,Capacity (veh/h),road
007,A,B,1,900,High Street
8,B,New Town,1,,
9,A,New Town,5,"1,200.5",Bypass
"""
AB, BN, AN = ("A", "B"), ("B", "New Town"), ("A", "New Town")


@pytest.fixture
def read(write):
    demands = {AN: 200, BN: 50}
    return lambda **more: read_network(write("links.csv", LINKS), demands, directed=True, **more)


def test_a_csv_file_gives_ids_and_attributes(read):
    net = read()
    assert dict(zip(net.links, net.link_ids, strict=True)) == {AB: "007", BN: "8", AN: "9"}
    assert net.link_attributes[AN]["Capacity (veh/h)"] == 1200.5
    assert net.link_attributes[BN] == {"Link ID": "8", "weight": 1}


def test_other_formats_give_ids(write):
    town = read_network(SAMPLES / "town_net.tntp")
    assert town.link_ids[town.links.index((4, 5))] == 4
    native, xml = (read_network(SAMPLES / f"rivers.{suffix}") for suffix in ("txt", "xml"))
    assert native.link_ids == xml.link_ids
    assert all(native.link_ids)
    edges = '<edge id="{}" source="a" target="b"/><edge id="0" source="b" target="a"/>'
    text = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="directed">'
    text += f'<node id="a"/><node id="b"/>{edges}</graph></graphml>'
    assert read_network(write("g.graphml", text.format("07"))).link_ids == ("07", "0")
    assert read_network(write("g.graphml", text.format("0"))).link_ids == (None, None)


def test_zones_that_hang_on_one_node_need_not_be_closed(write):
    head = "<NUMBER OF ZONES> 2\n<FIRST THRU NODE> 1\n1 3 1 1 0;\n3 4 1 1 1;\n4 2 1 1 0;\n"
    assert read_network(write("a_net.tntp", head)).connectors == ((1, 3), (4, 2))
    assert read_network(write("b_net.tntp", head + "2 3 1 1 1;\n")).connectors == ()


def test_positions_from_geojson(read, write):
    def collection(*names):
        point = {"type": "Point", "coordinates": [8.5, 47, 400]}
        features = [{"properties": {"Node ID": name}, "geometry": point} for name in names]
        return write("nodes.geojson", json.dumps({"features": features}))

    assert read(positions=collection("A")).positions == {"A": (8.5, 47)}
    assert read_network(SAMPLES / "town_net.tntp", positions=collection(4.0)).positions == {
        4: (8.5, 47)
    }
    for names, message in [(["A", "A"], "twice"), ([None], "no property"), ([], "no points")]:
        with pytest.raises(InvalidInputError, match=message):
            read(positions=collection(*names))


@pytest.mark.parametrize(
    "text",
    [
        "link_id,status,cost\n007,existing,\n8,eligible,2.5\n9,forbidden,\n",
        "Survey 2024\n\nFrom;To;Status;Cost (EUR)\n"
        "A;B;Existing;\nB;New Town;;2,5\nA;New Town;EXCLUDED;\n",
        "link,status,cost\nA -> B,installed,\nB→New Town,candidate,2.5\n9,forbidden,\n".encode(
            "utf-16"
        ),
    ],
)
def test_sites(read, write, text):
    sites = read_sites(write("sites.csv", text), read())
    assert (sites.existing, sites.eligible, sites.forbidden) == ((AB,), (BN,), (AN,))
    assert sites.costs == {BN: 2.5}


def test_sites_with_their_own_ids_and_none_eligible(read, write):
    sites = read_sites(write("s.csv", "id,source,target,status\nS1,A,B,existing\n"), read())
    assert (sites.eligible, sites.ids) == (None, {AB: "S1"})
    assert read_sites(write("s.csv", "node\nNew Town\n"), read(), at="nodes").eligible == (
        "New Town",
    )


def test_targets(read, write):
    file = write("targets.csv", "origin,destination\nA,*\n*,New Town\nB,A\n")
    with pytest.warns(UserWarning, match="line 4: rows without traffic"):
        assert read_targets(file, read()) == [("A", None), (None, "New Town")]


@pytest.mark.parametrize(
    ("heading", "cell"), [("share", "0.2"), ("share", "20 %"), ("CV (%)", "20"), ("sd", "40")]
)
def test_uncertainty(read, write, heading, cell):
    file = write("known.csv", f"origin,destination,{heading}\nA,New Town,{cell}\nB,A,1\n")
    assert read_uncertainty(file, read(), 0.5) == pytest.approx({AN: 0.2, BN: 0.5})


@pytest.mark.parametrize(
    "text",
    [
        "path,share\nA,New Town,A > B > New Town,25%\nA,New Town,A > New Town,75%\n"
        "B,New Town,B->New Town,1",
        "path,volume\nA,New Town,A;B;New Town,5\nA,New Town,A;New Town,15\nB,New Town,B;New Town,7",
        "link_id,share\nA,New Town,007,0.25\nA,New Town,8,0.25\nA,New Town,9,0.75\nB,New Town,8,1",
        "source,target,share\nA,New Town,A,B,.25\nA,New Town,B,New Town,.25\n"
        "A,New Town,A,New Town,.75\nB,New Town,B,New Town,1",
    ],
)
def test_routes(read, write, text):
    net = read(routing=str(write("routes.csv", f"origin,destination,{text}")))
    assert dict(zip(net.links, net.loads, strict=True)) == {AB: 50, BN: 100, AN: 150}


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("sites", "source,target\nB,A\n", "line 2: there is no link.*other way"),
        ("sites", "source,target\nA,Newtown\n", "line 2.*Close names: 'New Town'"),
        ("sites", "link_id\n8\n7\n", "line 3: no link of the network has the id '7'"),
        ("sites", "link_id\n8\n8\n", "already on line 2"),
        ("sites", "link_id,status\n8,maybe\n", "line 2: the status 'maybe'"),
        ("sites", "link_id,kind\n8,forbidden\n", "column called 'status'"),
        ("sites", "link_id,existing\n8,yes\n", "column called 'status'"),
        ("sites", "link_id,cost\n8,-1\n", "zero or more"),
        ("sites", "road,cost\nBypass,1\n", "expected the columns"),
        ("targets", "origin,destination\nB,A\n", "none of these pairs"),
        ("known", "origin,destination,share\nA,New Town,0\n", "line 2.*positive"),
        ("known", "origin,destination,share\nA,New Town,1\n", r"\('B', 'New Town'\).*not listed"),
        ("known", "origin,destination,share,sd\nA,New Town,1,1\n", "both"),
        ("routes", "origin,destination,path\nB,A,B A\n", "line 2: there is no link"),
        ("routes", "origin,destination,path\nA,B,A-B\n", "has no route"),
        ("routes", "origin,destination,path\nA,B,A B\nA,B,A B\n", "add a column 'share'"),
        ("routes", "origin,destination,link,share\nA,B,8,25\n", "line 2: a share must be"),
        ("routes", "origin,destination,share\nA,B,1\n", "expected a column 'path'"),
    ],
)
def test_bad_files_are_explained(read, write, kind, text, message):
    readers = {"sites": read_sites, "targets": read_targets, "known": read_uncertainty}
    reader = readers.get(kind, lambda path, _: read(routing=path))
    with pytest.raises(InvalidInputError, match=f"{kind}.csv.*{message}"):
        reader(write(f"{kind}.csv", text), read())


def test_a_misspelt_method_is_not_taken_for_a_file(read):
    with pytest.raises(InvalidInputError, match="routing must be"):
        read(routing="equilibrum")
