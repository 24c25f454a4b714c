"""The examples in docstrings run, and print what they show."""

import ast
import doctest
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DOCUMENTED = ast.Module, ast.ClassDef, ast.FunctionDef


def examples():
    """Read from the source, since doctest skips a class whose `__module__` is its package."""
    for path in sorted([*ROOT.glob("oed/**/*.py"), *ROOT.glob("backends/*.py")]):
        source = path.read_text("utf-8")
        if ">>>" not in source:
            continue
        for node in ast.walk(ast.parse(source)):
            text = ast.get_docstring(node) if isinstance(node, DOCUMENTED) else None
            if text and ">>>" in text:
                name = f"{path.stem}.{getattr(node, 'name', '')}"
                line = node.body[0].lineno - 1
                yield doctest.DocTestParser().get_doctest(text, {}, name, str(path), line)


@pytest.mark.parametrize("example", list(examples()), ids=lambda example: example.name)
def test_a_docstring_shows_what_its_code_prints(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert not runner.run(example, out=report.append).failed, "".join(report)
