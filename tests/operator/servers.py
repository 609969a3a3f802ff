"""A real InfluxDB and a real Mosquitto: as containers, or as local processes on loopback."""

import base64
import json
import os
import secrets
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import urllib3

from h2twin_edge.address import LOOPBACK, Address
from h2twin_services.broker import mosquitto
from tests.processes import eventually

INFLUXDB_IMAGE, MOSQUITTO_IMAGE = "influxdb:2.7.12", "eclipse-mosquitto:2.0.22"
ORG = "the works"


def free_port():
    with socket.create_server((LOOPBACK, 0)) as probe:
        return probe.getsockname()[1]


class Influx:
    """It wants a login. `token` is what H2TWIN_INFLUX_TOKEN must hold."""

    options = ""

    def url(self, database):
        return f"http://{LOOPBACK}:{self.port}/{database}{self.options}"

    def post(self, path, body, **query):
        login = f"Token {self.token}"
        if ":" in self.token:
            login = "Basic " + base64.b64encode(self.token.encode()).decode()
        url = f"http://{LOOPBACK}:{self.port}{path}?{urlencode(query)}"
        return urllib3.request("POST", url, body=body, headers={"Authorization": login})

    def ask(self, url, statement):
        """Its series, without any of h2twin's code between."""
        reply = self.post("/query", b"", db=urlsplit(url).path[1:], q=statement, epoch="ns")
        assert reply.status == 200, (statement, reply.data)
        (result,) = reply.json()["results"]
        assert "error" not in result, (statement, result)
        return result.get("series", [])

    def write(self, url, lines):
        reply = self.post("/write", lines.encode(), db=urlsplit(url).path[1:])
        assert reply.status == 204, reply.data

    def _answers(self):
        with suppress(urllib3.exceptions.HTTPError):
            return self.post("/query", b"", q=self._probe).status == 200


class LocalInflux(Influx):
    def __init__(self, program, folder):
        self.port, password = free_port(), secrets.token_hex(8)
        self.token, self._program, self._folder = f"admin:{password}", program, folder
        self._probe = f"CREATE USER admin WITH PASSWORD '{password}' WITH ALL PRIVILEGES"
        (folder / "influxdb.conf").write_text(f"""
            reporting-enabled = false
            reporting-disabled = true  # Debian and upstream differ in the name
            bind-address = "{LOOPBACK}:{free_port()}"
            [meta]
            dir = "{folder}/meta"
            [data]
            dir = "{folder}/data"
            wal-dir = "{folder}/wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [retention]
            check-interval = "1s"
            [http]
            bind-address = "{LOOPBACK}:{self.port}"
            auth-enabled = true
            log-enabled = false
            """)
        self.start()
        self._probe = "SHOW DATABASES"

    def start(self):
        with (self._folder / "influxd.log").open("ab") as log:
            command = [self._program, "-config", self._folder / "influxdb.conf"]
            clean = {name: v for name, v in os.environ.items() if not name.startswith("INFLUXDB_")}
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=clean)
        try:
            eventually(lambda: self.process.poll() is not None or self._answers())
            assert self.process.poll() is None, (self._folder / "influxd.log").read_text()
        except BaseException:
            self.kill()
            raise

    def kill(self):
        self.process.kill()
        self.process.wait()

    close = kill


class ContainedInflux(Influx):
    options, _probe = f"?org={ORG.replace(' ', '+')}", "SHOW DATABASES"

    def __init__(self):
        from testcontainers.core.container import DockerContainer

        self.port, self.token = free_port(), secrets.token_urlsafe(32)
        setup = {"MODE": "setup", "USERNAME": "admin", "PASSWORD": secrets.token_hex(8)}
        setup |= {"ORG": ORG, "BUCKET": "unused", "ADMIN_TOKEN": self.token}
        container = DockerContainer(INFLUXDB_IMAGE).with_env("INFLUXD_REPORTING_DISABLED", "true")
        for name, value in setup.items():
            container.with_env(f"DOCKER_INFLUXDB_INIT_{name}", value)
        container.ports["8086"] = LOOPBACK, self.port  # fixed, so that it outlasts a kill
        self._container = container.start()
        eventually(self._answers)

    def start(self):
        self._container.get_wrapped_container().start()
        eventually(self._answers)

    def kill(self):
        self._container.get_wrapped_container().kill()

    def close(self):
        self._container.stop()


@contextmanager
def contained_broker(folder):
    from testcontainers.core.container import DockerContainer

    (config := folder / "mosquitto.conf").write_text(
        mosquitto.config("0.0.0.0", 1883, secure=False)
    )
    container = DockerContainer(MOSQUITTO_IMAGE)
    container.with_volume_mapping(str(config), "/mosquitto/config/mosquitto.conf")
    container.ports["1883"] = address = Address(LOOPBACK, free_port())
    with container:
        eventually(lambda: b"running" in b"".join(container.get_logs()))
        yield address


@contextmanager
def stand_in(answer):
    """A server; `answer(method, path, query, headers, body)` gives status, JSON and headers."""

    class Handler(BaseHTTPRequestHandler):
        def reply(self):
            url, body = (
                urlsplit(self.path),
                self.rfile.read(int(self.headers["Content-Length"] or 0)),
            )
            query = dict(parse_qsl(url.query))
            status, content, *more = answer(self.command, url.path, query, self.headers, body)
            data = content if isinstance(content, bytes) else json.dumps(content).encode()
            self.send_response(status)
            for name, value in {"Content-Type": "application/json", **dict(*more)}.items():
                self.send_header(name, value)
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data)

        do_GET = do_POST = do_PUT = do_PATCH = reply

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_port}"
        finally:
            server.shutdown()


class LaterInflux:
    """The HTTP API of InfluxDB 2 or 3 in front of a real InfluxDB 1, which does the work."""

    TOKEN = "c2Vjb25kLXZlcnNpb24="

    def __init__(self, influx, version):
        self.buckets, self._influx, self._version = {}, influx, version

    def __call__(self, method, path, query, headers, body):
        if path == "/ping":
            return 204, b"", {"X-Influxdb-Version": self._version}
        if headers["Authorization"] != f"Token {self.TOKEN}":
            return 401, {"code": "unauthorized", "message": "unauthorized access"}
        if path == "/query":
            reply = self._influx.post(path, b"", **query, **dict(parse_qsl(body.decode())))
            return reply.status, reply.data
        if path == "/api/v2/write":
            assert query["precision"] == "ns"
            if self._version.startswith("3"):  # it creates a database with the first write
                self._create(query["bucket"])
            reply = self._influx.post("/write", body, db=query["bucket"])
            if reply.status == 400:
                return 422, {"code": "unprocessable entity", "message": reply.json()["error"]}
            return reply.status, reply.data
        if path == "/api/v2/orgs":
            return 200, {"orgs": [{"id": "0a", "name": ORG}]}
        if method == "GET" and query["org"] != ORG:
            return 404, {"code": "not found", "message": "organization name not found"}
        if method == "GET" and query["name"] not in self.buckets:
            return 404, {"code": "not found", "message": "bucket not found"}
        if method == "GET":
            return 200, {"buckets": [self.buckets[query["name"]]]}
        bucket = json.loads(body)
        self._create(bucket["name"])
        self.buckets[bucket["name"]] = bucket = {"id": "0b", **bucket}
        return 201 if method == "POST" else 200, bucket

    def _create(self, name):
        self._influx.post("/query", b"", q=f'CREATE DATABASE "{name}"')
