import importlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oed


@pytest.fixture
def example(monkeypatch):
    pytest.importorskip("topohub")
    pytest.importorskip("matplotlib")
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    return importlib.import_module


def sizes_that_match(example, zoo):
    backbones, printed = example("backbones"), example("table1").PRINTED
    assert tuple(printed) == backbones.TABLE1_INSTANCES
    for instance, row in printed.items():
        candidates = backbones.table1_candidates(instance, zoo)
        if (len(candidates), len(candidates.parameters)) == (row.experiments, row.parameters):
            yield instance


def test_four_of_topohubs_networks_have_the_printed_sizes(example):
    networks = [instance.split("_")[0] for instance in sizes_that_match(example, None)]
    assert networks == sorted(["Abilene", "Bellcanada", "Geant2010", "Renater2010"] * 4)


def test_the_zoos_own_files_give_all_printed_sizes(example, data):
    assert len(list(sizes_that_match(example, data / "zoo"))) == 28


def test_a_backbone_has_names_and_positions(example):
    graph = example("backbones").backbone("Abilene")
    assert graph.nodes["Seattle"]["pos"] == pytest.approx((-122.3, 47.6), abs=0.1)
    assert graph.has_edge("Seattle", "Denver")


def test_a_missing_backbone_is_named(example, tmp_path):
    for zoo in (None, tmp_path):
        with pytest.raises(FileNotFoundError, match="Atlantis"):
            example("backbones").backbone("Atlantis", zoo)


# The values come from an independent calculation on the Zoo's Abilene.
@pytest.mark.parametrize(
    ("instance", "value"),
    [
        ("Abilene_OD_links", 1029.5448),
        ("Abilene_D_links", 1328.1832),
        ("Abilene_D_nodes", 748.2237),
    ],
)
def test_a_row_of_table_1(example, instance, value):
    row, mean, optimum = example("table1").measure(instance, oed.AveragedC(10, 0))
    assert optimum.status == "optimal"
    assert optimum.value == pytest.approx(value, rel=2e-6)
    assert row.efficiency == pytest.approx(100 * value / mean.value, rel=2e-6)
    assert 95 < row.efficiency < 100


def test_table_1_as_markdown(example, capsys):
    example("table1").main(["abilene_d", "--samples", "2", "--markdown"])
    _, _, links, nodes = capsys.readouterr().out.splitlines()
    assert links.startswith("| Abilene_D_links | 50 (50) | 257 (285) | 121 (121) | 576 (693) |")
    assert nodes.startswith("| Abilene_D_nodes | 11 (11) | 246 (274) | 121 (121) | 455 (572) |")


def test_table_1_refuses_an_unknown_row(example, capsys):
    with pytest.raises(SystemExit):
        example("table1").main(["Atlantis"])
    assert "no row has 'atlantis'" in capsys.readouterr().err


def test_figure_2_on_a_synthetic_day(example, tmp_path, capsys):
    example("figure2").main(["--network", "polska", "--output", str(tmp_path / "figure.png")])
    title, _, *rows, _ = capsys.readouterr().out.splitlines()
    traffic, independent, ar1 = np.array([row.split()[-8:] for row in rows], dtype=float)
    assert "synthetic" in title
    # Variances grow with the square of the traffic, and the best effort with their root.
    assert_allclose(independent, traffic, atol=0.03)
    assert ar1[traffic.argmin()] > 3 * traffic.min()
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_figure_2_on_the_measured_abilene_day(example, data):
    figure2 = example("figure2")
    abilene, berlin = figure2.networks_from_files(data).values()
    assert berlin.volumes.shape == (506, 8)
    independent, ar1 = figure2.solve(abilene).values()
    # From an independent calculation on the same files.
    assert independent.value == pytest.approx(462399.35, rel=2e-6)
    assert ar1.value == pytest.approx(77037.187, rel=2e-6)
    percent = [13.97, 12.7, 11.66, 10.54, 10.27, 12.8, 14.39, 13.68]
    assert_allclose(100 * independent.by_period(), percent, atol=0.02)
    assert_allclose(
        100 * ar1.by_period(), [38.28, 0.68, 0, 6.59, 39.5, 0.38, 2.79, 11.78], atol=0.05
    )
