import json
import re
import time
from contextlib import closing
from functools import partial
from itertools import combinations

import pytest

from h2twin.errors import H2TwinError
from h2twin_edge.clock import HOUR, MINUTE, SECOND
from h2twin_services.dashboards.provisioning import files
from h2twin_services.dashboards.push import TOKEN, push
from h2twin_services.historian.location import open_store
from h2twin_services.historian.store import Record
from tests.operator import grafana
from tests.operator.servers import free_port, stand_in
from tests.operator.test_store_contract import T0, plan

INFLUXQL = {"name": "Plant", "uid": "abc", "type": "influxdb", "jsonData": {}}
FLUX = {"name": "Flux", "uid": "f", "type": "influxdb", "jsonData": {"version": "Flux"}}


def test_the_deployed_files_are_those_that_the_code_gives():
    paths = [path for path in grafana.DEPLOYED.rglob("*") if path.is_file()]
    deployed = {str(p.relative_to(grafana.DEPLOYED)): p.read_text("utf-8") for p in paths}
    assert deployed == files(), "run: h2twin dashboards write deploy/grafana --replace"


@pytest.mark.parametrize("board", grafana.boards().values(), ids=grafana.boards())
def test_panels_do_not_overlap_and_each_chart_has_a_unit(board):
    def cells(panel):
        x, y, w, h = (panel["gridPos"][key] for key in "xywh")
        assert x + w <= 24
        return {(column, row) for column in range(x, x + w) for row in range(y, y + h)}

    assert not any(a & b for a, b in combinations(map(cells, board["panels"]), 2))
    for panel in board["panels"]:
        if panel["type"] in ("timeseries", "stat"):
            assert '"unit"' in json.dumps(panel["fieldConfig"]), panel["title"]


@pytest.mark.parametrize(
    ("signal", "unit"),
    [("temperature_c", "celsius"), ("flow_kg_per_h", "suffix: kg/h"), ("pump_duty", None)],
)
def test_a_rig_s_signal_gets_the_unit_that_its_name_ends_in(signal, unit):
    overrides = grafana.boards()["rig"]["panels"][-1]["fieldConfig"]["overrides"]
    patterns = [(o["matcher"], o["properties"][0]["value"]) for o in overrides]
    units = [
        u for m, u in patterns if m["id"] == "byRegexp" and re.match(m["options"][1:-1], signal)
    ]
    assert [None, *units][-1] == unit


def test_each_alert_fires_for_its_cause_and_for_nothing_else(influx, database):
    now_ns = T0 + 2 * HOUR + MINUTE

    def sample(channel, asset, ago_s, **values):
        return Record("p", asset, "a", ago_s, now_ns - ago_s * SECOND, values, channel)

    with closing(open_store(database)) as store:
        store.add(
            [
                sample("status", "calm", 600, trips=1, silent_s=900),
                sample("status", "calm", 5, trips=0, silent_s=59),
                sample("status", "tripped", 20, trips=1, silent_s=0),
                sample("status", "tripped", 5, trips=0, silent_s=0),
                sample("status", "dead", 5, trips=0, silent_s=200),
                sample("account", "served", 60, planned_kg=10, delivered_kg=9.8),
                sample("account", "idle", 60, planned_kg=0, delivered_kg=0),
                sample("account", "short", 60, planned_kg=10, delivered_kg=7),
                sample("account", "warm", 60, planned_mwh=2, delivered_mwh=1.9),
                sample("account", "cold", 60, planned_mwh=2, delivered_mwh=1),
            ]
        )
        for plant, statuses in {
            "p": ("optimal", "best_effort"),
            "q": ("best_effort", "feasible"),
            "r": ("optimal", "fallback"),
            "s": ("fallback", "optimal"),
        }.items():
            for hour, status in enumerate(statuses):
                store.add_plan(
                    plant, [s._replace(status=status) for s in plan(hour, hour, [1.0] * 4)]
                )
    ask = partial(influx.ask, database)
    firing = {
        name: [labels for labels, fires in grafana.evaluated(ask, rule, now_ns).items() if fires]
        for name, rule in grafana.alert_rules().items()
    }
    assert firing == {
        "trip": [("p", "tripped")],
        "silent": [("p", "dead")],
        "best-effort": [("p", None)],
        "fallback": [("r", None)],
        "behind": [("p", "short")],
        "behind-energy": [("p", "cold")],
    }
    silent = grafana.alert_rules()["silent"]
    assert (grafana.evaluated(ask, silent, time.time_ns()), silent["noDataState"]) == (
        {},
        "Alerting",
    )


@pytest.fixture
def api(monkeypatch):
    api = grafana.GrafanaApi(INFLUXQL, FLUX, {"name": "Logs", "uid": "l", "type": "loki"})
    monkeypatch.setenv(TOKEN, api.TOKEN)
    with stand_in(api) as origin:
        api.url = f"{origin}/grafana/"
        yield api


def test_push_sends_everything_and_overwrites_only_when_told_to(api, cli):
    pushed = json.loads(cli("dashboards", "push", api.url, "--json").stdout)
    assert pushed["dashboards"][0] == f"{api.url}d/h2twin-overview"
    assert api.dashboards.keys() == {board["uid"] for board in grafana.boards().values()}
    assert (len(api.rules), api.interval) == (6, 30)
    sources = re.findall(r'"datasource": ({.*?})', json.dumps([api.dashboards, api.rules]))
    assert set(sources) == {'{"type": "influxdb", "uid": "abc"}'}

    api.dashboards["h2twin-rig"]["title"], api.rules["mine"] = "My rig", {"uid": "mine"}
    with pytest.raises(H2TwinError, match="--replace overwrites"):
        push(api.url, None, replace=False)
    assert api.dashboards["h2twin-rig"]["title"] == "My rig"
    push(api.url, "Plant", replace=True)
    assert (api.dashboards["h2twin-rig"]["title"], len(api.rules)) == ("Rig", 7)


@pytest.mark.parametrize(
    ("sources", "token", "words"),
    [
        ([FLUX], None, "no InfluxDB data source"),
        ([INFLUXQL, INFLUXQL | {"name": "Other"}], None, "--datasource, one of: Plant, Other"),
        ([INFLUXQL], "glsa_hunter3", "denies access"),
        ([INFLUXQL], "", "Set H2TWIN_GRAFANA_TOKEN"),
    ],
)
def test_a_refused_push_changes_nothing(api, monkeypatch, sources, token, words):
    api.sources = sources
    monkeypatch.setenv(TOKEN, api.TOKEN if token is None else token)
    with pytest.raises(H2TwinError, match=words) as refusal:
        push(api.url, None, replace=True)
    assert "hunter" not in str(refusal.value)
    assert (api.folders, api.dashboards, api.rules) == ({}, {}, {})


@pytest.mark.parametrize(
    "reply", [(200, b"<html>"), (200, {"a": 1}), (302, b"", {"Location": "/x"})]
)
def test_what_is_not_grafana_gets_a_clear_refusal(monkeypatch, reply):
    monkeypatch.setenv(TOKEN, "token")
    with stand_in(lambda *_: reply) as origin:
        for url in (origin, f"http://127.0.0.1:{free_port()}"):
            with pytest.raises(H2TwinError, match="No Grafana answers"):
                push(url, None, replace=False)


def test_write_keeps_a_file_that_was_edited(cli, tmp_path):
    assert cli("dashboards", "write", "out").returncode == 0
    (edited := tmp_path / "out/alerting/h2twin.yaml").write_text("mine")
    assert "--replace overwrites" in cli("dashboards", "write", "out").stderr
    assert edited.read_text() == "mine"
