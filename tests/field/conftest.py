from contextlib import ExitStack, closing

import pytest

from h2twin.plant import load_plant
from h2twin_edge.drivers.field import field_driver
from h2twin_edge.rigs import rig_with
from tests.processes import Processes


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def connect(tmp_path):
    """The driver of a rig in a plant file with this text."""
    with ExitStack() as drivers:

        def connected(text, name):
            (tmp_path / "edge.toml").write_text(text)
            plant = load_plant(tmp_path / "edge.toml")
            return drivers.enter_context(closing(field_driver(plant, rig_with(plant, name))))

        yield connected


@pytest.fixture
def twin(processes, tmp_path):
    """Runs `h2twin rig`. Its `text` is the plant file with the address that it has taken."""

    def served(text, name, *options, port=0):
        (tmp_path / "twin.toml").write_text(text)
        server = processes.serve("rig", "twin.toml", name, "--port", port, *options)
        server.port = int(server.facts["address"].rpartition(":")[2])
        server.text = text.replace(":5020", f":{server.port}").replace(":4840", f":{server.port}")
        return server

    return served
