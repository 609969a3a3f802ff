"""Real edges, a real Mosquitto and a real historian, with the link between them cut for an hour."""

import os
import sys
from contextlib import closing
from pathlib import Path

import pytest

from h2twin.control.synthesis import synthesize
from h2twin.files import write_atomically
from h2twin.plant import load_plant
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from h2twin.v1.edge_pb2 import Law
from h2twin.v1.historian_pb2 import Sample
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge import topics
from h2twin_edge.clock import HOUR, MINUTE, SECOND, stamp, unstamp
from h2twin_services.historian.sqlite import SqliteStore
from h2twin_services.live.dispatch import Dispatch
from h2twin_services.live.measured import measured_columns
from tests.faults import pod_and_depot as plant
from tests.faults.pod_and_depot import NAME, START_NS
from tests.faults.relay import Relay
from tests.processes import Processes, eventually

CYCLES_NS = {"pod": SECOND, "site": 10 * SECOND}
BEGIN_NS = START_NS - MINUTE
"""The edges begin then, so that they have their orders before the plan's first step."""
HISTORIAN = topics.of_service("historian")


class Edges:
    """One for each rig, behind a relay, on a clock that `run_until` moves."""

    def __init__(self, processes, folder, relay):
        self._processes, self._folder, self._relay = processes, folder, relay
        write_atomically(folder / "until_ns", str(BEGIN_NS))
        self._running = {rig: self._start(rig, BEGIN_NS) for rig in CYCLES_NS}

    def _start(self, rig, time_ns):
        return self._processes.start(
            *("edge", "plant.toml", rig, f"--broker={self._relay.address}", f"--store={rig}"),
            module="tests.faults.hurried",
            HURRIED_FROM_NS=str(time_ns),
            PYTHONPATH=os.pathsep.join([str(Path(__file__).parents[2]), *sys.path]),
        )

    def _await(self, rig, query, value):
        edge, store = self._running[rig], self._folder / rig
        eventually(lambda: plant.peek(store, query) == value or edge.process.poll() is not None)
        assert edge.process.poll() is None, edge.stderr

    def run_until(self, time_ns):
        write_atomically(self._folder / "until_ns", str(time_ns))
        query = "SELECT instr(json, '\"time_ns\": {},') > 0 FROM state WHERE key = 'simulation'"
        for rig, cycle_ns in CYCLES_NS.items():
            self._await(rig, query.format(time_ns - time_ns % cycle_ns), 1)

    def kill_and_restart(self, rig, time_ns):
        """Once the samples of that instant have reached its outbox. Returns what that held."""
        self.run_until(time_ns)
        query = f"SELECT count(*) FROM outbox WHERE time_ns = {time_ns} AND stream != ''"
        self._await(rig, query, 1 if rig == "pod" else 5)
        self._running[rig].kill()
        held = plant.outbox_of(self._folder / rig)
        self._running[rig] = self._start(rig, time_ns + CYCLES_NS[rig])
        return held


def test_cut_off_for_an_hour_the_rigs_follow_their_orders_and_each_sample_is_stored_once(
    tmp_path, program
):
    (tmp_path / "plant.toml").write_text(plant.PLANT_FILE, "utf-8")
    described, history = load_plant(tmp_path / "plant.toml"), tmp_path / "history.sqlite"
    plan = solve(Problem.of(described, plant.prices(minutes=15, steps=4)))
    law = Law(issue_time=stamp(BEGIN_NS), json=synthesize(described, "pod").law.to_json())
    of_rig = {rig: topics.of_asset(NAME, rig, "status") for rig in CYCLES_NS}
    end_ns = START_NS + HOUR + 10 * MINUTE

    with Processes(tmp_path) as processes:

        def await_status(topic, condition):
            eventually(lambda: any(map(condition, bus.heard[topic][-1:])), bus.poll)

        broker = processes.broker(str(Path(program("mosquitto")).parent))
        relay = processes.enter_context(Relay(broker.address))
        edges = Edges(processes, tmp_path, relay)
        processes.serve("serve", "historian", f"--broker={broker.address}", f"--store={history}")
        bus = processes.listener(
            broker.address, dict.fromkeys([*of_rig.values(), HISTORIAN], Status)
        )
        edges.run_until(BEGIN_NS)
        for topic, message in Dispatch.of(plan, True).messages(described, BEGIN_NS):
            bus.publish(topic, message, retain=True)
        bus.publish(topics.of_asset(NAME, "pod", "law"), law, retain=True)
        await_status(of_rig["site"], lambda status: status.HasField("setpoints_issue_time"))
        await_status(of_rig["pod"], lambda status: status.law_checksum)
        edges.run_until(START_NS + 5 * SECOND)

        # First the acknowledgements are lost, so that the historian gets some samples twice.
        relay.passes_answers = False
        edges.run_until(START_NS + 10 * SECOND)
        await_status(HISTORIAN, lambda status: status.counts["samples_repeated"])
        relay.passes_requests = False

        # Both are killed too: the pod while it is hot, and the depot in mid-step.
        held = edges.kill_and_restart("pod", START_NS + 20 * SECOND)
        held += edges.kill_and_restart("site", START_NS + 20 * MINUTE)
        edges.run_until(end_ns)
        arrived = [sample for of_asset in plant.stored(history).values() for sample in of_asset]
        assert max(sample.time_ns for sample in arrived) <= START_NS + 10 * SECOND

        relay.mend()
        for topic in of_rig.values():
            await_status(topic, lambda status: unstamp(status.done_time) == end_ns)
            assert bus.heard[topic][-1].counts["samples_dropped"] == 0

    samples = plant.stored(history)
    for asset, period_ns in plant.PERIODS_NS.items():
        # An edge also reports the first cycle of each start.
        times_ns = [s.time_ns for s in samples[asset] if s.time_ns % period_ns == 0]
        assert times_ns == list(range(BEGIN_NS, end_ns + 1, period_ns))
        assert plant.assert_numbered_without_gap(samples[asset]) == 2
    by_name = {(s.asset, s.boot_id, s.sequence): s.values for a in samples.values() for s in a}
    assert len(held) >= 5 * 19
    for row in held:
        assert by_name[row[1:4]] == dict(Sample.FromString(row.payload).values)
    plant.assert_inside_limits(samples)

    with closing(SqliteStore(history)) as store:
        actual = measured_columns(store, plan.problem, plan.columns)
        events = store.events(NAME, 0, 2**62)
    assert len(set(plan.columns["el1.production_kg_per_h"].round())) > 1
    for column in ("el1.production_kg_per_h", "pipeline.delivery_kg_per_h", "tank.level_kg"):
        assert actual[column] == pytest.approx(plan.columns[column], abs=1)
    stops = [e.time_ns for e in events if e.kind == "safe_state" and e.time_ns >= START_NS]
    assert stops == [START_NS + HOUR]
    assert samples["pipeline"][-1].values["delivery_kg_per_h"] == 0
