"""The historian as a process, between a real broker and a real database."""

import signal
from contextlib import closing

import pytest

from h2twin.v1.edge_pb2 import Schedule
from h2twin.v1.historian_pb2 import Ack, Event, Sample, Telemetry
from h2twin.v1.plan_pb2 import PLAN_STATUS_OPTIMAL, Column
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge import topics
from h2twin_edge.bus import Bus
from h2twin_edge.clock import HOUR, SECOND, duration, stamp
from h2twin_edge.outbox import Outbox
from h2twin_services.historian.client import HistoryClient
from h2twin_services.historian.influx.link import TOKEN
from h2twin_services.historian.location import open_store
from h2twin_services.runtime import rpc
from tests.operator.servers import free_port
from tests.operator.test_store_contract import EVER, T0, everything, record
from tests.processes import eventually

PLANT, ASSET = 'Werk 1/Süd, "a"\\', "el +"
HEALTH, ACK = topics.of_service("historian"), topics.of_asset(PLANT, ASSET, "ack")


def schedule(hour, prices):
    return Schedule(
        plan_id=f"at {hour}",
        issue_time=stamp(T0 + hour * HOUR),
        status=PLAN_STATUS_OPTIMAL,
        start_time=stamp(T0 + hour * HOUR),
        step=duration(HOUR),
        prices_per_mwh=prices,
        columns=[Column(name="el.power_mw", values=[1.0] * len(prices))],
    )


def await_counts(bus, condition, turn=lambda: None):
    heard = bus.heard[HEALTH]
    eventually(lambda: turn() or (heard and condition(heard[-1].counts)), bus.poll)
    return heard[-1].counts


def test_nothing_is_lost_or_doubled_when_the_database_is_killed(
    start_influx, processes, broker, monkeypatch
):
    influx = processes.enter_context(start_influx())
    monkeypatch.setenv(TOKEN, influx.token)
    url = influx.url("history")
    historian = processes.serve(
        "serve", "historian", "--broker", broker, "--store", url, "--port=0"
    )
    client = HistoryClient(historian.facts["address"])
    watcher, bus = processes.listener(broker, {HEALTH: Status}), Bus(broker)
    outbox = Outbox(bus, PLANT, [ASSET], rig=ASSET)
    processes.enter_context(bus)

    def measure(first, end):
        for number in range(first, end):
            outbox.add(ASSET, T0 + number * SECOND, {"n": number})

    def turn():
        bus.poll()
        outbox.send()

    measure(0, 3000)
    eventually(lambda: turn() or len(outbox) <= 2000, bus.poll)
    influx.kill()  # with a batch under way
    measure(3000, 3100)
    outbox.announce(Event(time=stamp(T0), kind="trip", message="While it was down."))
    for plan in (schedule(0, [10, 20, 30]), schedule(1, [-5])):
        watcher.publish(topics.of_plant(PLANT, "schedule"), plan, retain=True)
    counts = await_counts(watcher, lambda c: c["store_failures"] >= 3, turn)
    assert counts["store_down"] == 1
    assert len(outbox) >= 3101 - counts["samples_stored"] > 100
    with pytest.raises(rpc.Unreachable, match="does not answer"):
        client.assets()

    influx.start()
    eventually(lambda: turn() or not outbox, bus.poll)
    with closing(open_store(url)) as store:
        found = [(r.sequence, r.time_ns, r.values) for r in everything(store, PLANT, ASSET)]
        assert found == [(n + 1, T0 + n * SECOND, {"n": n}) for n in range(3100)]
        assert [event.message for event in store.events(PLANT, *EVER)] == ["While it was down."]
    assert [step.price_per_mwh for step in client.plan()] == [10, -5]
    await_counts(watcher, lambda counts: not counts["store_down"])
    assert historian.stderr.count("does not answer") == 1
    assert influx.token.rpartition(":")[2] not in historian.stderr


def test_it_listens_and_reports_while_the_database_hangs(first_influx, database, processes, broker):
    processes.serve("serve", "historian", "--broker", broker, "--store", database)
    bus = processes.listener(broker, {HEALTH: Status, ACK: Ack})
    telemetry = topics.of_asset(PLANT, ASSET, "telemetry")
    first_influx.process.send_signal(signal.SIGSTOP)
    try:
        bus.publish(telemetry, Telemetry(boot_id="a", samples=[Sample(sequence=1, time=stamp(T0))]))
        for refused in (1, 2):
            bus.publish(telemetry, Telemetry(samples=[Sample(sequence=2)]))
            counts = await_counts(bus, lambda c, n=refused: c["messages_refused"] == n)
        assert (counts["store_failures"], bus.heard[ACK]) == (0, [])
    finally:
        first_influx.process.send_signal(signal.SIGCONT)
    assert eventually(lambda: bus.heard[ACK], bus.poll) == [Ack(boot_id="a", sequences=[1])]


def test_a_bad_sample_is_counted_and_holds_up_no_other(location, processes, broker):
    processes.serve("serve", "historian", "--broker", broker, "--store", location)
    bus = processes.listener(broker, {HEALTH: Status, ACK: Ack})
    times = {1: stamp(T0), 2: stamp(T0 * 100), 3: None, 4: stamp(T0 + 1)}
    samples = [Sample(sequence=n, time=time, values={"x": n}) for n, time in times.items()]
    bus.publish(topics.of_asset(PLANT, ASSET, "telemetry"), Telemetry(boot_id="a", samples=samples))
    wanted = {"samples_stored": 2, "samples_set_aside": 1, "messages_refused": 1}
    await_counts(bus, lambda counts: wanted.items() <= set(counts.items()))
    assert eventually(lambda: bus.heard[ACK], bus.poll) == [Ack(boot_id="a", sequences=[1, 2, 4])]
    with closing(open_store(location)) as store:
        assert [r.values for r in everything(store, PLANT, ASSET)] == [{"x": 1}, {"x": 4}]


def test_it_starts_before_its_database_but_not_with_a_wrong_password(
    database, processes, broker, cli, monkeypatch
):
    absent = f"http://127.0.0.1:{free_port()}/history"
    historian = processes.serve("serve", "historian", "--broker", broker, "--store", absent)
    assert "does not answer" in historian.stderr
    monkeypatch.setenv(TOKEN, "admin:hunter2")
    result = cli("serve", "historian", "--broker", broker, "--store", database)
    assert result.returncode == 1
    assert "access is denied" in result.stderr
    assert "hunter2" not in result.stderr + result.stdout


def test_retention_is_applied_by_the_running_service(processes, broker, tmp_path):
    with closing(open_store(str(tmp_path / "history.sqlite"))) as store:
        store.add([record(1, 1)])
        processes.serve("serve", "historian", "--broker", broker, "--retention", 30)
        eventually(lambda: not everything(store))


def test_even_a_short_life_leaves_a_first_and_a_last_status(processes, broker, tmp_path):
    historian = processes.serve("serve", "historian", "--broker", broker)
    with closing(open_store(str(tmp_path / "history.sqlite"))) as store:
        (first,) = eventually(lambda: everything(store, "@services", "historian", "status"))[:1]
        historian.process.terminate()
        assert historian.finish() == 0
        last = everything(store, "@services", "historian", "status")[-1]
    assert first.time_ns < last.time_ns
    assert first.values["samples_stored"] == last.values["samples_stored"] == 0
