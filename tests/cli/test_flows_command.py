from pathlib import Path

import pytest

from oed.network import read_counts, read_network

# Each link carries one flow. A count of 125 ± 25 moves a flow of 100 ± 25 half way.
FILES = {
    "trips.csv": "origin,destination,volume\nA,B,100\nB,A,40\n",
    "counts.csv": "Von,Nach,count\nA,B,125\n",
    "samples.csv": "link,destination,packets\nB->A,A,18\n",
    "access.csv": "time,<outside>->A,B-><outside>,<outside>->B,A-><outside>\n"
    "0,3,3,1,1\n1,6,6,2,2\n",
}
FLOWS = "flows links.csv --demands trips.csv --known-to 0.25"
COUNTS = f"{FLOWS} --counts counts.csv --column source=Von target=Nach --relative-error 0.2"


@pytest.fixture(autouse=True)
def files(oed):
    for name, text in FILES.items():
        Path(name).write_text(text)


def test_one_command_gives_the_report_the_matrix_and_the_picture(oed):
    pytest.importorskip("h5py")
    status, out, err = oed(f"{COUNTS} -o od.omx --plot fit.png --residuals fit.csv")
    assert status == 0, err
    assert "140 before, 152.5 after" in out
    assert "counts on 1 link, each good to 20%" in err
    net = read_network("links.csv", "od.omx")
    assert net.volumes == pytest.approx([112.5, 40])
    assert read_counts("fit.csv", net) == {("A", "B"): 125}
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_counts_and_samples_together(oed):
    """18 packets stand for 45, and a flow of 40 ± 10 is sampled with a variance near 100."""
    result = oed.json(f"{COUNTS} --samples samples.csv --sampling-rate 0.1 --packets-per-unit 4")
    assert [row["volume"] for row in result["flows"]] == pytest.approx([112.5, 42.5], abs=0.1)
    assert result["chi_square"] == pytest.approx(25**2 / 1250 + 5**2 / 200, rel=0.02)
    assert [row["count"] for row in result["residuals"]] == pytest.approx([125, 45])


def test_gravity_needs_no_demands(oed):
    options = "--access-links --prior gravity --counts access.csv --relative-error 0.001"
    result = oed.json(f"flows links.csv {options}")
    leaving = [row for row in result["flows"] if row["origin"] == "A" and row["period"] == "1"]
    assert sum(row["volume"] for row in leaving) == pytest.approx(6, rel=1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (FLOWS, "Give --counts, --samples or both"),
        ("flows links.csv --counts access.csv", "Give --demands, or --prior gravity"),
        (f"{FLOWS} --counts counts.csv", "--column link_id='HEADING'"),
        (f"{FLOWS} --samples samples.csv", "give --sampling-rate"),
        (f"{COUNTS} -o counts.csv", "would overwrite an input"),
        (f"{COUNTS} -o od.tntp", "TNTP numbers its nodes"),
        (f"{COUNTS} --reassign 2", "needs --routing equilibrium"),
        (f"{COUNTS} --cycle 24", "--known-to does not go with --prior history"),
        (f"{COUNTS} --unlisted zero", "needs --samples"),
    ],
)
def test_errors(oed, line, message):
    assert message in oed.error(line)
