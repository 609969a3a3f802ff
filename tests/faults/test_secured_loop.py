"""`run` and `up` with credentials: each party's rights are enough for its work."""

import json
import os
import sqlite3
from contextlib import closing

import pytest

from h2twin.plant import load_plant
from h2twin.series.synthetic import synthetic_prices, write_synthetic
from h2twin_edge.credentials import VARIABLE
from h2twin_services.access.issuing import issue
from tests.faults.served import PLANT_FILE
from tests.processes import Processes, eventually


@pytest.fixture
def keys(tmp_path, program):
    program("mosquitto")
    site = PLANT_FILE.partition("[rig.pod]")[0] + "[contract.pipe]\nkg_per_h = 3.0\n"
    (tmp_path / "plant.toml").write_text(site)
    issue(load_plant(tmp_path / "plant.toml"), tmp_path / "keys", operators=["olga"])
    return tmp_path / "keys"


def test_a_run_stores_every_sample(keys, cli, tmp_path):
    write_synthetic(tmp_path / "prices.csv", synthetic_prices("2024-05-01", 2, timezone="UTC"))
    line = [
        "run",
        "plant.toml",
        "--prices=prices.csv",
        "--from=2024-05-01",
        "--to=2024-05-01T02:00",
    ]
    result = cli(*line, "--out=out", "--json", env=os.environ | {VARIABLE: str(keys)})
    assert result.returncode == 0, result.stderr
    facts = json.loads(result.stdout)
    assert facts["samples_stored"] == facts["samples_sent"] == 4 * 121
    assert facts["delivered_kg"] == pytest.approx(6, rel=0.02)


def test_under_up_a_command_is_in_the_journal_and_the_history(keys, cli, tmp_path):
    def stored():
        with closing(sqlite3.connect(tmp_path / "out/history.sqlite")) as db:
            return db.execute("SELECT message FROM events WHERE kind LIKE 'command%'").fetchall()

    with Processes(tmp_path) as processes:
        up = processes.serve("up", "plant.toml", "--speed=60", "--out=out", **{VARIABLE: "keys"})
        olga = os.environ | {VARIABLE: str(keys / "person-olga")}
        result = cli("command", "mode", "site", "off", "--server", up.facts["gateway"], env=olga)
        assert result.stdout == "site: The mode is off.\n", result.stderr
        assert "from olga accepted" in eventually(stored)[0][0]
        up.process.terminate()
        assert up.finish() == 0
    journal = map(json.loads, (tmp_path / "out/commands.jsonl").read_text().splitlines())
    assert [(e["result"], e["sender"]) for e in journal] == [("sent", "olga"), ("accepted", "olga")]
