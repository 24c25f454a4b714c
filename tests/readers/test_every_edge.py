"""Every edge of a file is read, or the file is refused; and what is not used stops nothing."""

import gzip
from pathlib import Path

import pytest

from oed import InvalidInputError
from oed.network import read_network

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SAMPLES = Path(__file__).parent / "samples"
NODES = '<node id="a"/><node id="b"/><node id="c"/>'
AB = '<edge source="a" target="b"/>'
GML = 'node [ id 1 label "a" ] node [ id 2 label "b" ] node [ id 3 label "c" ]'


def graphml(body, default="undirected", keys=""):
    return f'<graphml>{keys}<graph edgedefault="{default}">{NODES}{body}</graph></graphml>'


def weights(net):
    return dict(zip(net.links, net.link_weights.tolist(), strict=True))


def test_nested_graphs_join_the_outer_one():
    links = read_network(SAMPLES / "nested.graphml").links
    assert set(links) == {("a", "x"), ("x", "a"), ("x", "y"), ("y", "x")}


@pytest.mark.parametrize(
    "text",
    [
        graphml(AB + '<edge source="c" target="b" directed="1"/>'),
        graphml(AB + '<edge source="c" target="b" directed="true"/>'),
        graphml(
            '<edge source="b" target="a" directed="0"/><edge source="c" target="b"/>', "directed"
        ),
        graphml(
            AB + '<node id="g"><graph edgedefault="directed">'
            '<edge source="c" target="b"/></graph></node>'
        ),
        f"graph [ {GML} edge [ source 1 target 2 ] edge [ source 3 target 2 directed 1 ] ]",
        f'graph [ directed "1" {GML} edge [ source 2 target 1 directed 0 ] '
        "edge [ source 3 target 2 ] ]",
    ],
)
def test_each_edge_keeps_its_direction(write, text):
    assert set(read_network(write("net", text)).links) == {("a", "b"), ("b", "a"), ("c", "b")}


KEYS = '<key id="k" attr.name="key"/><key id="w" attr.name="weight" attr.type="double"/>'
TWINS = '<edge {0} source="a" target="b"><data key="k">0</data><data key="w">{1}</data></edge>'


@pytest.mark.parametrize(
    "text",
    [
        graphml(TWINS.format("", 1) + TWINS.format("", 5), "directed", KEYS),
        graphml(TWINS.format('id="e"', 1) + TWINS.format('id="e"', 5), "directed", KEYS),
        f"graph [ directed 1 {GML} edge [ source 1 target 2 key 0 weight 1 ] "
        "edge [ source 1 target 2 key 0 weight 5 ] ]",
        "source,target,weight,directed\na,b,1,yes\na,b,5,yes\n",
    ],
)
def test_parallel_edges_are_all_read_and_reported(write, text):
    with pytest.warns(UserWarning, match=r"merged into 1 link .*'a', 'b'") as caught:
        assert weights(read_network(write("net", text), weight="weight")) == {("a", "b"): 1}
    assert caught[0].filename == __file__


def test_loops_and_twin_names_are_reported(write):
    with pytest.warns(UserWarning, match="to itself are left out: 1, at .*'b'"):
        read_network(write("a.csv", "from,to\na,b\nb,b\n"), directed=False)
    with pytest.warns(UserWarning, match="'2' and '2.0' count as two nodes"):
        read_network(write("a.csv", "from,to\n1,2\n2.0,3\n"), directed=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            (SAMPLES / "undeclared_node.graphml").read_text(),
            "no <node> declares.*'bb'.*Close names: 'b'",
        ),
        (graphml(f"{AB}</graph><graph>{NODES}{AB}"), "holds 2 graphs"),
        (graphml(AB + '<node id="a"/>'), "'a' is listed twice"),
        (graphml(AB + '<hyperedge><endpoint node="a"/></hyperedge>'), "hyperedge"),
        (graphml(AB + '<node id="g"><locator/></node>'), "locator"),
        (graphml('<edge source="a"/>'), "has no target"),
        (graphml(AB, "both"), "edgedefault is 'both'"),
        (graphml('<edge source="a" target="b" directed="maybe"/>'), "directed is 'maybe'"),
        (
            f"graph [ {GML} edge [ source 1 target 2 ] ] edge [ source 2 target 3 ]",
            "1 of the 2 edges",
        ),
        (f"graph [ {GML} node [ id 4 graph [ edge [ source 1 target 2 ] ] ] ]", "1 of the 1 edges"),
        (f"graph [ {GML} ] graph [ {GML} ]", "more than one graph"),
        ('{"type": "FeatureCollection", "features": []}', "GeoJSON, which is read only for"),
    ],
    ids=lambda value: value[-25:],
)
def test_edges_that_cannot_be_read_are_refused(write, text, message):
    with pytest.raises(InvalidInputError, match=message):
        read_network(write("net", text))


def test_numbers_that_are_typed_as_text(write):
    keys = "".join(
        f'<key id="{k}" attr.name="{k}" attr.type="string"/>'
        for k in ("x", "y", "length", "osmid", "zip")
    )
    node = '<node id="d"><data key="x">-122.5</data><data key="y">37</data></node>'
    data = '<data key="length">8.25</data><data key="osmid">17</data><data key="zip">01067</data>'
    text = graphml(f'{node}<edge source="a" target="d">{data}</edge>', "directed", keys)
    net = read_network(write("osm.graphml", text), weight="length")
    assert net.link_attributes["a", "d"] == {"length": 8.25, "osmid": "17", "zip": "01067"}
    assert net.positions == {"d": (-122.5, 37)}


def test_yed_labels(write):
    shape = '<y:ShapeNode xmlns:y="y"><y:NodeLabel>Depot</y:NodeLabel></y:ShapeNode>'
    drawing = f'<data key="g">{shape}</data>'
    text = graphml(
        f'<node id="n">{drawing}</node><edge source="n" target="a"/>', "directed", '<key id="g"/>'
    )
    assert read_network(write("yed.graphml", text)).links == (("Depot", "a"),)


def test_a_bad_value_matters_only_if_it_is_used(write):
    assert len(read_network(SAMPLES / "unused_inf_net.tntp", weight=None).links) == 3
    assert set(read_network(SAMPLES / "unused_inf_net.tntp", weight="length").link_weights) == {1}
    with pytest.raises(InvalidInputError, match=r"line 7: free_flow_time is 'inf'.*weight=None"):
        read_network(SAMPLES / "unused_inf_net.tntp")
    gml = f"graph [ directed 1 {GML} edge [ source 1 target 2 weight inf ] ]"
    for text in (graphml(TWINS.format("", "far"), "directed", KEYS), gml):
        assert read_network(write("net", text)).links == (("a", "b"),)
        with pytest.raises(InvalidInputError, match=r"'weight' = '(far|inf)'"):
            read_network(write("net", text), weight="weight")


def test_quotes_and_hashes_in_gml(write):
    assert read_network(SAMPLES / "quote_in_comment.gml").links == (("a", "b"), ("b", "a"))
    text = 'graph [ node [ id 1 label "#1\n  edge [ key" ] # 5"\n node [ id 2 ] '
    text += "edge [ source 1 target 2 ] ]"
    assert read_network(write("a.gml", text)).nodes == ("#1 edge [ key", "2")


def tntp(write, header, row, **options):
    net = read_network(write("a_net.tntp", f"<END OF METADATA>\n{header}\n{row} ;\n"), **options)
    return net.links[0], dict(net.link_attributes[net.links[0]])


def test_tntp_is_read_by_its_header(write):
    assert weights(read_network(SAMPLES / "reordered_net.tntp")) == {
        (1, 2): 1,
        (1, 3): 5,
        (3, 2): 5,
    }
    usual = {"id": 1, "capacity": 9, "length": 8, "free_flow_time": 7}
    for header, row in [
        ("~ Term node Init node Free Flow Time (min) Length Capacity (veh/h) ;", "2 1 7 8 9"),
        ("~\tA\tB\tfftt(min)\tlength\tcapacity\n~ Last checked in May", "1 2 7 8 9"),
        ("~ Each link runs from its tail to its head, and has a length", "1 2 9 8 7"),
    ]:
        assert tntp(write, header, row) == ((1, 2), usual)
    header = (
        "~ init_node term_node capacity length free_flow_time b power speed critical_speed lanes"
    )
    rest = {"b": 6, "power": 5, "speed": 4, "critical_speed": 3, "lanes": 2}
    assert tntp(write, header, "1 2 9 8 7 6 5 4 3 2")[1] == usual | rest
    with pytest.raises(InvalidInputError, match="no 'toll', but"):
        tntp(write, header, "1 2 9 8 7 6 5 4 3 2", weight="toll")
    with pytest.warns(UserWarning, match="'minutes' is unknown.*read as free_flow_time"):
        assert tntp(write, "~ tail head capacity length minutes", "1 2 9 8 7")[1] == usual
    with pytest.raises(InvalidInputError, match=r"line 2.*does not name once each"):
        tntp(write, "~ tail head road class time length", "1 2 9 8 7")


def test_tntp_node_files(write):
    path = write("a_net.tntp.gz", gzip.compress((SAMPLES / "town_net.tntp").read_bytes()))
    write("a_node.tntp.gz", gzip.compress(b"node lat lon ;\n1 47 8 ;\n"))
    assert read_network(path).positions == {1: (8, 47)}
    write("a_node.tntp", "1 47 ;\n")
    with pytest.warns(UserWarning, match="a_node.tntp, line 1.*read without coordinates"):
        assert read_network(path).positions == {}


def test_sndlib_node_options_and_routing_units(write):
    native = (SAMPLES / "rivers.txt").read_text("utf-8").replace("50.9 )", "50.9 ) () ()")
    native = native.replace("1 7.00", "4 7.00").replace("0.00 3.00", "0.00 n/a")
    xml = (SAMPLES / "rivers.xml").read_text("utf-8")
    xml = xml.replace("<demandValue>7", "<routingUnit>4</routingUnit><demandValue>7")
    for text in (native, xml):
        net = read_network(write("rivers", text))
        assert (net.volumes.tolist(), net.positions["Köln"]) == ([2.5, 28], (7, 50.9))
