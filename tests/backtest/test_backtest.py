"""Replaying a history on what was published at the time."""

import threading
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from h2twin import Cancelled, InputError, Status, run_backtest
from h2twin.backtest import policies
from h2twin.scheduling import rules
from tests.scheduling.cases import START, plant, prices, series

# 50 kWh/kg, at half load on average.
UNIT = {"curve": [[10.0, 0.5], [20.0, 1.0]]}
SITE = {
    "electrolyzer": {"el": UNIT},
    "storage": {"tank": {"capacity_kg": 300.0, "initial_kg": 150.0}},
    "contract": {"pipe": {"kg_per_h": 10.0}},
}
SLOW = UNIT | {"hot_start": {"cost": 3.0}, "min_up_h": 4.0, "wear_per_kg": 0.01}
DEPOT = SITE | {
    "electrolyzer": {"el": SLOW},
    "contract": {"pipe": {"kg_per_h": 6.0}, "trucks": {"kg_per_day": 96.0}},
}
RESERVE = {"r": {"direction": "up", "prices": "unused", "duration_h": 1.0, "block_h": 4}}
STEPS = 12
"""In a day of `wandering`."""


def wandering(days, seed=0):
    steps = np.random.default_rng(seed).normal(0, 15, days * STEPS)
    return prices(60 + steps.cumsum(), minutes=120)


def test_the_costs_of_a_regular_week_are_those_by_hand():
    """Each day 12 MWh are needed, and 12 hours cost 10: any rule finds them."""
    result = run_backtest(plant(**SITE), prices(([10] * 12 + [90] * 12) * 5), gap=0.0)
    figures = result.summary()
    assert (result.flat_cost, figures["flat_starts"]) == (pytest.approx(5 * 12 * 50), 1)
    for key in ("cost", "threshold_cost", "foresight_cost", "foresight_bound"):
        assert figures[key] == pytest.approx(5 * 12 * 10)
    assert (figures["starts"], result.captured_share) == (5, pytest.approx(1))


@pytest.mark.parametrize(
    ("tables", "options", "settled_steps"),
    [
        (DEPOT, {}, 3 * STEPS),
        (DEPOT, {"deviation_fee_per_mwh": 1.0, "published_at_h": 8}, 2 * STEPS + 4),
        (SITE | {"reserve": RESERVE}, {}, 3 * STEPS),
    ],
)
def test_future_prices_cannot_change_an_earlier_decision(tables, options, settled_steps):
    """From the fourth day on, power is free in one history and very dear in the other."""
    results, history = [], wandering(6)
    for later in (0.0, 900.0):
        values = np.where(np.arange(len(history)) < 3 * STEPS, history.values, later)
        reserve = {f"reserve.{name}": series(values / 4, 120) for name in tables.get("reserve", ())}
        changed = replace(history, values=values)
        results.append(run_backtest(plant(**tables), changed, profiles=reserve, **options))

    def agree(prefix, steps):
        one, other = (result.operations[prefix].columns for result in results)
        return all(np.array_equal(one[name][:steps], other[name][:steps]) for name in one)

    assert agree("", settled_steps)
    assert agree("threshold_", 3 * STEPS)
    assert not agree("", settled_steps + STEPS // 2)
    assert not agree("foresight_", settled_steps)


def test_a_decision_is_handed_no_price_beyond_its_day(monkeypatch):
    seen, forecast = [], policies.with_forecast

    def watched(window, published):
        assert np.isnan(window.price).all()
        assert published.values.base is None  # no view into the whole history
        seen.append(published.end)
        return forecast(window, published)

    monkeypatch.setattr(policies, "with_forecast", watched)
    run_backtest(plant(**SITE), wandering(9), "2025-01-08", "2025-01-11")
    assert seen == [START + timedelta(days) for days in (3, 4, 5)]


def test_leaving_what_was_bought_costs_the_fee():
    history = prices([50] * 12 + [500] * 12, minutes=120)
    result = run_backtest(plant(**DEPOT), history, deviation_fee_per_mwh=2.0, published_at_h=6)
    table = result.plan.to_frame()
    moved_mwh = 2 * (table["grid.power_mw"] - table["grid.position_mw"]).abs()
    assert moved_mwh.iloc[3:12].sum() > 1
    assert moved_mwh.iloc[:3].sum() == moved_mwh.iloc[12:].sum() == 0
    energy = 2 * (table["grid.power_mw"] * table["price"]).sum()
    costs = result.plan.costs
    assert costs["electricity"] + costs["deviation"] == pytest.approx(energy + 2 * moved_mwh.sum())


def test_wind_a_battery_and_a_generator_keep_their_rules_across_the_days():
    turbine = {"curve": [[0.5, 1.5], [1.0, 2.5]], "gas_price_per_mwh": 20.0, "min_up_h": 6.0}
    mixed = DEPOT | {
        "renewable": {"wind": {"capacity_mw": 1.0, "profile": "unused"}},
        "battery": {"cell": {"capacity_mwh": 2.0, "power_mw": 0.5, "initial_mwh": 1.0}},
        "generator": {"gt": turbine | {"max_hydrogen_share": 0.0, "start_cost": 5.0}},
    }
    wind = series(np.random.default_rng(1).uniform(size=4 * STEPS), 120)
    result = run_backtest(plant(**mixed), wandering(4, seed=2), profiles={"wind": wind})
    for prefix in ("", "threshold_"):
        assert max(rules.violations(*result.operations[prefix]).values()) < 1e-4
    assert result.plan.columns["gt.power_mw"].any()
    assert not result.flat.columns["gt.power_mw"].any()
    assert result.foresight_bound <= result.cost < result.flat_cost


def test_a_chp_plant_runs_flat_when_it_is_blind_to_the_price():
    units = {
        "boiler": {"b": {"min_steam_kg_per_s": 1.0, "max_steam_kg_per_s": 60.0}},
        "steam_turbine": {"st": {"min_mw": 2.0, "max_mw": 20.0}},
    }
    for kind in units.values():
        for unit in kind.values():
            unit["initial"] = {"mode": "on"}
    loads = {"power_mw": {"value": 10.0}, "steam_kg_per_s": {"value": 5.0}}
    chp = plant(chp={"fuel_price_per_mwh": 10.0, "loads": loads, **units})
    result = run_backtest(chp, prices([5, 5, 25, 165] * 3, minutes=360), gap=1e-6)
    assert np.ptp(result.flat.columns["st.power_mw"]) < 1e-4
    assert result.plan.columns["st.power_mw"][3::4] == pytest.approx(20)
    assert result.foresight_bound - 0.01 <= result.cost <= result.threshold_cost + 0.01
    assert result.cost < result.flat_cost - 1000


def test_days_that_cannot_be_served_are_named():
    """The tank's 150 kg cover a lack of 2 kg/h for 75 hours."""
    result = run_backtest(plant(**SITE | {"contract": {"pipe": {"kg_per_h": 22.0}}}), wandering(5))
    assert result.missed_days == (date(2025, 1, 9), date(2025, 1, 10))
    assert (result.plan.status, result.foresight_bound) == (Status.BEST_EFFORT, None)
    assert "Day by day: not all demand is met on 2025-01-09, 2025-01-10." in result.notes[0]
    assert "tank: final level, by 150" in result.notes[1]


def test_a_short_gap_is_named_and_a_long_one_refused():
    values = np.array([20.0, 60.0] * 36)
    values[50:52] = np.nan
    result = run_backtest(plant(**SITE), prices(values))
    assert result.plan.problem.price[50:52].tolist() == [20, 60]
    assert "no prices from 2025-01-08 02:00 UTC to 2025-01-08 04:00 UTC" in result.notes[0]
    values[30:50] = np.nan
    with pytest.raises(InputError, match="22 of 72 steps"):
        run_backtest(plant(**SITE), prices(values))


@pytest.mark.parametrize(
    ("tables", "options", "cause"),
    [
        (SITE, {"start": "2025-01-05"}, "no prices from 2025-01-05 00:00 UTC .* Begin later"),
        (SITE, {"end": "2025-01-09"}, "no prices from 2025-01-08 00:00 UTC .* End earlier"),
        (SITE, {"look_ahead_h": float("nan")}, "look-ahead"),
        (SITE, {"published_at_h": 25}, "publication"),
        (SITE, {"gap": 2.0}, "gap is a fraction"),
        (SITE | {"reserve": RESERVE}, {"deviation_fee_per_mwh": 1.0}, "reserve is sold"),
    ],
)
def test_a_wrong_request_is_refused(tables, options, cause):
    with pytest.raises(InputError, match=cause):
        run_backtest(plant(**tables), wandering(2), **options)


def test_cancelling_ends_every_strategy():
    cancel, messages = threading.Event(), []

    def progress(message):
        messages.append(message)
        cancel.set()

    with pytest.raises(Cancelled):
        run_backtest(plant(**DEPOT), wandering(200), cancel=cancel, progress=progress)
    assert len(messages) < 200
