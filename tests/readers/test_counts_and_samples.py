"""Files of counts and of sampled readings."""

import pickle

import networkx as nx
import numpy as np
import pytest

import oed
from oed._stored import unwrap
from oed.network import OUTSIDE, Network, PacketSampling, RelativeError, read_counts, read_samples

pytestmark = pytest.mark.filterwarnings("error")

GRAPH = nx.DiGraph([("A", "B", {"id": 1}), ("B", "C", {"id": 2}), ("C", "D", {"id": 3})])
NET = Network(GRAPH, {("A", "C"): 100, ("A", "D"): 300, ("B", "D"): 200}, access_links=True)
AB, BC, CD = ("A", "B"), ("B", "C"), ("C", "D")
GAP = np.nan


@pytest.fixture
def counts(write):
    return lambda text, net=NET, **options: read_counts(write("counts.csv", text), net, **options)


@pytest.fixture
def samples(write):
    return lambda text, **options: read_samples(write("samples.csv", text), NET, **options)


@pytest.mark.parametrize(
    "text",
    [
        "source,target,count\nA,B,410\nB,C,0\n",
        "link_id,count\n1,410\n2,0\nTotal,410\n",
        "link;Volume (veh/h);lanes\nA -> B;410,0;2\nB→C;0;2\n",
        "From \tTo \tVolume \tCost \nA \tB \t410 \t1.5 \nB \tC \t0 \t2 \n",
        "id,from,to,observed,volume\n77,A,B,410,400\n78,B,C,0,600\n",
    ],
)
def test_counts_without_periods(counts, text):
    found = counts(text)
    assert found == {AB: 410, BC: 0}
    assert found.periods == ()


@pytest.mark.parametrize(
    "text",
    [
        "time,link_id,count\n9:00,1,12\n8:00,1,11\n9:00,2,22\n",
        "time,link_id,count\n9:00,1,12\n8:00,1,11\n9:00,2,22\n8:00,2,NA\n",
        "source,target,road,9:00,8:00,Total\nA,B,High St,12,11,23\nB,C,Low St,22,,22\n",
        "time,1,2\n9:00,12,22\n8:00,11,-\n",
        "Zeit;1.0;2.0\n9:00;12;22\n8:00;11;\n",
        "Loads\n\n,A->B,B->C,remark\n8:00,11,#N/A,wet\n9:00,12,22,\n",
    ],
)
def test_counts_with_periods_long_or_wide(counts, text):
    found = counts(text)
    assert found.periods == ("08:00", "09:00")
    np.testing.assert_equal(dict(found), {AB: [11, 12], BC: [GAP, 22]})


def test_days_down_and_hours_across_are_read_as_in_the_long_form(counts):
    wide = counts("link_id,date,8:00,9:00\n1,2024-05-07,3,4\n1,2024-05-06,1,2\n")
    long = counts("link_id,date,time,count\n1,2024-05-06,8:00,1\n1,2024-05-07,9:00,4\n")
    assert wide[AB].tolist() == [1, 2, 3, 4]
    assert wide.periods[::3] == long.periods


def test_counts_keep_their_periods_when_changed_or_stored(counts):
    found = counts("link,AM,PM\n<outside> -> A,1,2\nA -> B,3,4\n")
    assert found[OUTSIDE, "A"].tolist() == [1, 2]
    for other in (found.copy(), found | {AB: GAP}, pickle.loads(pickle.dumps(found))):
        assert other.periods == ("AM", "PM")


def test_counts_on_parallel_edges_add_up_if_all_are_counted(counts):
    edges = [("A", "B", {"id": "x"}), ("A", "B", {"id": "y"}), ("B", "C", {"id": "z"})]
    net = Network(nx.MultiDiGraph(edges))
    assert counts("id,count\nx,1\ny,2\n", net) == {AB: 3}
    assert counts("id,from,to,count\nx,A,B,1\ny,A,B,2\n", net) == {AB: 3}
    with pytest.warns(UserWarning, match="only some of the parallel edges"):
        assert counts("id,count\nx,1\nz,5\n", net) == {BC: 5}


def test_the_id_of_a_two_way_edge_names_no_direction(counts):
    with pytest.raises(oed.InvalidInputError, match="line 2: the id '1' stands for the links"):
        counts("id,count\n1,5\n", Network(GRAPH.to_undirected()))


def test_counts_without_a_heading_are_not_lost_in_silence(counts):
    with pytest.warns(UserWarning, match="column 2 has numbers but no heading"):
        assert list(counts("time,,2\n0,5,6\n")) == [BC]


def test_an_unusual_heading_is_read_with_a_warning_or_named(counts):
    with pytest.warns(UserWarning, match="'Kfz' is read as the count"):
        assert counts("id,Kfz\n1,5\n") == {AB: 5}
    assert counts("Nr,Kfz,Lkw\n1,5,2\n", columns={"link_id": "Nr", "count": "Lkw"}) == {AB: 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,count\n1,5\n9,5\n", "line 3: no link of the network has the id '9'"),
        ("from,to,count\nB,A,5\n", "line 2: there is no link from 'B' to 'A'. There is one the"),
        ("id,count\n1,5\n2,-1\n", "line 3: column 'count' must be zero or more, not -1"),
        (
            "id,count\n1,5\n2,6\n1,7\n",
            "line 4: the link .* already has a count on line 2",
        ),
        ("id,count\n1,5\n2,many\n", "line 3: 'many' in column 'count' is not a finite number"),
        ("id,count\n1,\n", "holds no count"),
        ("id,cars,lorries\n1,5,2\n", "expected a column 'count', or one for each period"),
        ("id,8:00,08:00\n1,5,2\n", "are the same period"),
        ("time,1,9\n0,5,2\n", "line 1: no link of the network has the id '9'"),
        ("time,1,A->B\n0,5,2\n", "has two columns"),
        ("time,1,2\n0,5,2\n0,5,2\n", "line 3: this period is already on line 2"),
        ("road,count\nHigh St,5\n", "expected the columns 'source' and 'target', or 'link_id'"),
    ],
)
def test_wrong_counts_are_refused(counts, text, message):
    with pytest.raises(oed.InvalidInputError, match=message):
        counts(text)


SAMPLING = PacketSampling(0.01, 50)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("source,target,destination,volume\nB,C,C,90\nB,C,D,520\n", {"noise": SAMPLING}),
        ("link_id,dest,packets\n2,C,45\n2,D,260\n", {"noise": SAMPLING}),
        ("link,dst,packets,one_in\n2,C,45,100\n2,D,260,100\n", {"packets_per_unit": 50}),
        (
            "monitor,origin,destination,volume,rate,packets_per_unit\n"
            "B->C,*,C,90,1 in 100,50\nB->C,,D,520,1%,50\n",
            {"noise": RelativeError(0.5)},
        ),
    ],
)
def test_samples_by_destination(samples, text, options):
    found = samples(text, **options)
    assert list(found.labels) == [(BC, None, "C"), (BC, None, "D")]
    assert found.volumes == pytest.approx([90, 520])
    assert unwrap(found).rows(unwrap(NET)).toarray().tolist() == [[1, 0, 0], [0, 1, 1]]
    assert unwrap(found).variances(0, np.array([100, 0])) == pytest.approx([200, 4])


@pytest.mark.parametrize(
    ("text", "label", "row"),
    [
        ("link,src,dst,volume,sd\n2,A,D,5,1\n", (BC, "A", "D"), [0, 1, 0]),
        ("link,from,to,origin,volume,sd\n2,B,C,A,5,1\n", (BC, "A", None), [1, 1, 0]),
        ("router,src,dst,volume,sd\nB,B,D,5,1\n", ("B", "B", "D"), [0, 0, 1]),
        ("monitor,destination,volume,sd\nB,D,5,1\n", ("B", None, "D"), [0, 1, 1]),
    ],
)
def test_what_a_sample_counts(samples, text, label, row):
    found = samples(text)
    assert list(found.labels) == [label]
    assert unwrap(found).rows(unwrap(NET)).toarray().tolist() == [row]


def test_traffic_without_a_row_is_a_gap_or_zero(samples):
    text = "time,link,destination,packets\n1,2,D,5\n2,3,D,6\n2,2,C,7\n3,2,D,\n3,2,C,1\n"
    with pytest.warns(UserWarning, match="lack 2 readings"):
        gaps = samples(text, noise=SAMPLING)
    np.testing.assert_equal(gaps.volumes, samples(text, noise=SAMPLING, unlisted="gap").volumes)
    zeros = samples(text, noise=SAMPLING, unlisted="zero")
    np.testing.assert_equal(zeros.volumes, [[10, 0, GAP], [GAP, 12, GAP], [0, 14, 2]])
    unseen = samples("link,origin,dest,packets\n2,A,D,5\n", noise=SAMPLING, unlisted="zero")
    assert dict(zip(unseen.labels, unseen.volumes, strict=True)) == {
        (BC, "A", "D"): 10,
        (BC, "A", "C"): 0,
        (BC, "B", "D"): 0,
    }
    assert unwrap(unseen).variances(0, np.full(3, 8.0)) == pytest.approx([16] * 3)


@pytest.mark.parametrize("noise", [None, SAMPLING, RelativeError(0.9)])
@pytest.mark.parametrize("observe", ["od", "destination", "total"])
def test_simulated_readings_come_back_from_their_file(tmp_path, observe, noise):
    design = oed.Design(NET.monitors(observe, "nodes", noise), "A", prior=NET.prior(1))
    readings = design.certify({"B": 0.25, "D": 0.75}).simulate(np.outer(NET.volumes, [1, 2, 3]))
    readings.write(tmp_path / "readings.csv")
    again = read_samples(tmp_path / "readings.csv", NET)
    assert again.labels == readings.labels
    assert (again.volumes == readings.volumes).all()
    expected = np.full(len(readings), 300.0)
    for period in range(3):
        found, written = (unwrap(each).variances(period, expected) for each in (again, readings))
        assert found == pytest.approx(written)
    assert len(readings.to_frame()) == 3 * len(readings)


def test_doubts_about_samples_are_warned_of(samples):
    with pytest.warns(UserWarning, match="all are read as totals"):
        samples("link,destination,volume,sd\n3,,5,1\n")
    with pytest.warns(UserWarning, match="taken to be numbers of packets"):
        samples("link,destination,volume,rate\n3,D,5,0.1\n")
    with pytest.warns(UserWarning, match="taken to be numbers of packets"):
        samples("link,destination,volume\n3,D,5\n", noise=PacketSampling(0.1))
    with pytest.warns(UserWarning, match="line 3: no flow .* makes up the traffic to C"):
        samples("link,destination,volume,sd\n3,D,5,1\n3,C,5,1\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("link,destination,volume\n3,D,5\n", "line 2: nothing says how precise"),
        ("link,destination,packets,sd\n3,D,5,1\n", "line 2: sampled packets need their rate"),
        ("link,destination,volume,rate\n3,D,5,1000\n", "at most 1, not 1000.*'one_in': 'rate'"),
        ("link,destination,volume,one_in\n3,D,5,0.01\n", "the least N is 1"),
        ("link,destination,volume,rate\n3,D,-5,0.1\n", "must be zero or more, not -5"),
        ("link,destination,volume,sd\n3,E,5,1\n", "line 2: the node 'E' is not in the network"),
        ("link,destination,volume,sd\n3,D,5,1\n3,D,6,1\n", "line 3: .* same traffic on line 2"),
        ("link,egress,volume,sd\n3,D,5,1\n", "expected a column 'destination' or 'origin'"),
    ],
)
def test_wrong_samples_are_refused(samples, text, message):
    with pytest.raises(oed.InvalidInputError, match=message):
        samples(text)


def test_a_column_of_monitors_that_may_be_links_or_nodes_is_refused(write):
    net = Network(nx.DiGraph([(1, 2, {"id": 1})]))
    with pytest.raises(oed.InvalidInputError, match="may hold links or nodes"):
        read_samples(write("samples.csv", "monitor,destination,volume,sd\n1,2,5,1\n"), net)


def test_a_negative_error_is_refused(samples):
    with pytest.raises(oed.InvalidInputError, match="line 3: column 'sd' must be zero or more"):
        samples("link,destination,volume,sd\n3,D,5,1\n2,D,5,-1\n")


def test_numbers_beside_the_periods_are_not_dropped_in_silence(counts):
    with pytest.warns(UserWarning, match="'lanes' is left out"):
        assert counts("link,lanes,07:00,08:00\n1,2,410,420\n")[AB].tolist() == [410, 420]


def test_periods_across_do_not_go_with_a_date_and_a_time(counts):
    with pytest.raises(oed.InvalidInputError, match="columns have periods too"):
        counts("link,date,time,h1,h2\n1,2024-01-31,07:00,410,420\n")
