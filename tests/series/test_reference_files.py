"""The publishers' own files against figures that were worked out independently."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from h2twin.series.prices import read_prices
from h2twin.series.profiles import read_profile

PUBLISHERS = [
    "aemo",
    "caiso",
    "energinet",
    "energy_charts",
    "entsoe",
    "ercot",
    "nyiso",
    "omie",
    "smard",
]


@pytest.fixture(scope="module")
def expected(reference):
    return json.loads((reference / "data/prices/expected.json").read_text("utf-8"))["files"]


def test_every_reference_file_belongs_to_a_tested_publisher(expected):
    assert all(name.startswith(tuple(PUBLISHERS)) for name in expected)


@pytest.mark.parametrize("publisher", PUBLISHERS)
def test_a_publishers_files_read_to_the_expected_figures(reference, expected, publisher):
    files = {name: facts for name, facts in expected.items() if name.startswith(publisher)}
    assert files
    for name, facts in files.items():
        days = facts.get("dst_days", {})
        zones = list(facts["series"])
        if name.endswith(".xlsx"):  # a second per zone; the last one starts in April
            zones = sorted({zones[-1], *(day["series"] for day in days.values())})
        for zone in zones:
            path = reference / "data/prices" / name
            prices = read_prices(path, zone=zone if len(facts["series"]) > 1 else None)
            assert (prices.name, prices.currency) == (zone, facts["currency"])
            assert prices.timezone == facts["timezone"]
            check_figures(prices, facts["series"][zone])
            for date, day in days.items():
                if day["series"] == zone:
                    check_day(prices, datetime.fromisoformat(date), day)


def check_figures(prices, figures):
    priced = prices.values[~np.isnan(prices.values)]
    assert prices.step == timedelta(minutes=figures["resolution_minutes"])
    assert prices.start == datetime.fromisoformat(figures["first_start_utc"])
    assert prices.end - prices.step == datetime.fromisoformat(figures["last_start_utc"])
    assert len(prices) == figures["n_intervals"]
    assert len(prices) - len(priced) == figures["n_missing"]
    assert (priced < 0).sum() == figures["n_negative"]
    if figures["mean"] is not None:
        assert priced.mean() == pytest.approx(figures["mean"], abs=1e-6)
        assert (priced.min(), priced.max()) == (figures["min"], figures["max"])


def check_day(prices, midnight, day):
    values = prices.between(midnight, midnight + timedelta(days=1)).values
    assert (len(values), (~np.isnan(values)).sum()) == (day["n_intervals"], day["n_priced"])
    for start, price in day["prices"].items():
        value = prices.values[(datetime.fromisoformat(start) - prices.start) // prices.step]
        assert np.isnan(value) if price is None else value == price


def test_two_publishers_agree_on_every_hour(reference):
    smard = read_prices(reference / "data/prices/smard_de_2024_hourly.csv", zone="Niederlande")
    entsoe = read_prices(reference / "data/prices/entsoe_new_NL_2024_hourly.csv")
    assert smard.start == entsoe.start
    np.testing.assert_array_equal(smard.values, entsoe.values)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("energy_charts_DE_2022.csv", "line 1374 and 2 more: the UTC offset is wrong"),
        ("entsoe_old_NL_2023.csv", "the clocks of Europe/Brussels skip this time"),
    ],
)
def test_repairs_of_real_files_are_reported(reference, name, note):
    assert note in " ".join(read_prices(reference / "data/prices" / name).notes)


@pytest.mark.parametrize(
    ("name", "year", "mean"),
    [
        ("ninja_wind_offshore_kriegers_flak_2022.csv", 2022, pytest.approx(0.502, abs=5e-4)),
        ("ninja_pv_berlin_2014.csv", 2014, pytest.approx(0.129, abs=5e-4)),
        ("wind_cf_ijmuiden_ver_2019.csv", 2019, pytest.approx(0.51, abs=5e-3)),
    ],
)
def test_renewables_read_as_capacity_factors(reference, name, year, mean):
    profile = read_profile(reference / "data/renewables" / name)
    assert profile.start == datetime.fromisoformat(f"{year}-01-01T00:00Z")
    assert (len(profile), profile.values.mean()) == (8760, mean)
