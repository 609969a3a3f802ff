import json
import math
from collections import Counter
from pathlib import Path

import pytest

from h2twin.design.designer import design, gather
from h2twin.design.network.regions import regions_in
from h2twin.design.reader import load_study, study_from
from h2twin.design.study import Inputs
from h2twin.errors import InputError
from h2twin.report.design import design_report
from tests.design.network.cases import REGIONS, content, inputs, records, solved

EXAMPLES = Path(__file__).parents[3] / "examples"
TABLES = {
    "demand": "Region,2030,2035\nNorth,2,3\nSouth,1,2\n",
    "km": "Region,North,South\nNorth,0,300\nSouth,300,20\n",
    "supply": "Region,Gas\nNorth,\nSouth,0\n",
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    def regions(**tables):
        monkeypatch.chdir(tmp_path)
        for name, text in (TABLES | tables).items():
            Path(f"{name}.csv").write_text(text, encoding="utf-8")
        return regions_in(gather(study_from(content()))).model_dump()

    return regions


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"demand": "\ufeffOur forecast\n\nRegion;2030;2035\r\nNorth;2,0;3,0\r\nSouth;1,0;2,0\r\n"},
        {"demand": "Region,2030 (t/day),2035 (t/day)\nNorth,2,3\nSouth,1,2\n"},
        {"km": ",south,NORTH\nsouth,20,300\nnorth,,0\n"},
        {"supply": "Region\tgas [t/d]\nSouth\t0\nNorth\tn/a\n"},
    ],
)
def test_tables_as_people_save_them_give_the_same_regions(read, tables):
    assert read(**tables) == REGIONS


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"demand": "Region,A,B\nNorth,2,3\nSouth,1,\n"}, "line 3: the demand in 'B' is missing"),
        ({"demand": "Region,A,B\nNorth,2,3\nSouth,-1,2\n"}, "line 3: 'A' must lie between 0"),
        ({"demand": "Region,A,B\nNorth,2,3\nnorth,1,2\n"}, "line 3: each region needs one row"),
        ({"demand": "Region,A,Total\nNorth,2,2\nSouth,1,1\n"}, "'Total' is no region or period"),
        ({"demand": "Region,A (kg/day)\nNorth,2\nSouth,1\n"}, "is in 'kg/day'. Give it in tonnes"),
        ({"demand": "North,2.5,3\nSouth,1,2\n"}, "needs a header"),
        ({"km": "Region,North,Soth\nNorth,0,3\nSouth,3,0\n"}, "column 'Soth' is no region"),
        ({"km": "Region,North,South\nNorth,0,3\n"}, "has no row for 'South'"),
        ({"km": "Miles,North,South\nNorth,0,3\nSouth,3,0\n"}, "regions.distance_unit"),
        ({"demand": "Region,A,B\nNorth,about 2,3\nSouth,1,2\n"}, "line 2: 'about 2' in 'A' is not"),
        ({"supply": "Region,Gas\nNorth,#REF!\nSouth,0\n"}, "line 2: '#REF!' in 'Gas' is not"),
        ({"supply": "Region,Gass\nNorth,1\nSouth,0\n"}, "Did you mean gas?"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(read, tables, message):
    with pytest.raises(InputError, match=message):
        read(**tables)


@pytest.mark.parametrize(
    ("regions", "changes", "message"),
    [
        ({}, {"economics__lifetime_years": 5}, "Give a multiple of 2"),
        ({}, {"technology__reforming__feedstock_t_per_t": {"oil": 1}}, "no table .feedstock.oil"),
        ({}, {"technology__reforming__existing_t_per_day": {"East": 1}}, "no region 'East'"),
        ({}, {"feedstock__wind": {"price_per_t": 1}}, "'wind' is taken"),
        ({}, {"oxygen__sold": True}, "price_per_t is required"),
        ({"distance_km": [[0, 1]]}, {}, "one entry for each region"),
        ({"demand_t_per_day": [[0, 0], [0, 0]]}, {}, "no demand above zero"),
    ],
)
def test_a_wrong_study_is_refused_with_its_cause(regions, changes, message):
    with pytest.raises(InputError, match=message):
        solved(regions, **changes)


@pytest.mark.parametrize("texts", [{}, {"regions": "{"}, {"regions": "[]"}])
def test_a_study_without_its_tables_opens_no_file(texts):
    with pytest.raises(InputError, match="regions"):
        design(study_from(content()), Inputs(texts=texts))


def test_the_examples_hold_the_published_tables():
    texas, california = (
        regions_in(gather(load_study(EXAMPLES / f"network-{name}.toml")))
        for name in ("texas", "california")
    )
    assert texas.demand_t_per_day[2][4] == 34.5121
    assert texas.distance_km[0][10] == pytest.approx(653 * 1.609344)
    assert texas.supply_per_day["natural_gas"][:2] == [0, None]
    assert california.supply_per_day["natural_gas"][7] == 8882.076


def test_texas_travels_as_json_and_its_tables_balance():
    study = load_study(EXAMPLES / "network-texas.toml")
    sent = json.loads(json.dumps({"study": study.content(), "texts": gather(study).texts}))
    sent["study"]["regions"] |= dict.fromkeys(("demand", "distances", "supply"), "absent.csv")
    sent["study"]["front"] = {"points": 1, "gap": 0.02}
    result = design(study_from(sent["study"]), Inputs(texts=sent["texts"]))
    (point,) = json.loads(json.dumps(result.summary(), allow_nan=False))["pareto"]
    assert point["gap"] <= 0.02
    assert point["shares"]["reforming"] > 0.9

    regions, net = regions_in(Inputs(texts=sent["texts"])), Counter()
    for row in records(result, "plants"):
        assert row["output_t_per_day"] <= 0.9 * row["capacity_t_per_day"] + 1e-6
        net["made", row["period"], row["region"]] += row["output_t_per_day"]
        gas = {"reforming": 3.86, "biomass_gasification": 0.146}.get(row["technology"], 0)
        net["gas", row["period"], row["region"]] += gas * row["output_t_per_day"]
    for row in records(result, "resources"):
        net["gas", row["period"], row["region"]] -= row["per_day"] * (
            row["resource"] == "natural_gas"
        )
    for row in (row for row in records(result, "flows") if row["material"] == "hydrogen"):
        net["made", row["period"], row["origin"]] -= row["t_per_day"]
        net["used", row["period"], row["destination"]] += row["t_per_day"]
        i, j = (regions.names.index(row[key]) for key in ("origin", "destination"))
        hours = row["t_per_day"] / 0.72 * (2 * regions.distance_km[i][j] / 45 + 12)
        assert row["vehicles"] == math.ceil(hours / 24 - 1e-6)
    for name, demands in zip(regions.names, regions.demand_t_per_day, strict=True):
        for period, demand in zip(regions.periods, demands, strict=True):
            net["used", period, name] -= demand
    assert max(map(abs, net.values())) < 1e-5


def test_the_report_shows_any_point_and_keeps_names_as_text(page, tmp_path):
    study = study_from(content(front={"points": 2, "gap": 0.02}))
    result = design(study, inputs(names=["<b>North</b>", "South"]))
    (tmp_path / "report.html").write_text(design_report(result), encoding="utf-8")
    page.goto((tmp_path / "report.html").as_uri())
    chart = page.locator(".chart").nth(1)
    assert "<b>North</b>" in chart.locator(".ytick").all_text_contents()

    def drawn():
        """In the first period, with the regions added up."""
        return chart.evaluate("c => c.data.slice(0, 2).map(t => t.x[0] + t.x[1])")

    def planned(point):
        rows = [row for row in records(result, "plants", point) if row["period"] == "2030"]
        return [
            sum(row["capacity_t_per_day"] for row in rows if row["technology"] == name)
            for name in ("reforming", "electrolysis")
        ]

    assert drawn() == pytest.approx(planned(1), rel=1e-3)
    chart.locator(".updatemenu-header").click()
    chart.locator(".updatemenu-dropdown-button").nth(1).click()
    assert drawn() == pytest.approx(planned(2), rel=1e-3)
    assert planned(1)[0] > 1 > planned(2)[0]


def test_dear_oxygen_turns_texas_to_electrolysis_though_the_primal_simplex_stalls_there():
    texas = load_study(EXAMPLES / "network-texas.toml").content()
    texas["oxygen"] |= {"sold": True, "price_per_t": 250}
    texas["front"]["points"] = 1
    (point,) = design(study_from(texas)).figures["pareto"]
    assert point["shares"]["electrolysis"] == pytest.approx(1)
