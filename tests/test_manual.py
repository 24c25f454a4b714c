"""The manual's examples run, print what their pages show, and draw their pages' pictures."""

import importlib.util
import re
from pathlib import Path

import pytest

import oed

ROOT = Path(__file__).parents[1]
_spec = importlib.util.spec_from_file_location("run_pages", ROOT / "docs" / "run_pages.py")
manual = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(manual)


@pytest.mark.parametrize("page", manual.pages(), ids=lambda page: page.name)
def test_a_page_shows_what_its_code_prints_and_draws(page, tmp_path):
    examples = manual.run(page, tmp_path)
    wrong = [str(example) for example in examples if not example.agrees]
    assert not wrong, "\n".join([*wrong, "If the change is meant, run `make outputs`."])
    ran = sum(example.match["code"] is not None for example in examples)
    assert ran == page.read_text("utf-8").count("```python")
    drawn = {path.name for path in tmp_path.iterdir()} | manual.SCRIPTED.keys()
    assert {picture.name for picture in manual.pictures_in(page)} <= drawn


def test_the_pictures_on_file_are_those_that_the_pages_show():
    shown = {picture for page in manual.pages() for picture in manual.pictures_in(page)}
    assert shown == set(manual.IMAGES.glob("*.png"))


@pytest.mark.parametrize("contents", ["README.md", "mkdocs.yml"])
def test_every_page_is_listed(contents):
    text = (ROOT / contents).read_text("utf-8")
    names = [page.relative_to(manual.IMAGES.parent).as_posix() for page in manual.pages()[1:]]
    assert [name for name in names if name not in text and name != "index.md"] == []


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in oed.__all__ if f"::: oed.{name}\n" not in text] == []


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("a   1\n\nb 2", "a 1\nb  2"),
        ("0.333333", "0.333334"),
        ("value 8", "value 8.000001"),
        ("at least 99.9999%", "at least 100.0000%"),
        ("[0.23 0.  ]", "[0.23 0.00]"),
        ("solver newton, 7 iterations, 0.012 s", "solver newton, 1 iteration, 2.5 s"),
        ("first\n...\nlast", "first\nsecond\nthird\nlast"),
        ("from ... bound", "from spectral branch and bound"),
    ],
)
def test_outputs_that_agree(shown, printed):
    assert manual.agree(shown, printed)


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("optimal", "feasible"),
        ("100,000 runs", "100,001 runs"),
        ("0.25", "0.27"),
        ("0.25", "-0.25"),
        ("8", "8.4"),
        ("[0. 1.]", "[1. 0.]"),
        ("1.5e-05", "1.5e-06"),
        ("solver newton, 7 iterations, 0.012 s", "solver scs, 7 iterations, 0.012 s"),
        ("one", "one\ntwo"),
        ("", "unshown"),
        ("first\n...\nlast", "first\nsecond"),
    ],
)
def test_outputs_that_differ(shown, printed):
    assert not manual.agree(shown, printed)


def test_a_check_of_some_columns_ignores_only_the_others():
    assert manual.agree("a 1 2\nb 3 4", "a 1 9\nb 3 9", columns=2)
    assert not manual.agree("a 1 2\nb 3 4", "a 1 2\nb 9 4", columns=2)
    assert not manual.agree("a 1 2\nb 3 4", "a 1 2", columns=2)


def test_wrong_and_missing_outputs_are_found_and_refreshed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(1)\n```\n\n```text\n2\n```\n\n```python\nprint(3)\n```\n")
    examples = manual.run(page, tmp_path)
    assert [example.agrees for example in examples] == [False, False]
    manual.refresh(page, examples)
    assert re.findall(r"```text\n(.*)\n", page.read_text()) == ["1", "3"]
