import csv
import json
import re
import shlex

import pytest

from h2twin import read_prices
from h2twin.examples import SITE
from h2twin.plant import load_plant, parse_plant
from h2twin.plant.review import doubts
from h2twin.scheduling.problem import Problem


def test_the_site_is_planned_as_init_says_and_keeps_its_calendar(cli, tmp_path):
    printed = cli("init", "--site", "my site").stdout.splitlines()
    folder = tmp_path / "my site"
    for name in ("prices", "wind", "nominations"):
        assert (folder / f"synthetic-{name}.csv").read_text().startswith("# Synthetic")
    site = load_plant(folder / "plant.toml")
    assert len(Problem.of(site, read_prices(folder / "synthetic-prices.csv"))) == 14 * 24
    assert not list(doubts(site))

    (command,) = (shlex.split(line)[1:] for line in printed if "h2twin schedule" in line)
    assert cli(*command, "--to=2025-05-11", "--out=plan.csv").returncode == 0
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    trailers = [float(row["trailers.delivery_kg_per_h"]) for row in rows]
    assert (sum(trailers[7:19]), sum(trailers)) == pytest.approx((600, 600))  # Friday, 7 to 19
    assert {float(row["south.production_kg_per_h"]) for row in rows[32:40]} == {0}
    report = (tmp_path / "plan.html").read_text("utf-8")
    assert "Balance of high_pressure, kg" in report
    assert re.search(r">ppa, -?[\d,]+ EUR<", report)


def test_init_site_replaces_nothing_and_is_not_the_ageing_plant(cli, tmp_path):
    assert "Choose one" in cli("init", "--site", "--ageing").stderr
    assert not list(tmp_path.iterdir())
    (tmp_path / "synthetic-nominations.csv").write_text("mine")
    written = json.loads(cli("init", "--site", "--json").stdout)
    assert list(written) == ["plant", "prices", "wind", "nominations"]
    assert (tmp_path / "synthetic-nominations.csv").read_text() == "mine"
    assert "--force" in cli("init", "--site").stderr


def test_every_optional_setting_of_the_site_is_valid():
    site = parse_plant(re.sub(r"(?m)^# ", "", SITE.read_text("utf-8")))
    assert {"buffer", "delivered_hydrogen"} <= site.assets.keys()
