"""Each file that the release wrote or read still opens, with all its content."""

import shutil
import tomllib
from contextlib import closing

import pytest

from h2twin import load_plant, load_surrogate, read_log, read_prices
from h2twin.control.explicit.law import PiecewiseAffine
from h2twin.control.law import load_law
from h2twin.design.reader import load_study
from h2twin.plant.reader import load_state
from h2twin_edge import credentials
from h2twin_edge.memory import fingerprint
from h2twin_services.historian.influx.link import TOKEN
from tests.operator.servers import LocalInflux
from tests.release.fixtures import (
    FOLDER,
    LAWS,
    PLANTS,
    SCHEDULED,
    STUDIES,
    SWEEP,
    as_far_as,
    assert_exported_whole,
    export,
    first_move,
    h2twin,
    leaves,
    read_csv,
    read_json,
    recorded,
    released_dump,
    released_fingerprint,
    rows,
)
from tests.release.surface import key_paths

READINGS = recorded("readings")
HISTORY = "up-site/history.sqlite"


@pytest.mark.parametrize("name", PLANTS)
def test_a_plant_file_keeps_its_fingerprint(folder, name):
    """Saved plans and simulated equipment are resumed only under the same one."""
    plant = load_plant(folder / f"{name}.toml")
    assert fingerprint(plant) == released_fingerprint(name, folder), (
        f"The release took the SHA-256 of {released_dump(name, folder)}"
    )


@pytest.mark.parametrize("kind", STUDIES)
def test_a_study_file_keeps_its_values_and_defaults(folder, kind):
    study, released = load_study(folder / f"studies/{kind}.toml"), READINGS["studies"][kind]
    expected = {
        path: value.replace(FOLDER, str(folder)) if isinstance(value, str) else value
        for path, value in leaves(released).items()
    }
    assert as_far_as(study.model_dump(mode="json"), released) == expected


@pytest.mark.parametrize("plant", SCHEDULED)
def test_a_saved_state_begins_the_next_plan(folder, plant):
    path = folder / f"schedules/{plant}-state.json"
    state, saved = (
        load_plant(folder / f"{plant}.toml").complete_state(load_state(path)),
        read_json(path),
    )
    assert as_far_as(state.model_dump(mode="json"), saved) == leaves(saved)


def test_a_schedule_is_a_price_file(folder):
    written = [float(row["price"]) for row in read_csv(folder / "schedules/depot.csv")]
    assert read_prices(folder / "schedules/depot.csv", column="price").values.tolist() == written
    assert read_prices(folder / "synthetic-prices.csv").values[:24].tolist() == written


def test_a_simulated_log_keeps_its_columns(folder):
    table, log = read_csv(folder / "simulation/log.csv"), read_log(folder / "simulation/log.csv")
    columns = {name: [float(row[name]) for row in table] for name in table[0]}
    assert log.time_s.tolist() == columns.pop("time_s")
    for name, values in columns.items():
        assert log.columns[name].tolist() == pytest.approx(values)


def test_a_parameter_file_reaches_the_twin(folder):
    fitted = tomllib.loads((folder / "fit/parameters.toml").read_text("utf-8"))["parameters"]
    assert fitted["contact_ohm_cm2"] == pytest.approx(0.05, rel=0.2)
    twin = h2twin(folder, "check devices.toml")["plant"]["rig"]["stack"]
    assert twin["parameters"] == fitted


def test_a_surrogate_predicts_the_same(folder):
    voltage_v = load_surrogate(folder / "surrogate/surrogate.json")(current_a=33)["cell_voltage_v"]
    assert voltage_v == pytest.approx(READINGS["surrogate_voltage_v"], rel=1e-12)


def test_the_law_of_an_mpqp_still_clips(folder):
    law = PiecewiseAffine.from_dict(read_json(folder / "mpqp/law.json"))
    assert [law.evaluate([theta])[0][0] for theta in (-2, 0.5, 2)] == pytest.approx([-1, 0.5, 1])


@pytest.mark.parametrize("path", LAWS)
def test_a_control_law_keeps_its_checksum_and_makes_the_same_move(folder, path):
    law, released = load_law(folder / path), READINGS["moves"][path]
    assert law.checksum == read_json(folder / path)["sha256"]
    move = first_move(law, LAWS[path])
    assert not move["is_fallback"]
    assert move["inputs"] == pytest.approx(released["inputs"], rel=1e-4)


def test_the_cases_of_a_sweep_are_kept_for_the_same_code(folder, monkeypatch):
    """Any edit of the source has them solved again, so the release's digest of it stands in."""
    released = READINGS["code_fingerprint"]
    monkeypatch.setattr("h2twin.design.sweep.kept.code_fingerprint", lambda: released)
    kept = [read_json(path)["summary"] for path in (folder / "sweep/cases").iterdir()]
    printed = h2twin(folder, SWEEP)
    assert printed["resumed"] == 2
    assert {case["result"]["objective"] for case in printed["cases"]} == {
        summary["objective"] for summary in kept
    }
    assert not set(recorded("json_keys")["design --vary"]) - set(key_paths(printed))


@pytest.mark.parametrize("table", ["telemetry", "estimate", "account"])
def test_a_history_gives_every_value(folder, untouched, table):
    assert_exported_whole(folder, HISTORY, untouched / HISTORY, table)


def test_a_history_gives_the_same_signals_and_costs(folder):
    released = READINGS["history"]
    listed = h2twin(folder, f"history {HISTORY}")
    assert as_far_as(listed, released) == pytest.approx(leaves(released))


def assert_events_and_plan(folder, history, database):
    events = [(e["asset"], e["kind"], e["message"]) for e in export(folder, history, "events")]
    assert sorted(events) == sorted(rows(database, "SELECT asset, kind, message FROM events"))
    assert {"model_adopted", "law_adopted"} <= {kind for _, kind, _ in events}
    planned = export(folder, history, "plan")
    assert len(planned) == len(rows(database, "SELECT time_ns FROM plans"))
    last = read_json(database.with_name("up.json"))["dispatch"]["steps"][-1]
    assert (planned[-1]["plan_id"], planned[-1]["model_version"]) == (last["plan_id"], "1")
    assert {name: float(planned[-1][name]) for name in last["values"]} == last["values"]


def test_a_history_gives_its_events_and_its_plan(folder, untouched):
    assert_events_and_plan(folder, HISTORY, untouched / HISTORY)


def test_the_points_in_influxdb_give_the_same_history(
    folder, untouched, program, tmp_path, monkeypatch
):
    with closing(LocalInflux(program("influxd"), tmp_path)) as influx:
        monkeypatch.setenv(TOKEN, influx.token)
        influx.ask(url := influx.url("history"), "CREATE DATABASE history")
        influx.write(url, (folder / "influx.lines").read_text("utf-8"))
        assert_exported_whole(folder, url, untouched / HISTORY, "telemetry", "tank")
        assert_events_and_plan(folder, url, untouched / HISTORY)


def test_people_keep_their_roles_and_tokens(folder, untouched):
    """No private key is stored here, so a new authority takes over the release's register."""
    h2twin(folder, "credentials depot.toml --out renewed")
    register = (untouched / "keys/authority/register.json").read_bytes()
    (folder / "renewed/authority/register.json").write_bytes(register)
    people = h2twin(folder, "credentials depot.toml --out renewed")["people"]
    assert {name: people[name]["role"] for name in people} == {"olga": "operator", "vera": "viewer"}
    for path in ("authority/register.json", "gateway/callers.json", "gateway/monitor.json"):
        released = read_json(untouched / "keys" / path)
        assert as_far_as(read_json(folder / "renewed" / path), released) == leaves(released)

    for party in ("person-olga", "gateway"):
        shutil.copy(folder / "renewed/authority/ca.crt", folder / "keys" / party)
    login = credentials.Credentials(folder / "keys/person-olga").login()
    assert tuple(credentials.Credentials(folder / "keys/gateway").caller(login.token)) == (
        "olga",
        "operator",
    )
