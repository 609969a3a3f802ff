"""`run`, `up` and `backtest` on sites with several buses, a peak charge, a generator or reserve."""

import json
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest
import tomli_w

from h2twin import load_plant, run_backtest
from h2twin.series.export import write_series
from h2twin_edge.clock import HOUR, nanoseconds
from h2twin_services.historian.sqlite import SqliteStore
from tests.assets.sites import START, by_hour, random_site
from tests.scheduling.cases import prices

HOURS = 72


@pytest.fixture
def site(tmp_path):
    tables, price = random_site(0)
    rows = (f"{START + timedelta(hours=h):%FT%TZ},{20 + h % 3 * 5},0.5\n" for h in range(HOURS))
    (tmp_path / "series.csv").write_text("time,kg_per_h,wind\n" + "".join(rows))
    tables["contract"] = {
        "pipeline": {"kg_per_h": {"file": "series.csv", "column": "kg_per_h"}},
        "trailers": {"bus": "high", "kg_per_day": 240, "max_kg_per_h": by_hour(0, "6-18", 60)},
    }
    wind = {"capacity_mw": 4, "profile": "series.csv", "column": "wind", "price_per_mwh": 60}
    turbine = {"curve": [[1, 3], [2, 5]], "gas_price_per_mwh": 40, "max_hydrogen_share": 0}
    tables |= {"ppa": {"wind": wind}, "generator": {"gt": turbine}}
    tables["grid"] |= {"peak_charge_per_mw_month": 60, "peak_so_far_mw": 1}
    (tmp_path / "plant.toml").write_text(tomli_w.dumps({"name": "p", "timezone": "UTC", **tables}))
    return prices(price * 3, start=START)


def test_up_serves_the_contracts_and_books_each_month_s_peak_once(cli, tmp_path, site):
    write_series(tmp_path / "prices.csv", site)
    options = ["--speed", 1e8, "--gap", 0.02, "--horizon", 8, "--to", "2025-02-01T04:00"]
    result = cli("up", "plant.toml", "--prices", "prices.csv", "--out", "live", *options)
    assert result.returncode == 0, result.stderr
    assert "Fallback" not in result.stderr
    assert "Best-effort" not in result.stderr
    start_ns = nanoseconds(START)
    with closing(SqliteStore(tmp_path / "live/history.sqlite")) as store:

        def hourly(asset, meter):
            edges = (store.latest("p", asset, start_ns + hour * HOUR) for hour in range(17))
            return np.diff([sample.values[meter] for sample in edges])

        assert hourly("pipeline", "delivered_kg") == pytest.approx(
            20 + np.arange(16) % 3 * 5, abs=0.2
        )
        trailers, drawn = hourly("trailers", "delivered_kg"), hourly("grid", "energy_mwh")
        assert (trailers[:6].sum(), trailers[6:].sum()) == pytest.approx((120, 0), abs=0.5)
        assert hourly("gt", "generated_mwh").sum() > 1
        booked = list(store.between("p", "site", start_ns, start_ns + 15 * HOUR + 1, "account"))

    def cost(cause):
        return sum(
            v for record in booked for name, v in record.values.items() if name.endswith(cause)
        )

    peaks = max(drawn[:12]) - 1 + max(0, *drawn[12:15])
    assert cost("peak_charge") == pytest.approx(60 * peaks, abs=0.01)
    assert cost("ppa") == pytest.approx(2 * (60 - site.values[:15]).sum())
    state = json.loads((tmp_path / "live/up.json").read_text())["state"]
    assert state["assets"]["grid"]["peak_mw"] == pytest.approx(max(0, *drawn[12:]), abs=1e-6)


def test_a_backtest_keeps_every_rule_across_its_days_and_months(tmp_path, site):
    plant = load_plant(tmp_path / "plant.toml")
    result = run_backtest(plant, site, end="2025-02-03", look_ahead_h=6, gap=0.02)
    assert (result.missed_days, result.plan.status) == ((), "feasible")
    assert result.plan.max_violation < 1e-4
    assert result.foresight_bound <= result.cost < result.flat_cost
    drawn = result.plan.columns["grid.power_mw"]
    peaks = drawn[:12].max() - 1 + drawn[12:].max()
    assert result.plan.costs["peak_charge"] == pytest.approx(60 * peaks)


@pytest.mark.parametrize("command", ["run", "up"])
def test_a_plant_that_sells_reserve_is_run(cli, tmp_path, command):
    tables = {
        "electrolyzer": {"el": {"curve": [[10, 0.6], [100, 5.5]]}},
        "storage": {"tank": {"capacity_kg": 600, "initial_kg": 300}},
        "contract": {"pipeline": {"kg_per_h": 50}},
        "reserve": {"afrr": {"direction": "up", "price_per_mw_h": 20, "duration_h": 1}},
    }
    (tmp_path / "plant.toml").write_text(tomli_w.dumps({"name": "p", "timezone": "UTC", **tables}))
    write_series(tmp_path / "prices.csv", prices([50, 60, 40], start=START))
    options = ["--prices", "prices.csv", "--to", f"{START + timedelta(hours=3):%FT%H:%M}"]
    result = cli(
        command, "plant.toml", *options, "--out", "o", *["--speed=1e8"] * (command == "up")
    )
    assert result.returncode == 0, result.stderr
    with closing(SqliteStore(tmp_path / "o/history.sqlite")) as store:
        end_ns = nanoseconds(START) + 3 * HOUR
        delivered = store.latest("p", "pipeline", end_ns).values["delivered_kg"]
        steps = store.plan("p", end_ns - 3 * HOUR, end_ns)
    assert delivered == pytest.approx(150, abs=0.5)
    assert max(step.values["afrr.offered_mw"] for step in steps) > 1
