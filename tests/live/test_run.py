import csv
import json
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from h2twin.errors import H2TwinError
from h2twin.examples import DEPOT
from h2twin.plant import load_plant
from h2twin.series.synthetic import synthetic_prices, synthetic_wind, write_synthetic
from h2twin_edge.lifetime import Stop
from h2twin_services.live import loop
from tests.processes import eventually, is_gone

EVERYTHING = """
name = "Werk 1/Süd #2"
timezone = "Asia/Kolkata"
[electrolyzer."el.1 +"]
curve = [[14.0, 0.88], [90.0, 5.1]]
standby_mw = 0.03
cold_start = { after_h = 1, cost = 20.0, delay_s = 180, energy_factors = [1.5] }
[storage.site]
capacity_kg = 300.0
initial_kg = 150.0
[contract."$pipe"]
kg_per_h = 25.0
[contract.trailers]
kg_per_day = 500.0
[sale.oxygen]
product = "oxygen"
price_per_kg = 0.02
[grid]
limit_mw = 5.0
tariff_per_mwh = 4.0
[renewable.wind]
capacity_mw = 2.0
profile = "wind.csv"
[battery.cell]
capacity_mwh = 2.0
power_mw = 1.0
"""


def table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def query(path, statement):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(statement).fetchall()


def figures_of(result):
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture
def prices(tmp_path):
    write_synthetic(tmp_path / "prices.csv", synthetic_prices("2024-05-01", 30))
    return "prices.csv"


def test_two_real_days_over_a_clock_change_deliver_the_contracts_and_store_each_sample_once(
    cli, reference, tmp_path, page
):
    prices = reference / "data/prices/entsoe_new_NL_2024_hourly.csv"
    dates = ["--from", "2024-10-26", "--to", "2024-10-28"]
    plant = reference / "cases/depot.toml"
    figures = figures_of(cli("run", plant, "--prices", prices, *dates, "--out", "out", "--json"))

    assert figures["delivered_kg"] == pytest.approx(49 * 25 + 2 * 500, rel=0.001)
    assert figures["contracts"]["trailers"]["delivered_kg"] == pytest.approx(1000, rel=0.001)
    assert figures["actual_cost"] == pytest.approx(figures["planned_cost"], rel=0.005)
    assert figures["actual_cost"] != figures["planned_cost"]
    samples = 5 * (49 * 60 + 1)
    assert figures["samples_sent"] == figures["samples_stored"] == samples
    counts = "SELECT count(*), count(DISTINCT asset || time_ns) FROM samples"
    assert query(tmp_path / "out/history.sqlite", counts) == [(samples, samples)]

    planned, actual = table(figures["schedule"]), table(figures["actual"])
    assert len(actual) == 49
    for plan_row, row in zip(planned, actual, strict=True):
        assert float(row["tank.level_kg"]) == pytest.approx(float(plan_row["tank.level_kg"]), abs=2)
    page.goto((tmp_path / "out/report.html").as_uri())
    assert f"{samples:,}" in page.inner_text("body")


def test_a_seed_repeats_a_run_bit_for_bit_on_either_broker_and_with_a_shared_scheduler(
    cli, processes, program, tmp_path
):
    window = {"start": "2024-05-08", "days": 1, "timezone": "Asia/Kolkata", "step_minutes": 15}
    write_synthetic(tmp_path / "prices.csv", synthetic_prices(**window))
    write_synthetic(tmp_path / "wind.csv", synthetic_wind(**window))
    (tmp_path / "plant.toml").write_text(EVERYTHING)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/notes.txt").write_text("mine")
    server = processes.serve("serve", "scheduler", "--port", 0).facts["address"]

    def run(search_path, *options):
        arguments = ["run", "plant.toml", "--prices", "prices.csv", "--to", "2024-05-08T10:00"]
        figures = figures_of(cli(*arguments, "--json", *options, env={"PATH": str(search_path)}))
        del figures["seconds"]
        rows = "SELECT asset, sequence, time_ns, signals FROM samples ORDER BY 1, 2"
        tables = [Path(figures[name]).read_bytes() for name in ("schedule", "actual")]
        return figures, tables, query(figures["history"], rows)

    first = run(Path(program("mosquitto")).parent, "--seed", 7)
    assert run(tmp_path, "--seed", 7, "--server", server) == first
    other = run(tmp_path, "--seed", 8, "--server", server)[0]
    figures = first[0]
    assert other["planned_cost"] == figures["planned_cost"]
    assert other["actual_cost"] != figures["actual_cost"]
    assert figures["samples_stored"] == figures["samples_sent"] == 8 * 601
    assert figures["delivered_kg"] == pytest.approx(250 + 500 * 10 / 24, rel=0.01)
    assert (tmp_path / "out/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--from", "2030-01-01"], "no values from 2030"),
        (["--gap", "2"], "--gap"),
        (["--out", "prices.csv"], "is a file"),
        (["--server", "nowhere"], "HOST:PORT"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(cli, prices, tmp_path, options, words):
    result = cli("run", DEPOT, "--prices", prices, *options)
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (1, "", 1)
    assert words in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == [prices]


def test_an_impossible_request_names_the_contract_and_writes_nothing(cli, prices, tmp_path):
    (tmp_path / "plant.toml").write_text(DEPOT.read_text() + "\n[contract.steel]\nkg_per_h = 900.0")
    result = cli("run", "plant.toml", "--prices", prices, "--days", 1)
    assert result.returncode == 1
    assert "steel" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.fixture
def under_way(processes, prices, program):
    """A long run on Mosquitto whose plant is running."""
    path = str(Path(program("mosquitto")).parent)
    options = ["--days", 20, "--step-minutes", 720, "--gap", 0.5]
    run = processes.start("run", DEPOT, "--prices", prices, *options, PATH=path)
    eventually(lambda: "Running" in run.stderr or run.process.poll() is not None)
    return run


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_the_run_and_none_listens_beyond_loopback(under_way, tmp_path, ending):
    family = under_way.family()
    assert {"broker", "scheduler", "historian", "edge"} <= {w for p in family for w in p.cmdline()}
    links = [link for process in family for link in process.net_connections()]
    assert {link.laddr.ip.removeprefix("::ffff:") for link in links} == {"127.0.0.1"}
    under_way.process.send_signal(ending)
    code = under_way.finish()
    if ending == signal.SIGKILL:
        eventually(lambda: all(map(is_gone, family)))
    else:
        assert all(map(is_gone, family))
        assert code == 128 + ending
        assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("historian", "The historian was ended by SIGKILL."),
        ("mosquitto.conf", "The broker stopped: mosquitto has ended."),
    ],
)
def test_a_child_that_dies_ends_the_run_with_one_message(under_way, word, message):
    family = under_way.family()
    under_way.child(word).kill()
    assert under_way.finish() == 1
    assert under_way.stderr.splitlines()[2:] == [f"h2twin: {message}"]
    assert all(map(is_gone, family))


def test_a_child_that_hangs_is_named_and_ended(tmp_path, monkeypatch):
    plant, others = load_plant(DEPOT), set(psutil.Process().children(recursive=True))
    with loop.LiveLoop(plant, DEPOT, tmp_path, Stop(), stepped=True) as live:
        live.start_rigs(plant.complete_state(), seed=0)
        live.await_start()
        live.advance(0)
        family = set(psutil.Process().children(recursive=True)) - others
        next(process for process in family if "historian" in process.cmdline()).suspend()
        monkeypatch.setattr(loop, "SILENCE_S", 2)
        with pytest.raises(H2TwinError, match="The historian has not answered for 2 s"):
            live.advance(3600 * 10**9)
    assert all(map(is_gone, family))
