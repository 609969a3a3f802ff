"""Whatever the release offered to scripts and programs is still offered. Additions are free."""

import functools

import pytest

import h2twin as library
from tests.release import surface
from tests.release.fixtures import SCHEDULED, h2twin, read_csv, read_json, recorded

COMMANDS, FILE_KEYS, PYTHON = map(recorded, ("commands", "file_keys", "python"))
JSON_KEYS, OBJECTIVES = recorded("json_keys"), recorded("objectives")


def gone(released, current):
    return sorted(set(released) - set(current))


@pytest.fixture(scope="module")
def printed(folder):
    """By its label, what a command prints. Each runs once."""
    return functools.cache(lambda label: h2twin(folder, surface.RUNS[label]))


@pytest.fixture(scope="module")
def commands():
    return surface.commands()


@pytest.fixture(scope="module")
def file_keys(folder):
    return surface.file_keys(folder)


@pytest.fixture(scope="module")
def results(folder):
    return surface.manual_results(folder)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_keeps_its_options_and_requires_no_more(commands, command):
    released, current = COMMANDS[command], commands[command]
    assert gone(released["offered"], current["offered"]) == []
    assert set(current["required"]) <= set(released["required"])


@pytest.mark.parametrize("label", surface.RUNS)
def test_a_command_keeps_its_json_keys(printed, label):
    assert gone(JSON_KEYS[label], surface.key_paths(printed(label))) == []


@pytest.mark.parametrize("label", OBJECTIVES)
def test_a_plant_or_study_file_keeps_its_optimum(printed, label):
    """Either may lie above the true one by the gap that it is solved to."""
    gap = 5e-4 if label.split()[-1] in ("site", "generator", "reserve") else 5e-3
    found = printed(label)
    assert found.get("objective", found.get("cost")) == pytest.approx(OBJECTIVES[label], rel=gap)


@pytest.mark.parametrize("plant", SCHEDULED)
def test_a_schedule_keeps_its_columns_and_a_state_its_keys(printed, folder, plant):
    printed(f"schedule {plant}")
    released, current = (read_csv(folder / each / f"{plant}.csv") for each in ("schedules", "."))
    assert [name for name in current[0] if name in released[0]] == list(released[0])
    assert [row["start_utc"] for row in current] == [row["start_utc"] for row in released]
    states = (read_json(folder / each / f"{plant}-state.json") for each in ("schedules", "."))
    assert gone(*map(surface.key_paths, states)) == []


def test_a_run_replaces_the_files_of_the_release_s_run(printed, folder, untouched):
    assert printed("run")["samples_stored"] > 0
    released, current = (read_json(each / "run/.h2twin-run.json") for each in (untouched, folder))
    assert gone(released["sha256"], current["sha256"]) == []
    released, current = (read_csv(each / "run/schedule.csv") for each in (untouched, folder))
    assert gone(released[0], current[0]) == []


def test_an_identified_model_keeps_its_keys(printed, folder):
    printed("identify")
    models = (read_json(folder / each / "model.json") for each in ("identification", "identified"))
    assert gone(*map(surface.key_paths, models)) == []


@pytest.mark.parametrize("kind", FILE_KEYS)
def test_a_file_keeps_its_keys_and_its_tables_require_no_more(file_keys, kind):
    released, current = FILE_KEYS[kind], file_keys[kind]
    assert gone(released["offered"], current["offered"]) == []
    tables = {key.rpartition(".")[0] for key in released["offered"] if " = " not in key}
    required = [key for key in current["required"] if key.rpartition(".")[0] in tables]
    assert set(required) <= set(released["required"])


def test_the_site_rig_keeps_its_signals(folder):
    current = surface.site_signals(folder)
    for label, names in recorded("live")["site_signals"].items():
        assert gone(names, current[label]) == [], label


def test_the_package_keeps_its_names():
    assert gone(PYTHON["__all__"], library.__all__) == []


@pytest.mark.parametrize("name", PYTHON["imports"])
def test_an_import_of_the_manual_takes_the_same_calls(name):
    released, current = PYTHON["imports"][name], surface.imported(name)
    assert released is None or surface.broken_calls(released, surface.parameters(current)) == []


@pytest.mark.parametrize("label", PYTHON["results"])
def test_a_result_of_the_manual_keeps_its_fields_and_methods(results, label):
    faults = {}
    for name, released in PYTHON["results"][label].items():
        try:
            current = surface.member(results[label], name)
        except AttributeError:
            faults[name] = ["it is gone"]
            continue
        if released is not None and (broken := surface.broken_calls(released, current)):
            faults[name] = broken
    assert faults == {}


@pytest.mark.parametrize(
    ("current", "faults"),
    [
        ("plant, prices=, *, gap=", []),
        ("plant=, prices=, state=, gap=, *, more=", []),
        ("plant, prices=, **options", []),
        ("prices=, plant=, *, gap=", ["the order has changed"]),
        ("plant, *, prices=, gap=", ["the order has changed"]),
        ("plant, prices=, *, tolerance=", ["gap is gone"]),
        ("plant, prices, *, gap=", ["prices is required"]),
        ("plant, prices=, *, gap=, solver", ["solver is required"]),
        (None, ["it cannot be called"]),
    ],
)
def test_only_a_change_that_could_break_a_call_counts(current, faults):
    assert surface.broken_calls("plant, prices=, *, gap=", current) == faults
