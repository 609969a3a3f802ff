from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from h2twin import InputError, Prices
from h2twin.clustering.clusters import Clusters
from h2twin.clustering.count import by_count
from h2twin.clustering.days import Days
from h2twin.clustering.tolerance import Tolerances, by_tolerance, sweep
from h2twin.series.scenarios import read_scenario
from h2twin.series.synthetic import synthetic_prices, synthetic_wind

WIDE = {"mean_relative": 2, "largest_per_mwh": 1e6, "largest_ramp": 4, "mean_ramp": 4}


def days_of(*profiles):
    values = np.concatenate([np.broadcast_to(profile, 24) for profile in profiles])
    return Days.of({"price": Prices(datetime(2025, 1, 1, tzinfo=UTC), timedelta(hours=1), values)})


def with_hour(level, other):
    return np.where(np.arange(24) == 12, other, level)


@pytest.mark.parametrize(
    ("name", "difference"),
    # 100 all day against 100 with one hour of 80: a fifth down, and a fifth up again.
    [
        ("mean_relative", 0.2 / 24),
        ("largest_per_mwh", 20),
        ("largest_ramp", 0.2),
        ("mean_ramp", 0.4 / 23),
    ],
)
def test_each_tolerance_alone_parts_two_days(name, difference):
    days = days_of(100, with_hour(100, 80))
    assert len(by_tolerance(days, Tolerances(**WIDE | {name: difference * 1.01}))) == 1
    assert len(by_tolerance(days, Tolerances(**WIDE | {name: difference * 0.99}))) == 2


def test_a_day_joins_the_first_day_that_is_like_it_and_a_cluster_is_its_mean():
    clusters = by_tolerance(days_of(100, 115, 130, 0, -50, 0, -52), Tolerances(0.2, 20, 0.4, 0.1))
    assert clusters.assignment.tolist() == [0, 0, 1, 2, 3, 2, 3]
    assert clusters.weights.tolist() == [2, 1, 2, 2]
    assert clusters.profiles["price"][:, 0].tolist() == [107.5, 130, 0, -51]
    assert clusters.errors["price"]["largest"] == 7.5
    assert clusters.errors["price"]["mae"] == pytest.approx((15 + 2) / 7)


def test_a_floor_makes_cents_alike_and_zero_tolerances_end():
    days = days_of(0.02, 0.09)
    assert len(by_tolerance(days, Tolerances(0.2, 20, 0.4, 0.1))) == 2
    assert len(by_tolerance(days, Tolerances(0.2, 20, 0.4, 0.1, floor_per_mwh=1))) == 1
    assert len(by_tolerance(days, Tolerances(0, 0, 0, 0))) == 2


def test_a_sweep_varies_one_tolerance_and_holds_the_rest():
    points = sweep(days_of(100, 110, 140), Tolerances(**WIDE), {"largest_per_mwh": [5, 15, 50]})
    assert [point.n_clusters for point in points] == [3, 2, 1]


@pytest.mark.parametrize("file", ["fleccs_all_14_scenarios.csv", "fleccs_princeton_2030.csv"])
@pytest.mark.parametrize(
    ("zone", "mean_ramp", "published"),
    [("Base", 0.1, 235), ("HighWind", 0.1, 324), ("HighSolar", 0.15, 254), ("Winter", 0.15, 274)],
)
def test_princeton_counts_are_those_of_table_6(reference, file, zone, mean_ramp, published):
    days = Days.of({"price": read_scenario(reference / "data/lmp" / file, zone=zone)})
    count = len(by_tolerance(days, Tolerances(0.2, 20, 0.4, mean_ramp)))
    assert count == pytest.approx(published, rel=0.025)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(("first", "hours"), [("2026-03-28", 23), ("2026-10-24", 25)])
def test_a_clock_change_shifts_no_hour(first, hours, minutes):
    grid = synthetic_prices(first, 3, step_minutes=minutes, timezone="Europe/Berlin")
    times = (grid.start + n * grid.step for n in range(len(grid)))
    clock = [(t := time.astimezone(ZoneInfo(grid.timezone))).hour + t.minute / 60 for time in times]
    days = Days.of({"price": Prices(grid.start, grid.step, clock, grid.timezone)})
    assert (np.bincount(days.day) * days.step_h).tolist() == [24, hours, 24]
    assert days.profiles["price"] == pytest.approx(np.tile(np.arange(0, 24, minutes / 60), (3, 1)))
    assert by_count(days, 1).rebuilt("price") == pytest.approx(clock)


def test_days_with_gaps_are_left_out_by_name():
    days = days_of(1, with_hour(2, np.nan), 3)
    assert days.dates == (date(2025, 1, 1), date(2025, 1, 3))
    assert "2025-01-02" in days.notes[0]
    with pytest.raises(InputError, match="no whole day"):
        days_of(with_hour(2, np.nan))


def test_a_fixed_count_keeps_the_extremes_and_the_means_of_every_series():
    series = {"price": synthetic_prices("2025-01-01", 60), "wind": synthetic_wind("2025-01-01", 60)}
    days = Days.of(series)
    clusters = by_count(days, 12)
    assert (len(clusters), clusters.weights.sum()) == (12, 60)
    price, wind = clusters.profiles["price"], clusters.profiles["wind"]
    assert (price.min(), price.max()) == (
        series["price"].values.min(),
        series["price"].values.max(),
    )
    assert wind.mean(axis=1).min() == series["wind"].values.reshape(60, 24).mean(axis=1).min()
    for name, each in series.items():
        assert clusters.rebuilt(name).mean() == pytest.approx(each.values.mean())
    assert by_count(days, 12).assignment.tolist() == clusters.assignment.tolist()
    assert len(by_count(days, 500)) == 60


def test_full_spread_keeps_a_peak_that_the_mean_flattens():
    days = days_of(np.roll(with_hour(0, 100), 1), with_hour(0, 100))
    assert Clusters.of(days, np.zeros(2, int)).profiles["price"].max() == 50
    wide = Clusters.of(days, np.zeros(2, int), spread=1).profiles["price"]
    assert (wide.max(), wide.sum()) == (100, 100)
