"""A small plant with every service as a real process, with or without credentials."""

import json
import os
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import grpc

from h2twin.plant import load_plant
from h2twin.v1.runtime_pb2 import PRESENCE_ONLINE
from h2twin_edge.address import Address
from h2twin_edge.credentials import VARIABLE
from h2twin_services.access.issuing import issue
from h2twin_services.gateway.client import GatewayClient
from h2twin_services.runtime import rpc
from tests.processes import PATIENCE_S, Processes, eventually

PLANT = "Werk 1/Süd #"
PLANT_FILE = f"""name = "{PLANT}"
timezone = "UTC"
[electrolyzer."el +"]
curve = [[1, 0.1], [9, 1]]
[storage.tank]
capacity_kg = 100.0
initial_kg = 50.0
[rig.pod]
model = "hydride-pod"
period_s = 1
safe_inputs = {{ supply_pressure_bar = 0.69, coolant_flow_g_per_s = 450.0 }}
"""


def acting_as(folder):
    return mock.patch.dict(os.environ, {VARIABLE: str(folder or "")})


class Served:
    """The edge of `site` runs on a stepped clock; that of `pod` is never started."""

    def __init__(self, processes, folder, mosquitto, secure):
        self.processes, self.folder = processes, folder
        self.keys = folder / "keys" if secure else None
        (folder / "plant.toml").write_text(PLANT_FILE)
        if secure:
            self.issue(operators=["olga"], viewers=["vera"])
        self.environment = {VARIABLE: str(self.keys or ""), "PATH": str(Path(mosquitto).parent)}
        self.commands = {}
        self.start(broker=["serve", "broker", "--port=0"])
        self.on_bus = f"--broker={self.address('broker')}"

    def issue(self, **changes):
        return issue(load_plant(self.folder / "plant.toml"), self.keys, **changes)

    def start(self, **lines):
        for name, line in lines.items():
            self.commands[name] = self.processes.start(*line, "--json", **self.environment)
        for name in lines:
            self.commands[name].facts = self.commands[name].greeting()

    def serve(self, *names):
        lines = {
            "scheduler": ["serve", "scheduler", "--port=0"],
            "synthesizer": ["serve", "synthesizer", "--port=0"],
            "clustering": ["serve", "clustering", "--port=0"],
            "design": ["serve", "design", "--port=0"],
            "historian": ["serve", "historian", self.on_bus, "--port=0"],
            "estimator": ["serve", "estimator", "plant.toml", self.on_bus, "--port=0"],
            "gateway": ["serve", "gateway", "plant.toml", self.on_bus, "--port=0"],
            "site": ["edge", "plant.toml", "site", self.on_bus, "--stepped"],
        }
        self.start(**{name: lines[name] for name in names})
        if "site" in names:
            eventually(lambda: self.statuses()["site"].presence == PRESENCE_ONLINE)

    def address(self, service):
        return Address.parse(self.commands[service].facts["address"])

    def acting_as(self, party):
        return acting_as(self.keys and party and self.keys / party)

    def token(self, party):
        return json.loads((self.keys / party / "login.json").read_text())["token"]

    def listener(self, party, subscriptions=()):
        with self.acting_as(party):
            return self.processes.listener(self.address("broker"), subscriptions)

    def channel(self, service, party="person-olga", token=None):
        with self.acting_as(party):
            return rpc.channel(self.address(service), token)

    def counts(self, service):
        with self.acting_as("person-vera"):
            return rpc.counts_of(self.address(service))

    def statuses(self):
        with self.acting_as("person-vera"):
            reply = GatewayClient(str(self.address("gateway"))).status()
        return {**reply.rigs, **reply.services}

    def journal(self):
        text = (self.folder / "commands.jsonl").read_text()
        return [json.loads(line) for line in text.split("\n")[:-1]]

    def assert_all_up(self):
        for name, command in self.commands.items():
            assert command.process.poll() is None, f"{name}: {command.stderr}"
            assert "Traceback" not in command.stderr, command.stderr


@contextmanager
def served_plant(folder, mosquitto, *, secure):
    with Processes(folder) as processes:
        plant = Served(processes, folder, mosquitto, secure)
        try:
            yield plant
        finally:  # in order, so that the broker removes its folder
            plant.commands["broker"].process.terminate()
            plant.commands["broker"].process.wait(PATIENCE_S)


def code_of(channel, method, payload=b""):
    """The status with which any kind of method answers these bytes."""
    try:
        list(channel.unary_stream(method)(payload, timeout=PATIENCE_S))
    except grpc.RpcError as error:
        return error.code()
    return grpc.StatusCode.OK
