"""The edge as a whole: alone, killed, and sent rubbish."""

import random
import threading
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from h2twin.plant import PlantState
from h2twin.v1.edge_pb2 import Acknowledge, Command, Law, Setpoint, Setpoints
from h2twin.v1.runtime_pb2 import MODE_AUTOMATIC, MODE_MANUAL, MODE_TRIPPED, Status
from h2twin_edge import topics
from h2twin_edge.bus import LARGEST_MESSAGE_BYTES
from h2twin_edge.clock import HOUR, SECOND, RealClock, SteppedClock, stamp
from h2twin_edge.lifetime import Stop
from h2twin_edge.rigs.site.signals import site_rig
from h2twin_edge.runtime import Edge
from h2twin_edge.store import Store
from tests.edge.bench import START_NS, plant_of
from tests.edge.pem import PEM, PLANT, RIG, pem_law, topic
from tests.edge.pump import LAW_RPM, SAFE_RPM, Pump, command, pump_rig, values
from tests.processes import eventually

HELD = f'name = "{PLANT}"\ntimezone = "UTC"\n[rig.stack]\nmodel = "pem"\nperiod_s = 2\n'


@contextmanager
def running(edge):
    stop = Stop()
    thread = threading.Thread(target=edge.run, args=(stop, lambda: None))
    thread.start()
    try:
        yield
    finally:
        stop.requested = True
        thread.join()


def test_after_kills_on_a_stepped_clock_the_history_is_that_of_an_unbroken_run(remote, tmp_path):
    (tmp_path / "plant.toml").write_text(HELD)
    boots = [remote.start_edge("--stepped").boot_id]
    remote.tick(0)
    remote.until(lambda status: status.counts["samples_waiting"] == 1)
    for second, waiting in ((100, 51), (300, 151)):
        remote.tick(second)
        remote.until(lambda status, count=waiting: status.counts["samples_waiting"] == count)
        remote.edge.kill()
        boots.append(remote.start_edge("--stepped").boot_id)
    remote.start_historian()
    remote.reach(400)
    broken = remote.history()[0]
    assert [r.boot_id for r in broken] == [boots[0]] * 51 + [boots[1]] * 100 + [boots[2]] * 50

    remote.edge.kill()
    remote.tick(0)
    unbroken = remote.start_edge("--stepped", store="another").boot_id
    remote.reach(0)
    remote.reach(400)
    whole = [(r.time_ns, r.values) for r in remote.history()[0] if r.boot_id == unbroken]
    assert [(r.time_ns, r.values) for r in broken] == whole


def test_mode_trips_and_outcomes_survive_a_kill_and_each_command_is_stored(remote, tmp_path):
    rule = 'interlock.hot = { signal = "temperature_rise_k", above = 4 }'
    (tmp_path / "plant.toml").write_text(f"{PEM}\n[rig.stack.safety]\n{rule}", "utf-8")
    remote.start_historian()
    remote.start_edge("--stepped")
    remote.reach(0)
    remote.order(set_mode=MODE_MANUAL)
    stopping = remote.order(manual_inputs=values(pump_duty=0.0))
    remote.edge.kill()
    earlier = remote.boot_id
    status = remote.start_edge("--stepped")
    assert (status.mode, status.commands[-1]) == (MODE_MANUAL, stopping)
    assert not remote.order(set_mode=MODE_AUTOMATIC, boot_id=earlier).accepted

    (trip,) = remote.reach(600).trips
    assert (trip.name, trip.active) == ("hot", False)
    remote.edge.kill()
    assert remote.start_edge("--stepped").mode == MODE_TRIPPED
    assert remote.reach(610).trips == [trip]
    assert remote.order(acknowledge=Acknowledge()).accepted
    remote.reach(612)
    samples, events = remote.history()
    assert max(sample.values["temperature_rise_k"] for sample in samples) < 4.2
    told = [(event.kind, event.sender) for event in events if event.kind.startswith("command")]
    verdicts = ["accepted", "accepted", "refused", "accepted"]
    assert told == [(f"command_{verdict}", "ada") for verdict in verdicts]


def test_with_no_broker_a_restarted_site_follows_its_stored_schedule_to_the_end(remote, tmp_path):
    rig = site_rig(
        plant_of("[electrolyzer.el]\ncurve = [[1, 0.1], [9, 1]]\n[sale.out]\nprice_per_kg = 1")
    )

    def edge_on(clock, store):
        site = rig.simulate(PlantState(), 0)
        return Edge("test", rig, site, remote.broker.address, clock, store=store), site

    wanted = {"production_kg_per_h": 5.0, "standby": 0.0, "sold_kg_per_h": 5.0}
    hour = Setpoint(start_time=stamp(START_NS), expire_time=stamp(START_NS + HOUR), values=wanted)
    status = topics.of_asset("test", "site", "status")
    listener = remote.listen({status: Status})
    plan = Setpoints(issue_time=stamp(START_NS), setpoints=[hour])
    for asset in rig.setpoints:
        listener.publish(topics.of_asset("test", asset, "setpoint"), plan, retain=True)
    with running(edge_on(SteppedClock(), store := Store(tmp_path))[0]):
        heard = listener.heard[status]
        eventually(lambda: heard and heard[-1].HasField("setpoints_issue_time"), listener.poll)
    store.close()
    remote.broker.kill()

    edge, site = edge_on(clock := SteppedClock(), store := Store(tmp_path))
    for time_ns in (START_NS, START_NS + HOUR + 60 * SECOND):
        clock.advance_to(time_ns)
        edge.control(0.0)
    store.close()
    read = site.read(clock.now())["el"]
    assert (read["produced_kg"], read["running"]) == (pytest.approx(5, rel=0.01), 0)


def test_while_the_disk_hangs_cycles_interlocks_and_commands_go_on(remote, tmp_path):
    class Hanging(Store):
        def commit(self, *arguments):
            mended.wait()
            return super().commit(*arguments)

    mended, pump = threading.Event(), Pump()
    burst = {"burst": {"signal": "pump.pressure_bar", "above": 5.0}}
    rig = pump_rig(period_ns=SECOND // 50, interlock=burst)
    status = topics.of_asset("p", "pump", "status")
    bus, store = remote.listen({status: Status}), Hanging(tmp_path)

    def until(condition):
        heard = bus.heard[status]
        return eventually(lambda: heard and condition(heard[-1]) and heard[-1], bus.poll)

    with running(Edge("p", rig, pump, remote.broker.address, RealClock(), store=store)):
        boot_id = until(lambda s: s.timing.cycles > 20).boot_id
        assert pump.written[-1]["speed_rpm"] == LAW_RPM
        bus.publish(topics.of_asset("p", "pump", "command"), command(boot_id, set_mode=MODE_MANUAL))
        until(lambda s: s.mode == MODE_MANUAL)
        pump.readings["pressure_bar"] = 6.0
        until(lambda s: s.mode == MODE_TRIPPED)
        assert pump.written[-1]["speed_rpm"] == SAFE_RPM
        mended.set()
    assert store.get("orders")["orders"]["trips"].keys() == {"burst"}
    store.close()


def test_a_full_outbox_raises_an_event_that_is_stored(remote, tmp_path):
    (tmp_path / "plant.toml").write_text(HELD)
    remote.start_edge("--stepped", "--outbox-mb", 0.1)
    remote.tick(0)
    remote.until(lambda status: status.counts["samples_sent"] == 1)
    remote.tick(1998)
    remote.until(lambda status: status.counts["samples_sent"] == 1000)
    remote.start_historian()
    dropped = remote.reach(2000).counts["samples_dropped"]
    samples, events = remote.history()
    assert dropped > 500
    assert [sample.sequence for sample in samples] == list(range(dropped + 1, 1002))
    assert [event.kind for event in events] == ["outbox_full"]


class Raw:
    def __init__(self, payload):
        self.SerializeToString = lambda **_: payload


def test_rubbish_on_each_of_its_topics_is_refused_and_counted_and_changes_nothing(remote):
    remote.start_historian()
    remote.start_edge("--stepped")
    remote.send_law(text := pem_law().to_json(), 1)
    before = remote.reach(0)
    channels = [*map(topic, ("command", "law", "ack")), topics.of_plant(PLANT, "clock")]
    sent = 0

    def refusals(status):
        return sum(status.counts[f"{what}_refused"] for what in ("messages", "commands", "laws"))

    def send(where, message):
        nonlocal sent
        remote.bus.publish(where, message)
        sent += 1
        assert refusals(remote.until(lambda status: refusals(status) >= sent)) == sent

    # It opens a field that is longer than the message, so no decoder can take it.
    noise = st.binary(max_size=200).map(lambda some: Raw(b"\x0a\xff\x7f" + some))
    commands = st.builds(Command, id=st.text(max_size=70), sender=st.text(), boot_id=st.text())
    laws = st.builds(Law, issue_time=st.integers(2, 2**62).map(stamp), json=st.text())
    rubbish = st.one_of(
        st.tuples(st.sampled_from(channels), noise),
        st.tuples(st.just(topic("command")), commands),
        st.tuples(st.just(topic("law")), laws),
    )
    settings(max_examples=120)(given(rubbish)(lambda pair: send(*pair)))()

    dice = random.Random(5)
    for _ in range(10):
        place = dice.randrange(len(text))
        damaged = f"{text[:place]}~{text[place + 1 :]}"
        send(topic("law"), Law(issue_time=stamp(2), json=damaged))
    send(topic("law"), Law(issue_time=stamp(2), json=text.replace('"format":1', '"format":2', 1)))
    send(topic("law"), Law(issue_time=stamp(2), json=" " * (LARGEST_MESSAGE_BYTES - 100)))
    large = values(**{"x" * 70_000: 1.0})
    send(topic("command"), command(remote.boot_id, setpoints=large))
    send(topic("command").replace("/v1/", "/v2/"), command(remote.boot_id, set_mode=MODE_MANUAL))
    for where in channels:
        send(where, Raw(b""))
        send(where, Raw(b"\xf8\x07\x01"))  # only a field of some later version

    after = remote.reach(10)
    assert (after.mode, after.law_checksum) == (MODE_AUTOMATIC, before.law_checksum)
    assert (after.boot_id, after.HasField("safe_state_cause")) == (before.boot_id, False)


def test_setpoints_from_the_future_cannot_shut_out_those_that_follow(remote):
    rig = replace(pump_rig(period_ns=SECOND // 10), setpoints={"pump": ()})
    status, channel = (topics.of_asset("p", "pump", each) for each in ("status", "setpoint"))
    bus = remote.listen({status: Status})
    with running(Edge("p", rig, Pump(), remote.broker.address, RealClock())):
        heard, now_ns = bus.heard[status], time.time_ns()
        eventually(lambda: heard, bus.poll)
        bus.publish(channel, Raw(b"\x0a\xff\x7f"))
        for issue_ns in (now_ns + HOUR, now_ns):
            bus.publish(channel, Setpoints(issue_time=stamp(issue_ns)))
        eventually(lambda: heard[-1].setpoints_issue_time == stamp(now_ns), bus.poll)
        assert heard[-1].counts["messages_refused"] == 2


def test_a_store_serves_one_rig(remote, cli, tmp_path):
    remote.start_edge("--stepped")
    remote.edge.process.terminate()
    assert remote.edge.finish() == 0
    (tmp_path / "plant.toml").write_text(HELD.replace(PLANT, "another"))
    result = cli("edge", "plant.toml", RIG, "--store", "store", "--broker", remote.broker.address)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert "belongs to the rig 'stack' of 'PEM rig'" in result.stderr
