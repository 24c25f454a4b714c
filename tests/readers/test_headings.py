"""Which column is which: by the usual headings, by GMNS's, and by the user's."""

import json
from pathlib import Path

import pytest

from oed import InvalidInputError
from oed.network import read_network, read_sites, read_targets, read_uncertainty

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SAMPLES = Path(__file__).parent / "samples"
TRIANGLE = "source,target,weight\n1,2,1\n2,3,1\n1,3,1\nTotal,,3\n"


def volumes(net):
    return dict(zip(net.pairs, net.volumes.tolist(), strict=True))


@pytest.fixture
def read(write):
    def read(demands, **options):
        file = write("od.csv", demands) if isinstance(demands, str) else demands
        return read_network(write("links.csv", TRIANGLE), file, directed=False, **options)

    return read


def test_excels_ordinary_csv():
    with pytest.warns(UserWarning, match="line 2.*Windows-1252, which gives 'Köln'"):
        net = read_network(SAMPLES / "windows_links.csv")
    assert (net.nodes, net.link_weights.tolist()) == (("Köln", "Münster"), [1.5, 1.5])


def test_travel_times_are_no_periods(read):
    file, trips = (
        SAMPLES / "travel_time_demands.csv",
        {("1", "2"): 100, ("1", "3"): 50, ("2", "3"): 10},
    )
    with pytest.warns(UserWarning, match="'time' is read as travel times"):
        assert volumes(read(file)) == trips
    assert volumes(read(file, columns={"time": None})) == trips
    assert read(file, columns={"time": "time"}).periods == ("7.6", "12.5", "20.1")


@pytest.mark.parametrize(
    ("text", "periods", "said"),
    [
        ("Time (min)\n1,2,5,12\n1,3,5,20", (), "as travel times"),
        ("time\n1,2,5,12 min\n1,3,5,20 min", (), "as travel times"),
        ("time\n1,2,5,12.5\n1,3,5,", (), "as travel times"),
        ("time,day\n1,2,5,12.5,Mon\n1,2,5,14,Tue", ("Mon", "Tue"), "as travel times"),
        ("time\n1,2,5,0\n1,3,5,1", ("0", "1"), "as 2 periods"),
        ("time\n1,2,5,0:12\n1,3,5,0:20", ("00:12", "00:20"), "as 2 periods"),
        ("time\n1,2,5,7.5\n1,2,5,9\n1,3,5,20", ("7.5", "9", "20"), "as 3 periods"),
    ],
)
def test_a_doubtful_time_column_is_reported(read, text, periods, said):
    with pytest.warns(UserWarning, match=said):
        assert read(f"origin,destination,trips,{text}").periods == periods


def test_short_headings(read):
    file, trips = SAMPLES / "short_headings_demands.csv", {("1", "2"): 100, ("1", "3"): 100}
    with pytest.warns(UserWarning, match="'Ton' is read as the volume"):
        assert volumes(read(file)) == trips
    assert volumes(read(file, columns={"volume": "ton"})) == trips
    assert volumes(read("from,to,d,flow,total\n1,2,7,8,9\n")) == {("1", "2"): 8}


def test_nodes_called_o_and_d_can_head_a_matrix(write):
    links, matrix = write("l.csv", "from,to\nO,D\nD,O\n"), write("m.csv", ",O,D\nO,0,4\nD,5,0\n")
    assert volumes(read_network(links, matrix)) == {("O", "D"): 4, ("D", "O"): 5}


@pytest.mark.parametrize(
    "text",
    [
        "Von,Nach,Menge\n1,1,5\n1,2,7\n",
        "Von,Nach,Menge\n1,2,3\n2,3,5\n3,1,7\n",  # its rows also make a square matrix
        "Zeit,Von,Nach,Menge\nAM,1,1,5\nAM,1,2,7\n",
    ],
)
def test_unknown_headings_are_named(read, text):
    with pytest.raises(
        InvalidInputError, match=r"line 1: expected .*volume.*found .*'Von', 'Nach'"
    ):
        read(text)
    named = {"origin": "Von", "destination": "Nach", "volume": "Menge"}
    assert ("1", "2") in read(text, columns=named).pairs


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"volume": "Lorrys"}, "'Lorrys' was given for 'volume'.*od.csv has .*'Lorries'"),
        ({"volumen": "Lorries"}, "not the role of a column"),
        ({"cost": "Lorries"}, "no table that has this role"),
        (["Lorries"], "must be a mapping"),
    ],
)
def test_a_misspelt_option_does_not_pass(read, columns, message):
    with pytest.raises(InvalidInputError, match=message):
        read("origin,destination,trips,Lorries\n1,2,5,1\n", columns=columns)


@pytest.mark.parametrize(
    "text",
    [
        ",1,2,Total\n1,0,4,4\n2,5,,5\nTotal,5,4,9\n",
        "origin,1,2,All\n1,0,4,4\n2,5,0,5\nAll,5,4,\n",
        ",1,2,Remarks\n1,0,4,counted\n2,5,0,\n",
        ",Sum,1,2\n1,4,0,4\n2,5,5,0\n",
        ",1,2\n1,0,4\n2,5,0\nGrand Total,#REF!,4\n",
        "origin,destination,volume\n1,2,4\n2,1,5\nTotal,,9\n",
    ],
)
def test_totals_are_left_out(read, text):
    assert volumes(read(text)) == {("1", "2"): 4, ("2", "1"): 5}


def test_totals_that_do_not_add_up_and_a_node_called_total(read, write):
    with pytest.warns(UserWarning, match="a total is 40, but its cells add up to 4"):
        read(",1,2,Total\n1,0,4,40\n2,5,0,5\n")
    links = write("l.csv", "from,to\n1,Total\nTotal,1\n")
    for text in (",1,Total\n1,0,0\nTotal,5,0\n", "from,to,flow\n1,Total,0\nTotal,1,5\n"):
        assert volumes(read_network(links, write("m.csv", text))) == {("Total", "1"): 5}


def test_every_table_takes_your_headings(write):
    links = write("l.csv", "Nr,Von,Nach,Einbahn\n7,a,b,yes\n8,b,c,no\n")
    paths = write("p.csv", "origin,destination,Weg\na,c,a b c\n")
    point = {"properties": {"Knoten": "a"}, "geometry": {"type": "Point", "coordinates": [1, 2]}}
    named = {
        "link_id": "Nr",
        "source": "Von",
        "target": "Nach",
        "directed": "Einbahn",
        "path": "Weg",
        "node": "Knoten",
    }
    for text in ("Knoten,x,y\na,1,2\nb,,\n", json.dumps({"features": [point]})):
        net = read_network(links, routing=paths, positions=write("n", text), columns=named)
        assert (net.link_ids, net.pairs, net.positions) == (
            ("7", "8", "8"),
            (("a", "c"),),
            {"a": (1, 2)},
        )
    file = write("s.csv", "Nr,State,Preis\n7,Ohio,2.5\nTotal,,2.5\n")
    sites = read_sites(file, net, columns={"link_id": "Nr", "status": None, "cost": "Preis"})
    assert sites.costs == {("a", "b"): 2.5}
    file, ends = (
        write("t.csv", "Von,Nach,Fehler\na,c,0.25\n"),
        {"origin": "Von", "destination": "Nach"},
    )
    assert read_targets(file, net, columns=ends) == [("a", "c")]
    assert read_uncertainty(file, net, columns=ends | {"sd": "Fehler"}) == {("a", "c"): 0.25}


def test_positions_go_by_the_column_that_names_the_nodes(read, write):
    for text in ("id,name,x,y\n2,Mill,8,47\n", "node_id,name,x,y\n77,2,8,47\n"):
        assert read(None, positions=write("n.csv", text)).positions == {"2": (8, 47)}


GMNS_LINKS = """\
link_id,from_node_id,to_node_id,directed,dir_flag,length,free_speed,capacity,lanes
a,10,20,{0},1,6,60,1000,2
b,20,10,{0},-1,6,30,1000,1
c,20,30,{0},-1,2,40,900,
"""
GMNS_NODES = (
    "node_id,x_coord,y_coord,node_type,zone_id\n10,0,1,centroid,20\n20,2,3,,20\n30,4,5,,10\n"
)


def test_gmns(write, tmp_path):
    write("link.csv", GMNS_LINKS.format("TRUE")), write("node.csv", GMNS_NODES)
    net = read_network(tmp_path, write("demand.csv", "o_zone_id,d_zone_id,volume\n20,10,7\n"))
    assert net.links == (("10", "20"), ("20", "10"), ("20", "30"))
    assert net.link_weights == pytest.approx([0.1, 0.2, 0.05])
    assert [link["capacity"] for link in net.link_attributes.values()] == [2000, 1000, 900]
    assert (volumes(net), net.zones, net.positions["30"]) == ({("10", "30"): 7}, ("10",), (4, 5))
    by_node = write("od.csv", "origin,destination,volume\n20,10,7\n")
    assert volumes(read_network(tmp_path / "link.csv", by_node, weight="length")) == {
        ("20", "10"): 7
    }
    write("node.csv", GMNS_NODES.replace("centroid", ""))
    with pytest.raises(InvalidInputError, match="zone '20' has no single node"):
        read_network(tmp_path, tmp_path / "demand.csv")


def test_gmns_without_directions(write, tmp_path):
    with pytest.raises(InvalidInputError, match=r"folder without GMNS's link\.csv"):
        read_network(tmp_path)
    with pytest.warns(UserWarning, match="each is read as one-way"):
        assert len(read_network(write("link.csv", GMNS_LINKS.format(""))).links) == 3
    with pytest.raises(InvalidInputError, match="directed=True"):
        read_network(write("link.csv", GMNS_LINKS.format("").replace("-1,2", "0,2")))


@pytest.mark.parametrize(
    ("columns", "first", "second", "doubt"),
    [
        ("allowed_uses", "auto", "bike", "differ in their allowed uses"),
        ("capacity,lanes", "900,two", "900,one", "capacities are for one lane"),
    ],
)
def test_doubts_about_gmns_links_are_warned_of(write, columns, first, second, doubt):
    rows = f"from_node_id,to_node_id,{columns}\n1,2,{first}\n2,1,{second}\n"
    with pytest.warns(UserWarning, match=doubt):
        read_network(write("link.csv", rows), weight=None)
