import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and the processes that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def _missing(what):
    if os.environ.get("H2TWIN_REQUIRE_ALL") == "1":
        pytest.fail(f"{what}, and H2TWIN_REQUIRE_ALL is set")
    pytest.skip(what)


@pytest.fixture(scope="session")
def reference():
    """The folder of reference cases and real data files."""
    folder = os.environ.get("H2TWIN_REFERENCE")
    if not folder or not (Path(folder) / "data").is_dir():
        _missing("H2TWIN_REFERENCE does not name the reference folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def program():
    """Find a system program by any of its names, or skip."""

    def find(*names):
        search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
        found = [path for name in names if (path := shutil.which(name, path=search))]
        return found[0] if found else _missing(f"{names[0]} is not installed")

    return find


@pytest.fixture
def cli(tmp_path):
    """Run `h2twin` as a process in the test's own folder."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "h2twin_services.cli", *map(str, arguments)]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run


@pytest.fixture
def page(program):
    """A headless Chromium page without a network. Script errors fail the test."""
    from playwright.sync_api import sync_playwright

    executable = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)
        page = browser.new_context(offline=True).new_page()
        errors = []
        page.on("pageerror", errors.append)
        yield page
        browser.close()
    assert not errors
