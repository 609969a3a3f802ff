"""Impossible requests whose cause and remedy can be worked out by hand."""

import time
from dataclasses import replace

import pytest

from h2twin import Infeasible, Status, schedule
from h2twin.errors import OutOfTime
from h2twin.milp.highs import Budget, Solution
from h2twin.scheduling import binding, shortfall
from h2twin.scheduling.chp import search
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from h2twin.scheduling.site import Site
from tests.scheduling.cases import plant, prices
from tests.scheduling.chp.campus import campus, prices_of

UNIT = {"curve": [[10, 0.5], [200, 10]]}
"""20 kg for each MWh."""
LEAST = "is the least change that meets the request."
ON_9_MW = {
    "electrolyzer": {"el": UNIT},
    "contract": {"pipe": {"kg_per_h": 190}},
    "grid": {"limit_mw": 9},
}
HIGH = {"high": {"carrier": "hydrogen"}}


def during(hours, value, default):
    return {"default": default, "when": [{"hours": hours, "value": value}]}


def refusal(steps=4, **tables):
    with pytest.raises(Infeasible) as caught:
        schedule(plant(**({"electrolyzer": {"el": UNIT}} | tables)), prices([50] * steps))
    return str(caught.value)


def compressor(kg_per_h, **more):
    flows = {"takes": {"hydrogen_kg_per_h": kg_per_h}, "gives": {"high_kg_per_h": kg_per_h}}
    return {"bus": HIGH, "converter": {"comp": flows | more}}


def test_the_grid_is_named_with_the_least_limit_that_does():
    assert refusal(**ON_9_MW) == (
        "No plan meets the request. Contract 'pipe' is 40 kg short at hour 4 (2025-01-06 04:00 "
        "UTC); it first falls short, by 10 kg, at hour 1 (2025-01-06 01:00 UTC). The grid's 9 MW "
        f"binds: raising grid.limit_mw to 9.5 MW {LEAST}"
    )


@pytest.mark.parametrize(
    ("tables", "sentence"),
    [
        (
            compressor(30) | {"contract": {"pipe": {"bus": "high", "kg_per_h": 45}}},
            f"The 30 kg/h of converter 'comp' binds: scaling converter.comp to 45 kg/h {LEAST}",
        ),
        (
            compressor(100, min_load=0.5) | {"contract": {"pipe": {"bus": "high", "kg_per_h": 20}}},
            "The minimum load of converter 'comp' (0.5) binds: lowering converter.comp.min_load "
            f"to 0.2 {LEAST}",
        ),
        (
            {"contract": {"pipe": {"kg_per_h": 4}}},
            "The minimum load of electrolyzer 'el' (5 %) binds: extending electrolyzer.el.curve "
            f"down to 2 % {LEAST}",
        ),
        (
            {
                "electrolyzer": {"el": UNIT | {"available": during("1-3", 0, 1)}},
                "contract": {"pipe": {"kg_per_h": 50}},
            },
            "The availability of electrolyzer 'el' (0 from 2025-01-06 01:00 UTC) binds: raising "
            f"electrolyzer.el.available to at least 0.25 in every step {LEAST}",
        ),
        (
            {
                "electrolyzer": {"el": UNIT | {"available": during("1-3", 0, 1)}},
                "storage": {"tank": {"capacity_kg": 70, "initial_kg": 0}},
                "contract": {"pipe": {"kg_per_h": 50}},
            },
            f"storage 'tank' also binds: raising storage.tank.capacity_kg to 100 kg {LEAST}",
        ),
        (
            {
                "electrolyzer": {"el": UNIT | {"available": during("0-2", 0, 1)}},
                "storage": {"tank": {"capacity_kg": 500, "initial_kg": 130, "min_kg": 80}},
                "contract": {"pipe": {"kg_per_h": 50}},
            },
            f"'tank' (80 kg) also binds: lowering storage.tank.min_kg to 30 kg {LEAST}",
        ),
        (
            {
                "bus": {"warm": {"carrier": "heat"}},
                "electrolyzer": {"el": UNIT | {"heat": {"bus": "warm", "share": 0.2}}},
                "contract": {"pipe": {"kg_per_h": 100}},
                "sale": {"town": {"bus": "warm", "price_per_mwh": 1, "max_mw": 0.4}},
            },
            f"The 0.4 MW of sale 'town' binds: raising sale.town.max_mw to 1 MW {LEAST} The "
            "balance of the bus 'warm' also binds: setting bus.warm.spill to true meets the",
        ),
        (
            {"contract": {"pipe": {"kg_per_h": 250}}, "grid": {"limit_mw": 10}},
            "The 10 MW of electrolyzer 'el' and the grid's 10 MW bind together: scaling "
            "electrolyzer.el to 12.5 MW and raising grid.limit_mw to 12.5 MW meets the request.",
        ),
        (
            ON_9_MW | {"grid": {"limit_mw": during("2-3", 4, 12)}},
            "The grid's 4 to 12 MW binds: raising grid.limit_mw to at least 9.5 MW in every step",
        ),
    ],
)
def test_each_sort_of_limit_is_found(tables, sentence):
    assert sentence in refusal(**tables)


def test_narrow_hours_of_a_daily_contract():
    trailers = {"kg_per_day": 1000, "max_kg_per_h": during("6-10", 150, 0)}
    told = refusal(24, contract={"trailers": trailers})
    assert "'trailers' is 400 kg short" in told
    assert f"max_kg_per_h to at least 20 kg/h in every step {LEAST}" in told


def test_a_limit_that_only_lessens_the_shortfall_is_called_so():
    contracts = ON_9_MW["contract"] | {"cut off": {"bus": "high", "kg_per_h": 1}}
    told = refusal(**ON_9_MW | {"bus": HIGH, "contract": contracts})
    assert "The grid's 9 MW binds, but lifting it can only lessen the shortfall." in told
    assert "No sizes or limits were found" in told


def test_a_minimum_up_time_is_blamed_only_where_it_is_the_cause():
    running = {"min_up_h": 3, "initial": {"production_kg_per_h": 10, "on_h": 1}}
    full = {"t": {"capacity_kg": 10, "initial_kg": 10}}
    told = refusal(electrolyzer={"el": UNIT | running}, storage=full)
    assert f"lowering electrolyzer.el.min_up_h to 1 h {LEAST}" in told
    shrinking = {"t": {"capacity_kg": during("2-4", 60, 100), "initial_kg": 100}}
    told = refusal(electrolyzer={"el": UNIT | {"min_up_h": 3}}, storage=shrinking)
    assert "From 2025-01-06 02:00 UTC, the site gives 40 kg/h more than the tanks" in told
    assert "up time" not in told


def test_best_effort_names_the_limit_for_one_plan_and_not_for_every_window():
    plan = schedule(plant(**ON_9_MW), prices([50] * 4), best_effort=True)
    assert plan.notes[1].startswith("The grid's 9 MW binds")
    assert solve(plan.problem, best_effort=True).notes == plan.notes[:1]


@pytest.fixture
def cut_short(monkeypatch):
    """Each search for the least shortfall ends with the plan in which no unit runs."""
    usual = Site.solve

    def solve_badly(site, program, budget, gap, progress, start=None):
        if not site.is_elastic:
            return usual(site, program, budget, gap, progress, start)
        high = program.high.copy()
        high[site.switches[0].columns] = 0
        return replace(usual(site, replace(program, high=high), budget, gap, progress), bound=0.0)

    monkeypatch.setattr(Site, "solve", solve_badly)


@pytest.mark.usefixtures("cut_short")
def test_a_search_that_is_cut_short_states_bounds_and_no_amounts():
    told = refusal(**ON_9_MW)
    assert "are at least 40 kg and at most 760 kg short. Time ran out" in told
    assert "'pipe' is" not in told
    plan = solve(Problem.of(plant(**ON_9_MW), prices([50] * 4)), best_effort=True)
    assert (plan.status, plan.figures.delivered_kg) == (Status.BEST_EFFORT, 0)
    assert "760 kg short" in plan.notes[0]
    assert plan.notes[1].startswith("Another plan may miss less. Time ran out")


def test_without_time_nothing_is_claimed():
    problem, over = Problem.of(plant(**ON_9_MW), prices([50] * 48)), Budget(time.monotonic())
    found = shortfall.Shortfall(Site(problem, elastic=True), None, is_proven=False)
    assert list(shortfall.explained(found, Budget())) == [
        "Contracts and final levels together are at least 480 kg short.",
        shortfall.UNPROVEN,
    ]
    assert binding.binding_limits(problem, over) == [
        "Time ran out before a change that meets the request was found."
    ]


def test_a_value_is_not_called_the_least_unless_that_is_proven():
    def undecided_below_9_55(problem, budget):
        return shortfall.has_plan(problem, budget) if problem.grid.limit_mw > 9.55 else None

    problem = Problem.of(plant(**ON_9_MW), prices([50] * 4))
    [told] = binding.binding_limits(problem, Budget(), verify=undecided_below_9_55)
    assert told.endswith(
        "9.56 MW meets the request; the least that does lies between 9.5 MW and that."
    )


def test_a_combined_plant_states_no_amounts_that_are_not_proven(monkeypatch):
    problem = Problem.of(campus("islanded", loads={"power_mw": {"value": 90.0}}), prices_of([30]))
    usual = search.solve
    monkeypatch.setattr(search, "solve", lambda *a, **k: replace(usual(*a, **k), bound=0.0))
    with pytest.raises(Infeasible, match=r"^No plan meets the request\. Time ran out"):
        solve(problem)
    assert solve(problem, best_effort=True).notes[-1].startswith("Another plan may miss less.")
    monkeypatch.setattr(search, "solve", lambda *a, **k: Solution(None))
    with pytest.raises(OutOfTime, match="Time ran out"):
        solve(problem)
