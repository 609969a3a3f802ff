import threading
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from h2twin import Cancelled, Infeasible, InputError, load_plant, schedule
from h2twin.design.depot.year import Year
from h2twin.design.designer import design, gather
from h2twin.design.reader import study_from
from h2twin.milp.highs import Budget, relaxed, solve
from h2twin.report.design import design_files
from h2twin.scheduling import scheduler
from h2twin.scheduling.site import Site
from h2twin.series.synthetic import synthetic_prices

EXAMPLE = tomllib.loads((Path(__file__).parents[3] / "examples/depot-sizing.toml").read_text())
LINEAR = {"cost_per_mw": 1e6, "most_mw": 10, "curve": [[0.0, 0.0], [20.0, 1.0]]}
PLAIN = {
    "kind": "depot",
    "name": "plain",
    "economics": {"discount_rate": 0, "lifetime_years": 10},
    "electrolyzer": {"el": LINEAR},
    "storage": {"tank": {"cost_per_kg": 100, "most_kg": 5000, "initial_share": 0}},
    "contract": {"pipe": {"kg_per_h": 20}},
    "grid": {"cost_per_mw": 0, "least_mw": 10, "most_mw": 10},
}


def cheap_mornings(days, night=100.0):
    prices = synthetic_prices("2025-01-01", days)
    return replace(prices, values=np.tile(np.repeat([10.0, night], 12), days))


@pytest.mark.parametrize("days", [2, None])
def test_a_case_that_can_be_worked_by_hand(days):
    # A second MW and 240 kg cost 124,000 a year, and move 4,380 MWh from 100 to 10.
    figures = design(study_from(PLAIN), cheap_mornings(5), days=days).figures
    assert figures["capacities"] == pytest.approx({"el.mw": 2, "tank.kg": 240, "grid.mw": 10}, 0.01)
    lcoh = (200_000 + 2_400 + 87_600) / (20 * 8760)
    assert figures["bound"] <= lcoh * (1 + 1e-9) <= figures["full_year_objective"] * (1 + 2e-9)
    assert (figures["objective"], figures["full_year_objective"]) == pytest.approx([lcoh] * 2, 2e-3)


@pytest.fixture(scope="module")
def example():
    prices = synthetic_prices("2025-03-24", 10)  # with a clock change
    return design(study_from(EXAMPLE), prices, days=7), prices


def test_the_written_plant_file_earns_what_is_reported(example, tmp_path):
    result, prices = example
    for name, text in design_files(result).items():
        (tmp_path / name).write_text(text)
    plan, figures = schedule(load_plant(tmp_path / "plant.toml"), prices, gap=0.002), result.figures
    assert plan.cost == pytest.approx(
        figures["schedule_cost"], abs=0.005 * 10 / 365 * figures["annual_cost"]
    )
    assert figures["delivered_kg_per_year"] == pytest.approx(36.5 * (25 * 239 + 5000))
    assert figures["representative_days"] == 7
    assert figures["error"] < 0.01
    assert result.synthetic_prices


def test_the_report_draws(example, tmp_path, page):
    (tmp_path / "report.html").write_text(design_files(example[0])["report.html"])
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_function("document.querySelectorAll('.js-plotly-plot').length == 2")
    assert "synthetic" in page.inner_text("main")


@pytest.mark.parametrize("seed", range(4))
def test_the_sized_program_relaxes_the_schedulers_and_is_nearly_as_tight(seed):
    random = np.random.default_rng(seed)
    rules = {"standby_mw": 0.05, "min_up_h": 3, "min_down_h": 2, "max_ramp_up_kg_per_h_per_h": 40}
    unit = EXAMPLE["electrolyzer"]["el1"] | (rules if seed % 2 else {})
    study = study_from(EXAMPLE | {"electrolyzer": {"el1": unit}})
    prices = synthetic_prices("2025-05-01", 2, seed=seed)
    year = Year.of(study, gather(study, replace(prices, values=prices.values - 15)))
    sizes = random.uniform([4, 300, 0, 0, 0, 6], [8, 1500, 3, 1, 8, 9])
    problem = year.problem(dict(zip(study.offers, sizes.tolist(), strict=True)))

    ours = year.site(commitment=True).cheapest(Budget(), sizes).objective
    ours = (ours - study.rents @ sizes) * year.days.years - 7.0 * 2 * 1100
    theirs = solve(relaxed(Site(problem).program()), Budget()).objective
    assert theirs - 25 <= ours <= scheduler.solve(problem, gap=0.002).cost + 1e-4
    assert ours <= theirs + 1e-4


def test_flat_prices_still_buy_the_tank_that_the_first_start_needs():
    unit = LINEAR | {"curve": [[4.0, 0.2], [20.0, 1.0]], "hot_start": {"delay_s": 900}}
    tank = {"cost_per_kg": 1000, "most_kg": 100}
    study = study_from(PLAIN | {"electrolyzer": {"el": unit}, "storage": {"tank": tank}})
    figures = design(study, cheap_mornings(3, night=10.0)).figures
    assert figures["capacities"]["tank.kg"] > 5
    assert figures["max_violation"] < 1e-6


def test_contracts_that_no_size_meets_are_refused():
    study = study_from(PLAIN | {"electrolyzer": {"el": LINEAR | {"most_mw": 0.5}}})
    with pytest.raises(Infeasible, match="720 kg short"):
        design(study, cheap_mornings(3))


def test_nothing_is_built_where_nothing_pays():
    market = {"objective": "npv", "contract": {}, "sale": {"spot": {"price_per_kg": 0.6}}}
    result = design(study_from(PLAIN | market), cheap_mornings(4), days=2)
    assert result.figures["capacities"]["el.mw"] == 0
    assert result.figures["full_year_objective"] == 0
    assert "report.html" in design_files(result)


def test_a_derived_curve_is_checked_against_its_stack():
    stack = {"model": "pem-megawatt", "curve_tolerance": 0.01}
    unit = {"cost_per_mw": 1e6, "most_mw": 10, "stack": stack}
    result = design(
        study_from(PLAIN | {"electrolyzer": {"el": unit}}), synthetic_prices("2025-01-01", 3)
    )
    error = result.figures["curve_errors"]["el"]
    assert 0 < abs(error["energy"]) <= error["largest"] <= 0.0101


def test_a_gap_in_the_prices_is_refused():
    prices = cheap_mornings(3)
    holed = replace(prices, values=np.where(np.arange(72) == 30, np.nan, prices.values))
    with pytest.raises(InputError, match="between 2025-01-01 and 2025-01-03"):
        design(study_from(PLAIN), holed)


def test_cancelling_leaves_no_solver_running():
    cancel, before = threading.Event(), set(threading.enumerate())
    with pytest.raises(Cancelled):
        design(
            study_from(PLAIN),
            cheap_mornings(20),
            progress=lambda _, doing: "Bounding" in doing and cancel.set(),
            cancel=cancel,
        )
    for thread in set(threading.enumerate()) - before:
        thread.join(5)
        assert not thread.is_alive()
