import inspect
import json
import subprocess
import sys

from h2twin.series.prices import read_prices
from h2twin_services.cli.price_options import PriceOptions

TABLE = """Zeit;Nord (ct/kWh);Süd (ct/kWh)
17.05.2024 23:00;9,0;1
18.05.2024 00:00;-1,5;1
18.05.2024 01:00;;1
18.05.2024 02:00;4,5;1
"""
OPTIONS = ["--zone", "nord", "--timezone", "Europe/Berlin"]


def test_json_and_the_clean_file_hold_the_chosen_days(cli, tmp_path):
    (tmp_path / "in.csv").write_text(TABLE, "utf-8")
    result = cli("prices", "in.csv", *OPTIONS, "--from", "2024-05-18", "--json", "--out", "out.csv")
    figures = json.loads(result.stdout)
    assert figures.pop("notes")[0] in result.stderr
    assert figures == {
        "zone": "Nord (ct/kWh)",
        "timezone": "Europe/Berlin",
        "currency": "EUR",
        "resolution_minutes": 60,
        "n_intervals": 3,
        "n_missing": 1,
        "n_negative": 1,
        "first_start_utc": "2024-05-17T22:00:00Z",
        "last_start_utc": "2024-05-18T00:00:00Z",
        "mean": 15,
        "min": -15,
        "max": 45,
        "synthetic": False,
    }
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "start_utc,price",
        "2024-05-17T22:00:00Z,-15.0",
        "2024-05-17T23:00:00Z,",
        "2024-05-18T00:00:00Z,45.0",
    ]


def test_the_summary_names_the_unit_and_the_first_gap(cli, tmp_path):
    (tmp_path / "in.csv").write_text(TABLE, "utf-8")
    summary = cli("prices", "in.csv", *OPTIONS).stdout
    assert "40.00 EUR/MWh" in summary
    assert "1, the first at 2024-05-18 01:00 CEST" in summary


def test_a_refusal_is_one_line_and_a_failure(cli, tmp_path):
    (tmp_path / "in.csv").write_text(TABLE, "utf-8")
    result = cli("prices", "in.csv", "--json")
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert "--zone" in result.stderr


def test_the_file_being_read_is_not_overwritten(cli, tmp_path):
    (tmp_path / "in.csv").write_text(TABLE, "utf-8")
    assert cli("prices", "in.csv", *OPTIONS, "--out", "./in.csv").returncode == 1
    assert (tmp_path / "in.csv").read_text("utf-8") == TABLE


def test_every_keyword_of_the_reader_is_an_option():
    keywords = list(inspect.signature(read_prices).parameters)[1:]
    assert keywords == list(inspect.signature(PriceOptions).parameters)


def test_declaring_the_command_loads_no_heavy_package():
    code = "import sys, h2twin_services.cli.prices; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
