from datetime import UTC, datetime, timedelta

import numpy as np

from h2twin.design.power_plant.outcome import GENERATOR
from h2twin.report.operation import cause_label
from h2twin.report.page import Table, render
from h2twin.report.studies.power_plant import busiest_days

LINES_OF_EACH_CELL = """cells => cells.map(cell => {
  const range = document.createRange();
  range.selectNodeContents(cell);
  return range.getClientRects().length;
})"""


def test_numbers_stay_on_one_line_and_a_wide_table_does_not_widen_the_page(page):
    row = ["temperature_rise_k", "0.00475", "0.00475", "0.9979", "-1,110,751,717", "0"]
    page.set_content(render("Fit", "", [Table("Errors", [row], header=list("abcdef"))]))
    for width in (1100, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.eval_on_selector_all("td", LINES_OF_EACH_CELL) == [1] * len(row)
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_causes_of_cost_are_spelled_as_people_do():
    assert [cause_label(cause) for cause in ("co2", "ramp_wear")] == ["CO2", "Ramp wear"]


def test_a_plant_that_burns_no_hydrogen_is_shown_where_it_cycles():
    power = np.full(30 * 24, 700.0)
    power[25 * 24 : 25 * 24 + 6] = 0.0
    columns = {f"{GENERATOR}.power_mw": power, f"{GENERATOR}.hydrogen_kg_per_h": 0 * power}
    chart = busiest_days(columns, datetime(2030, 1, 1, tzinfo=UTC), timedelta(hours=1), "UTC")
    (trace,) = chart.traces
    assert trace["y"].count(0.0) == 6
