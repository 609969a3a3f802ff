import itertools
import math
import threading
from dataclasses import replace

import numpy as np
import pytest

from h2twin.design.designer import design
from h2twin.design.network.front import pareto
from h2twin.design.network.plan import verify
from h2twin.design.network.problem import Problem
from h2twin.design.network.regions import regions_in
from h2twin.design.reader import study_from
from h2twin.design.study import Job
from h2twin.errors import Cancelled, H2TwinError, Infeasible
from tests.design.network.cases import REGIONS, TRAILER, content, inputs, records, solved

# Region, investment and upkeep of 10 t/day, exponent, and the cost and emissions of a tonne.
SITES = [
    (0, 12e6, 2000, 0.6, 4 * 250 + 2 * 50, 4 * (0.5 + 2.75) + 2 * 0.01),
    (0, 7e6, 1500, 0.8, 55 * 50, 55 * 0.01),
    (1, 7e6, 1500, 0.8, 55 * 50, 55 * 0.01),
]
START = [1, 1.1**-5]
DAILY = [365 * sum(1.1**-year for year in range(first, first + 5)) for first in (1, 6)]


def site_figures(site, made):
    """Cost and emissions of building now or later, and of keeping or closing."""
    _, invested, upkeep, exponent, cost, ghg = site
    options = []
    for sizes in itertools.product({made[0], max(made)}, {made[1], max(made)}):
        money, tonnes, before = 0.0, 1825 * ghg * sum(made), 0.0
        for period, capacity in enumerate(size / 0.8 for size in sizes):
            built = invested * (max(capacity - before, 0) / 10) ** exponent
            money += START[period] * (built + 20_000 * max(before - capacity, 0))
            money += DAILY[period] * (upkeep * (capacity / 10) ** exponent + cost * made[period])
            tonnes, before = tonnes + 0.0004 * built, capacity
        options.append((money, tonnes))
    return options


def every_plan(demand):
    """NPV and emissions of each way to share the demand among the sites in whole tonnes."""
    cells = [(period, region) for period in (0, 1) for region in (0, 1)]
    ways = [
        [way for way in itertools.product(range(4), repeat=3) if sum(way) == demand[r][p]]
        for p, r in cells
    ]
    for choice in itertools.product(*ways):
        npv, ghg, trailers, made = 0.0, 0.0, [0, 0], [[0, 0] for _ in SITES]
        for (period, region), way in zip(cells, choice, strict=True):
            npv += DAILY[period] * 7000 * sum(way)
            for origin, tonnes in [(0, way[0] + way[1]), (1, way[2])]:
                if km := 2 * REGIONS["distance_km"][origin][region]:
                    hours, trips = km / 50 + 2, tonnes / 0.8
                    npv -= DAILY[period] * trips * (25 * hours + 0.3 * km)
                    ghg += 1825 * trips * 0.3 * km * 0.003
                    trailers[period] += math.ceil(trips * hours / 24)
            for site, tonnes in enumerate(way):
                made[site][period] += tonnes
        npv -= 30_000 * (trailers[0] + START[1] * max(trailers[1] - trailers[0], 0))
        options = (site_figures(*each) for each in zip(SITES, made, strict=True))
        for sites in itertools.product(*options):
            yield npv - sum(money for money, _ in sites), ghg + sum(tonnes for _, tonnes in sites)


@pytest.fixture(scope="module")
def front():
    return solved(front__points=6)


@pytest.mark.parametrize("demand", [[[2, 3], [1, 2]], [[3, 1], [2, 0]], [[0, 0], [1, 1]]])
def test_the_best_npv_is_that_of_enumeration(demand):
    (point,) = solved({"demand_t_per_day": demand}).figures["pareto"]
    npv, ghg_t = max(every_plan(demand))
    assert (point["npv"], point["ghg_t"]) == pytest.approx((npv, ghg_t), rel=1e-6)


def test_no_enumerated_plan_beats_a_point_or_its_bound(front):
    plans = np.array(list(every_plan(REGIONS["demand_t_per_day"])))
    points = front.figures["pareto"]
    for point in points:
        as_clean = plans[plans[:, 1] <= point["ghg_t"], 0].max()
        assert as_clean <= point["npv"] + 1
        assert point["npv"] <= point["npv_bound"]
        assert point["gap"] < 0.005
    assert front.figures["least_ghg_bound_t"] <= plans[:, 1].min() + 1e-3
    margin_t = 0.001 / 2 * (points[0]["ghg_t"] - plans[:, 1].min())  # half the gap of the range
    assert plans[:, 1].min() - 1e-3 <= points[-1]["ghg_t"] <= plans[:, 1].min() + margin_t + 1


def test_no_point_is_dominated(front):
    points = front.figures["pareto"]
    assert len(points) == 6
    for first, second in itertools.pairwise(points):
        assert first["npv"] > second["npv"]
        assert first["ghg_t"] > second["ghg_t"]
    assert front.figures["objective"] == points[0]["npv"]


def test_a_search_cut_short_still_gives_a_true_bound(front):
    rough = solved(front__points=6, front__most_nodes=1)
    assert "proven only to" in rough.notes[-1]
    for point in rough.figures["pareto"]:
        rivals = [p["npv"] for p in front.figures["pareto"] if p["ghg_t"] <= point["ghg_t"] + 1e-3]
        assert max(rivals, default=-math.inf) <= point["npv_bound"] + 1


def problem_of(regions=None, **changes):
    return Problem(study_from(content(**changes)), regions_in(inputs(**regions or {})))


def test_the_front_does_not_depend_on_the_number_of_workers():
    problem = problem_of(front__points=4, front__gap=0.01)
    one, three = ([p.candidate.cost for p in pareto(problem, Job(), n).points] for n in (1, 3))
    assert one == three


def test_a_falling_demand_closes_capacity():
    plants = records(solved({"demand_t_per_day": [[3, 1], [2, 0]]}), "plants")
    assert [row["closure_t_per_day"] for row in plants] == pytest.approx([0, 4 / 0.8])


def test_an_existing_plant_is_used_before_any_is_built():
    result = solved(technology__reforming__existing_t_per_day={"north": 7.0})
    assert result.figures["pareto"][0]["present_costs"]["plants"] == 0
    assert [row["output_t_per_day"] for row in records(result, "plants")] == pytest.approx([3, 5])


def test_oxygen_at_a_high_price_makes_electrolysis_pay_within_its_market():
    oxygen = {"sold": True, "price_per_t": 400, "electricity_mwh_per_t": 0.1}
    (point,) = solved(oxygen=oxygen).figures["pareto"]
    assert point["shares"]["electrolysis"] == pytest.approx(1)
    assert point["present_income"]["oxygen"] == pytest.approx(400 * 8 * np.dot(DAILY, [3, 5]))
    rows = records(solved(oxygen=oxygen | {"market_t_per_day": 12}), "resources")
    assert max(row["per_day"] for row in rows if row["use"] == "sold") == pytest.approx(12)


def test_tax_takes_its_share_of_the_margin_and_depreciation_gives_some_back():
    before, after = (solved(economics__tax_rate=r).figures["pareto"][0] for r in (0.0, 0.2))
    invested = before["present_costs"]["plants"] + before["present_costs"]["vehicles"]
    shield = sum(0.2 * invested / 10 * 1.1**-year for year in range(1, 11))
    assert after["npv"] == pytest.approx(0.8 * (before["npv"] + invested) - invested + shield)


def test_scarce_feedstock_is_hauled_in_whole_trucks_and_then_imported():
    gas = {"price_per_t": 100, "import_price_per_t": 300, "vehicle": TRAILER | {"payload_t": 5}}
    regions = {"demand_t_per_day": [[0, 0], [6, 6]], "supply_per_day": {"gas": [10, 0]}}
    result = solved(regions, feedstock={"gas": gas})
    hauled = [row for row in records(result, "flows") if row["material"] == "gas"]
    assert [(row["origin"], row["vehicles"]) for row in hauled] == [("North", 2)] * 2  # 2 × 14 h
    imported = [row["per_day"] for row in records(result, "resources") if row["use"] == "imported"]
    assert imported == pytest.approx([6 * 4 - 10] * 2)


def test_captured_biogenic_carbon_counts_below_zero():
    result = solved(feedstock__gas__biogenic=True, technology__reforming__capture_share=0.5)
    production = result.figures["pareto"][0]["emissions_t"]["production"]
    assert production == pytest.approx(-0.5 * 4 * 2.75 * (3 + 5) * 1825)


def test_a_shortage_is_refused_with_its_period_and_size():
    supply = {"gas": [8, 0], "wind": [4 + 55, 55]}  # for 2 t by reforming and 2 t by electrolysis
    with pytest.raises(Infeasible, match="In 2035, 1 t a day"):
        solved({"supply_per_day": supply})


def test_a_network_without_a_trade_off_has_one_point():
    apart = {"supply_per_day": {"gas": [0, 0]}, "distance_km": [[0, None], [None, 0]]}
    free = {"technology__electrolysis__construction_ghg_kg_per_cost": 0}
    result = solved(apart, front__points=5, **free)
    assert len(result.figures["pareto"]) == 1
    assert "1 of the 5 points" in result.notes[0]


def test_a_study_can_be_cancelled_midway():
    cancel = threading.Event()
    with pytest.raises(Cancelled):
        design(
            study_from(content(front__points=20)),
            inputs(),
            cancel=cancel,
            progress=lambda part, _: part > 0.05 and cancel.set(),
        )


@pytest.mark.parametrize(
    ("spoil", "rule"),
    [
        (lambda plan: {"expansion": 0.9 * plan.expansion}, "balance of capacity"),
        (lambda plan: {"made": 1.01 * plan.made}, "limit of capacity"),
        (lambda plan: {"hauled": {"hydrogen": plan.hauled["hydrogen"][..., ::-1]}}, "demand"),
        (lambda plan: {"oxygen_sold": plan.oxygen_sold + 1}, "balance of oxygen"),
        (lambda plan: {"bought": plan.bought | {"gas": plan.bought["gas"] + 1}}, "balance of gas"),
        (lambda plan: {"bought": plan.bought | {"wind": 0 * plan.bought["wind"]}}, "electricity"),
        (lambda plan: {"vehicles": {"hydrogen": 0.99 * plan.vehicles["hydrogen"]}}, "vehicles"),
    ],
)
def test_a_plan_that_breaks_a_balance_is_refused(spoil, rule):
    problem = problem_of()
    plan = pareto(problem, Job()).points[0].candidate.plan
    with pytest.raises(H2TwinError, match=rule):
        verify(problem, replace(plan, **spoil(plan)))
