import datetime
import gzip
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest

from oed import InvalidInputError
from oed._readers import contents, raw
from oed._readers.table import read_table
from oed.network import read_network, read_sites, read_uncertainty

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TOWN = Path(__file__).parent / "samples" / "town_net.tntp"
LINKS = [["Roads"], [], ["from", "to", "Weight\n(km)"], [1, "Köln", 1.234], ["Köln", 1.0, 2]]


@pytest.fixture
def workbook(tmp_path):
    """Saves sheets of rows. A cell is a value, or a value and its format."""

    def save(**sheets):
        book = openpyxl.Workbook()  # its first sheet stays empty
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for i, row in enumerate(rows, 1):
                for j, cell in enumerate(row, 1):
                    value, form = cell if isinstance(cell, tuple) else (cell, None)
                    made = sheet.cell(i, j, value)
                    made.number_format = form or made.number_format
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in members.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))
    return path


def test_a_workbook_with_one_table(workbook, write):
    path = rewritten(
        workbook(Notes=[["From the survey"]], Links=LINKS), b'ref="A1:C5"', b'ref="A1:A1"'
    )
    for file in (path, write("book.xlsx.gz", gzip.compress(path.read_bytes()))):
        net = read_network(file, decimal=",")
        assert (net.nodes, net.link_weights.tolist()) == (("1", "Köln"), [1.234, 2])
    assert read_table(path).lines == [4, 5]


def test_each_table_names_its_sheet(workbook):
    path = workbook(
        Links=LINKS,
        AM=[[None, 1, "Köln"], [1, None, 4], ["Köln", 5]],
        PM=[["origin", "destination", "trips"], [1, "Köln", 6]],
        Sites=[["from", "to", "cost"], [1, "Köln", None], ["Köln", 1, 9]],
        Known=[["origin", "destination", "CV (%)"], [1, "Köln", (0.2, "0%")], ["Köln", 1, 30]],
    )
    net = read_network(path, [f"{path}#AM", f"{path}#PM"], sheet="links")
    assert (net.periods, net.volumes.tolist()) == (("AM", "PM"), [[4, 6], [5, 0]])
    assert read_sites(path, net, sheet="Sites").costs == {("Köln", "1"): 9}
    assert list(read_uncertainty(path, net, sheet="Known").values()) == pytest.approx([0.2, 0.3])
    with pytest.raises(InvalidInputError, match=r"sheets 'Links', 'AM'.*sheet='Links'"):
        read_network(path)
    with pytest.raises(InvalidInputError, match="no sheet 'Roads'; the workbook has"):
        read_network(path, sheet="Roads")


def test_cells_keep_their_meaning(workbook):
    row = [(7, "000"), datetime.datetime(2024, 3, 1, 8), True, (0.125, "0%"), "1,234"]
    table = read_table(workbook(Runs=[list("abcde"), row, [8, None, None, 1, 0.5]]))
    assert table.row(0) == ["007", "2024-03-01 08:00:00", "True", "0.125", "1,234"]
    with pytest.raises(InvalidInputError, match=r"may be 1234 or 1\.234"):
        table.numbers(4)


def test_formulas_give_their_saved_values(workbook):
    path = workbook(Runs=[["a", "b"], [1, "=A2*3"]])
    with pytest.warns(UserWarning, match="line 2: a formula has no saved value"):
        table = read_table(path)
    with pytest.raises(InvalidInputError, match=r"'=A2\*3' in column 'b'"):
        table.numbers(1, blank=0)
    assert read_table(rewritten(path, b"</f>", b"</f><v>3</v>")).numbers(1).tolist() == [3]


def test_bad_workbooks(workbook, monkeypatch):
    with pytest.raises(InvalidInputError, match="is damaged"):
        read_table(rewritten(workbook(Links=LINKS), b"</sheetData>", b"<"))
    with pytest.raises(InvalidInputError, match="is empty"):
        read_table(workbook())
    monkeypatch.setattr(raw, "MAX_BYTES", 100_000)
    padded = rewritten(workbook(Links=LINKS), b"</sheetData>", b" " * 100_000 + b"</sheetData>")
    with pytest.raises(InvalidInputError, match="unpacked workbook is larger"):
        read_table(padded)
    with pytest.raises(InvalidInputError, match="unpacked sheet is larger"):
        read_table(workbook(Wide=[[None] * 999 + [1]] * 20))


TRIPS = np.array([[0, 0, 0], [0, 0, 0], [20, 10, 0]])  # from the third zone


@pytest.fixture
def omx(tmp_path):
    def save(matrices, **lookups):
        with h5py.File(tmp_path / "od.omx", "w") as file:
            file.attrs.update(OMX_VERSION=b"0.2", SHAPE=[3, 3])
            for name, matrix in matrices.items():
                file.create_dataset(f"data/{name}", data=matrix, compression="gzip").attrs[
                    "NA"
                ] = -1
            for name, zones in lookups.items():
                file[f"lookup/{name}"] = zones
        return tmp_path / "od.omx"

    return save


def volumes(path, **options):
    net = read_network(TOWN, path, **options)
    return dict(zip(net.pairs, net.volumes.tolist(), strict=True))


@pytest.mark.parametrize("zones", [[2, 3, 1], [2.0, 3.0, 1.0], [b"2", b"3", b"1"]])
def test_omx_zones_come_from_the_lookup(omx, zones):
    path = omx({"cars": np.where(TRIPS, TRIPS, -1)}, taz=zones, district=[1, 1, 2], code=[7, 8, 9])
    assert volumes(path) == {(1, 2): 20, (1, 3): 10}


def test_omx_options(omx):
    path = omx({"AM": TRIPS, "PM": 2 * TRIPS}, new=[2, 3, 1], old=[3, 2, 1])
    assert volumes(path, matrix="PM", lookup="old") == {(1, 3): 40, (1, 2): 20}
    assert volumes(f"{path}#AM", lookup="new") == {(1, 2): 20, (1, 3): 10}
    assert volumes(path, matrix=["PM", "AM"], lookup="new") == {(1, 2): [40, 20], (1, 3): [20, 10]}
    for options, message in [
        ({}, "matrices 'AM', 'PM'. Pass matrix='AM'"),
        ({"matrix": "MD"}, "no matrix 'MD'"),
        ({"matrix": "AM"}, "'new', 'old'. Pass lookup='new'"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            volumes(path, **options)
    with pytest.raises(InvalidInputError, match="not OMX"):
        volumes(TOWN.with_name("town_trips.tntp"), matrix="AM")


def test_omx_without_a_lookup(omx):
    with pytest.warns(UserWarning, match="read as the nodes 1 to 3"):
        assert volumes(omx({"cars": TRIPS[::-1, ::-1]})) == {(1, 2): 10, (1, 3): 20}


def test_bad_omx(omx, write, monkeypatch):
    for matrices, message in [
        ({}, "HDF5, but not OMX"),
        ({"a": TRIPS[:2]}, r"shape \(2, 3\)"),
        ({"a": np.where(TRIPS == 10, np.nan, 0)}, r"nan for \('1', '3'\)"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            volumes(omx(matrices, taz=[2, 3, 1]))
    path = omx({"a": TRIPS}, taz=[2, 3, 1])
    with pytest.raises(InvalidInputError, match="not valid OMX"):
        volumes(write("cut.omx", path.read_bytes()[:900]))
    with pytest.raises(InvalidInputError, match=r"OMX.*only as a network's demands"):
        read_network(path)
    monkeypatch.setattr(contents, "MAX_VOLUMES", 8)
    with pytest.raises(InvalidInputError, match="limit of 8 volumes"):
        volumes(path)


def test_a_missing_extra_is_named(workbook, omx, monkeypatch):
    book, matrix = workbook(Links=LINKS), omx({"a": TRIPS})
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"oed\[excel\]"):
        read_table(book)
    with pytest.raises(ImportError, match=r"oed\[omx\]"):
        volumes(matrix)
