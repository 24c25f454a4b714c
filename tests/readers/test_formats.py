from pathlib import Path

import pytest

from oed import InvalidInputError
from oed._readers import markup
from oed.network import read_network

pytestmark = pytest.mark.filterwarnings("ignore:.*(parallel edges|to itself)")

SAMPLES = Path(__file__).parent / "samples"
NETWORKS = ["ring.gml", "ring.graphml", "rivers.txt", "rivers.xml", "town_net.tntp", "links.csv"]


def sample(name):
    return (SAMPLES / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["ring.gml", "ring.graphml"])
def test_graph_files(name):
    net = read_network(SAMPLES / name, weight="km")
    assert net.nodes == ("Bath & Wells", "Newport (1)", "Newport (2)", "3")
    assert net.positions == {"Bath & Wells": (-2.4, 51.4), "Newport (1)": (-3, 51.6)}
    assert list(net.link_weights) == [45.5, 45.5, 100, 100, 100, 100]
    assert set(read_network(SAMPLES / name).link_weights) == {1}


def test_made_up_names_avoid_real_ones(write):
    nodes = "".join(f'node [ id {i} label "{n}" ]' for i, n in enumerate(["A", "A", "A (0)"]))
    net = read_network(write("a.gml", f"graph [ directed 1 {nodes} edge [ source 0 target 2 ] ]"))
    assert net.links == (("A (0)'", "A (0)"),)


def test_tntp():
    net = read_network(SAMPLES / "town_net.tntp", SAMPLES / "town_trips.tntp")
    assert net.nodes == (1, 2, 3, 4, 5)
    assert dict(zip(net.pairs, net.volumes, strict=True)) == {(1, 2): 20, (1, 3): 10, (3, 2): 2.5}
    assert net.loads @ net.link_weights == 20 * 9.5 + 10 * 1 + 2.5 * 1
    assert net.positions[3] == (1.5, 1)


def test_options_override_the_file():
    path = SAMPLES / "town_net.tntp"
    net = read_network(path, {(1, 2): 1}, no_through=[], positions={})
    assert (net.loads @ net.link_weights, net.positions) == (2, {})
    assert set(read_network(path, weight="length").link_weights) == {7}
    assert (1, 1) in read_network(path, SAMPLES / "town_trips.tntp", access_links=True).pairs


def test_trips_that_miss_their_total_warn(write):
    cut = write("cut.tntp", sample("town_trips.tntp").partition("Origin 2")[0])
    with pytest.warns(UserWarning, match="add up to 35, not 37.5"):
        read_network(SAMPLES / "town_net.tntp", cut)


@pytest.mark.parametrize("name", ["rivers.txt", "rivers.xml"])
def test_sndlib(name):
    net = read_network(SAMPLES / name)
    assert net.pairs == (("Köln", "Trier"), ("Trier", "Mainz"))
    assert list(net.volumes) == [2.5, 7]
    assert list(net.link_weights) == [1, 1, 1, 1]
    assert net.positions == {"Köln": (7, 50.9), "Mainz": (8.3, 50)}
    assert len(read_network(SAMPLES / name, demands=False).pairs) == 6


def test_sndlib_routes_on_costs_if_it_has_any(write):
    path = write("costs.txt", sample("rivers.txt").replace("0.00 3.00", "6.00 3.00"))
    assert list(read_network(path).link_weights) == [6, 6, 0, 0]


def test_one_file_of_demands_for_each_period(write):
    evening = write("evening.csv", "origin,destination,volume\nKöln,Trier,4\nMainz,Köln,1\n")
    net = read_network(SAMPLES / "rivers.txt", [SAMPLES / "rivers.xml", evening])
    assert net.periods == ("rivers", "evening")
    assert net.volumes.tolist() == [[2.5, 4], [7, 0], [0, 1]]


@pytest.mark.parametrize("name", ["rivers.txt", "rivers.xml"])
def test_sndlib_names_match_however_an_accent_is_stored(write, name):
    assert read_network(write(name, sample(name).replace("ö", "o\u0308", 1))).nodes[0] == "Köln"


def test_xml_declares_its_encoding(write):
    content = sample("rivers.xml").replace("UTF-8", "ISO-8859-1").encode("latin-1")
    assert read_network(write("latin.xml", content)).nodes[0] == "Köln"


@pytest.mark.parametrize("name", NETWORKS)
def test_the_format_shows_without_a_suffix_and_in_utf_16(write, name):
    resaved = write("network", sample(name).replace("\n", "\r\n").encode("utf-16"))
    assert read_network(resaved).links == read_network(SAMPLES / name).links


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", ["ring.graphml", "rivers.xml"])
def test_xml_entities_are_not_expanded(write, name, encoding):
    content = sample(name).replace("?>\n", '?>\n<!DOCTYPE d [<!ENTITY town "Mainz">]>\n')
    with pytest.raises(InvalidInputError, match="line 2: XML entities are not expanded"):
        read_network(write(name, content.encode(encoding)))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("town_net.tntp", "NODES> 6", "NODES> 1000000000", "line 2.*more than the limit"),
        ("town_net.tntp", "5 4 900 7 9.5;", "", "line 4: 6 links are declared, but 5"),
        ("town_net.tntp", "4 5 900 7 9.5", "4 5 900 7 9,5", "line 12: free_flow_time is '9,5'"),
        ("town_net.tntp", "4 5 900 7 9.5", "4 5 900 7 -1", "line 12.*negative"),
        ("town_trips.tntp", "", "", "line 5: this file holds trips"),
        ("ring.gml", "source 2", "source 9", "not valid GML.*undefined source 9"),
        ("ring.gml", "km 60", "km = 60", "line 9: not valid GML"),
        ("ring.gml", "km 60", "km [ a " * 5000, "not valid GML"),
        ("ring.graphml", "</graph>", "", "line 21: not well-formed"),
        ("rivers.txt", "( Mainz Trier )", "( Mainz Metz )", "line 13.*'Metz'"),
        ("rivers.txt", "  )\n)\n", "", "line 20.*never closed"),
        ("rivers.txt", "1 7.00 3", "7.00", "line 17: expected"),
        ("rivers.xml", "<target>Mainz</target><s", "<s", "link 'L1' has no <target>"),
        ("rivers.xml", "links>", "other>", "no links. Pass it as demands"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_explained(write, name, old, new, message):
    with pytest.raises(InvalidInputError, match=f"{name}.*{message}"):
        read_network(write(name, sample(name).replace(old, new)))


@pytest.mark.parametrize("name", ["ring.gml", "ring.graphml", "rivers.xml"])
def test_nested_formats_have_a_size_limit(monkeypatch, name):
    monkeypatch.setattr(markup, "MAX_CHARACTERS", 100)
    with pytest.raises(InvalidInputError, match="this format's limit"):
        read_network(SAMPLES / name)
