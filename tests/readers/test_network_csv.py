from pathlib import Path

import pytest

from oed import InvalidInputError
from oed._readers import contents
from oed.network import read_network

SAMPLES = Path(__file__).parent / "samples"
LINKS = SAMPLES / "links.csv"


def weights(net):
    return dict(zip(net.links, net.link_weights, strict=True))


def volumes(net):
    return dict(zip(net.pairs, net.volumes.tolist(), strict=True))


def test_links_demands_and_positions():
    net = read_network(LINKS, SAMPLES / "demands.csv", positions=SAMPLES / "positions.csv")
    assert weights(net) == {
        ("Zürich", "NA"): 1.5,
        ("NA", "Zürich"): 1.5,
        ("NA", "007"): 1200.25,
        ("007", "NA"): 1200.25,
        ("007", "New York"): 2,
    }
    assert net.periods == ("2024-03-13T23:00", "2024-03-14T00:00")
    assert volumes(net) == {("Zürich", "007"): [1.5, 2], ("NA", "New York"): [1234.5, 0]}
    assert net.positions == {"NA": (1, 2), "007": (-3.5, 4)}


def test_a_matrix_has_origins_down_and_destinations_across():
    assert volumes(read_network(LINKS, SAMPLES / "matrix.csv")) == {
        ("Zürich", "NA"): 1.5,
        ("Zürich", "007"): 1200,
        ("NA", "Zürich"): 2,
        ("007", "Zürich"): 4,
    }


def test_a_matrix_with_numbered_nodes_a_title_or_capitals(write):
    numbered = write("od.csv", "Trips in May;;\nfrom/to;2;1\n1;3,5;0\n2;0;0\n")
    assert volumes(read_network(SAMPLES / "town_net.tntp", numbered)) == {(1, 2): 3.5}
    capitals = write("od.csv", ",ZÜRICH,NA\nZürich,0,1\nNA,2,0\n")
    assert volumes(read_network(LINKS, capitals)) == {("Zürich", "NA"): 1, ("NA", "Zürich"): 2}


def test_direction_is_never_guessed(write):
    path = write("links.csv", "From,To\na,b\nb,a\nb,c\n")
    with pytest.raises(InvalidInputError, match=r"line 4.*'b' to 'c'.*directed=True"):
        read_network(path)
    assert len(read_network(path, directed=True).links) == 3
    with pytest.warns(UserWarning, match="merged into 2 links"):
        assert len(read_network(path, directed=False).links) == 4
    both = write("both.csv", "source,target,weight\na,b,1\nb,a,2\n")
    assert weights(read_network(both)) == {("a", "b"): 1, ("b", "a"): 2}


def test_the_weight_column_is_never_guessed(write):
    path = write("links.csv", "source,target,Km\na,b,7\nb,a,7\n")
    with pytest.raises(InvalidInputError, match="Pass weight='Km'"):
        read_network(path)
    assert list(read_network(path, weight="km").link_weights) == [7, 7]
    assert list(read_network(path, weight=None).link_weights) == [1, 1]


def read_times(write, *times, header="time"):
    rows = [f"{time};NA;007;{volume}" for volume, time in enumerate(times, 1)]
    path = write("od.csv", "\n".join([f"{header};origin;destination;volume", *rows]))
    return read_network(LINKS, path)


@pytest.mark.parametrize(
    "times",
    [
        ("2024-04-01 00:00:00", "2024-03-31 13:00:00"),
        ("2024/4/1", "2024/3/31 13:00"),
        ("20240401-0000", "20240331-1300"),
        ("01/04/2024 00:00", "31/03/2024 13:00"),
        ("4/1/24 12:00 AM", "3/31/24 1:00 PM"),
        ("1.4.2024 0:00", "31.3.2024 13:00"),
        ("1-Apr-24 00:00", "31-Mar-24 13:00"),
        ("Monday, April 1st, 2024 12am", "Sunday, March 31, 2024 1 pm"),
    ],
)
def test_dates_in_any_spelling(write, times):
    net = read_times(write, *times)
    assert net.periods == ("2024-03-31T13:00", "2024-04-01T00:00")
    assert net.volumes.tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        (("10", "9"), ("9", "10")),
        (("10:00", "9:00"), ("09:00", "10:00")),
        (("night", "day"), ("night", "day")),
        (("2/3/2024 10:00", "2/3/2024 9:00"), ("2/3/2024 9:00", "2/3/2024 10:00")),
        (
            ("2024-10-27T02:00+01:00", "2024-10-27T02:00+02:00"),
            ("2024-10-27T02:00+02:00", "2024-10-27T02:00+01:00"),
        ),
    ],
)
def test_order_of_periods(write, times, periods):
    assert read_times(write, *times).periods == periods


def test_a_date_and_an_hour_in_two_columns(write):
    net = read_times(write, "2024-01-02;1", "2024-01-01;24", "2024-01-01;3", header="Date;Hour")
    assert net.periods == ("2024-01-01 3", "2024-01-01 24", "2024-01-02 1")
    assert net.volumes.tolist() == [[3, 2, 1]]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (("01/02/2024", "02/01/2024"), "line 2.*more than one date"),
        (("24-03-31", "24-04-01"), "line 2.*more than one date"),
        (("2024-02-28", "2024-02-30"), "line 3.*'2024-02-30' is not of the same kind"),
        (("2024-01-01T00:00Z", "2024-01-01T01:00"), "line 3.*same kind"),
        (("08:00", "8:00 am"), "line 3.*already has a volume on line 2"),
    ],
)
def test_doubtful_times_are_refused(write, times, message):
    with pytest.raises(InvalidInputError, match=message):
        read_times(write, *times)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("origin,destination,volume\nNA,7,1\n", "od.csv, line 2.*'7'.*Close names: '007'"),
        ("origin,destination,volume\nNA,007,-1\n", "line 2.*zero or more"),
        ("origin,destination,cars,vans\nNA,007,1,2\n", "no column 'volume'"),
        ("Zeit,origin,destination,volume\n1,NA,007,1\n2,NA,007,1\n", "line 3.*column 'time'"),
        ("origin,destination,volume\nNew York,NA,1\n", "links.csv with .*od.csv.*no path"),
        ("NA,007,1\n007,NA,2\n", "expected the header origin,destination,volume"),
        (",NA,007\nNA,0,1\n007,1,0\nRest,1,1\n", "'Rest' is not"),
        (",NA,007\nNA,1\n007,1,0\n", "line 2: column '007' has no value"),
    ],
)
def test_bad_demands_are_explained(write, content, message):
    with pytest.raises(InvalidInputError, match=message):
        read_network(LINKS, write("od.csv", content))


def test_demands_in_place_of_links():
    with pytest.raises(InvalidInputError, match="looks like demands"):
        read_network(SAMPLES / "demands.csv")


def test_too_many_volumes_are_refused(monkeypatch):
    monkeypatch.setattr(contents, "MAX_VOLUMES", 3)
    with pytest.raises(InvalidInputError, match="2 pairs in 2 periods"):
        read_network(LINKS, SAMPLES / "demands.csv")
