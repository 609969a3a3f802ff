from pathlib import Path

import pytest

from tests.processes import Processes


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture(params=["mosquitto", "iotcore"])
def engine(request):
    return request.param


@pytest.fixture
def search_path(engine, program, tmp_path):
    """A PATH on which the broker's launcher must choose that engine."""
    return str(Path(program("mosquitto")).parent if engine == "mosquitto" else tmp_path)
