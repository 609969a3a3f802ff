"""`h2twin command` and the gateway, with a real edge, a silent rig and a failing disk."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from h2twin.errors import H2TwinError, InputError
from h2twin.v1.edge_pb2 import Command
from h2twin.v1.runtime_pb2 import MODE_OFF, PRESENCE_ONLINE, Status, Tick
from h2twin_edge import topics
from h2twin_edge.clock import SECOND, stamp, unstamp
from h2twin_services.gateway.client import GatewayClient
from h2twin_services.gateway.journal import Journal
from h2twin_services.runtime import rpc
from tests.faults.served import PLANT, served_plant
from tests.processes import eventually

OFF = Command(set_mode=MODE_OFF)


@pytest.fixture(scope="module")
def plant(tmp_path_factory, program):
    with served_plant(tmp_path_factory.mktemp("gate"), program("mosquitto"), secure=False) as plant:
        plant.serve("gateway", "site")
        plant.client = GatewayClient(str(plant.address("gateway")))
        yield plant


def test_each_kind_of_command_reaches_the_edge_and_brings_back_its_answer(plant, cli):
    def command(*words):
        result = cli("command", *words, "--server", plant.address("gateway"))
        return result.returncode, result.stdout + result.stderr

    plant.listener(None).publish(topics.of_plant(PLANT, "clock"), Tick(time=stamp(0)))
    eventually(lambda: plant.statuses()["site"].counts["samples_sent"])
    assert command("mode", "site", "manual") == (0, "site: The mode is manual.\n")
    code, text = command("manual", "site", "el +.production_kg_per_h=5", "--hold", 60, "--json")
    assert (code, json.loads(text)["accepted"]) == (0, True)
    assert plant.journal()[-2]["command"] == {
        "manual_inputs": {"values": {"el +.production_kg_per_h": 5.0}, "hold": "60s"}
    }
    for words, action in [
        (["setpoint", "site", "level_kg=-1e3"], "setpoints"),
        (["acknowledge", "site", "hot"], "acknowledge"),
        (["roll-back", "site"], "roll_back_law"),
    ]:
        code, text = command(*words)
        sent, refused = plant.journal()[-2:]
        assert (list(sent["command"]), refused["result"]) == ([action], "refused")
        assert (code, text) == (1, f"h2twin: site refuses: {refused['message']}\n")
    lines = [" ".join(line.split()) for line in command("status")[1].splitlines()]
    assert {"site manual", "pod never heard of", "commands refused: 3"} <= set(lines)
    assert "decimal point" in command("manual", "site", "a=1,5")[1]
    assert json.loads(command("counts", "--json")[1])["calls"] > 5


@pytest.mark.parametrize(
    ("rig", "command", "error", "words"),
    [
        ("pod", OFF, rpc.Unreachable, "not online. Nothing was sent"),
        ("", OFF, rpc.NotFound, "site, pod"),
        ("site", Command(), InputError, "no action"),
        ("site", Command(set_mode=MODE_OFF, boot_id="earlier"), InputError, "has restarted"),
    ],
)
def test_what_cannot_be_sent_is_refused_and_recorded(plant, rig, command, error, words):
    with pytest.raises(error, match=words) as refusal:
        plant.client.send(rig, command)
    entry = plant.journal()[-1]
    assert (entry["result"], entry["message"]) == ("refused", str(refusal.value))
    assert entry["sender"].endswith(" (unverified)")


def test_a_command_that_cannot_be_recorded_is_not_sent(plant):
    path, before = plant.folder / "commands.jsonl", plant.statuses()["site"].commands
    path.rename(kept := plant.folder / "kept.jsonl")
    path.mkdir()
    try:
        with pytest.raises(H2TwinError, match=r"Cannot record.*Nothing was sent"):
            plant.client.send("site", OFF)
    finally:
        path.rmdir()
        kept.rename(path)
    outcome = plant.client.send("site", OFF).outcome
    assert list(plant.statuses()["site"].commands) == [*before, outcome]


def test_a_command_has_an_expiry_and_the_boot_id_and_silence_is_recorded(plant):
    commands = topics.of_asset(PLANT, "pod", "command")
    pod = plant.listener(None, {commands: Command})
    pod.publish(
        topics.of_asset(PLANT, "pod", "status"), Status(presence="PRESENCE_ONLINE", boot_id="b")
    )
    eventually(lambda: plant.statuses()["pod"].presence == PRESENCE_ONLINE)
    with ThreadPoolExecutor(1) as pool:
        before_ns, call = time.time_ns(), pool.submit(plant.client.send, "pod", OFF)
        (sent,) = eventually(lambda: pod.heard[commands], pod.poll)
        assert before_ns <= unstamp(sent.issue_time) <= time.time_ns()
        assert unstamp(sent.expire_time) - unstamp(sent.issue_time) == 15 * SECOND
        assert sent.boot_id == "b"
        plant.commands["gateway"].process.terminate()
        assert plant.commands["gateway"].finish() == 0
        assert "may have acted" in str(call.exception())
    assert [e["result"] for e in plant.journal() if e.get("id") == sent.id] == [
        "sent",
        "unanswered",
    ]


def test_the_journal_goes_on_after_a_torn_line_and_never_adds_to_another_file(tmp_path):
    path = tmp_path / "commands.jsonl"
    path.write_text('{"format": 1, "ti')
    for name in ("a", "b"):
        Journal(path).record("sent", name)
    assert [json.loads(line)["sender"] for line in path.read_text().splitlines()[1:]] == ["a", "b"]
    path.write_text('name = "plant"\n')
    with pytest.raises(InputError, match="not a journal"):
        Journal(path)
