import unicodedata

import pytest

from oed import InvalidInputError
from oed._readers import text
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


def test_a_code_page_is_not_guessed(write):
    path = write("runs.csv", CLEAN.encode("cp1252"))
    with pytest.raises(InvalidInputError, match=r"runs.csv, line 4.*La Côte.*encoding='cp1252'"):
        read_table(path)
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
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"a,b\nx,1\x00\n", "not a text file"),
    ],
)
def test_a_bad_file_is_explained(write, content, message):
    with pytest.raises(InvalidInputError, match=message):
        read_table(write("runs.csv", content)).numbers(1)


def test_files_that_cannot_be_read(write, tmp_path, monkeypatch):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InvalidInputError, match="cannot be read"):
            read_table(path)
    monkeypatch.setattr("oed._readers.table.MAX_CELLS", 8)
    with pytest.raises(InvalidInputError, match=r"line 4.*limit of 8 cells"):
        read_table(write("runs.csv", CLEAN))
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    with pytest.raises(InvalidInputError, match="larger than the limit"):
        read_table(write("runs.csv", CLEAN))
