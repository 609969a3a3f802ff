"""The estimator as a process, on a real broker."""

import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import grpc
import pytest

from h2twin.plant import PlantState, load_plant
from h2twin.v1.estimator_pb2 import GetStateRequest, WatchStateRequest
from h2twin.v1.estimator_pb2_grpc import EstimatorServiceStub
from h2twin.v1.historian_pb2 import Event, Sample, Telemetry
from h2twin_edge import topics
from h2twin_edge.clock import SECOND, stamp
from h2twin_edge.rigs import rig_with
from tests.processes import eventually

EXAMPLES = Path(__file__).parents[2] / "examples"
POD = """
name = "lab/1"
timezone = "UTC"
[rig."pod #1"]
model = "hydride-pod"
[rig."pod #1".simulation]
duration_s = 300
parameters = { conductance_w_per_k = 13.2, alloy_heat_capacity_j_per_kg_k = 380 }
"""
START = 1_750_000_000


def topic(channel):
    return topics.of_asset("lab/1", "pod #1", channel)


@pytest.fixture
def samples(tmp_path):
    (tmp_path / "pod.toml").write_text(POD)
    rig = rig_with(load_plant(tmp_path / "pod.toml"), "pod #1").simulate(PlantState(), 1)
    times = [(START + second) * SECOND for second in range(120)]
    return [
        Sample(sequence=number, time=stamp(time_ns), values=rig.read(time_ns)["pod #1"])
        for number, time_ns in enumerate(times, start=1)
    ]


class Bench:
    def __init__(self, processes):
        self._processes = processes
        self._broker = processes.broker(os.environ["PATH"]).address
        heard = {topic("estimate"): Telemetry, topic("event"): Event}
        self.bus = processes.listener(self._broker, heard)

    def start(self, state="state.json"):
        options = ("--broker", self._broker, "--port", 0, "--state", state)
        self.service = self._processes.serve("serve", "estimator", "pod.toml", *options)
        channel = grpc.insecure_channel(self.service.facts["address"])
        self.stub = EstimatorServiceStub(self._processes.enter_context(channel))

    def feed(self, samples):
        """Returns the estimate at the last of them."""
        self.bus.publish(topic("telemetry"), Telemetry(boot_id="rig", samples=samples))

        def caught_up():
            estimates = self.stub.GetState(GetStateRequest()).estimates
            return next((each for each in estimates if each.time == samples[-1].time), None)

        return eventually(caught_up, self.bus.poll)


@pytest.fixture
def bench(processes, samples):
    bench = Bench(processes)
    bench.start()
    return bench


def test_estimates_go_out_on_the_bus_and_in_a_stream(bench, samples):
    stream = bench.stub.WatchState(WatchStateRequest(assets=["pod #1"]), timeout=60)
    bench.feed(samples[:1])
    assert next(stream).estimate.time == samples[0].time
    bench.bus.publish(topic("telemetry"), Event(kind="not telemetry"))
    last = bench.feed(samples[:10] + samples[11:15] + [samples[10]] + samples[15:])

    streamed = [next(stream).estimate for _ in samples[1:]]
    assert streamed[-1] == last
    truth = samples[-1].values["true_state_of_charge"]
    assert last.values["state_of_charge"] == pytest.approx(truth, abs=0.03)
    assert 0 < last.deviations["state_of_charge"] < 0.05
    first = eventually(lambda: bench.bus.heard[topic("estimate")], bench.bus.poll)[0].samples[0]
    assert first.deviations["state_of_charge"] > last.deviations["state_of_charge"]

    with pytest.raises(grpc.RpcError) as refusal:
        bench.stub.GetState(GetStateRequest(assets=["tank"]))
    assert refusal.value.code() == grpc.StatusCode.NOT_FOUND


def test_after_a_kill_it_resumes_as_if_it_had_never_stopped(bench, samples, tmp_path):
    halfway = bench.feed(samples[:60])
    eventually(lambda: str(START + 59) in (tmp_path / "state.json").read_text())
    bench.service.kill()
    bench.start()
    assert bench.service.facts["resumed"] == ["pod #1"]
    assert bench.stub.GetState(GetStateRequest()).estimates[0] == halfway
    resumed = bench.feed(samples[55:])

    bench.service.kill()
    bench.start("afresh.json")
    assert bench.feed(samples) == resumed


def test_a_changed_twin_starts_afresh_and_the_old_state_is_kept(bench, samples, tmp_path):
    bench.feed(samples[:5])
    bench.service.process.terminate()
    assert bench.service.finish() == 0
    saved = (tmp_path / "state.json").read_bytes()
    (tmp_path / "pod.toml").write_text(POD.replace('pod"\n', 'pod"\nparameters.alloy_kg = 0.5\n'))
    bench.start()
    assert bench.service.facts["resumed"] == []
    assert [copy.read_bytes() for copy in tmp_path.glob("state.json.until-*")] == [saved]


def test_a_run_stores_every_estimate_and_reports_a_stuck_sensor(cli, tmp_path):
    (tmp_path / "pod.toml").write_text(POD + "stuck_after_s = { bed_temperature_k = 60 }\n")
    result = json.loads(cli("run", "pod.toml", "--out", "out", "--json").stdout)

    charge = result["estimates"]["pod #1"]["state_of_charge"]
    assert charge["value"] == pytest.approx(charge["true"], abs=0.03)
    with closing(sqlite3.connect(tmp_path / "out/history.sqlite")) as history:
        assert history.execute("SELECT count(*) FROM estimates").fetchone() == (301,)
        events = history.execute("SELECT kind, signal FROM events").fetchall()
    assert events == [("sensor_stuck", "bed_temperature_k")]
    assert result["events"][0]["message"] in (tmp_path / "out/report.html").read_text()
    assert Path(result["log_of_pod #1"]).read_text().count("\n") == 303


def test_a_run_estimates_the_tank_and_the_wear_of_each_stack(cli):
    cli("init")
    prices = ("--prices", "synthetic-prices.csv", "--days", 1)
    result = json.loads(cli("run", EXAMPLES / "stack-depot.toml", *prices, "--json").stdout)
    wear = result["estimates"]["pem"]["degradation_v"]
    assert wear["value"] == pytest.approx(wear["true"], abs=0.004)
    assert result["estimates"]["tank"]["mass_kg"]["value"] == pytest.approx(450, abs=3)
    assert result["events"] == []


def test_up_carries_a_rig_across_a_restart(processes, samples, tmp_path):
    def charge_at(end):
        options = ("--speed", 1e6, "--to", f"2025-01-01T00:0{end}", "--out", "up")
        start = ("--from", "2025-01-01") * (end == 1)
        assert processes.start("up", "pod.toml", *start, *options).finish() == 0
        state = json.loads((tmp_path / "up/up.json").read_text())["state"]
        return state["rigs"]["pod #1"]["state_of_charge"]

    assert charge_at(1) == pytest.approx(samples[60].values["true_state_of_charge"])
    assert charge_at(2) == pytest.approx(samples[-1].values["true_state_of_charge"], abs=0.01)
