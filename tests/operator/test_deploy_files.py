"""What can be said of the deployment's files without a Docker engine."""

import os
import re
import shutil
import stat
import sys

import pytest

from h2twin import load_plant
from h2twin_edge.rigs import rigs_of
from h2twin_services.cli.serve import serve
from h2twin_services.client import PORTS
from tests.operator.composed import ROOT, TOOLS, run, services

PLANT = ROOT / "deploy/plant/plant.toml"
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


def test_compose_has_every_service_and_rig_on_its_usual_port():
    served = {command.name or command.callback.__name__ for command in serve.registered_commands}
    rigs = {f"rig-{rig.name}" for rig in rigs_of(load_plant(PLANT))}
    assert set(services()) == served | rigs | {"setup", "influxdb", "grafana"}
    for name, port in PORTS.items():
        assert [int(each["published"]) for each in services()[name]["ports"]] == [port]


def test_every_container_is_pinned_unprivileged_checked_and_on_loopback():
    stages = dict(map(reversed, re.findall(r"^FROM (\S+) AS (\w+)", DOCKERFILE, re.MULTILINE)))
    for name, service in services().items():
        image = service.get("image") or service["build"]["target"]
        while image in stages:
            image = stages[image]
        assert re.search(r":\d+\.\d+\.\d+", image), name
        assert (service["user"], service["cap_drop"]) == ("1000:1000", ["ALL"]), name
        assert "healthcheck" in service or name == "setup"
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ())), name
        for variable in service.get("environment", ()):
            assert not re.search("PASSWORD$|TOKEN$|SECRET", variable), name


def test_each_container_mounts_only_its_own_secrets_and_writes_only_to_volumes():
    for name, service in services().items():
        for mount in service["volumes"]:
            assert mount["type"] == "volume" or mount["read_only"], name
            if mount["source"] == "secrets" and name != "setup":
                assert (mount["volume"]["subpath"].split("/")[-1], mount["read_only"]) == (
                    name,
                    True,
                )


def test_hadolint_finds_nothing():
    result = run(TOOLS / "hadolint", "--failure-threshold=style", ROOT / "deploy/Dockerfile")
    assert (result.returncode, result.stdout) == (0, "")


def test_the_build_context_has_what_is_copied_and_packaged():
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    needed = ["pyproject.toml", "README.md", "h2twin", "edge", "services"]
    for line in re.findall("^COPY (.*) /", DOCKERFILE, re.MULTILINE):
        needed += [source for source in line.split() if source != "."]
    assert "*" in rules
    assert {rule[1:] for rule in rules if rule.startswith("!")} == set(needed)
    assert all((ROOT / path).exists() for path in needed)
    assert os.access(ROOT / "deploy/influxdb/add-readers.sh", os.X_OK)  # else it is passed over


def test_secrets_are_private_and_random_and_outlast_the_next_start(tmp_path, cli):
    def make(folder):
        result = run(sys.executable, ROOT / "deploy/make_secrets.py", PLANT, folder)
        assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
        files = [path for path in folder.rglob("*") if path.is_file()]
        assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {0o600}
        return {str(path.relative_to(folder)): path.read_text() for path in files}

    first, other = make(tmp_path / "first"), make(tmp_path / "other")
    secret = [name for name in first if re.search("token|password|login|readers|key$", name)]
    assert "grafana/admin-password" in secret
    assert all(len(first[name]) >= 43 and first[name] != other[name] for name in secret)
    assert make(tmp_path / "first") == first
    assert cli("credentials", PLANT, "--out=first/keys", "--revoke=admin").returncode == 0
    assert "admin" not in make(tmp_path / "first")["keys/console/callers.json"]


@pytest.mark.parametrize("password", ["9f2c", "", None])
def test_grafana_gets_its_secrets_and_does_not_start_without(tmp_path, password):
    *shell, script = services()["grafana"]["entrypoint"]
    for name, content in {"grafana/admin-password": password, "influx/token": "g:77"}.items():
        (tmp_path / name).parent.mkdir()
        if content is not None:
            (tmp_path / name).write_text(content)
    script = script.replace("$$", "$").replace("/run.sh", "env").replace("/run/", f"{tmp_path}/")
    told = run(*shell, script).stdout.splitlines()
    if password:
        assert {"GF_SECURITY_ADMIN_PASSWORD=9f2c", "H2TWIN_INFLUX_TOKEN=g:77"} <= set(told)
    else:
        assert told == []


def test_systemd_accepts_the_edges_unit(tmp_path, program):
    text = (ROOT / "deploy/systemd/h2twin-edge@.service").read_text()
    unit = tmp_path / "h2twin-edge@site.service"
    unit.write_text(text.replace("/opt/h2twin/bin", str(TOOLS)))
    result = run(program("systemd-analyze"), "verify", unit)
    assert (result.returncode, unit.name in result.stdout + result.stderr) == (0, False)


@pytest.mark.parametrize(
    ("old", "new", "finding"),
    [
        ("repeated Estimate estimates = 1;", "repeated Estimate estimates = 2;", "was deleted"),
        ("map<string, double> values", "map<string, float> values", "changed type"),
        ("message Estimate {", "message Estimate {\n  string remark = 99;", None),
    ],
)
def test_make_lint_stops_at_a_breaking_change_but_not_at_an_addition(
    tmp_path, program, old, new, finding
):
    def make(target):
        installed = "--old-file=.venv/.with-lint"
        return run(program("make"), installed, f"BIN={TOOLS}", target, cwd=tmp_path)

    shutil.copytree(ROOT / "proto", tmp_path / "proto")
    for name in ("Makefile", "buf.yaml"):
        shutil.copy(ROOT / name, tmp_path)
    text = (path := tmp_path / "proto/h2twin/v1/estimator.proto").read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    if finding:
        result = make("lint")
        assert (result.returncode, finding in result.stdout) == (2, True), result
        assert make("baseline").returncode == 0
    assert make("breaking").returncode == 0
