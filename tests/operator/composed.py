"""The compose file's h2twin services as local processes, each with its own command line,
environment, mounts and health check. Only hosts, ports and paths are mapped."""

import json
import os
import re
import shutil
import subprocess
import sys
import venv
from contextlib import ExitStack
from functools import cache
from graphlib import TopologicalSorter
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement

from h2twin_edge.address import LOOPBACK
from tests.operator.servers import free_port
from tests.processes import PATIENCE_S, Command, eventually

ROOT = Path(__file__).parents[2]
TOOLS = Path(sys.executable).parent
DATABASE = "h2twin"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)


@cache
def services():
    """As `docker compose config` understands them."""
    result = run(TOOLS / "docker-compose", "config", "--format=json", cwd=ROOT)
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout)["services"]


def slim_python(folder):
    """One that has h2twin and the packages of the edge image, and nothing else."""
    venv.create(folder, symlinks=True)
    (site,) = folder.glob("lib/*/site-packages")
    (site / "h2twin.pth").write_text("".join(f"{ROOT / p}\n" for p in (".", "edge", "services")))
    lines = (ROOT / "deploy/edge-requirements.txt").read_text().splitlines()
    wanted, seen = [line for line in lines if not line.startswith("#")], set()
    while wanted:
        package = distribution(wanted.pop())
        if package.name in seen:
            continue
        seen.add(package.name)
        needs = map(Requirement, package.requires or ())
        wanted += [n.name for n in needs if not n.marker or n.marker.evaluate({"extra": ""})]
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(package.locate_file(top))
    return folder / "bin/python"


class Contained(Command):
    """It inherits no environment."""

    def __init__(self, command, environment, folder):
        self._log = folder / "stderr.txt"
        with self._log.open("w") as errors:
            self.process = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                start_new_session=True,
            )


class Composed(ExitStack):
    def __init__(self, folder, influx, path):
        super().__init__()
        self.folder, self.secrets, self.running = folder, folder / "volumes/secrets", {}
        self.influx, self._path = influx, path
        self._ports = {("influxdb", 8086): influx.port}
        self.slim = slim_python(folder / "slim")

    def port(self, service, port):
        while (service, port) not in self._ports:
            if (free := free_port()) not in self._ports.values():
                self._ports[service, port] = free
        return self._ports[service, port]

    def published(self):
        """For each port of the host, its service and the port that stands in for it."""
        return {
            int(each["published"]): (name, self.port(name, each["target"]))
            for name, service in services().items()
            for each in service.get("ports", ())
        }

    def up(self):
        needs = {name: service.get("depends_on", {}) for name, service in services().items()}
        order = TopologicalSorter(needs)
        order.prepare()
        waiting = []
        while order.is_active():
            for name in order.get_ready():
                if name == "setup":
                    self.set_up()
                elif name == "influxdb":
                    self._set_up_influx()
                elif "build" in services()[name]:
                    self.start(name)
                waiting.append(name)
            if (name := waiting.pop(0)) in self.running:
                self.await_health(name)
            order.done(name)

    def set_up(self):
        result = run(*self._command("setup", services()["setup"]["command"]), env={})
        assert result.returncode == 0, result.stderr

    def start(self, name):
        command = self._command(name, services()[name]["command"])
        (home := self.folder / name).mkdir(exist_ok=True)
        self.running[name] = Contained(command, self.environment(name), home)
        self.callback(self.running[name].kill)

    def await_health(self, name):
        self.running[name].facts = self.running[name].greeting()
        eventually(lambda: self.is_healthy(name))

    def is_healthy(self, name):
        kind, *check = services()[name]["healthcheck"]["test"]
        assert kind == "CMD"
        return run(*self._command(name, check), env=self.environment(name)).returncode == 0

    def environment(self, name):
        own = {key: self.mapped(name, v) for key, v in services()[name]["environment"].items()}
        return own | {"PATH": self._path, "OMP_NUM_THREADS": "1"}

    def mapped(self, name, text):
        places = {"/opt/h2twin": ROOT / "deploy", **self._mounts(name)}
        text = re.sub(
            rf"(?<![\w/])({'|'.join(places)})(?![\w-])", lambda m: str(places[m[1]]), text
        )
        text = re.sub(r"(?<=--port=)\d+", lambda m: str(self.port(name, int(m[0]))), text)
        text = re.sub(
            rf"\b({'|'.join(services())}|0\.0\.0\.0):(\d+)",
            lambda m: f"{LOOPBACK}:{self.port(name if m[1][0] == '0' else m[1], int(m[2]))}",
            text,
        )
        return text.replace("0.0.0.0", LOOPBACK)

    def _command(self, name, words):
        is_full = services()[name]["build"]["target"] == "services"
        python = sys.executable if is_full else self.slim
        program = {"python": [python], "h2twin": [python, "-m", "h2twin_services.cli"]}[words[0]]
        return [*program, *(self.mapped(name, word) for word in words[1:])]

    def _mounts(self, name):
        """A part of a volume is copied, so that no path leads from it to the others."""
        places = {}
        for mount in services()[name]["volumes"]:
            place = self.folder / "volumes" / mount["source"]  # a bind's own path is absolute
            if part := mount.get("volume", {}).get("subpath"):
                copy = self.folder / name / mount["target"].lstrip("/")
                place = copy if copy.exists() else shutil.copytree(place / part, copy)
            place.mkdir(parents=True, exist_ok=True)
            places[mount["target"]] = place
        return places

    def _set_up_influx(self):
        """As its image would, on InfluxDB 1: the script's `influx` only notes what is asked."""
        (tools := self.folder / "influx-tools").mkdir()
        (tools / "influx").write_text('#!/bin/sh\necho "$@"\n')
        (tools / "influx").chmod(0o755)
        script = self.mapped("influxdb", (ROOT / "deploy/influxdb/add-readers.sh").read_text())
        environment = {"PATH": f"{tools}:{os.defpath}", "DOCKER_INFLUXDB_INIT_BUCKET_ID": DATABASE}
        asked = run("/bin/sh", "-c", script, env=environment, check=True).stdout
        statements = [f"CREATE DATABASE {DATABASE}"]
        login = r"v1 auth create --username (\w+) --password (\w+) --read-bucket (\w+)"
        for user, password, bucket in (re.fullmatch(login, x).groups() for x in asked.splitlines()):
            statements += [f"CREATE USER {user} WITH PASSWORD '{password}'"]
            statements += [f"GRANT READ ON {bucket} TO {user}"]
        token = Path(self.environment("influxdb")["DOCKER_INFLUXDB_INIT_ADMIN_TOKEN_FILE"])
        statements += [
            f"CREATE USER writer WITH PASSWORD '{token.read_text()}' WITH ALL PRIVILEGES"
        ]
        for statement in statements:
            assert b"error" not in self.influx.post("/query", b"", q=statement).data
        # Version 1 has no tokens, so the historian's becomes the password of a user.
        historians = Path(self.environment("historian")["H2TWIN_INFLUX_TOKEN_FILE"])
        historians.write_text(f"writer:{historians.read_text()}")
