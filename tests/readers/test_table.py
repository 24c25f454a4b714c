import gzip
import unicodedata

import pytest

from oed import InvalidInputError
from oed._readers import raw
from oed._readers.table import read_table

CLEAN = "site,dose,cost\nNA,0.5,1200\n007,-1.25,3\nLa Côte,2,4500.5\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "no-break space": CLEAN.replace(" ", "\u00a0"),
    "spaces": CLEAN.replace(",", " ,  "),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "code fence": f"\n```csv\n{CLEAN}```\n",
    "tilde fence": f"~~~\n{CLEAN}~~~",
    "half a fence": f"{CLEAN}```\n",
    "Markdown table": "".join(
        f"| {line.replace(',', ' | ')} |\n"
        for line in CLEAN.replace("NA", ":--,---,--:\nNA").splitlines()
    ),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "grouped digits": GERMAN.replace("1200", "1.200").replace("4500", "4 500"),
    "quoted groups": CLEAN.replace("1200", '"1,200"').replace("4500.5", '"4,500.5"'),
    "Excel's hint": "sep=;\n" + GERMAN,
    "title": "Trial 7\n\n" + CLEAN,
    "padded title": "Trial 7,,\n,,\n" + CLEAN,
    "titles with commas": "Trial 7, spring\nNorth, South\n" + GERMAN,
    "wide comment": "# site, dose and cost, by row\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "blank columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "repeated header": CLEAN.replace("007", "site,dose,cost\n007"),
    "protected zeros": CLEAN.replace("007", '="007"'),
    "other digits": CLEAN.replace("-1.25", "−１.25").replace("1200", "1.2E+03"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_reads_alike_however_it_was_saved(write, content):
    table = read_table(write("runs.csv", content))
    assert table.columns == ("site", "dose", "cost")
    assert [table.is_numeric(column) for column in range(3)] == [False, True, True]
    assert table.text(0) == ["NA", "007", "La Côte"]
    assert list(table.numbers(1)) == [0.5, -1.25, 2]
    assert list(table.numbers(2)) == [1200, 3, 4500.5]


@pytest.mark.parametrize("content", ["x\n1,5\n2\n", "x\n1.5\n2\n", "x\n1,5\n2,0\n"])
def test_a_single_column(write, content):
    table = read_table(write("runs.csv", content))
    assert (table.columns, list(table.numbers(0))) == (("x",), [1.5, 2])


def test_two_columns_of_whole_numbers_are_not_one_of_decimals(write):
    table = read_table(write("runs.csv", "Grid\nMay\nx,y\n1,5\n2,0\n"))
    assert (table.columns, list(table.numbers(1))) == (("x", "y"), [5, 0])


def test_windows_1252_is_read_with_a_warning(write):
    path = write("runs.csv", CLEAN.encode("cp1252"))
    with pytest.warns(UserWarning, match=r"runs.csv, line 4.*'La Côte'.*encoding='cp1252'"):
        assert read_table(path).text(0)[2] == "La Côte"
    assert read_table(write("pl.csv", "x\nŁódź\n".encode("cp1250")), encoding="cp1250").text(0) == [
        "Łódź"
    ]
    assert read_table(path, encoding="cp1252").text(0)[2] == "La Côte"
    assert read_table(write("other.csv", CLEAN), encoding="cp1252").text(0)[2] == "La Côte"
    with pytest.raises(InvalidInputError, match="unknown encoding"):
        read_table(path, encoding="ansi-ish")


@pytest.mark.parametrize(
    ("row", "point", "comma"), [("a;1.234", 1.234, 1234), ("a;1,234", 1234, 1.234)]
)
def test_a_decimal_mark_is_not_guessed(write, row, point, comma):
    path = write("runs.csv", f"name;x\n{row}\n")
    with pytest.raises(InvalidInputError, match=r"line 2.*may be.*decimal="):
        read_table(path).numbers(1)
    assert read_table(path, decimal=".").numbers(1)[0] == point
    assert read_table(path, decimal=",").numbers(1)[0] == comma


def test_another_column_can_settle_the_decimal_mark(write):
    assert read_table(write("a.csv", "x\ty\n1.234\t0,5\n")).numbers(0)[0] == 1234
    assert read_table(write("b.csv", "x;y\n1.234;0.5\n")).numbers(0)[0] == 1.234


def test_columns_are_found_by_loose_names(write):
    table = read_table(write("runs.csv", "Run_ID, COST (EUR),x,X\n1,2,3,4\n"))
    assert [table.find(name) for name in ("run id", "cost", "x", "X", "y")] == [0, 1, 2, 3, None]
    with pytest.raises(InvalidInputError, match="both 'Run_ID' and"):
        table.find("cost", "run id")


def test_lines_count_titles_blanks_and_quoted_line_ends(write):
    assert read_table(write("runs.csv", 'T\n\na,b\n"x\ny",1\n\nz,2\n')).lines == [4, 7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n", "empty"),
        (",,\n", "no rows"),
        ("a,b\n", "line 1: there are no rows below"),
        ("1,2\n3,x\n", "line 1: expected a header"),
        ("a,b\nx,1,5\ny,2,5\n", "line 2: expected a header.*decimal comma"),
        ("a,b\nx,1\ny,2\nz,3,5\n", "line 4: this row has more cells"),
        ("a,a\n1,2\n", "two columns are called 'a'"),
        ('a,b\nx,1\n"y,2\nz,3\n', "line 3: a quote"),
        ("a,b\nx,1\ny,\n", "line 3: column 'b' has no value"),
        *(
            (f"a,b\nx,1\ny,{cell}\n", "line 3.*not a finite")
            for cell in ("nan", "1e999", "1_0", "2²")
        ),
        ("a,b\nKöln,1\n".encode() + b"M\xfcnster,2\n", "line 3.*'M.nster' is not UTF-8"),
        ("a,b\n、,1\n".encode("cp932"), "does not look like Windows-1252"),
        ("```\na,b\nx,1\n```\n```\na,b\ny,2\n```\n", "several Markdown code blocks"),
        ("```\na,b\nx,1\ny,\n```\n", "line 4: column 'b' has no value"),
        (gzip.compress(b"a,b\nx,1\n", mtime=0)[:-6], "cut short"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "the file is OMX"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "save it as .xlsx"),
        (b"PAR1\x15\x00", "Parquet"),
        ('{"type": "FeatureCollection",\n"features": [1, 2, 3]}', "the file is JSON or GeoJSON"),
        ("<!DOCTYPE html>\n<p>Not found", "a web page"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"a,b\nx,1\x00\n", "not a text file"),
    ],
)
def test_a_bad_file_is_explained(write, content, message):
    with pytest.raises(InvalidInputError, match=message):
        read_table(write("runs.csv", content)).numbers(1)


def test_text_around_a_fence_is_reported(write):
    with pytest.warns(UserWarning, match="left out: 'Here it is:"):
        table = read_table(write("a.md", f"Here it is:\n```\n{CLEAN}```\nGood luck"))
    assert table.lines == [4, 5, 6]


def test_what_only_looks_like_markdown_is_kept(write):
    assert read_table(write("a.csv", 'a,b\n"x\n```\ny\n```\n",1\n')).text(0) == ["x\n```\ny\n```"]
    assert read_table(write("b.csv", "a|b\n-|-\n+|-\n")).text(0) == ["-", "+"]


def test_the_size_limit_holds_after_unpacking(write, monkeypatch):
    monkeypatch.setattr(raw, "MAX_BYTES", 1000)
    with pytest.raises(InvalidInputError, match="unpacked file is larger than the limit"):
        read_table(write("runs.csv.gz", gzip.compress(b"x\n" + b"1\n" * 500)))


def test_files_that_cannot_be_read(write, tmp_path, monkeypatch):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InvalidInputError, match="cannot be read"):
            read_table(path)
    monkeypatch.setattr("oed._readers.table.MAX_CELLS", 8)
    with pytest.raises(InvalidInputError, match=r"line 4.*limit of 8 cells"):
        read_table(write("runs.csv", CLEAN))
    monkeypatch.setattr(raw, "MAX_BYTES", 10)
    with pytest.raises(InvalidInputError, match="larger than the limit"):
        read_table(write("runs.csv", CLEAN))
