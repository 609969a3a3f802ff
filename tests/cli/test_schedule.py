import csv
import json

import pytest

PLAN = ("schedule", "plant.toml", "--prices", "synthetic-prices.csv")


@pytest.fixture
def folder(cli, tmp_path):
    assert cli("init").returncode == 0
    return tmp_path


def test_init_check_and_schedule_work_together(cli, folder):
    assert json.loads(cli("check", "plant.toml", "--json").stdout)["valid"]
    result = cli(*PLAN, "--from", "2025-05-10", "--to", "2025-05-12", "--out", "a/s.csv", "--json")
    figures = json.loads(result.stdout)
    assert (figures["status"], figures["synthetic_prices"]) == ("optimal", True)
    assert figures["bound"] <= figures["cost"] < figures["flat_cost"]
    with (folder / "a/s.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), rows[0]["start_utc"]) == (48, "2025-05-09T22:00:00Z")
    assert sum(float(row["cost"]) for row in rows) == pytest.approx(figures["cost"])


def test_one_plan_hands_its_state_to_the_next(cli, folder):
    cli(*PLAN, "--days", 1, "--state-out", "state.json")
    state = json.loads((folder / "state.json").read_text())
    state["level_kg"]["tank"] = 950
    (folder / "state.json").write_text(json.dumps(state))
    result = cli(*PLAN, "--from", "2025-05-10", "--days", 1, "--state", "state.json", "--json")
    assert json.loads(result.stdout)["produced_kg"] == pytest.approx(18 * 24 + 420 - 500)


def test_a_position_file_and_longer_steps(cli, folder):
    rows = [f"2025-05-09 {hour:02}:00,1500" for hour in range(24)]
    (folder / "bought.csv").write_text("time,power (kW)\n" + "\n".join(rows))
    position = ("--position", "bought.csv", "--deviation-prices", "synthetic-prices.csv")
    result = cli(*PLAN, "--days", 1, "--step-minutes", 120, *position, "--json")
    figures = json.loads(result.stdout)
    day = cli(
        "prices", PLAN[3], "--from", "2025-05-08T22:00Z", "--to", "2025-05-09T22:00Z", "--json"
    )
    assert figures["steps"] == 12
    assert figures["costs"]["electricity"] == pytest.approx(36 * json.loads(day.stdout)["mean"])


def test_prices_in_another_currency_draw_a_warning(cli, folder):
    plant = folder / "plant.toml"
    plant.write_text(plant.read_text().replace("EUR", "USD"))
    result = cli(*PLAN, "--days", 1, "--report", "report.html")
    for told in (result.stderr, (folder / "report.html").read_text()):
        assert "prices are in EUR but the plant file is in USD" in told


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("init",), "--force"),
        ((*PLAN, "--days", 1, "--out", "plant.toml"), "is an input"),
        ((*PLAN, "--from", "2025-05-22", "--to", "2025-05-25"), "no prices from 2025-05-23 00:00"),
        ((*PLAN, "--from", "9 May"), "not a date"),
        ((*PLAN, "--gap", "5"), "fraction"),
        (("check", "synthetic-prices.csv"), "not valid TOML"),
    ],
)
def test_a_refusal_is_one_message_and_changes_nothing(cli, folder, arguments, message):
    before = {file: file.read_bytes() for file in folder.iterdir()}
    result = cli(*arguments)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
