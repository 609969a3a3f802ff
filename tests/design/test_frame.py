import json
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from h2twin import Cancelled, InputError, Prices
from h2twin.clustering.clusters import Clusters
from h2twin.clustering.days import Days
from h2twin.design.calendar import Calendar
from h2twin.design.designer import design
from h2twin.design.reader import load_study, study_from
from h2twin.design.refinement import Valuation, best, refine
from h2twin.design.study import Job
from h2twin.milp.highs import Budget, solve
from h2twin.milp.model import Model
from h2twin.schema.economics import Economics

EXAMPLE = Path(__file__).parents[2] / "examples/depot-sizing.toml"


def flat_days(levels):
    start, values = datetime(2025, 1, 1, tzinfo=UTC), np.repeat(levels, 24)
    return Days.of({"price": Prices(start, timedelta(hours=1), values)})


def test_npv_is_the_sum_of_the_discounted_cash_flows():
    money = Economics(discount_rate=0.08, lifetime_years=12, tax_rate=0.3, depreciation_years=5)
    flows = [150 - 0.3 * (150 - 1000 / 5 * (year <= 5)) for year in range(1, 13)]
    expected = -1000 + sum(flow / 1.08**year for year, flow in enumerate(flows, 1))
    assert money.npv(1000, 150) == pytest.approx(expected)
    assert money.npv(1000, money.annual_cost(1000, 40) - 40) == pytest.approx(0, abs=1e-9)
    assert Economics(discount_rate=0.0725, lifetime_years=30).annuity == pytest.approx(
        12.10, abs=0.01
    )
    assert Economics(discount_rate=0, lifetime_years=10).capital_charge == 0.1


def levels(prices, *, clustered, capacity, initial):
    """Of a tank that feeds 1 kg/h and is filled at up to 2."""
    days = flat_days(prices)
    calendar = Calendar(days, Clusters.of(days, np.array(prices)) if clustered else None)
    model = Model(len(calendar))
    made = model.variable(0, 2)
    level = calendar.store(model, made - 1.0, capacity, initial=initial)
    cost = made * calendar.values["price"] * calendar.per_year * days.years
    found = solve(model.minimising([cost]), Budget())
    gains = (made.value(found.values) - 1)[calendar.real]
    return level.value(found.values), gains, found.objective


@pytest.mark.parametrize("clustered", [True, False])
def test_the_year_begins_at_the_initial_level_of_a_cyclic_tank(clustered):
    """As reported in flixopt 735: a 50 kg tank with 25 kg in it."""
    level, gains, _ = levels([90, 90, 10, 10], clustered=clustered, capacity=50, initial=25)
    assert level == pytest.approx(25 + np.cumsum(gains))
    assert (level.min(), level[-1]) == pytest.approx((0, 25), abs=1e-7)


@pytest.mark.parametrize("clustered", [True, False])
@pytest.mark.parametrize(("order", "moved_kg"), [([10, 90, 10, 90], 48), ([10, 10, 90, 90], 24)])
def test_storage_follows_the_real_order_of_days(clustered, order, moved_kg):
    level, _, cost = levels(order, clustered=clustered, capacity=24, initial=None)
    assert cost == pytest.approx(48 * 10 + 48 * 90 - moved_kg * 80)
    assert -1e-7 <= level.min() <= level.max() <= 24 + 1e-7


def test_refinement_adds_the_day_that_carries_the_error():
    # Only a price of 50 earns anything, and that day is in no way extreme.
    days = flat_days(np.arange(10.0, 90.0))

    def valued(calendar):
        by_day = -100.0 * calendar.by_day(1.0 * (calendar.values["price"] == 50))
        return Valuation(by_day.sum(), by_day)

    actual = valued(Calendar(days))
    rounds = refine(days, lambda c: (None, valued(c)), lambda _: actual, Job(days=9), spread=0.0)
    assert abs(rounds[0].error) > 0.9
    assert best(rounds).error == 0
    assert all(len(each.calendar.clusters) <= 9 for each in rounds)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('kind = "depot"', 'kind = "depo"', "Did you mean 'depot'"),
        ('kind = "depot"', "", "kind is required"),
        ("tax_rate = 0.25", "tax_rate = 25", r"economics\.tax_rate: must be less than 1"),
        ("cost_per_kg", "cost_per_kilo", "Did you mean cost_per_kg"),
        ("most_kg = 20_000", "most_kg = 5\nleast_kg = 9", "least_kg .9. is above most_kg"),
        ("synthetic_wind = true", "", "either profile or synthetic_wind"),
        ("[storage.tank]", "[storage.el1]", "same name"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(EXAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_study(tmp_path / "study.toml")


def test_a_study_travels_as_json_and_its_paths_are_beside_its_file(tmp_path):
    text = EXAMPLE.read_text().replace("synthetic_wind = true", 'profile = "wind.csv"')
    (tmp_path / "study.toml").write_text(text)
    study = load_study(tmp_path / "study.toml")
    assert study.renewable["wind"].profile == str(tmp_path / "wind.csv")
    assert study_from(json.loads(json.dumps(study.content()))).content() == study.content()


def test_a_cancelled_study_stops():
    cancel = threading.Event()
    with pytest.raises(Cancelled):
        design(load_study(EXAMPLE), progress=lambda *_: cancel.set(), cancel=cancel)
