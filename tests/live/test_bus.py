"""The bus, the edge and the historian as real processes, on both brokers."""

import math
import signal
import sqlite3
from contextlib import closing

import pytest

from h2twin.v1.edge_pb2 import Setpoint, Setpoints
from h2twin.v1.historian_pb2 import Ack, Sample, Telemetry
from h2twin.v1.runtime_pb2 import PRESENCE_LOST, PRESENCE_ONLINE, PRESENCE_STOPPED, Status, Tick
from h2twin_edge import topics
from h2twin_edge.bus import Bus
from h2twin_edge.clock import HOUR, MINUTE, RealClock, stamp, unstamp
from h2twin_edge.outbox import Outbox
from h2twin_services.historian.sqlite import SqliteStore
from tests.edge.bench import START_NS
from tests.processes import eventually, is_gone

PLANT = "a/b +#$ plant"
STATUS = topics.of_asset(PLANT, "site", "status")
TELEMETRY = topics.of_asset(PLANT, "el/#", "telemetry")
ACK = topics.of_asset(PLANT, "el/#", "ack")


@pytest.fixture
def broker(processes, search_path):
    return processes.broker(search_path)


@pytest.fixture
def start_edge(processes, broker, tmp_path):
    (tmp_path / "plant.toml").write_text(
        f'name = "{PLANT}"\ntimezone = "UTC"\n[electrolyzer."el/#"]\ncurve = [[1, 0.1], [9, 1]]'
    )
    return lambda *options: processes.serve(
        "edge", "plant.toml", "el/#", "--broker", broker.address, *options
    )


@pytest.fixture
def start_historian(processes, broker):
    return lambda: processes.serve("serve", "historian", "--broker", broker.address)


def stored(tmp_path, asset="el/#"):
    with closing(SqliteStore(tmp_path / "history.sqlite")) as store:
        return list(store.between(PLANT, asset, 0, 2**62))


def send_setpoint(bus, start_ns, retain=False):
    values = {"production_kg_per_h": 5.0, "standby": 0.0}
    setpoint = Setpoint(
        start_time=stamp(start_ns), expire_time=stamp(start_ns + HOUR), values=values
    )
    message = Setpoints(issue_time=stamp(start_ns), setpoints=[setpoint])
    bus.publish(topics.of_asset(PLANT, "el/#", "setpoint"), message, retain=retain)


def tick(bus, minutes):
    message = Tick(time=stamp(START_NS + minutes * MINUTE))
    bus.publish(topics.of_plant(PLANT, "clock"), message, retain=True)


def await_status(bus, condition):
    heard = bus.heard[STATUS]
    return eventually(lambda: heard and condition(heard[-1]) and heard[-1], bus.poll)


def await_minute(bus, minutes):
    return await_status(bus, lambda s: unstamp(s.done_time) == START_NS + minutes * MINUTE)


def test_the_broker_is_the_expected_one_listens_on_loopback_only_and_takes_large_messages(
    processes, broker, engine
):
    assert broker.facts["engine"] == engine
    sockets = [link for process in broker.family() for link in process.net_connections()]
    assert {tuple(link.laddr) for link in sockets if link.status == "LISTEN"} == {broker.address}
    bus = processes.listener(broker.address, {ACK: Ack})
    bus.publish(ACK, large := Ack(boot_id="x" * 3_000_000))
    assert eventually(lambda: bus.heard[ACK], bus.poll) == [large]


def test_a_port_in_use_is_refused_in_one_line(cli, broker, engine, search_path):
    result = cli("serve", "broker", "--port", broker.address.port, env={"PATH": search_path})
    assert result.returncode == 1
    assert result.stderr.splitlines() == [
        f"h2twin: Cannot listen on port {broker.address.port}. Choose another with --port."
    ]


def test_a_killed_launcher_takes_its_broker_with_it(broker):
    family = broker.family()
    broker.process.kill()
    assert eventually(lambda: all(map(is_gone, family)))


@pytest.mark.parametrize(
    ("ending", "presence"), [(signal.SIGKILL, PRESENCE_LOST), (signal.SIGINT, PRESENCE_STOPPED)]
)
def test_a_late_subscriber_learns_that_a_rig_is_there_and_how_it_ended(
    processes, broker, start_edge, ending, presence
):
    edge = start_edge("--stepped")
    bus = processes.listener(broker.address, {STATUS: Status})
    await_status(bus, lambda status: status.presence == PRESENCE_ONLINE)
    edge.process.send_signal(ending)
    await_status(bus, lambda status: status.presence == presence)
    later = processes.listener(broker.address, {STATUS: Status})
    assert await_status(later, lambda status: True).presence == presence


def test_a_setpoint_published_after_a_restart_of_the_broker_arrives(
    processes, broker, search_path, start_edge
):
    """paho.mqtt.python 573."""
    start_edge("--stepped")
    broker.kill()
    processes.broker(search_path, broker.address.port)
    bus = processes.listener(broker.address, {STATUS: Status})
    await_status(bus, lambda status: status.presence == PRESENCE_ONLINE)
    send_setpoint(bus, START_NS)
    status = await_status(bus, lambda status: status.HasField("setpoints_issue_time"))
    assert unstamp(status.setpoints_issue_time) == START_NS


def test_samples_1_to_20_are_stored_once_though_the_historian_is_killed_at_8(
    processes, broker, start_edge, start_historian, tmp_path
):
    """paho.mqtt.python 382."""
    historian = start_historian()
    start_edge("--stepped")
    bus = processes.listener(broker.address, {STATUS: Status, TELEMETRY: Telemetry})
    tick(bus, 0)
    await_minute(bus, 0)
    tick(bus, 7)
    await_minute(bus, 7)
    historian.kill()
    assert len(stored(tmp_path)) == 8
    tick(bus, 19)
    eventually(lambda: bus.heard[TELEMETRY][-1].samples[-1].sequence == 20, bus.poll)
    start_historian()
    assert await_minute(bus, 19).counts["samples_waiting"] == 0
    expected = [(n + 1, START_NS + n * MINUTE) for n in range(20)]
    assert [(record.sequence, record.time_ns) for record in stored(tmp_path)] == expected


@pytest.mark.parametrize("engine", ["iotcore"])
class TestOnOneBroker:
    def test_repeats_change_nothing_and_what_is_faulty_is_counted_but_not_acknowledged(
        self, processes, broker, start_historian, tmp_path
    ):
        start_historian()
        health = topics.of_service("historian")
        bus = processes.listener(broker.address, {ACK: Ack, health: Status})
        good = Sample(sequence=1, time=stamp(START_NS), values={"a_k": 0.0, "b_k": math.nan})
        bus.publish(TELEMETRY, Status(boot_id="\x08"))  # as telemetry, it breaks off in a sample
        bus.publish(TELEMETRY, Telemetry(samples=[good]))
        bus.publish(TELEMETRY, Telemetry(boot_id="x", samples=[Sample(sequence=2)]))
        bus.publish(TELEMETRY, Telemetry(boot_id="x", samples=[Sample(time=stamp(1))]))
        for boot_id in "aab":
            bus.publish(TELEMETRY, Telemetry(boot_id=boot_id, samples=[good]))
        eventually(lambda: len(bus.heard[ACK]) >= 3, bus.poll)
        assert bus.heard[ACK] == [Ack(boot_id=boot_id, sequences=[1]) for boot_id in "aab"]
        assert [(r.boot_id, r.values) for r in stored(tmp_path)] == [(b, {"a_k": 0}) for b in "ab"]
        counts = {"samples_stored": 2, "samples_repeated": 1, "messages_refused": 4}
        told = bus.heard[health]
        eventually(lambda: told and counts.items() <= set(told[-1].counts.items()), bus.poll)

    def test_what_the_store_refuses_is_not_acknowledged(
        self, processes, broker, start_historian, tmp_path
    ):
        historian = start_historian()
        with closing(sqlite3.connect(tmp_path / "history.sqlite")) as db:
            db.execute(
                "CREATE TRIGGER t BEFORE INSERT ON samples BEGIN SELECT RAISE(FAIL, 'full'); END"
            )
        bus = processes.listener(broker.address, {ACK: Ack})
        bus.publish(TELEMETRY, Telemetry(boot_id="a", samples=[Sample(sequence=1, time=stamp(1))]))
        eventually(lambda: "as the history: full" in historian.stderr, bus.poll)
        historian.process.terminate()
        assert historian.finish() == 0
        bus.publish(ACK, marker := Ack(boot_id="behind anything that the historian sent"))
        assert eventually(lambda: bus.heard[ACK], bus.poll) == [marker]

    def test_a_full_outbox_drops_the_oldest_and_counts_them(
        self, broker, start_historian, tmp_path
    ):
        start_historian()
        bus = Bus(broker.address)
        outbox = Outbox(bus, PLANT, ["el/#"], capacity_bytes=70_000)
        for number in range(1000):
            outbox.add("el/#", START_NS + number, {"n": number})
        with bus:
            eventually(lambda: outbox.send() or not outbox, bus.poll)
        assert 300 < outbox.dropped < 700  # a row takes between 100 and 233 bytes
        assert [r.sequence for r in stored(tmp_path)] == list(range(outbox.dropped + 1, 1001))

    def test_the_edge_process_loads_no_solver_and_no_table_library(self, start_edge):
        (process,) = start_edge("--stepped").family()
        loaded = " ".join(mapping.path for mapping in process.memory_maps())
        assert "/numpy/" in loaded
        assert not [n for n in ("highspy", "pandas", "scipy", "casadi") if f"/{n}/" in loaded]

    def test_on_the_real_clock_a_retained_setpoint_is_followed(self, processes, broker, start_edge):
        bus = processes.listener(broker.address, {STATUS: Status, TELEMETRY: Telemetry})
        before_ns = RealClock().now()
        send_setpoint(bus, before_ns - MINUTE, retain=True)
        start_edge()
        sample = eventually(lambda: bus.heard[TELEMETRY], bus.poll)[0].samples[0]
        assert before_ns - MINUTE < unstamp(sample.time) <= RealClock().now()
        await_status(bus, lambda status: status.counts.get("samples_sent"))
        await_status(bus, lambda status: not status.HasField("safe_state_cause"))
