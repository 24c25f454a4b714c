"""Tables as R, Design-Expert, spreadsheets, GMNS and OMX have them."""

import re
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest

from oed import InvalidInputError
from oed._readers.table import read_table
from oed.network import read_network, read_sites

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TRIANGLE = "source,target\nA,B\nB,A\nB,C\nC,B\n"


@pytest.fixture
def links(write):
    return write("links.csv", TRIANGLE)


@pytest.fixture
def book(tmp_path):
    """Saves rows and merges ranges. A cell is a value, or a value and its format."""

    def save(rows, *merged):
        workbook = openpyxl.Workbook()
        for i, row in enumerate(rows, 1):
            for j, cell in enumerate(row, 1):
                value, form = cell if isinstance(cell, tuple) else (cell, "General")
                workbook.active.cell(i, j, value).number_format = form
        for cells in merged:
            workbook.active.merge_cells(cells)
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def rewrite(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(re.search(pattern, part) for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, part))
    return path


def volumes(net):
    return dict(zip(net.pairs, net.volumes.tolist(), strict=True))


def rows_of(table):
    return [table.row(row) for row in range(len(table))]


ROLES, LETTERED = ",,Factor 1,Factor 2,Response 1\n", "Std,Run,A:Temp,B:Time,Yield\n"
RUNS = "1,3,150,10,\n2,1,200,10,\n3,2,150,30,\n"


@pytest.mark.parametrize("delimiter", ",\t;")
@pytest.mark.parametrize(
    "header",
    [
        ROLES + LETTERED + ",,deg C,furlongs,%\n",
        ROLES + LETTERED + ",,,,\n",
        ROLES.replace("\n", ",Remarks\n") + LETTERED + "\n,,deg C,min,%\n",
        "Trial 7\n\n" + ROLES + LETTERED,
        LETTERED,
        "Order,,Factors,,Result\nStd,Run,Temp,Time,Yield\n",
    ],
)
def test_headers_of_several_rows(write, header, delimiter):
    table = read_table(write("runs.txt", (header + RUNS).replace(",", delimiter)))
    assert table.numbers(table.require("Temp")).tolist() == [150, 200, 150]
    assert table.numbers(table.require("Time")).tolist() == [10, 10, 30]


def test_a_run_of_categories_is_no_row_of_units(write):
    text = "Factor 1,Factor 2\nA:Oil,B:Pan\npalm,clay\ncorn,steel\nolive,iron\n"
    assert read_table(write("runs.csv", text)).text(0) == ["palm", "corn", "olive"]
    assert read_table(write("links.csv", "from,to\nA,B\n1,2\n2,3\n")).text(0) == ["A", "1", "2"]
    assert len(read_table(write("index.csv", ",Factor 1\na,low\nb,high\nc,low\n"))) == 3
    assert len(read_table(write("gaps.csv", "x,y\nn/a,n/a\n1,2\n2,3\n"))) == 3


def test_a_row_of_units_joins_the_headings(write):
    with pytest.warns(UserWarning, match="line 2: this row is read as the columns' units"):
        table = read_table(write("a.csv", "name,share,dose\n,%,[mg/kg]\na,20,1\nb,5,2\n"))
    assert table.columns == ("name", "share (%)", "dose (mg/kg)")
    assert table.fractions(1).tolist() == [0.2, 0.05]


@pytest.mark.parametrize("delimiter", "\t ,;")
@pytest.mark.parametrize("names", [("1", "2", "3"), ("7", "2", "first")])
def test_row_names_of_r(write, names, delimiter):
    text = '"temp" "time"\n"{}" -1 -1\n"{}" 1 -1\n"{}" -1 1\n'.format(*names)
    table = read_table(write("runs.txt", text.replace(" ", delimiter)))
    assert table.columns == ("", "temp", "time")
    assert rows_of(table) == [[names[0], "-1", "-1"], [names[1], "1", "-1"], [names[2], "-1", "1"]]


def test_a_matrix_of_r(write, links):
    net = read_network(links, write("od.txt", '"A" "C"\n"A" 0 5\n"C" 7 0\n'))
    assert volumes(net) == {("A", "C"): 5, ("C", "A"): 7}


@pytest.mark.parametrize(
    "text", ["run\ttemp\n1\t150\t3.2\n2\t200\t4\n", '"a","b"\n"150","1","3"\n"200","2","4"\n']
)
def test_a_missing_heading_does_not_shift_the_columns(write, text):
    with pytest.raises(InvalidInputError, match="row names needs a heading"):
        read_table(write("runs.txt", text))


def test_a_quoted_title_is_no_header(write):
    assert read_table(write("a.csv", '"Doses"\n"name","x"\n"a",1\n"b",2\n')).columns == (
        "name",
        "x",
    )


def test_a_merged_status_holds_for_each_site(book, links):
    rows = [["source", "target", "status"], ["A", "B", "forbidden"], ["B", "C"], ["C", "B", "new"]]
    sites = read_sites(book(rows, "C2:C3"), read_network(links))
    assert (sites.forbidden, sites.eligible) == ((("A", "B"), ("B", "C")), (("C", "B"),))


def test_merged_cells_of_a_matrix(book, links):
    rows = [["Trips"], [None, "A", "B", "C"], ["A", None, 5], ["B", 2], ["C", None, 3]]
    net = read_network(links, book(rows, "A1:D1", "C3:D3", "B4:B5"))
    assert volumes(net) == {
        ("A", "B"): 5,
        ("A", "C"): 5,
        ("B", "A"): 2,
        ("C", "A"): 2,
        ("C", "B"): 3,
    }


def test_cells_that_are_merged_for_their_looks(book):
    rows = [["Trial"], [], ["Run", "Factors", None, "Note"], [None, "x", "y"], [1, 2, 3, "ok"], []]
    merged = ["A1:E2", "A3:A4", "B3:C3", "D3:E4", "A5:A6", "B5:B6", "C5:C6", "D5:E6"]
    table = read_table(book([*rows, [2, 4, 5]], *merged))
    assert table.columns == ("Run", "x", "y", "Note")
    assert rows_of(table) == [["1", "2", "3", "ok"], ["2", "4", "5", ""]]


def test_a_merged_total_is_no_link(book):
    rows = [["from", "to", "weight"], ["A", "B", 1], ["B", "A", 2], ["Total", None, 3]]
    assert read_network(book(rows, "A4:B4")).nodes == ("A", "B")


def test_a_formula_that_was_never_calculated_is_not_zero(book, links):
    path = book([[None, "A", "C"], ["A", None, "=2*3"], ["C", "=1-1"]])
    rewrite(path, rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>")  # as XlsxWriter saves it
    with (
        pytest.warns(UserWarning, match=r"'=2\*3' in C2, and 1 more"),
        pytest.raises(InvalidInputError, match="'=1-1' in column 'A'"),
    ):
        read_network(links, path)
    rewrite(path, rb"3</f><v>0", b"3</f><v>6")
    with pytest.warns(UserWarning, match="may never have been calculated: '=1-1' in B3"):
        assert volumes(read_network(links, path)) == {("A", "C"): 6}
    rewrite(path, rb'fullCalcOnLoad="1"', b"")  # as a spreadsheet saves it
    assert volumes(read_network(links, path)) == {("A", "C"): 6}


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        ([(1, "h:mm"), (23 / 24, "h:mm")], ("23:00", "24:00")),
        ([(1, "[h]:mm:ss"), (0, "[h]:mm:ss")], ("00:00", "24:00")),
        ([(25 / 24, "[$-F400]h:mm AM/PM"), (23 / 24, "h:mm")], ("23:00", "25:00")),
        (["24:00", "1:00"], ("01:00", "24:00")),
        (["2024-02-29 24:00", "2024-02-29 23:00"], ("2024-02-29T23:00", "2024-03-01T00:00")),
    ],
)
def test_the_day_ends_at_24(book, links, times, periods):
    rows = [[time, "A", "B", volume] for time, volume in zip(times, (2, 1), strict=True)]
    net = read_network(links, book([["time", "origin", "destination", "volume"], *rows]))
    assert (net.periods, net.volumes.tolist()) == (periods, [[1, 2]])


GMNS = """\
link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity
1,1,2,true,1,50,2,900
2,2,3,true,1,{},NaN,900
3,3,1,true,1,50,0,NaN
"""


@pytest.mark.parametrize("gap", ["", "NaN"])
def test_missing_values_of_gmns_are_gaps(write, tmp_path, gap):
    write("link.csv", GMNS.format(25))
    write("node.csv", f"node_id,x_coord,y_coord\n1,0,0\n2,{gap},{gap}\n3,1,2\n")
    demands = write("demand.csv", f"o_zone_id,d_zone_id,volume\n1,2,{gap}\n1,3,40\n")
    with pytest.warns(UserWarning, match="line 2: rows without a volume have no traffic"):
        net = read_network(tmp_path, demands)
    assert [link.get("capacity") for link in net.link_attributes.values()] == [1800, 900, None]
    assert [link.get("lanes") for link in net.link_attributes.values()] == [2, None, 0]
    assert (volumes(net), net.positions) == ({("1", "3"): 40}, {"1": (0, 0), "3": (1, 2)})


@pytest.mark.parametrize(("speed", "said"), [("", "has no"), ("NaN", "has no"), ("0", "is 0")])
@pytest.mark.parametrize("weight", [..., "free_flow_time"])
def test_a_missing_speed_is_named(write, speed, said, weight):
    path = write("link.csv", GMNS.format(speed))
    with pytest.raises(InvalidInputError, match=f"line 3: column 'free_speed' {said}"):
        read_network(path, weight=weight)
    assert read_network(path, weight="length").link_weights.tolist() == [1, 1, 1]


def test_a_gap_leaves_a_column_of_links_numeric(write):
    net = read_network(write("a.csv", "from,to,weight,toll\nNA,B,1,NA\nB,NA,1,2.5\n"))
    assert net.nodes == ("NA", "B")
    assert [link.get("toll") for link in net.link_attributes.values()] == [None, 2.5]


def omx(path, gap, dtype="f4", **options):
    file = h5py.File(path, "w")
    file.create_dataset("data/trips", data=np.array([[0, gap], [7, 0]], dtype), **options)
    file["lookup/zone"] = [b"A", b"C"]
    return file


@pytest.mark.parametrize("owner", ["data/trips", "data", "/"])
@pytest.mark.parametrize("mark", [9999.9, [9999.9], "9999.9", np.bytes_(b"9999.9")])
def test_na_in_omx(tmp_path, links, owner, mark):
    with omx(tmp_path / "od.omx", 9999.9) as file:
        file[owner].attrs["NA"] = mark
    assert volumes(read_network(links, tmp_path / "od.omx")) == {("C", "A"): 7}


def test_a_fill_value_in_omx(tmp_path, links):
    path = tmp_path / "od.omx"
    for fill in (-1, np.nan):
        omx(path, fill, fillvalue=fill).close()
        assert volumes(read_network(links, path)) == {("C", "A"): 7}
    omx(path, 9999, "i4", fillvalue=9999).close()
    with pytest.warns(UserWarning, match="its fill value, 9999, in 1 of its cells"):
        assert volumes(read_network(links, path)) == {("C", "A"): 7}
