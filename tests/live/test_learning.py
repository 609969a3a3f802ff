"""An operator's part in learning, under a real `up`."""

import json
import re
import threading
from contextlib import closing

import pytest

from h2twin.control.law import load_law
from h2twin.errors import H2TwinError
from h2twin.examples import AGEING_DEPOT
from h2twin.learning.versions import Book, Change
from h2twin.plant import parse_plant
from h2twin.v1 import learning_pb2 as pb
from h2twin_edge.clock import HOUR
from h2twin_services.estimator.client import EstimatorClient
from h2twin_services.gateway.client import GatewayClient
from h2twin_services.historian.sqlite import SqliteStore
from h2twin_services.live.errands import Errands
from tests.processes import eventually

# The example, with an operator, a short window, and its drift in the first half hour.
TEXT = AGEING_DEPOT.read_text().replace('"automatic"', '"operator"')
TEXT = re.sub(r"window_h = \S+", "window_h = 1", TEXT)
TEXT = re.sub(r"(ramps_h.*)\[\[\S+ (\S+) \[\S+", r"\1[[0.1, \2 [0.3,", TEXT)
TEXT = TEXT.split("[contract.")[0] + "[sale.buyer]\nprice_per_kg = 50\n"
PLANT = parse_plant(TEXT)
UP = ("up", "plant.toml", "--out", "live", "--horizon", 3, "--speed", 6000)


class Operator:
    def __init__(self, up):
        self.up, self._gateway = up, GatewayClient(up.facts["gateway"])

    def decide(self, number, action):
        decision = pb.ModelDecision(version=number, action=f"MODEL_ACTION_{action}")
        return self._gateway.decide_model(decision)

    def sees(self, number, law_state="UNSPECIFIED"):
        wanted = pb.LawState.Value(f"LAW_STATE_{law_state}")

        def found():
            versions = self._gateway.status().services["planner"].model_versions
            return [v for v in versions if (v.number, v.law_state) == (number, wanted)]

        return eventually(found)[0]

    def finds_in_force(self, number, law):
        def agree():
            status = self._gateway.status()
            versions = {status.services[name].model_version for name in ("planner", "estimator")}
            return versions == {number} and status.rigs["site"].law_checksum == law.checksum

        eventually(agree)


def test_a_version_is_approved_outlives_a_kill_and_is_rolled_back(cli, processes, tmp_path):
    def saved():
        return json.loads((tmp_path / "live/up.json").read_text())

    def planned():
        dispatch = saved()["dispatch"]
        return dispatch["origin"]["model_version"], dispatch["steps"][-1]["values"]["el1.power_mw"]

    (tmp_path / "plant.toml").write_text(TEXT)
    ada = Operator(processes.serve(*UP, "--from", "2025-01-01"))
    first_law, (_, new_mw) = load_law(tmp_path / "live/laws/rig-el1.law-0.json"), planned()
    changes = {each.name: each.after for each in ada.sees(1).changes}
    assert changes == pytest.approx({"degradation_v": 0.155, "cooling_factor": 0.75}, rel=0.03)
    assert "version 1 is proposed" in ada.decide(1, "APPROVE_LAW").message
    assert planned()[0] == 0
    assert (
        cli("command", "approve", 1, "model", "--server", ada.up.facts["gateway"]).returncode == 0
    )
    ada.up.kill()

    # A second proposal, of cooling too weak for any law.
    book = Book.load(path := tmp_path / "live/models.json", PLANT.name)
    hopeless = {"cooling_factor": Change(unit="", before=0.75, after=0.2)}
    refit = {"changes": hopeless, "errors": {}, "data": book[1].data}
    path.write_text(book.proposing(PLANT, "el1", refit, "", book[1].time_ns).to_json())

    ada = Operator(processes.serve(*UP))
    checksum = ada.sees(1, "PROPOSED").law_checksum
    ada.finds_in_force(1, first_law)
    assert planned() == (1, pytest.approx(new_mw + 3 * 270 * 2000 * 0.155 / 0.97e6, rel=0.005))
    assert ada.decide(1, "APPROVE_LAW").accepted
    law = load_law(tmp_path / "live/laws/rig-el1.law-1.json")
    assert (law.checksum, law.source["model_version"]) == (checksum, 1)
    assert law.source["rig"]["parameters"]["cooling_factor"] == changes["cooling_factor"]
    ada.finds_in_force(1, law)

    assert ada.decide(2, "APPROVE_MODEL").accepted
    assert "failed its validation" in ada.sees(2, "FAILED").law_failure
    ada.finds_in_force(2, law)
    assert not ada.decide(1, "ROLL_BACK").accepted
    assert ada.decide(2, "ROLL_BACK").accepted
    assert ada.decide(1, "ROLL_BACK").accepted
    ada.finds_in_force(0, first_law)
    assert planned() == (0, pytest.approx(new_mw))

    later_ns = saved()["time_ns"] + 2 * HOUR
    eventually(lambda: saved()["time_ns"] > later_ns)
    wear = EstimatorClient(ada.up.facts["estimator"]).state()["el1"].values["degradation_v"]
    assert wear == pytest.approx(0.155, abs=0.01)
    listed = json.loads(
        cli("command", "models", "--json", "--server", ada.up.facts["gateway"]).stdout
    )
    assert [each["state"] for each in listed["versions"]] == ["rolled_back"] * 2
    assert "MODEL_ACTION_ROLL_BACK" in (tmp_path / "live/commands.jsonl").read_text()
    with closing(SqliteStore(tmp_path / "live/history.sqlite")) as store:
        kinds = [e.kind for e in store.events(PLANT.name, 0, later_ns) if e.asset == "el1"]
    assert [kind for kind in kinds if kind.startswith(("model", "law"))] == [
        *("model_drift", "model_proposed", "model_adopted", "law_proposed", "law_adopted"),
        *("model_adopted", "law_failed", "model_rolled_back", "model_rolled_back"),
    ]


def test_on_the_real_clock_an_errand_neither_holds_up_the_loop_nor_breaks_it():
    with Errands(None, real_clock=True) as errands:
        slow = errands.begin(threading.Event.wait)
        with pytest.raises(H2TwinError, match="ZeroDivisionError"):
            errands.begin(lambda _: 1 / 0).result(60)
        assert not slow.done()
    assert slow.result(60)
