import pytest

from tests.processes import Processes
from tests.release.fixtures import unpack


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The release's files, for the tests of one module."""
    return unpack(tmp_path_factory.mktemp("release").resolve())


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    """Another copy, on which no command runs."""
    return unpack(tmp_path_factory.mktemp("untouched").resolve())


@pytest.fixture(scope="module")
def processes(folder):
    with Processes(folder) as started:
        yield started
