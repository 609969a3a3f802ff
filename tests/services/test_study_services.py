"""The design and clustering services, as real processes."""

import json
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from grpc import StatusCode

from h2twin import Cancelled, InputError
from h2twin.clustering.methods import ByCount, ByTolerance, cluster
from h2twin.clustering.tolerance import Tolerances
from h2twin.design.designer import design, gather
from h2twin.design.kinds import KINDS
from h2twin.design.reader import load_study, study_from
from h2twin.design.result import to_csv
from h2twin.design.study import Inputs, PricedStudy
from h2twin.errors import OutOfTime
from h2twin.plant import load_plant
from h2twin.series.synthetic import synthetic_prices
from h2twin.v1.design_pb2 import DesignRequest, DesignResult
from h2twin_edge.credentials import VARIABLE
from h2twin_services.access.issuing import issue
from h2twin_services.clustering.client import ClusteringClient
from h2twin_services.design import wire
from h2twin_services.design.client import DesignClient
from h2twin_services.runtime import rpc
from tests.design.network import cases as network
from tests.faults.served import PLANT_FILE, acting_as, code_of
from tests.processes import Processes, eventually

EXAMPLES = Path(__file__).parents[2] / "examples"
FILES = {
    "depot": "depot-sizing",
    "vessel": "vessel",
    "peaker": "peaker-case-1",
    "combined-cycle": "combined-cycle",
    "hub": "hub-steady",
}


def prices(days):
    return synthetic_prices("2025-03-29", days, timezone="Europe/Berlin")  # a clock change


def small(kind):
    if kind == "network":
        return study_from(network.content()), network.inputs()
    study = load_study(EXAMPLES / f"{FILES[kind]}.toml")
    return study, gather(study, prices(2) if isinstance(study, PricedStudy) else None)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    (folder / "tmp").mkdir()
    with Processes(folder) as processes:
        started = {
            name: processes.start("serve", name, "--port=0", "--json", TMPDIR=str(folder / "tmp"))
            for name in ("design", "clustering")
        }
        for each in started.values():
            each.address, each.scratch = each.greeting()["address"], folder / "tmp"
        yield started


@pytest.fixture
def client(served):
    return DesignClient(served["design"].address)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_the_same_served_as_in_process(client, kind):
    (study, inputs), told = small(kind), []
    there = client.design(study, inputs, progress=lambda part, doing: told.append(part))
    here = design(study, inputs)
    assert (told[0], told[-1]) == (0, 1)
    assert json.dumps(replace(there, seconds=0).summary()) == json.dumps(
        replace(here, seconds=0).summary()
    )
    assert (there.rows, there.files) == (list(here.rows), here.files)
    assert [(name, to_csv(table)) for name, table in there.tables.items()] == [
        (name, to_csv(table)) for name, table in here.tables.items()
    ]


@pytest.mark.parametrize(
    "method", [ByCount(4), ByCount(4, False), ByTolerance(Tolerances(0.5, 60, 2, 0.5, 5), True)]
)
def test_clusters_are_the_same_served_as_in_process(served, method):
    series = {"price": prices(12)}
    there, swept_there = ClusteringClient(served["clustering"].address).cluster(series, method)
    here, swept_here = cluster(series, method)
    assert 1 < len(here) < 12
    assert (there.summary(), swept_there) == (here.summary(), swept_here)


def test_the_commands_take_a_server(served, cli, tmp_path):
    rows = np.repeat([10, 90, 10], 24)
    (tmp_path / "scenario.csv").write_text("".join(f"{row}\n" for row in ["base", *rows]))
    at = f"--server={served['clustering'].address}"
    found = cli("cluster", "scenario.csv", "--tolerances=0.2,20,0.4,0.1", at, "--json")
    assert json.loads(found.stdout)["assignment"] == [0, 1, 0]
    assert "UNIMPLEMENTED" in cli("design", EXAMPLES / "vessel.toml", at).stderr
    at = f"--server={served['design'].address}"
    assert cli("design", EXAMPLES / "vessel.toml", at, "--out=out").returncode == 0
    assert (tmp_path / "out/report.html").exists()


def test_the_server_opens_no_file_that_a_study_names(client):
    """The files are there, and good: a server that read them would answer."""
    cycle = load_study(EXAMPLES / "combined-cycle.toml").content()
    cycle["cycle"] = {"state_space": str(EXAMPLES / "combined-cycle-model.json")}
    depot = load_study(EXAMPLES / "depot-sizing.toml").content()
    depot["prices"] = {"file": str(EXAMPLES / "depot-sizing.toml")}
    for study, inputs, why in [
        (load_study(EXAMPLES / "network-texas.toml"), Inputs(), "regions"),
        (study_from(cycle), Inputs(prices(2)), "state_space"),
        (study_from(depot), Inputs(), "needs prices"),
        (study_from(depot), Inputs(prices(2)), "wind"),
    ]:
        with pytest.raises(InputError, match=why):
            client.design(study, inputs)


@pytest.mark.parametrize("text", ["", "[]", '{"a": 1}'])
@pytest.mark.parametrize(("kind", "key"), [("hub", "catalogue"), ("network", "regions")])
def test_garbled_texts_are_bad_input(client, kind, key, text):
    study, inputs = small(kind)
    with pytest.raises(InputError):
        client.design(study, replace(inputs, texts={key: text}))


@pytest.mark.parametrize(
    "fields",
    [
        {"study_json": "[]"},
        {"study_json": "{"},
        {"study_toml": "kind = 'boiler'"},
        {"study_toml": (EXAMPLES / "vessel.toml").read_text(), "days": 0},
        {"study_toml": (EXAMPLES / "vessel.toml").read_text(), "prices_per_mwh": {}},
    ],
)
def test_a_wrong_request_is_an_invalid_argument(client, fields):
    with rpc.channel(client.address) as channel:
        payload = DesignRequest(**fields).SerializeToString()
        code = code_of(channel, "/h2twin.v1.DesignService/Design", payload)
    assert code == StatusCode.INVALID_ARGUMENT


def test_a_reply_cannot_name_a_file_outside_the_folder():
    with pytest.raises(Exception, match="unusable name"):
        wire.design_of(DesignResult(tables_json='{"../profile": {}}'))


def test_cancelling_ends_the_worker_and_leaves_nothing(served, client):
    server, cancel = psutil.Process(served["design"].process.pid), threading.Event()
    study, working = load_study(EXAMPLES / "depot-sizing.toml"), set()

    def progress(part, doing):
        working.update(server.children(recursive=True))
        cancel.set()

    with pytest.raises(Cancelled):
        client.design(study, days=None, progress=progress, cancel=cancel)
    eventually(lambda: len(server.children(recursive=True)) == len(working) - 1)
    with pytest.raises(OutOfTime):
        client.design(study, days=None, deadline_s=0.3)
    eventually(lambda: not list(served["design"].scratch.iterdir()))
    assert client.design(*small("vessel")).figures["objective"] > 0


def test_with_credentials_an_operator_may_design_and_a_viewer_may_not(tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT_FILE)
    keys = tmp_path / "keys"
    issue(load_plant(tmp_path / "plant.toml"), keys, operators=["olga"], viewers=["vera"])
    with Processes(tmp_path) as processes:
        server = processes.start("serve", "design", "--port=0", "--json", **{VARIABLE: str(keys)})
        client = DesignClient(server.greeting()["address"])
        with acting_as(keys / "person-vera"), pytest.raises(rpc.Denied, match="viewer"):
            client.design(*small("vessel"))
        with acting_as(keys / "person-olga"):
            assert client.design(*small("vessel")).kind == "vessel"
