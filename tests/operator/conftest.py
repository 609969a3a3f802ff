"""The broker and the database: from testcontainers where a Docker engine answers, else local."""

import os
import secrets
from contextlib import closing
from pathlib import Path

import pytest

from h2twin_services.historian.influx.link import TOKEN
from tests.operator import servers
from tests.processes import Processes


@pytest.fixture(scope="session")
def has_engine():
    """H2TWIN_SERVERS=local does not look for one."""
    if os.environ.get("H2TWIN_SERVERS") == "local":
        return False
    import docker

    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False


@pytest.fixture(scope="session")
def start_influx(has_engine, program, tmp_path_factory):
    def start():
        if has_engine:
            return closing(servers.ContainedInflux())
        return closing(servers.LocalInflux(program("influxd"), tmp_path_factory.mktemp("influx")))

    return start


@pytest.fixture(scope="session")
def influx(start_influx):
    """Shared. A test that kills one starts its own."""
    with start_influx() as server:
        yield server


@pytest.fixture(scope="session")
def first_influx(has_engine, request):
    if has_engine:
        pytest.skip("this is about InfluxDB 1, and the container has version 2")
    return request.getfixturevalue("influx")


@pytest.fixture
def database(influx, monkeypatch):
    """The URL of one that does not exist yet, with the login in the environment."""
    monkeypatch.setenv(TOKEN, influx.token)
    return influx.url(f"test_{secrets.token_hex(4)}")


@pytest.fixture(params=["sqlite", "influxdb"])
def location(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "new folder?" / "history.sqlite")
    return request.getfixturevalue("database")


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def broker(has_engine, processes, program, tmp_path):
    """The address of a Mosquitto."""
    if has_engine:
        return processes.enter_context(servers.contained_broker(tmp_path))
    return processes.broker(str(Path(program("mosquitto")).parent)).address
