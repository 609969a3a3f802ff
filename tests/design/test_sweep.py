import csv
import json
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

from h2twin import Cancelled, InputError
from h2twin.design.designer import design
from h2twin.design.reader import load_study, study_from
from h2twin.design.sweep.cases import Axis, Sweep
from h2twin.design.sweep.kept import fingerprint
from h2twin.design.sweep.outcomes import run_sweep
from h2twin.series.synthetic import synthetic_prices
from h2twin_services.design import case, runners
from h2twin_services.design.case import solve
from tests.processes import Processes, eventually

EXAMPLES = Path(__file__).parents[2] / "examples"
VESSEL, DEPOT = EXAMPLES / "vessel.toml", EXAMPLES / "depot-sizing.toml"


def own_prices(study, scenario):
    return None


def sweep_of(file, *texts, **options):
    return Sweep(load_study(file), [Axis.parse(text) for text in texts], **options)


def in_process(tasks):
    for key, task in tasks.items():
        yield key, solve(task, None)


def vessel_cost(stored_kg):
    content = load_study(VESSEL).content()
    content["store"]["stored_kg"] = stored_kg
    return design(study_from(content)).figures["objective"]


def test_keys_and_values_are_written_as_in_the_study_file():
    assert Axis.parse('a."b.c".2 = 1e3, true') == Axis('a."b.c".2', (1e3, True), ("a", "b.c", "2"))
    assert Axis.parse("objective=npv, levelized_cost").values == ("npv", "levelized_cost")
    assert Axis.parse("curve=[[1,2]],[[3,4]]").values == ([[1, 2]], [[3, 4]])
    sweep = sweep_of(DEPOT, "electrolyzer.el1.curve.4.2=5.5", "grid.tariff_per_mwh=3")
    study = sweep.task((0, 0), lambda *_: synthetic_prices("2025-01-01", 1)).study
    assert (study.electrolyzer["el1"].curve[-1], study.grid.tariff_per_mwh) == ((90, 5.5), (3,))


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("store.stored_kg", "is not KEY=VALUES"),
        ("store.stored_kg=1,1.0", "twice"),
        ("store.stored_kg=nan", "finite"),
        ("store.stored=1,2", "Did you mean stored_kg"),
        ("store.stored_kg.x=1", "has no 'x'"),
    ],
)
def test_a_wrong_axis_is_refused_before_anything_is_written(tmp_path, text, why):
    with pytest.raises(InputError, match=why):
        run_sweep(sweep_of(VESSEL, text), own_prices, tmp_path, in_process)
    assert not list(tmp_path.iterdir())


def test_one_at_a_time_moves_each_key_from_the_studys_own_value():
    keys = "store.stored_kg=1000,2000,6000", "vessel.temperature_c=10,20,40"
    assert len(sweep_of(VESSEL, *keys).places()) == 9
    cross = sweep_of(VESSEL, *keys, one_at_a_time=True)
    assert cross.places() == [(0, 1), (1, 1), (2, 0), (2, 1), (2, 2)]


def test_the_fingerprint_follows_every_input():
    year, sweep = synthetic_prices("2025-01-01", 1), sweep_of(DEPOT, "grid.most_mw=10,11")
    task, other = (sweep.task((index,), lambda *_: year) for index in (0, 1))
    nudged = replace(year, values=year.values + 1e-9 * (np.arange(24) == 7))
    changes = [{"prices": nudged}, {"series": {"wind": year}}, {"texts": {"a": "b"}}]
    tasks = [task, other, task._replace(days=None), task._replace(time_limit_s=5.0)]
    tasks += [task._replace(inputs=replace(task.inputs, **change)) for change in changes]
    assert len(set(map(fingerprint, tasks))) == len(tasks)
    assert fingerprint(sweep.task((0,), lambda *_: replace(year))) == fingerprint(task)


def test_an_interrupted_sweep_resumes_and_trusts_no_damaged_case(tmp_path):
    sweep = sweep_of(VESSEL, "store.stored_kg=1000,2000,3000")

    def interrupt(part, doing):
        if part > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_sweep(sweep, own_prices, tmp_path, in_process, interrupt)
    first, _ = tmp_path.iterdir()
    first.write_text(first.read_text()[:-9])
    outcomes = run_sweep(sweep, own_prices, tmp_path, in_process)
    assert outcomes.resumed == 1
    assert [*map(outcomes.objective, sweep.places())] == [*map(vessel_cost, (1000, 2000, 3000))]
    assert run_sweep(sweep, own_prices, tmp_path, None).resumed == 3


def test_scenarios_are_swept_and_a_failed_case_stops_no_other(cli, tmp_path):
    (tmp_path / "lmp.csv").write_text("low,=high\n" + "20,60\n" * 24)
    (tmp_path / "depot.toml").write_text(
        'kind = "depot"\nname = "<b>"\n[contract.pipe]\nkg_per_h = 10\n'
        "[electrolyzer.el]\ncost_per_mw = 0\nmost_mw = 2\ncurve = [[2, 0.1], [20, 1]]\n"
        "[grid]\ncost_per_mw = 0\nmost_mw = 2\n"
    )
    line = ["design", "depot.toml", "--prices=lmp.csv", "--all-scenarios", "--out=out", "--json"]
    line.append("--vary=contract.pipe.kg_per_h=10,1000")
    run = cli(*line)
    assert (run.returncode, run.stderr.count("Failed: ")) == (1, 2), run.stderr
    assert "scaled up to a year.\n" in run.stderr
    with (tmp_path / "out/sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["scenario"] for row in rows] == ["low", "low", "'=high", "'=high"]
    assert [bool(row["failure"]) for row in rows] == [False, True] * 2
    # 50 kWh for each kg, and the equipment is free.
    (swing,) = json.loads(run.stdout)["sensitivity"]
    assert (swing["lowest"], swing["highest"]) == pytest.approx((1.0, 3.0))
    assert "<b>" not in (tmp_path / "out/report.html").read_text().partition("<script")[0]

    (tmp_path / "lmp.csv").write_text("low,=high\n" + "20,80\n" * 24)
    again = json.loads(cli(*line).stdout)
    assert (again["resumed"], again["sensitivity"][0]["highest"]) == (1, pytest.approx(4.0))


def test_ctrl_c_ends_every_worker(tmp_path):
    with Processes(tmp_path) as processes:
        line = ["design", str(DEPOT), "--full-year", "--vary=grid.most_mw=10,20", "--out=out"]
        command = processes.start(*line)
        family = psutil.Process(command.process.pid).children
        workers = eventually(lambda: len(family(recursive=True)) > 1 and family(recursive=True))
        command.process.send_signal(signal.SIGINT)
        assert command.finish() == 130
    assert "The same command resumes" in command.stderr
    eventually(lambda: not any(worker.is_running() for worker in workers))


def test_a_dask_cluster_solves_the_cases_and_drops_them_when_the_sweep_ends(cli, monkeypatch):
    distributed = pytest.importorskip("distributed")
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, processes=False, **on_loopback
    ) as cluster:
        address, state = cluster.scheduler_address, cluster.workers[0].state
        line = ["--vary=store.stored_kg=1000,2000", f"--cluster={address}", "--out=out", "--json"]
        cases = json.loads(cli("design", VESSEL, *line).stdout)["cases"]
        assert [each["result"]["objective"] for each in cases] == [*map(vessel_cost, (1000, 2000))]
        assert state.executed_count == 2

        def watched(*arguments):
            try:
                return solve(*arguments)
            except Cancelled:
                stopped.append(arguments[0].study.kind)
                raise

        stopped = []
        monkeypatch.setattr(case, "solve", watched)  # the worker is a thread of this process
        long = sweep_of(DEPOT, "grid.most_mw=20", days=None).task((0,), own_prices)
        quick = sweep_of(VESSEL, "store.stored_kg=10").task((0,), own_prices)
        finished = runners.on_cluster(address, print, {"long": long, "quick": quick})
        assert next(finished)[0] == "quick"
        eventually(lambda: state.executing)
        finished.close()
        eventually(lambda: not state.executing)
        assert stopped == ["depot"]
