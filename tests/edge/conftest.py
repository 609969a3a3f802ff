from pathlib import Path

import pytest

from tests.edge.pem import PEM, Remote
from tests.processes import Processes


@pytest.fixture
def remote(tmp_path, program):
    (tmp_path / "plant.toml").write_text(PEM, "utf-8")
    with Processes(tmp_path) as processes:
        yield Remote(processes, tmp_path, str(Path(program("mosquitto")).parent))
