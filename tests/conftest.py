from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--data", type=Path, help="folder holding zoo/, tntp/, sndlib/ and traffic/")


@pytest.fixture(scope="session")
def data(request):
    folder = request.config.getoption("--data")
    if folder is None:
        pytest.skip("needs third-party network files: pass --data=FOLDER")
    return folder


@pytest.fixture
def dense_factor(monkeypatch):
    """M is factorised block by block, however sparse it is."""
    monkeypatch.setattr("oed._information.factor_choice._WORTH_ANALYSING", float("inf"))


@pytest.fixture
def sparse_factor(monkeypatch):
    """Sparse rows are factorised by elimination, however few they are."""
    monkeypatch.setattr("oed._information.factor_choice._WORTH_ANALYSING", 0.0)
    monkeypatch.setattr("oed._information.factor_choice._LEAST_GAIN", 1e-9)
    monkeypatch.setattr("oed._information.target._LARGE", 0)
    monkeypatch.setattr("oed._design.problems._FEW_PARAMETERS", 0)
