from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from h2twin.errors import InputError
from h2twin.series.profiles import read_power, read_profile, typical_year
from h2twin.series.series import Series

HOUR = timedelta(hours=1)


def utc(*fields):
    return datetime(*fields, tzinfo=UTC)


def table(header, *cells, suffix="Z"):
    return [header, *(f"2024-05-18 {hour:02}:00{suffix},{cell}" for hour, cell in enumerate(cells))]


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (table("time,capacity factor,wind speed", "0.25,7", "1,14"), {}),
        (table("time,PV (%)", 25, 100), {}),
        (table("time,PV (%)", "25%", "100%"), {}),
        (table("time,output kW", 200, 800), {"rated": 800}),
        (table("time,north,south", "0,0.25", "0,1.02"), {"column": "south"}),
        (table(",electricity,wind_speed", "0.25,7", "1,14", suffix=""), {}),
        (
            [
                '# Renewables.ninja {"params": {"capacity": "800", "height": "80"}}',
                *table("time,electricity", 200, 800, suffix=""),
            ],
            {},
        ),
    ],
)
def test_profiles_come_out_as_capacity_factors(write, lines, options):
    profile = read_profile(write(lines), **options)
    assert (profile.start, profile.values.tolist()) == (utc(2024, 5, 18), [0.25, 1])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (table("time,wind", 200, 800), "line 3: 800 is above .* `rated`"),
        (table("time,wind MW", 0.2, 0.8), "no capacity factor.*`rated`"),
        (table("time,wind", 0.2, -999), "line 3: -999 is a negative output"),
        (table("time,north,south", "0,1", "0,1"), "'north', 'south'.*`column`"),
        (table("time,wind", 0, 1, suffix=""), "no time zone.*`timezone`"),
        (["t utc,wind", "01/02/2024 00:00,1", "01/02/2024 01:00,1"], "Write the dates like"),
        (table("time,wind", 0, 1) + table("", 1)[1:], "two values.*Remove one"),
    ],
)
def test_refusals_name_keys_of_the_plant_file_and_no_flags(write, lines, message):
    with pytest.raises(InputError, match=message) as refusal:
        read_profile(write(lines))
    assert " --" not in str(refusal.value)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("power_mw", 2),
        ("Bought [kW]", 2000),
        ("volume_mwh", 0.5),
        ("kWh", 500),
        ("Bought (K W)", 2000),
        ("bought", 2),
    ],
)
def test_a_position_comes_out_in_megawatts(write, header, cell):
    lines = [f"time,price EUR/MWh,{header}", *(f"2024-05-18T00:{m}Z,80,{cell}" for m in (15, 30))]
    assert read_power(write(lines)).values.tolist() == [2, 2]


def test_energy_is_divided_by_the_length_of_its_own_row(write):
    lines = [
        "from,to,MWh",
        "2024-05-18 00:00,2024-05-18 01:00,2",
        "2024-05-18 01:00,2024-05-18 01:15,-1",
    ]
    assert read_power(write(lines), timezone="UTC").values.tolist() == [2, 2, 2, 2, -4]


def hours_of(year):
    return Series(utc(year, 1, 1), HOUR, np.arange((utc(year + 1, 1, 1) - utc(year, 1, 1)) // HOUR))


def test_a_typical_year_goes_by_the_calendar():
    days = typical_year(hours_of(2019), utc(2024, 2, 28), HOUR, 72).values.reshape(3, 24)
    assert days[:, 0].tolist() == [58 * 24, 58 * 24, 59 * 24]
    assert typical_year(hours_of(2020), utc(2023, 3, 1), HOUR, 1).values.tolist() == [60 * 24]
    assert typical_year(hours_of(2020), utc(2024, 2, 29), HOUR, 1).values.tolist() == [59 * 24]


def test_a_typical_year_wraps_and_changes_step():
    year = hours_of(2019)
    assert typical_year(year, utc(2024, 12, 31, 23), HOUR / 2, 3).values.tolist() == [8759, 8759, 0]
    assert typical_year(year, utc(2025, 1, 1), 2 * HOUR, 2).values.tolist() == [0.5, 2.5]


def test_a_profile_keeps_its_own_values_and_invents_none():
    years = Series(utc(2018, 1, 1), 24 * HOUR, np.arange(730))
    assert typical_year(years, utc(2018, 1, 2), HOUR, 1).values.tolist() == [1]
    assert typical_year(years, utc(2030, 1, 2), HOUR, 1).values.tolist() == [366]
    january = Series(utc(2018, 1, 1), 24 * HOUR, np.ones(31))
    np.testing.assert_array_equal(
        typical_year(january, utc(2024, 1, 31, 23), HOUR, 2).values, [1, np.nan]
    )
