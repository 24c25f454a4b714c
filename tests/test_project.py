"""The examples, the benchmarks and the packaging."""

import ast
import importlib.metadata
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import grimp
import networkx as nx

import oed

ROOT = Path(__file__).parents[1]


def output_of(*arguments):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_demo():
    text = output_of("examples/demo.py")
    assert "49836.8" in text
    assert len(re.findall(r"(newton|clarabel|scs|cvxopt) +optimal +1328\.18", text)) == 4


def test_custom_criterion_example():
    assert output_of("examples/custom_criterion.py").count("optimal") == 3


def test_every_benchmark_peer_reaches_the_target():
    rows = output_of("examples/benchmarks/run.py", "ten-candidates").splitlines()[2:]
    assert len(rows) == 5
    assert all(float(row.split("|")[5]) <= 1e-6 for row in rows)


def test_importing_oed_loads_no_solver_and_no_extra():
    loaded = set(output_of("-c", "import oed, sys; print(*sys.modules)").split())
    heavy = "oed_backends cvxopt scs clarabel picos networkx pandas matplotlib tqdm scipy.optimize"
    assert not loaded & set(heavy.split())


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(p.parent.relative_to(ROOT).parts) for p in ROOT.glob("oed/**/__init__.py")}
    assert set(listed) == found | {"oed_backends"}


def test_no_circle_of_imports_has_more_than_three_files():
    """Imports inside functions and for typing count. Only `plot` methods may point up."""
    found = grimp.build_graph("oed", cache_dir=None)
    graph = nx.DiGraph(
        (module, imported)
        for module in found.modules
        for imported in found.find_modules_directly_imported_by(module)
        if imported != "oed._plots"
    )
    assert len(graph) > 200
    assert [circle for circle in nx.strongly_connected_components(graph) if len(circle) > 3] == []


def storage_read_in(source):
    """The lines that read how a factor, a form, a target or the rows are stored."""
    always = {"_factors", "roots", "correction", "thin", "batches", "local", "wide", "block_root"}
    of_forms = {"blocks", "on", "without_blocks"}
    form = re.compile(r"(\b_?[NV]|inverse|form|matrix|sandwich\(.*\)|gram\(.*\))$")
    found = []
    for node in ast.walk(ast.parse(source)):
        if not isinstance(node, ast.Attribute) or node.attr not in always | of_forms:
            continue
        owner = ast.unparse(node.value)
        if owner != "self" and (node.attr in always or form.search(owner)):
            found.append(node.lineno)
    return sorted(found)


def test_only_the_information_package_reads_the_storage_of_factors():
    """Everything else asks for an operation, and so works with either kind of factor."""
    examples = "a._factors.log_det\ninformation.inverse.blocks\nN.on(0)\ndesign.blocks\nself.roots"
    assert storage_read_in(examples) == [1, 2, 3]
    private = re.compile(r"_information\.(batches|factorisation|forms) import")
    packages = ["_criteria", "_design", "_inference", "_objective", "_solvers", "network"]
    paths = [path for name in packages for path in (ROOT / "oed" / name).rglob("*.py")]
    sources = {str(path.relative_to(ROOT)): path.read_text(encoding="utf-8") for path in paths}
    assert len(sources) > 150
    assert {name: at for name, text in sources.items() if (at := storage_read_in(text))} == {}
    assert [name for name, text in sources.items() if private.search(text)] == []


def test_the_design_layer_asks_no_criterion_for_its_class():
    asks = re.compile(r"isinstance\([^)]*(Optimal|Kiefer|SteadyState)")
    assert asks.search("isinstance(model.criterion, EOptimal | GOptimal)")
    paths = (ROOT / "oed" / "_design").rglob("*.py")
    assert [path.name for path in paths if asks.search(path.read_text("utf-8"))] == []


def test_no_two_classes_have_one_name():
    paths = [*ROOT.glob("oed/**/*.py"), *ROOT.glob("backends/*.py")]
    names = [re.findall(r"(?m)^class (\w+)", path.read_text("utf-8")) for path in paths]
    counts = Counter(name for own in names for name in own)
    assert len(counts) > 300
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_version():
    assert oed.__version__ == importlib.metadata.version("oed")
