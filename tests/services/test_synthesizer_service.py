import json
import threading

import grpc
import numpy as np
import pytest
from scipy.signal import lfilter

from h2twin.control.synthesis import synthesize
from h2twin.errors import Cancelled, H2TwinError, InputError, OutOfTime
from h2twin.plant import load_plant, parse_plant
from h2twin.series.log import Log
from h2twin.v1.synthesizer_pb2 import SynthesisResult, SynthesizeRequest
from h2twin.v1.synthesizer_pb2_grpc import SynthesizerServiceStub
from h2twin_edge.address import Address
from h2twin_services.runtime import rpc
from h2twin_services.synthesizer import wire
from h2twin_services.synthesizer.client import SynthesizerClient
from tests.control.rigs import TANK, edited, example_text, tank
from tests.processes import Processes, eventually, is_gone

MATRICES = "{ a = [[0.9]], b = [[0.2, -0.1]], c = [[1.0]] }"
ENDLESS = edited(TANK, ("validation.runs = 3", "validation = { runs = 100, duration_s = 20000 }"))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("synthesizer")) as processes:
        server = processes.serve("serve", "synthesizer", "--port", 0)
        yield server
        assert "Traceback" not in server.stderr


@pytest.fixture
def client(server):
    return SynthesizerClient(server.facts["address"])


@pytest.fixture
def refusal(server):
    def ask(**fields):
        with rpc.channel(Address.parse(server.facts["address"])) as channel:
            call = SynthesizerServiceStub(channel).Synthesize(SynthesizeRequest(**fields))
            with pytest.raises(grpc.RpcError) as caught:
                list(call)
        assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
        return caught.value.details()

    return ask


@pytest.fixture
def logged_plant(tmp_path):
    valve, draw = np.repeat(np.random.default_rng(0).uniform(-1, 1, (2, 60)), 5, axis=1)
    level = lfilter([0, 1], [1, -0.9], 0.2 * valve - 0.1 * draw)
    log = Log({"valve": valve, "draw": draw, "level": level}, np.arange(300.0))
    (tmp_path / "log.csv").write_text(log.to_csv())
    table = f"{{ log = '{tmp_path / 'log.csv'}' }}"
    (tmp_path / "plant.toml").write_text(edited(TANK, (MATRICES, table)))
    return tmp_path / "plant.toml"


def test_it_streams_progress_and_gives_what_the_library_gives(client):
    client.check()
    told = []
    assert client.synthesize(parse_plant(TANK), "tank", progress=told.append) == tank()
    assert told[0] == "Building the linear model"
    assert told[-1] == "Writing the report"


def test_a_failed_validation_is_a_result_and_not_an_error(client):
    result = client.synthesize(parse_plant(edited(TANK, ("[[0.2, -0.1]]", "[[0.03, 0]]"))), "tank")
    assert result.law is None
    assert "must settle" in result.failures[0]


def test_a_log_travels_with_the_command(server, cli, logged_plant):
    options = ("--out", "out", "--server", server.facts["address"], "--json")
    checksum = json.loads(cli("synthesize", logged_plant, *options).stdout)["checksum"]
    assert checksum == synthesize(load_plant(logged_plant), "tank").law.checksum


def test_the_server_opens_no_log_and_runs_no_model_that_the_plant_names(refusal, logged_plant):
    assert "Send the log itself" in refusal(plant_toml=logged_plant.read_text())
    model, mark = logged_plant.with_name("own.py"), logged_plant.with_name("ran")
    model.write_text(f"open({str(mark)!r}, 'w')")
    assert "only from a plant file" in refusal(plant_toml=edited(TANK, ('"none"', f"'{model}'")))
    assert not mark.exists()


def test_wrong_requests_are_invalid_arguments(refusal, logged_plant):
    assert "plant_toml or plant_json" in refusal(rig="tank")
    assert "'pump' is no rig" in refusal(plant_toml=TANK, rig="pump")
    text, times = logged_plant.read_text(), {"time_s": [0, 1, 2]}
    assert "no column valve" in refusal(plant_toml=text, log=times)
    assert "one length" in refusal(
        plant_toml=text, log=times | {"columns": {"valve": {"values": [1]}}}
    )
    assert "names none" in refusal(plant_toml=TANK, log=times)


def test_cancelling_ends_the_work(server, client):
    cancel, family = threading.Event(), []

    def once_it_runs(_):
        family.extend(server.family())
        cancel.set()

    with pytest.raises(Cancelled):
        client.synthesize(parse_plant(ENDLESS), "tank", progress=once_it_runs, cancel=cancel)
    eventually(lambda: any(map(is_gone, family)))


def test_a_deadline_ends_the_call_and_the_server_carries_on(client):
    with pytest.raises(OutOfTime):
        client.synthesize(parse_plant(ENDLESS), "tank", deadline_s=0.3)
    assert client.synthesize(parse_plant(TANK), "tank").law is not None


def test_the_client_refuses_what_the_library_refuses(client):
    with pytest.raises(InputError, match="seed"):
        client.synthesize(parse_plant(example_text("pem-rig")), "stack", seed=-1)


@pytest.mark.parametrize("name", ["../law.c", "/etc/x.c", "law.json", ".profile"])
def test_a_reply_cannot_name_a_file_outside_its_folder(name):
    with pytest.raises(H2TwinError, match="unusable name"):
        wire.synthesis_of(SynthesisResult(figures_json="{}", files={name: ""}))
