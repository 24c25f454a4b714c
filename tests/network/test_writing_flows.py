"""Estimated flows as files that are read back, and as a picture."""

import networkx as nx
import numpy as np
import pytest

import oed
from oed.network import Counts, Network, RelativeError, read_network

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def road(tmp_path, names):
    """Each link carries one flow, which a count as precise as the prior moves half way."""
    a, b, c = names
    path = tmp_path / "links.csv"
    path.write_text(f"source,target\n{a},{b}\n{b},{a}\n{b},{c}\n{c},{b}\n", encoding="utf-8")
    return path, read_network(path, {(a, b): 100, (c, b): 40})


def volumes(network):
    return dict(zip(network.pairs, network.volumes.tolist(), strict=True))


@pytest.mark.parametrize(
    ("form", "names"),
    [
        *((form, ["10", "9", "2"]) for form in ("csv", "tntp", "omx")),
        *((form, ["007", "Łódź", "=A1"]) for form in ("csv", "omx")),
    ],
)
def test_the_flows_come_back(tmp_path, form, names):
    if form == "omx":
        pytest.importorskip("h5py")
    links, net = road(tmp_path, names)
    a, b, c = names
    flows = net.estimate({(a, b): 125}, prior=net.prior(0.25), noise=RelativeError(0.2))
    flows.write(tmp_path / f"od.{form.upper()}")
    again = read_network(links, tmp_path / f"od.{form.upper()}")
    assert volumes(again) == pytest.approx({(a, b): 112.5, (c, b): 40})
    assert volumes(again) == volumes(flows.network)


@pytest.mark.parametrize("periods", [("pm", "1/2", "am"), ("only",)])
@pytest.mark.parametrize("form", ["csv", "omx"])
def test_periods_come_back_in_their_order(tmp_path, form, periods):
    if form == "omx":
        pytest.importorskip("h5py")
    links, net = road(tmp_path, "ABC")
    counts = Counts({("A", "B"): np.array([90, 120, np.nan])[: len(periods)]}, periods)
    flows = net.estimate(counts, prior=net.prior(0.25))
    flows.write(tmp_path / f"od.{form}")
    again = read_network(links, tmp_path / f"od.{form}")
    assert again.periods == periods
    assert volumes(again) == volumes(flows.network)


def test_omx_has_the_layout_of_its_specification(tmp_path):
    h5py = pytest.importorskip("h5py")
    _, net = road(tmp_path, ["10", "9", "2"])
    net.estimate({("10", "9"): 100}, prior=net.prior(0.25)).write(tmp_path / "od.omx")
    with h5py.File(tmp_path / "od.omx") as root:
        assert (root.attrs["OMX_VERSION"], root.attrs["SHAPE"].tolist()) == (b"0.2", [3, 3])
        assert root["lookup/node"][()].tolist() == [2, 9, 10]
        assert root["data/volume"][()] == pytest.approx(
            np.array([[0, 40, 0], [0] * 3, [0, 100, 0]])
        )


def test_the_nodes_of_an_omx_file_are_not_taken_for_gmns_zones(tmp_path):
    pytest.importorskip("h5py")
    (tmp_path / "node.csv").write_text("node_id,x_coord,y_coord,zone_id\n1,0,0,2\n2,1,0,1\n")
    (tmp_path / "link.csv").write_text("link_id,from_node_id,to_node_id\n1,1,2\n2,2,1\n")
    net = read_network(tmp_path, {("1", "2"): 5}, weight=None)
    net.estimate({("1", "2"): 5}, prior=net.prior(0.25)).write(tmp_path / "od.omx")
    assert read_network(tmp_path, tmp_path / "od.omx", weight=None).pairs == (("1", "2"),)


def test_a_negative_estimate_is_written_as_zero_with_a_warning(tmp_path):
    links, _ = road(tmp_path, "ABC")
    net = read_network(links, {("A", "B"): 100, ("A", "C"): 100})
    counts = {("A", "B"): 100, ("B", "C"): 150}
    flows = net.estimate(counts, prior=net.prior(2), nonnegative=False)
    with pytest.warns(UserWarning, match="0 in place of 1 negative volume"):
        flows.write(tmp_path / "od.csv")
    assert read_network(links, tmp_path / "od.csv").pairs == (("A", "C"),)


@pytest.mark.parametrize(
    ("names", "count", "name", "message"),
    [
        ("ABC", 90, "od.tntp", "TNTP numbers its nodes, but one is 'A'"),
        ("123", [90, 95], "od.tntp", "TNTP holds one period, not 2"),
        ("ABC", 90, "od.xlsx", "must end in .csv or .tntp or .omx"),
        ("ABC", 90, "missing/od.csv", "cannot be written"),
    ],
)
def test_what_a_file_cannot_hold_is_refused(tmp_path, names, count, name, message):
    _, net = road(tmp_path, names)
    flows = net.estimate({net.pairs[0]: count}, prior=net.prior(0.25))
    with pytest.raises(oed.InvalidInputError, match=message):
        flows.write(tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["links.csv"]


def test_the_picture_has_the_model_against_the_counts_and_the_changes():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    net = Network(nx.path_graph(3), {(0, 1): 100, (2, 1): 40})
    counts = {(0, 1): 125, (2, 1): np.nan}
    flows = net.estimate(counts, prior=net.prior(0.25), noise=RelativeError(0.2))
    fit, changes = flows.plot().figure.axes
    prior, estimate = (marks.get_offsets().tolist() for marks in fit.collections)
    assert (prior, estimate) == ([[125, 100]], [[125, pytest.approx(112.5)]])
    (arrows,) = (marks for marks in changes.collections if marks.get_array() is not None)
    assert arrows.get_array().tolist() == [pytest.approx(12.5)]
    pyplot.close("all")
    with pytest.raises(oed.InvalidInputError, match="'counts' or 'map'"):
        flows.plot(kind="time")
