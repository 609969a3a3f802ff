import csv
import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from h2twin.design.designer import design
from h2twin.design.reader import study_from
from h2twin.design.result import to_csv
from h2twin.errors import InputError
from h2twin.report.design import design_report
from h2twin.series.series import Prices
from tests.design.hub.cases import EXAMPLES, assert_can_be_run, example

HEADER = "name,technology,capacity_mw,cost,hydrogen_kg_per_s_per_mw,min_load\n"


def with_catalogue(tmp_path, text, encoding="utf-8"):
    (tmp_path / "vendor.csv").write_text(text, encoding)
    content = example("steady") | {"catalogue": {}, "catalogue_file": str(tmp_path / "vendor.csv")}
    return design(study_from(content))


def with_wind(tmp_path, factors, **tiers):
    rows = [f"2019-03-01 {hour:02}:00,{factor}" for hour, factor in enumerate(factors)]
    (tmp_path / "wind.csv").write_text("\n".join(["time,electricity", *rows]))
    wind = {"limit_mw": 1000, "price_per_mwh": 40, "profile": str(tmp_path / "wind.csv")}
    supply = {"wind": wind | {"timezone": "UTC"}, **tiers}
    return study_from(example("steady") | {"supply": supply})


def test_the_steady_example_finds_the_published_design(cli, tmp_path):
    found = json.loads(cli("design", EXAMPLES / "hub-steady.toml", "--json", "--out", "o").stdout)
    assert found["objective"] == found["lcoh"] == pytest.approx(4.73, rel=0.002)
    assert found["capacity_mw"] == {"alkaline": 700, "pem": 300}
    assert found["iterations"] <= 4
    assert found["hydrogen_kg_per_year"] == pytest.approx(84.4e6, rel=0.002)
    assert found["annual_cost"] == pytest.approx(399.6e6, rel=0.002)
    assert not found["synthetic_prices"]
    assert "pem-100 #3" in (tmp_path / "o/report.html").read_text()


def test_the_ijmuiden_year_is_proven_and_its_files_add_up(reference):
    content = example("wind")
    path = reference / "data/renewables/wind_cf_ijmuiden_ver_2019.csv"
    content["supply"]["wind"]["profile"] = str(path)
    result = design(study_from(content))
    assert result.figures["gap"] <= 0.005
    assert (len(result.tables["blocks"]["name"]), result.figures["steps"]) == (36, 8760)
    assert not result.notes
    wind_mw = 1000 * np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    hydrogen_kg, bought_mw, blocks_cost = recounted(result, step_h=1.0)
    assert (bought_mw <= wind_mw + 1e-3).all()
    cost = 0.11683 * (1e9 + blocks_cost) + 0.1 * blocks_cost + 40 * bought_mw.sum()
    assert result.figures["lcoh"] == pytest.approx(cost / hydrogen_kg, rel=1e-5)


def recounted(result, step_h):
    """Checks each block in the CSV files, and adds up hydrogen, power and the blocks' cost."""
    blocks, schedule = (
        list(csv.DictReader(to_csv(result.tables[name]).splitlines()))
        for name in ("blocks", "schedule")
    )
    hydrogen_kg = drawn_mw = cost = 0.0
    for row in blocks:
        b = {k: float(v) for k, v in row.items() if v and k not in ("name", "technology")}
        for number in range(1, int(b["built"]) + 1):
            power = np.array([float(step[f"{row['name']} #{number} (MW)"]) for step in schedule])
            size = b["capacity_mw"]
            ramps = (b[f"ramp_{way}_per_h"] * step_h * size for way in ("up", "down"))
            assert_can_be_run(power.tolist(), size, b["min_load"], *ramps)
            running = size * (power > 0)
            hydrogen_kg += 3600 * b["hydrogen_kg_per_s_per_mw"] * power.sum()
            hydrogen_kg += 3600 * b["hydrogen_offset_kg_per_s_per_mw"] * running.sum()
            drawn_mw += (1 + b["auxiliary_mw_per_mw"]) * power
            drawn_mw += b["auxiliary_offset_mw_per_mw"] * running
            cost += b["cost"]
    return hydrogen_kg, drawn_mw / 0.95, cost


@pytest.mark.parametrize(("name", "step_h"), [("wind", 1), ("wind-compressed", 0.25), ("tiers", 1)])
def test_the_wind_examples_run_on_labelled_synthetic_wind(name, step_h):
    content = example(name)
    content["horizon"]["days"] = 20
    result = design(study_from(content))
    assert result.figures["step_h"] == step_h
    assert "The wind is synthetic, not measured." in result.notes
    assert result.synthetic_prices == (name == "tiers")
    hydrogen_kg, _, _ = recounted(result, step_h)
    assert result.figures["hydrogen_kg_per_year"] == pytest.approx(hydrogen_kg * 365 / 20)


def test_the_report_draws_every_chart_and_keeps_names_as_text(page, tmp_path):
    content, name = example("tiers"), "<img src=x onerror=alert(1)>"
    content["horizon"]["days"] = 3
    content["supply"][name] = content["supply"].pop("contract")
    (tmp_path / "report.html").write_text(design_report(design(study_from(content))), "utf-8")
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_function("document.querySelectorAll('.js-plotly-plot').length == 4")
    assert f"Electricity, {name}" in page.inner_text("body")
    assert not page.query_selector("img")


def test_market_prices_of_another_year_join_the_wind_by_day_and_hour(tmp_path):
    prices = Prices(datetime(2024, 2, 28, tzinfo=UTC), timedelta(hours=1), np.arange(96.0))
    grid = {"market": True, "price_per_mwh": 15}
    result = design(with_wind(tmp_path, [0.5, 0.1, 0.9], grid=grid), prices)
    paid = result.tables["operation"]["grid.price_per_mwh"]
    assert paid == pytest.approx(prices.values[48:51] + 15)
    assert any("joined by day and hour" in note for note in result.notes)
    assert any("not used" in note for note in design(with_wind(tmp_path, [1, 1]), prices).notes)


def test_a_gap_in_the_wind_is_named(tmp_path):
    with pytest.raises(InputError, match=r"supply\.wind are missing from 2019-03-01 02:00"):
        design(with_wind(tmp_path, [0.5, 0.1, "", 0.9, 0.3]))


def test_the_table_of_blocks_reads_back_as_a_catalogue(tmp_path):
    first = design(study_from(example("steady")))
    again = with_catalogue(tmp_path, to_csv(first.tables["blocks"]))
    assert again.figures == first.figures
    assert not again.notes


def test_a_catalogue_from_a_european_spreadsheet(tmp_path):
    text = "Name;Technology;Capacity MW;Cost;hydrogen_kg_per_s_per_mw;Remark\n"
    result = with_catalogue(tmp_path, text + "Größe 1;PEM;62,5;4e7;0,0055;new\n", "utf-16")
    assert result.figures["blocks"] == {"Größe 1": 16}
    assert result.notes == ("The catalogue's column 'Remark' is not used.",)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER + "a,pem,100,7e7,20,0.1\n", "line 2: 20 kg/s of hydrogen"),
        (HEADER + "a,pem,100,7e7,0.0055,15\n", "line 2: min_load"),
        (HEADER + "a,pem,100,7e7,0.0055,0.1\n" * 2, "line 3: each block needs a name of its own"),
        (HEADER.replace("min_load", "min_laod") + "a,pem,100,7e7,0.0055,0.1\n", "mean min_load"),
        (HEADER.replace("min_load", "min_load (%)") + "a,pem,100,7e7,0.0055,1\n", "a fraction"),
        (HEADER + "Блок".encode("cp1251").decode("cp1252") + ",pem,100,7e7,0.0055,0.1\n", "UTF-8"),
        ("a,b\n1,2\n", "columns name and technology"),
    ],
)
def test_a_wrong_catalogue_is_refused_with_its_place(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        with_catalogue(tmp_path, text)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"supply": {"wind": {"synthetic_wind": True, "price_per_mwh": 40}}}, "limit_mw is"),
        ({"supply": {"grid": {"limit_mw": 5}}}, "give price_per_mwh"),
        ({"blocks": {"pem": {"parameters": {"membrane": 50}}}}, "Did you mean membrane_um"),
        ({"blocks": {"pem": {"most": 0}, "alkaline": {"most": 0}}, "catalogue": {}}, "no blocks"),
    ],
)
def test_a_wrong_study_is_refused(change, words):
    with pytest.raises(InputError, match=re.escape(words)):
        design(study_from(example("steady") | change))
