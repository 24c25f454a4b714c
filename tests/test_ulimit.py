"""The memory guard under `ulimit`, with a limit that the system reports but does not enforce."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import psutil
import pytest
from scipy import sparse

import oed
from oed._information.layout import Layout
from oed.network import Network
from oed.temporal import ar1

resource = pytest.importorskip("resource", reason="Windows has no ulimit")


@pytest.fixture
def ulimit(monkeypatch):
    def set_limit(left, kind="RLIMIT_AS"):
        limits = {getattr(resource, kind): left + (3e9 if kind == "RLIMIT_AS" else 2e9)}
        held, unlimited = SimpleNamespace(vms=3e9, data=2e9), resource.RLIM_INFINITY
        monkeypatch.setattr(resource, "getrlimit", lambda k: (limits.get(k, unlimited), unlimited))
        monkeypatch.setattr(psutil.Process, "memory_info", lambda _: held)

    return set_limit


@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_the_process_holds_comes_off_its_limit(ulimit, kind):
    chain = sparse.eye_array(3000) - sparse.eye_array(3000, k=1)
    ulimit(2e8, kind)
    with pytest.raises(oed.SolverError, match=r"3,000 parameters.*ulimit leaves 0.20 GB"):
        oed.Design(oed.Candidates.from_rows(chain), "E").solve()


def backbone(side):
    return Network(nx.grid_2d_graph(side, side), access_links=True)


@pytest.mark.parametrize("paid", [False, True])
def test_link_counts_are_refused_before_any_block_is_formed(ulimit, monkeypatch, paid):
    network = backbone(7)
    monitors, counts = network.monitors("destination"), network.link_counts()
    design = oed.Design(monitors + counts, "E") if paid else oed.Design(monitors, "E", prior=counts)
    monkeypatch.delattr(Layout, "batches")
    ulimit(2e7)
    with pytest.raises(oed.SolverError, match="rows that join the blocks of M would need"):
        design.solve()


@pytest.mark.parametrize(
    ("criterion", "verb", "message"),
    [
        ("A", lambda design: design.compile(), "conic program"),
        ("A", lambda design: design.to_picos(), "conic program"),
        ("E", lambda design: design.solve(), "largest block joins 1,296"),
        (oed.Kiefer(-2), lambda design: design.solve(), "eigenvalues"),
    ],
)
def test_dense_forms_of_a_sparse_design_are_refused(ulimit, criterion, verb, message):
    network = backbone(6)
    design = oed.Design(network.monitors(), criterion, prior=network.link_counts())
    ulimit(8e7)
    with pytest.raises(oed.SolverError, match=f"{message}.* would need about"):
        verb(design)


def test_one_long_row_fills_the_information_matrix(ulimit):
    total = oed.Experiment(sparse.csr_array(np.ones((1, 5000))))
    design = oed.Design(oed.Candidates.from_rows(sparse.eye_array(5000)), prior=total)
    ulimit(1e8)
    with pytest.raises(oed.SolverError, match="information matrix of 5,000 parameters would need"):
        design.information(np.ones(5000))


@pytest.mark.parametrize(("solver", "criterion"), [("clarabel", "E"), ("picos", "A")])
def test_a_backend_is_not_started_without_its_memory(ulimit, solver, criterion):
    rows = np.random.default_rng(0).normal(size=(60, 50 if criterion == "E" else 25))
    design = oed.Design(oed.Candidates.from_rows(rows), criterion)
    ulimit(3e7 if criterion == "E" else 1.5e7)
    with pytest.raises(oed.SolverError, match=f"Solver '{solver}' would need about"):
        design.solve(solver)


def test_a_full_autoregression_is_refused_before_it_is_built(ulimit):
    periods = [oed.Candidates.from_rows(sparse.eye_array(200))] * 50
    ulimit(5e7)
    with pytest.raises(oed.SolverError, match=r"autoregression.*diagonal P"):
        ar1(periods, np.full((200, 200), 1e-3), 1.0)
