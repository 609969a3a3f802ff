import json
import signal
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest

from h2twin.series.export import write_series
from h2twin.series.series import Prices
from h2twin_edge.clock import HOUR, MINUTE
from h2twin_services.cli.up import default_folder
from h2twin_services.historian.sqlite import SqliteStore
from h2twin_services.scheduler.client import SchedulerClient
from tests.edge.bench import START, START_NS
from tests.processes import eventually, is_gone

SELLER = """
name = "p"
timezone = "UTC"
[electrolyzer.el]
curve = [[5.0, 0.5], [10.0, 1.0]]
min_down_h = 4
[sale.spot]
price_per_kg = 10.0
"""
SUPPLIER = """
name = "p"
timezone = "UTC"
[electrolyzer.el]
curve = [[14.0, 0.88], [90.0, 5.1]]
cold_start = { after_h = 1, cost = 5.0, delay_s = 180 }
[storage.tank]
capacity_kg = 100.0
initial_kg = 50.0
[contract.pipe]
kg_per_h = 20.0
[contract.truck]
kg_per_day = 480.0
max_kg_per_h = 60.0
"""
UP = ["up", "plant.toml", "--prices", "prices.csv", "--out", "live", "--gap", 0.01]
FAST = ["--speed", 1e8]


@pytest.fixture
def given(tmp_path):
    def write(plant, prices, minutes=60):
        (tmp_path / "plant.toml").write_text(plant)
        write_series(tmp_path / "prices.csv", Prices(START, timedelta(minutes=minutes), prices))

    return write


@pytest.fixture
def history(tmp_path):
    def read(asset, signal, hours):
        with closing(SqliteStore(tmp_path / "live/history.sqlite")) as store:
            samples = [store.latest("p", asset, START_NS + round(h * HOUR)) for h in hours]
        return [sample.values[signal] for sample in samples]

    return read


def saved(tmp_path):
    return json.loads((tmp_path / "live/up.json").read_text())


def succeed(result):
    assert result.returncode == 0, result.stderr
    return result


def test_with_no_arguments_the_example_runs_on_the_real_clock_until_ctrl_c(processes, tmp_path):
    up = processes.serve("up")
    assert (up.facts["clock"], up.facts["synthetic_prices"]) == ("real", True)
    assert Path(up.facts["history"]).is_relative_to(tmp_path)
    SchedulerClient(up.facts["scheduler"]).check()
    eventually(lambda: "EUR/MWh  grid" in up.stderr)
    family = up.family()
    up.process.send_signal(signal.SIGINT)
    assert up.finish() == 0
    assert all(map(is_gone, family))


def test_the_default_folder_is_a_plain_form_of_the_name():
    assert default_folder("(Werk 1/Süd)") == Path("out/up-Werk-1-Süd")


def test_a_minimum_down_time_survives_a_restart(cli, given, history, tmp_path):
    """PyPSA 771: off in the first window's last hour, and the next window pays well."""
    given(SELLER, [10, 10, 10, 900, 1, 1, 1, 1, 1])
    succeed(cli(*UP, *FAST, "--to", "2024-03-05T04:00"))
    assert saved(tmp_path)["state"]["units"]["el"]["off_h"] == 1
    result = succeed(cli(*UP, *FAST, "--to", "2024-03-05T09:00", "--replan-every", 9))
    assert "resumed at 2024-03-05 04:00" in result.stdout
    planned = [s["values"]["el.production_kg_per_h"] for s in saved(tmp_path)["dispatch"]["steps"]]
    assert planned == [0, 0, 0, 10, 10]
    assert history("el", "running", [h + 0.5 for h in range(9)]) == [1, 1, 1, 0, 0, 0, 0, 1, 1]


def test_rolling_plans_serve_the_contracts_over_midnight_and_a_kill_in_mid_step(
    cli, processes, given, history, tmp_path
):
    given(SUPPLIER, [20, 150, 160, 30, 170, 180, 190, 25] * 8, minutes=30)
    options = [*UP, "--from", "2024-03-05T20:00", "--to", "2024-03-06T03:00", "--horizon", 6]
    first = processes.start(*options, "--speed", 4000)
    begun_ns = START_NS + 21 * HOUR + 5 * MINUTE
    eventually(
        lambda: (tmp_path / "live/up.json").exists() and saved(tmp_path)["time_ns"] > begun_ns
    )
    family = first.family()
    first.process.kill()
    eventually(lambda: all(map(is_gone, family)))
    assert "Warning" not in succeed(cli(*options, *FAST)).stderr

    with closing(SqliteStore(tmp_path / "live/history.sqlite")) as store:

        def delivered_kg(contract, until_h):
            samples = store.between("p", contract, 0, START_NS + until_h * HOUR + 1)
            by_boot = {sample.boot_id: sample.values["delivered_kg"] for sample in samples}
            return sum(by_boot.values())

        assert delivered_kg("pipe", 27) == pytest.approx(7 * 20, rel=0.01)
        assert delivered_kg("truck", 24) == pytest.approx(4 * 20, rel=0.01)
        assert delivered_kg("truck", 27) == pytest.approx(7 * 20, rel=0.01)
    assert history("tank", "level_kg", [27])[0] == pytest.approx(50, abs=2)
    assert saved(tmp_path)["dispatch"]["steps"][-1]["plan_id"] > "20240306T01"


@pytest.mark.parametrize(
    ("options", "existing", "words"),
    [
        (["--speed", 0], {}, "--speed"),
        (["--deviation-fee", -1], {}, "--deviation-fee"),
        (["--watch", "nowhere"], {}, "needs a folder"),
        (["--from", "2025-01-01"], {}, "no price for 2025-01-01"),
        (["--to", "2024-03-01"], {}, "--to must come after"),
        ([], {"up.json": '{"format": 2}'}, "format 2"),
        ([], {"up.json": "{"}, "not a saved state"),
        ([], {"history.sqlite": ""}, "cannot be continued"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(
    cli, given, tmp_path, options, existing, words
):
    given(SELLER, [10, 10])
    (folder := tmp_path / "live").mkdir()
    for name, text in existing.items():
        (folder / name).write_text(text)
    result = cli(*UP, *options)
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (1, "", 1)
    assert words in result.stderr
    assert {path.name: path.read_text() for path in folder.iterdir()} == existing
