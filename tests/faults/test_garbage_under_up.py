"""Garbage on the topics that only a whole running plant listens to: planner, console, historian."""

import os
from pathlib import Path

from hypothesis import given, settings

from h2twin.v1.runtime_pb2 import Status
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import LARGEST_MESSAGE_BYTES
from tests.faults.test_garbage import GARBAGE, OF_A_LATER_VERSION
from tests.processes import Processes, eventually

PLANT = "example depot"
PLANNER, CONSOLE = (topics.of_plant_service(PLANT, name) for name in ("planner", "console"))
HISTORIAN = topics.of_service("historian")
LISTENERS = {
    topics.of_plant_service(PLANT, "planner", "command"): [PLANNER],
    topics.of_asset(PLANT, "stranger", "status"): [PLANNER, CONSOLE, HISTORIAN],
    topics.of_service("stranger"): [CONSOLE, HISTORIAN],
    topics.of_plant(PLANT, "clock"): [CONSOLE, HISTORIAN],
    topics.of_plant(PLANT, "schedule"): [CONSOLE],
    topics.of_asset(PLANT, "tank", "telemetry"): [CONSOLE],
    topics.of_asset(PLANT, "tank", "estimate"): [CONSOLE],
}


def test_it_is_refused_and_counted_and_nothing_dies(tmp_path, program):
    path = os.pathsep.join([str(Path(program("mosquitto")).parent), os.environ["PATH"]])
    payloads = [OF_A_LATER_VERSION, bytes(LARGEST_MESSAGE_BYTES + 1)]
    settings(max_examples=10)(given(GARBAGE)(lambda payload: payloads.append(payload)))()
    with Processes(tmp_path) as processes:
        up = processes.serve("up", "--horizon", 2, PATH=path)
        statuses = dict.fromkeys((PLANNER, CONSOLE, HISTORIAN), Status)
        bus = processes.listener(Address.parse(up.facts["broker"]), statuses)
        eventually(lambda: all(bus.heard.values()), bus.poll)
        due = dict.fromkeys(statuses, 0)

        def all_counted():
            counts = {name: heard[-1].counts for name, heard in bus.heard.items()}
            return all(
                each["messages_refused"] + each.get("statuses_refused", 0) >= due[name]
                for name, each in counts.items()
            )

        for topic, listeners in LISTENERS.items():
            for payload in payloads:
                bus._client.publish(topic, payload, qos=1)
            due |= {name: due[name] + len(payloads) for name in listeners}
            eventually(all_counted, bus.poll)
        assert all(len({status.boot_id for status in heard}) == 1 for heard in bus.heard.values())
        up.process.terminate()
        assert up.finish() == 0
