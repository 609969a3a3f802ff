"""The main job runs outside the checkout, from what a wheel or a git URL installs."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wheel(folder):
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(_):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_runs_a_day_without_system_packages(source, tmp_path):
    environment = tmp_path / "environment"
    call(sys.executable, "-m", "venv", "--without-pip", environment)
    python = environment / "bin/python"
    packages = Path(call(python, "-c", "import site; print(site.getsitepackages()[0])").strip())
    # Dependencies are borrowed. A path added this way does not bring the checkout along.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    call(python, "-m", "pip", "install", *flags, source(tmp_path / "dist"))

    alone = {"cwd": tmp_path, "env": {**os.environ, "PATH": str(environment / "bin")}}
    assert call(python, "-c", "import h2twin; print(h2twin.__file__)", **alone).startswith(
        str(packages)
    )
    call("h2twin", "init", **alone)
    run = ("run", "plant.toml", "--prices", "synthetic-prices.csv", "--days", 1, "--out", "out")
    result = json.loads(call("h2twin", *run, "--json", **alone))
    assert result["samples_stored"] == result["samples_sent"] > 0
    assert (tmp_path / "out/report.html").stat().st_size > 0
    call("h2twin", "init", "demo", "--ageing", **alone)
    assert "pem-megawatt" in call("h2twin", "check", "demo/plant.toml", **alone)
