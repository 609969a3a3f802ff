import pytest

from h2twin import schedule
from h2twin.report.operation import operation_report
from h2twin.series.synthetic import synthetic_prices
from tests.scheduling.cases import plant

HOSTILE = '</script><img src=x onerror="throw 1"><b>&amp;'


def test_the_report_draws_offline_across_a_clock_change_and_names_stay_text(page, tmp_path):
    site = plant(
        name=HOSTILE,
        timezone="Europe/Amsterdam",
        electrolyzer={"el": {"curve": [[10, 0.5], [40, 2]]}},
        storage={"tank": {"capacity_kg": 100, "initial_kg": 50}},
        contract={HOSTILE: {"kg_per_h": 20}},
    )
    plan = schedule(site, synthetic_prices("2025-10-26", 1))
    actual = {**plan.columns, "grid.power_mw": plan.columns["grid.power_mw"] + 0.1}
    report = tmp_path / "report.html"
    report.write_text(operation_report(plan, actual=actual, synthetic_prices=True), "utf-8")

    page.goto(report.as_uri())
    page.wait_for_selector(".chart .xtick:has-text('26 Oct')")
    assert page.inner_text("h1") == HOSTILE
    assert f"To {HOSTILE}" in page.locator(".chart text").all_text_contents()
    assert page.locator("img").count() == 0
    assert "synthetic" in page.inner_text(".notice")
    assert f"{plan.cost:,.2f}" in page.inner_text("tfoot")
    drawn = {
        trace["name"]: trace for trace in page.evaluate("document.querySelector('.chart').data")
    }
    assert drawn["Grid power, actual"]["y"][:25] == pytest.approx(actual["grid.power_mw"], abs=1e-4)
    assert len(set(drawn["Price"]["x"])) == 26
