"""The forecast beyond the published prices, and the worth of the stock."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from h2twin import InputError, read_prices
from h2twin.scheduling.forecast import continued, stock_value_per_kg
from h2twin.series.series import instant
from tests.scheduling.cases import START, plant, prices

BERLIN, HOUR = "Europe/Berlin", timedelta(hours=1)
SITE = {
    "electrolyzer": {"el": {"curve": [[10.0, 0.5], [20.0, 1.0]]}},  # 50 kWh/kg
    "storage": {"tank": {"capacity_kg": 100.0, "initial_kg": 50.0}},
    "contract": {"pipe": {"kg_per_h": 8.0}},
}


def by_local_clock(start, count, minutes):
    times = (start + k * timedelta(minutes=minutes) for k in range(count))
    return [t.astimezone(ZoneInfo(BERLIN)).hour * 10.0 + t.minute / 10 for t in times]


@pytest.mark.parametrize("minutes", [5, 15, 60])
@pytest.mark.parametrize("first_day", ["2026-03-20", "2026-10-16"])
def test_a_daily_shape_follows_the_local_clock_over_its_change(minutes, first_day):
    start, per_day = instant(first_day, BERLIN), 1440 // minutes
    truth = by_local_clock(start, 12 * per_day, minutes)
    history = prices(truth[: 8 * per_day], minutes, start)
    assert continued(history, start, len(truth), BERLIN).values.tolist() == truth


def test_one_price_is_enough_and_none_is_refused():
    assert continued(prices([42]), START - HOUR / 2, 50, "UTC").values == pytest.approx(42)
    assert continued(prices([42]), START + 90_000 * HOUR, 2, "UTC").values.tolist() == [42, 42]
    with pytest.raises(InputError, match="no price"):
        continued(prices([np.nan]), START, 1, "UTC")


def test_a_gap_is_filled_from_earlier_prices_alone():
    before, gap = [10, 20] * 24, [np.nan] * 2
    for later in (0, 900):
        filled = continued(prices(before + gap + [later] * 48), START, 98, "UTC")
        assert filled.values.tolist() == before + [10, 20] + [later] * 48


def test_a_spike_of_some_hours_leaves_no_trace():
    history = np.tile(np.arange(24.0), 7)
    history[-6:] = 9000
    ahead = continued(prices(history), START + 168 * HOUR, 24, "UTC")
    assert ahead.values.tolist() == list(range(24))


def test_weekends_are_told_from_working_days():
    week = [100.0] * 120 + [30.0] * 48  # START is a Monday
    ahead = continued(prices(week * 4), START + 4 * 168 * HOUR, 168, "UTC")
    assert ahead.values.tolist() == week


def test_it_beats_yesterday_and_last_week_on_a_real_year(reference):
    year = read_prices(reference / "data/prices/energy_charts_DE_2022.csv")
    errors = []
    for now in range(168, len(year) - 24, 5 * 24):
        known = year.between(None, year.start + now * HOUR)
        guesses = [continued(known, known.end, 24, BERLIN).values]
        guesses += [known.values[-24:], known.values[-168:-144]]
        errors.append(np.abs(np.array(guesses) - year.values[now : now + 24]).mean(axis=1))
    ours, yesterday, last_week = np.nanmean(errors, axis=0)
    assert ours < min(yesterday, last_week)


@pytest.mark.parametrize(
    ("changes", "value"),
    [
        ({}, 2.0),  # the second cheapest of four steps is needed, at 40 per MWh
        ({"contract": {"pipe": {"kg_per_h": 10.0}}}, 2.5),  # two steps are just enough
        ({"grid": {"tariff_per_mwh": 20.0}}, 3.0),
        ({"grid": {"limit_mw": 0.7}}, 3.0),  # 14 kg/h at most, so a third step is needed
        ({"contract": {"pipe": {"kg_per_h": 99.0}}}, 450.0),
        ({"sale": {"buyer": {"price_per_kg": 2.5}}}, 2.5),
        ({"sale": {"buyer": {"price_per_kg": 1.0}}}, 2.0),
        ({"contract": {}}, None),
        ({"storage": {}}, None),
        ({"grid": {"market": "islanded"}}, None),
    ],
)
def test_the_stock_is_worth_what_the_last_kg_costs(changes, value):
    found = stock_value_per_kg(plant(**SITE | changes), prices([60, 20, 9000, 40, np.nan]))
    assert found == (value if value is None else pytest.approx(value))
