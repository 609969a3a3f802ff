"""A site with a cycle, over four hours, whose only plan can be worked out by hand.

The electrolyzer makes 40 kg/h at 2 MW in the two cheap hours and is out afterwards. The pipeline
takes 10 kg/h throughout. So the compressor takes 60 kg and 0.6 MWh, and gives 54 kg, of which 20
come back through the let-down. A quarter of the electrolyzer's 4 MWh is heat: 0.4 MWh is sold.
"""

from datetime import datetime
from itertools import combinations
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest

from h2twin import schedule
from h2twin.backtest.study import run_backtest
from h2twin.report.backtest import backtest_report
from h2twin.report.balance import balance_tables, balances, drawn_together
from h2twin.report.flow_diagram import flow_diagram
from h2twin.report.limits import site_limits
from h2twin.report.operation import operation_report
from h2twin.report.site_panels import site_panels
from tests.scheduling.cases import plant, prices

OUTAGE = {"default": 1, "when": [{"from": datetime(2025, 1, 6, 2), "value": 0}]}
HEAT = {"bus": "warm", "share": 0.25}
SITE = {
    "bus": {"high": {"carrier": "hydrogen"}, "warm": {"carrier": "heat", "spill": True}},
    "electrolyzer": {"el": {"curve": [[39, 1.95], [40, 2]], "heat": HEAT, "available": OUTAGE}},
    "converter": {
        "compressor": {
            "takes": {"hydrogen_kg_per_h": 30, "power_mw": 0.3},
            "gives": {"high_kg_per_h": 27},
        },
        "letdown": {"takes": {"high_kg_per_h": 10}, "gives": {"hydrogen_kg_per_h": 10}},
    },
    "storage": {
        "tank": {
            "bus": "high",
            "capacity_kg": 100,
            "initial_kg": 5,
            "final_kg": 39,
            "min_kg": {"default": 0, "when": [{"hours": "2-3", "value": 45}]},
        }
    },
    "contract": {"pipeline": {"kg_per_h": 10}, "offices": {"mw": 0.5}},
    "sale": {"town": {"bus": "warm", "price_per_mwh": 30, "max_mw": 0.2}},
}


@pytest.fixture(scope="module")
def plan():
    return schedule(plant(**SITE), prices([10, 10, 90, 90]))


def test_each_bus_balances_at_the_amounts_worked_out_by_hand(plan):
    expected = {
        "power": {"grid": (6.6, 0), "el": (0, 4), "compressor": (0, 0.6), "offices": (0, 2)},
        "hydrogen": {"el": (80, 0), "letdown": (20, 0), "compressor": (0, 60), "pipeline": (0, 40)},
        "high": {"compressor": (54, 0), "tank": (20, 54), "letdown": (0, 20)},
        "warm": {"el": (1, 0), "town": (0, 0.4)},
    }
    found = balances(plan.problem, plan.columns)
    for bus, assets in expected.items():
        assert found[bus].assets == {name: pytest.approx(x, abs=1e-4) for name, x in assets.items()}
        assert found[bus][1:] == pytest.approx((0, 0.6 * (bus == "warm"), 0), abs=1e-4)


def test_what_the_meters_do_not_explain_is_unaccounted_and_oxygen_is_left_out(plan):
    actual = {
        **plan.columns,
        "pipeline.delivery_kg_per_h": np.full(4, 9.0),
        "el.vent_kg_per_h": np.array([3.0, 0, 0, 0]),
    }
    tables = list(balance_tables(plan.problem, {"Planned": plan.columns, "Actual": actual}))
    titles = ["power, MWh", "hydrogen, kg", "high, kg", "warm, MWh"]
    assert [table.title for table in tables] == [f"Balance of {each}" for each in titles]
    assert tables[1].rows[-3:] == [
        ["pipeline", "", "", "40.00", "36.00"],
        ["Vented", "", "", "0.00", "3.00"],
        ["Unaccounted", "", "", "0.00", "1.00"],
    ]
    assert tables[1].total == ["Total", *["100.00"] * 4]
    assert "in tank, from 5.00 kg: +34.00 kg planned" in tables[2].note


def test_the_diagram_gives_each_arrow_of_a_cycle_its_amount_and_direction(plan):
    svg = fromstring(flow_diagram(plan.problem, plan.columns, "Flows").svg)
    bars = {g.get("data-bus"): float(g.find("rect").get("y")) for g in svg if g.get("data-bus")}
    boxes = {g.get("data-asset"): g for g in svg if g.get("data-asset")}

    def buses_pointed_at(name):
        tips = [
            float(p.get("points").split()[0].split(",")[1]) for p in boxes[name].iter("polygon")
        ]
        return [bus for bus, y in bars.items() for tip in tips if abs(tip - y) <= 5]

    amounts = {text.text for text in boxes["compressor"].iter("text")}
    assert amounts >= {"0.60 MWh", "60.00 kg", "54.00 kg"}
    pointed = [buses_pointed_at(name) for name in ("compressor", "letdown", "el", "town")]
    assert pointed == [["high"], ["hydrogen"], ["hydrogen", "warm"], []]
    assert "0.60 MWh" in "".join(boxes["spilled"].itertext())


def test_panels_show_the_outage_the_varying_minimum_and_buses_that_sum_to_zero(plan):
    panels = {
        panel.label: {line.name: line.values for line in panel.lines}
        for panel in site_panels(plan.problem, plan.columns)
    }
    assert panels["Unavailable, %"]["el"].tolist() == [0, 0, 100, 100]
    assert panels["Level, kg"]["tank"] == pytest.approx([5, 32, 59, 49, 39], abs=1e-3)
    assert panels["Level, kg"]["Minimum"].tolist() == [0, 0, 0, 45, 0]
    for bus in ("power, MW", "hydrogen, kg/h", "high, kg/h", "warm, MW"):
        assert sum(panels[bus].values()) == pytest.approx(np.zeros(4), abs=1e-5)


def test_a_varying_minimum_and_a_contract_in_mwh_are_among_a_run_s_limits(plan):
    short = {"tank.level_kg": np.array([32.0, 59, 44, 39]), "offices.delivery_mw": np.full(4, 0.4)}
    limits = site_limits(plan.problem, {**plan.columns, **short}, {})
    broken = {each.asset: (each.level, each.reached) for each in limits if each.is_broken}
    assert broken == {"tank": (45, 44), "offices": (100, pytest.approx(80))}


def test_a_fleet_is_drawn_as_one_box_with_its_sum():
    units = {f"el{n}": {"curve": [[1, 0.05], [2, 0.1]]} for n in range(6)}
    fleet = schedule(plant(electrolyzer=units, contract={"c": {"kg_per_h": 12}}), prices([1]))
    assert drawn_together(fleet.problem)["6 × electrolyzer"] == list(units)
    svg = fromstring(flow_diagram(fleet.problem, fleet.columns, "Flows").svg)
    assert "0.60 MWh12.00 kg" in "".join(svg.find("g[@data-asset='6 × electrolyzer']").itertext())


def test_a_backtest_names_what_it_takes_as_known_in_advance():
    load = {"default": 1, "when": [{"hours": "8-18", "value": 2}]}
    site = plant(contract={"offices": {"mw": load}})
    report = backtest_report(run_backtest(site, prices([50] * 48)))
    assert "known in advance, without error: contract.offices.mw." in report
    assert "68.00 MWh" in report


def test_nothing_overlaps_on_a_phone(plan, page):
    page.set_viewport_size({"width": 360, "height": 800})
    page.set_content(operation_report(plan))
    page.wait_for_function("document.querySelector('.chart').style.height")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert "offices, MWh\t2.0\t2.0" in page.inner_text("main")
    edges = "nodes => nodes.map(node => node.getBoundingClientRect().toJSON())"
    for parts in (".drawing text", "[data-asset] rect", ".infolayer .bg, .draglayer .nsewdrag"):
        found = page.eval_on_selector_all(parts, edges)
        assert len(found) > 8
        for a, b in combinations(found, 2):
            across = min(a["right"], b["right"]) - max(a["left"], b["left"])
            assert min(across, min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])) < 2, parts
