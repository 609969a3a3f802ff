"""Garbage, oversized and wrong-version messages on every topic and RPC, and too many of them.

There are no credentials here, so that nothing is stopped before it reaches its service.
"""

import getpass
import time
from collections import Counter
from pathlib import Path

import pytest
from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message_factory import GetMessageClass
from grpc import StatusCode
from hypothesis import given, settings
from hypothesis import strategies as st

import h2twin.v1
from h2twin.v1 import (
    clustering_pb2,
    counts_pb2,
    design_pb2,
    estimator_pb2,
    history_pb2,
    operator_pb2,
    scheduler_pb2,
    synthesizer_pb2,
)
from h2twin.v1.edge_pb2 import Command, Law, Schedule, Setpoints
from h2twin.v1.historian_pb2 import Ack, Event, Sample, Telemetry
from h2twin.v1.runtime_pb2 import MODE_OFF, Status, Tick
from h2twin_edge import topics
from h2twin_edge.bus import LARGEST_MESSAGE_BYTES
from h2twin_edge.clock import stamp
from h2twin_services.gateway.client import GatewayClient
from h2twin_services.runtime import gate
from tests.faults.served import PLANT, code_of, served_plant
from tests.processes import eventually

SERVICES = {
    "scheduler": scheduler_pb2,
    "synthesizer": synthesizer_pb2,
    "clustering": clustering_pb2,
    "design": design_pb2,
    "estimator": estimator_pb2,
    "gateway": operator_pb2,
    "historian": history_pb2,
}
RPCS = [
    pytest.param(name, method, id=f"{name}-{method.name}")
    for name, module in SERVICES.items()
    for file in (module, counts_pb2)
    for service in file.DESCRIPTOR.services_by_name.values()
    for method in service.methods
]
SUBSCRIPTIONS = [
    ("historian", topics.of_asset(PLANT, "grid", "telemetry"), Telemetry),
    ("historian", topics.of_asset(PLANT, "grid", "estimate"), Telemetry),
    ("historian", topics.of_asset(PLANT, "pod", "event"), Event),
    ("historian", topics.of_plant(PLANT, "schedule"), Schedule),
    ("estimator", topics.of_asset(PLANT, "tank", "telemetry"), Telemetry),
    ("estimator", topics.of_asset(PLANT, "pod", "telemetry"), Telemetry),
    ("estimator", topics.of_asset(PLANT, "pod", "ack"), Ack),
    ("gateway", topics.of_asset(PLANT, "pod", "status"), Status),
    ("gateway", topics.of_plant_service(PLANT, "console"), Status),
    ("site", topics.of_asset(PLANT, "el +", "setpoint"), Setpoints),
    ("site", topics.of_asset(PLANT, "el +", "ack"), Ack),
    ("site", topics.of_asset(PLANT, "site", "command"), Command),
    ("site", topics.of_asset(PLANT, "site", "law"), Law),
    ("site", topics.of_plant(PLANT, "clock"), Tick),
]
ON_TOPICS = pytest.mark.parametrize(
    ("party", "topic", "kind"), SUBSCRIPTIONS, ids=[f"{p}-{t[29:]}" for p, t, _ in SUBSCRIPTIONS]
)
OF_A_LATER_VERSION = b"\xc0\x3e\x01"
"""Field 1000 alone."""
GARBAGE = st.binary(max_size=200).map(lambda tail: b"\x07" + tail) | st.binary(max_size=20).map(
    lambda tail: b"\x0a\x7f" + tail
)
"""A wire type that does not exist, or a field that is cut short."""
_SCALARS = {
    Field.CPPTYPE_BOOL: st.booleans(),
    Field.CPPTYPE_DOUBLE: st.floats(),
    Field.CPPTYPE_ENUM: st.integers(0, 6),
    Field.CPPTYPE_INT32: st.integers(-(2**31), 2**31 - 1),
    Field.CPPTYPE_UINT32: st.integers(0, 2**32 - 1),
    Field.CPPTYPE_INT64: st.integers(-(2**63), 2**63 - 1) | st.integers(0, 2**32),
    Field.CPPTYPE_UINT64: st.integers(0, 2**64 - 1),
    Field.CPPTYPE_STRING: st.text(max_size=8)
    | st.sampled_from(["site", "tank", "level_kg", "filled_kg", "bed_temperature_k", "{}"]),
}


def any_message(descriptor):
    """Well-formed, with any values at all."""

    def one(field):
        return any_message(field.message_type) if field.message_type else _SCALARS[field.cpp_type]

    def value(field):
        if field.message_type and field.message_type.GetOptions().map_entry:
            return st.dictionaries(*map(one, field.message_type.fields), max_size=3)
        return st.lists(one(field), max_size=3) if field.is_repeated else one(field)

    fields = {field.name: value(field) for field in descriptor.fields}
    given = st.fixed_dictionaries(fields) | st.fixed_dictionaries({}, optional=fields)
    return given.map(lambda values: GetMessageClass(descriptor)(**values))


@pytest.fixture(scope="module")
def plant(tmp_path_factory, program):
    with served_plant(tmp_path_factory.mktemp("open"), program("mosquitto"), secure=False) as plant:
        plant.serve(*SERVICES, "site")
        plant.bus = plant.listener(None)
        yield plant


def publish(plant, topic, payload):
    plant.bus._client.publish(topic, payload, qos=1)


def await_refusals(plant, party, more_than=-1):
    def refusals():
        plant.assert_all_up()
        status = plant.statuses().get(party)
        return status and status.counts["messages_refused"] > more_than and status

    return eventually(refusals).counts["messages_refused"]


def path_of(method):
    return f"/{method.containing_service.full_name}/{method.name}"


def test_every_service_of_the_wire_contract_is_tried_here():
    files = {path.name for path in Path(h2twin.v1.__file__).parent.glob("*_pb2_grpc.py")}
    tried = {Path(module.__file__).stem for module in (*SERVICES.values(), counts_pb2)}
    assert files == {f"{stem}_grpc.py" for stem in tried}


@ON_TOPICS
def test_what_is_no_message_of_the_topic_is_refused_and_counted(plant, party, topic, kind):
    before, sent = await_refusals(plant, party), []

    @settings(max_examples=25)
    @given(GARBAGE)
    def send(payload):
        sent.append(payload)
        publish(plant, topic, payload)

    send()
    publish(plant, topic, b"")
    publish(plant, topic, OF_A_LATER_VERSION)
    publish(plant, topic, bytes(LARGEST_MESSAGE_BYTES + 1))
    publish(plant, topic.replace("/v1/", "/v2/"), Ack(boot_id="x").SerializeToString())
    assert await_refusals(plant, party, before + len(sent) + 3) == before + len(sent) + 4


def test_the_broker_drops_a_sender_of_far_too_much_and_counts_it(plant):
    plant.listener(None)._client.publish(SUBSCRIPTIONS[0][1], bytes(2 * LARGEST_MESSAGE_BYTES))
    eventually(lambda: plant.statuses()["broker"].counts["packets_refused"])
    plant.assert_all_up()


@pytest.mark.parametrize(("service", "method"), RPCS)
def test_what_is_no_request_is_refused_and_counted(plant, service, method):
    before, path, sent = Counter(plant.counts(service)), path_of(method), []
    takes_series = service in ("scheduler", "synthesizer", "clustering", "design")
    limit = 64 * 2**20 if takes_series else 64 * 2**10
    limit = 2**20 if method.name == "SetPrices" else limit
    with plant.channel(service) as channel:

        @settings(max_examples=15)
        @given(GARBAGE)
        def call(payload):
            sent.append(payload)
            assert code_of(channel, path, payload) == StatusCode.INVALID_ARGUMENT

        call()
        assert code_of(channel, path, OF_A_LATER_VERSION) == StatusCode.INVALID_ARGUMENT
        assert code_of(channel, path.replace(".v1.", ".v2.")) == StatusCode.UNIMPLEMENTED
        assert code_of(channel, path, bytes(limit + 1)) == StatusCode.RESOURCE_EXHAUSTED
        eventually(
            lambda: (
                plant.counts(service)["refused_oversized_or_cut"]
                > before["refused_oversized_or_cut"]
            )
        )
        assert code_of(channel, "/grpc.health.v1.Health/Check", b"\x07") != StatusCode.OK
        assert code_of(channel, "/grpc.health.v1.Health/Check") == StatusCode.OK
    grown = Counter(plant.counts(service)) - before
    del grown["calls"]
    assert grown == {
        "refused_invalid": len(sent) + 2,
        "refused_unknown_method": 1,
        "refused_oversized_or_cut": 1,
    }
    plant.assert_all_up()


def test_a_flood_of_commands_is_cut_and_every_one_is_in_the_journal(plant):
    def recorded():
        mine = [entry for entry in plant.journal() if entry["sender"] == "flood (unverified)"]
        return sum(entry.get("count", 1) for entry in mine)

    began_s, codes, calls = time.monotonic(), Counter(), []
    with plant.channel("gateway") as channel:
        send = channel.unary_unary("/h2twin.v1.OperatorService/SendCommand")
        while not any("calls a second" in call.details() for call in calls):
            calls = [send.future(b"", metadata=[(gate.USER_HEADER, b"flood")]) for _ in range(20)]
            codes.update(call.code() for call in calls)
            assert codes.total() < 20_000
    assert plant.counts("gateway")["refused_too_fast"]
    assert codes.keys() == {StatusCode.NOT_FOUND, StatusCode.RESOURCE_EXHAUSTED}
    assert 20 <= codes[StatusCode.NOT_FOUND] <= 20 + 5 * (time.monotonic() - began_s)
    eventually(lambda: recorded() == codes.total())
    outcome = GatewayClient(str(plant.address("gateway"))).send("site", Command(set_mode=MODE_OFF))
    assert outcome.outcome.accepted
    assert outcome.outcome.sender == f"{getpass.getuser()} (unverified)"


def test_one_caller_cannot_take_every_thread(plant):
    method = "/grpc.health.v1.Health/Watch"
    with plant.channel("estimator") as channel:
        streams = [channel.unary_stream(method)(b"") for _ in range(gate.MOST_IN_HAND_EACH)]
        assert all(next(stream) for stream in streams)
        assert code_of(channel, method) == StatusCode.RESOURCE_EXHAUSTED
        assert code_of(channel, "/grpc.health.v1.Health/Check") == StatusCode.OK
        ask = channel.unary_unary("/h2twin.v1.CountsService/GetCounts")
        assert ask(b"", metadata=[(gate.USER_HEADER, b"another")])
        for stream in streams:
            stream.cancel()
        eventually(lambda: code_of(channel, "/h2twin.v1.CountsService/GetCounts") == StatusCode.OK)


@pytest.mark.parametrize(("service", "method"), [r for r in RPCS if "Get" not in r.id])
def test_no_well_formed_request_makes_a_service_fail(plant, service, method):
    with plant.channel(service) as channel:

        @settings(max_examples=40)
        @given(any_message(method.input_type))
        def call(request):
            if method.name == "WatchState" and set(request.assets) <= {"tank"}:
                return  # it is valid, and would never end
            code = code_of(channel, path_of(method), request.SerializeToString())
            assert code not in (StatusCode.UNKNOWN, StatusCode.INTERNAL, StatusCode.UNAVAILABLE)

        call()
    plant.assert_all_up()


@ON_TOPICS
def test_no_well_formed_message_ends_a_service(plant, party, topic, kind):
    @settings(max_examples=40)
    @given(any_message(kind.DESCRIPTOR))
    def send(message):
        plant.bus.publish(topic, message)

    send()
    for _ in range(2):  # the second can only be counted in a later turn than all of those
        before = await_refusals(plant, party)
        publish(plant, topic, b"\x07")
        await_refusals(plant, party, before)


@pytest.mark.parametrize("seconds", [2**40, -(2**40), 2**63 - 1])
def test_the_estimator_refuses_a_reading_from_beyond_the_calendar(plant, seconds):
    before = await_refusals(plant, "estimator")
    sample = Sample(sequence=1, time={"seconds": seconds}, values={"level_kg": 50.0})
    topic = topics.of_asset(PLANT, "tank", "telemetry")
    plant.bus.publish(topic, Telemetry(boot_id="b", samples=[sample]))
    assert await_refusals(plant, "estimator", before) == before + 1


def test_after_all_that_a_sample_is_still_stored(plant):
    acks = topics.of_asset(PLANT, "new", "ack")
    bus, sample = plant.listener(None, {acks: Ack}), Sample(sequence=1, time=stamp(1))
    bus.publish(
        topics.of_asset(PLANT, "new", "telemetry"), Telemetry(boot_id="b", samples=[sample])
    )
    assert eventually(lambda: bus.heard[acks], bus.poll) == [Ack(boot_id="b", sequences=[1])]
