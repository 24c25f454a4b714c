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
