import json
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import grpc
import numpy as np
import psutil
import pytest

from h2twin.errors import Cancelled, H2TwinError, Infeasible, InputError
from h2twin.examples import DEPOT
from h2twin.plant import PlantState, UnitState, load_plant
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from h2twin.series.series import Prices, Series
from h2twin.series.synthetic import synthetic_prices
from h2twin.v1 import scheduler_pb2 as pb
from h2twin.v1.scheduler_pb2_grpc import SchedulerServiceStub
from h2twin_edge.address import Address
from h2twin_edge.clock import HOUR, duration, stamp
from h2twin_services.runtime import rpc
from h2twin_services.runtime.workers import MOST_CALLS
from h2twin_services.scheduler import wire
from h2twin_services.scheduler.client import SchedulerClient
from h2twin_services.scheduler.solving import search_time_s
from tests.edge.bench import START, START_NS, plant_of, problem_of
from tests.processes import PATIENCE_S, Processes, eventually

UNIT = "[electrolyzer.el]\ncurve = [[5.0, 0.5], [10.0, 1.0]]\n"
HEAD = f'name = "p"\ntimezone = "UTC"\n{UNIT}'


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("scheduler")) as processes:
        server = processes.serve("serve", "scheduler", "--port", 0)
        server.address = server.facts["address"]
        yield server
        assert "Traceback" not in server.stderr


@pytest.fixture
def client(server):
    return SchedulerClient(server.address)


@pytest.fixture
def stub(server):
    with rpc.channel(Address.parse(server.address)) as channel:
        yield SchedulerServiceStub(channel)


@pytest.fixture(scope="module")
def hard_problem():
    """Three like units and many negative prices: far too slow to prove with a gap of zero."""
    plant = load_plant(DEPOT)
    unit = next(iter(plant.electrolyzer.values()))
    plant = plant.model_copy(update={"electrolyzer": {f"el{n}": unit for n in range(3)}})
    prices = synthetic_prices("2024-05-01", 4, timezone=plant.timezone)
    return Problem.of(plant, Prices(prices.start, prices.step, prices.values - 90))


def series(*values, step_ns=HOUR):
    return pb.Series(start_time=stamp(START_NS), step=duration(step_ns), values=values)


def test_a_plan_over_the_wire_is_the_plan_of_the_library(client):
    plant = plant_of(
        f"{UNIT}min_down_h = 2\n[storage.tank]\ncapacity_kg = 50.0\ninitial_kg = 20.0\n"
        "[contract.truck]\nkg_per_day = 90.0\n[grid]\ntariff_per_mwh = 3.0\n"
        '[renewable.wind]\ncapacity_mw = 0.5\nprofile = "/not/read.csv"\n'
        "[battery.cell]\ncapacity_mwh = 1.0\npower_mw = 1.0"
    )
    step = problem_of(plant_of(UNIT), [0]).step
    problem = Problem.of(
        plant,
        Prices(START, step, [-5, 80, 20, 45]),
        state=PlantState(units={"el": UnitState(off_h=0.0)}, level_kg={"tank": 18.0}),
        profiles={"wind": Series(START, step, [0, 0.5, 1, 0.25])},
        position=Series(START, step, [0.5] * 4),
        deviation_prices=Prices(START, step, [-9, 90, 25, 40]),
    )
    remote, local = client.solve(problem, gap=0), solve(problem, gap=0)
    assert list(remote.columns["el.production_kg_per_h"][:2]) == [0, 0]
    assert remote.to_csv() == local.to_csv()
    assert (remote.status, remote.bound) == (local.status, pytest.approx(local.bound))


def test_the_client_raises_what_the_library_raises(client):
    problem = problem_of(plant_of(f"{UNIT}[contract.pipe]\nkg_per_h = 12.0"), [1, 2])
    with pytest.raises(Infeasible) as local:
        solve(problem)
    with pytest.raises(Infeasible, match=re.escape(str(local.value))):
        client.solve(problem)
    with pytest.raises(InputError, match="gap"):
        client.solve(problem, gap=-1)
    plan = client.solve(problem, best_effort=True)
    assert plan.status == "best_effort"
    assert "pipe" in plan.notes[0]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"plant_toml": None}, "needs plant_toml"),
        ({"plant_toml": HEAD + "wear_per_k = 1"}, "wear_per_kg"),
        ({"plant_toml": None, "plant_json": "{"}, "not valid JSON"),
        ({"plant_toml": None, "plant_json": "[]"}, "plant_json"),
        ({"prices_per_mwh": None}, "prices_per_mwh needs"),
        ({"prices_per_mwh": series(1, np.nan)}, "no prices from 2024-03-05 01:00"),
        ({"prices_per_mwh": series(np.inf)}, "finite"),
        ({"prices_per_mwh": series(1, step_ns=0)}, "step"),
        ({"prices_per_mwh": series(*[1] * 999, step_ns=8000 * HOUR)}, "year"),
        ({"position_mw": series(1)}, "go together"),
        ({"state": pb.PlantState(level_kg={"tank": 1})}, "'tank', which the plant lacks"),
        ({"state": pb.PlantState(units={"el": pb.UnitState(off_h=-1)})}, "off_h"),
        ({"time_limit_s": 0}, "time_limit_s"),
        ({"gap": np.nan}, "gap"),
    ],
)
def test_a_wrong_request_is_an_invalid_argument(stub, fields, words):
    request = pb.ScheduleRequest(**{"plant_toml": HEAD, "prices_per_mwh": series(1), **fields})
    with pytest.raises(grpc.RpcError) as refusal:
        stub.Schedule(request)
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert words in refusal.value.details()


def test_the_server_does_not_read_a_profile_that_the_plant_names(stub, tmp_path):
    profile = tmp_path / "wind.csv"
    profile.write_text("start_utc,factor\n2024-03-05T00:00:00Z,0.5\n2024-03-05T01:00:00Z,0.5\n")
    text = f"{HEAD}[renewable.wind]\ncapacity_mw = 1.0\nprofile = '{profile}'"
    with pytest.raises(grpc.RpcError, match="no series for the renewable 'wind'"):
        stub.Schedule(pb.ScheduleRequest(plant_toml=text, prices_per_mwh=series(1, 2)))


def test_a_deadline_ends_the_search_with_the_best_plan_so_far(client, hard_problem):
    plan = client.solve(hard_problem, gap=0, time_limit_s=3600, deadline_s=8)
    assert plan.status == "feasible"
    assert plan.max_violation < 1e-4


def test_the_search_gets_the_shorter_of_the_limit_and_the_deadline_less_a_reserve():
    assert search_time_s(None, None) is None
    assert search_time_s(5, 100) == 5
    assert search_time_s(500, 100) == search_time_s(None, 100) == 89
    assert search_time_s(None, 0.2) == 0.1


def cpu_s(server):
    """Of its solvers too, and of those that have ended."""
    total_s = 0.0
    for process in server.family():
        with suppress(psutil.NoSuchProcess):
            total_s += sum(process.cpu_times()[:4])
    return total_s


def await_rest(server):
    """It would go on for an hour, far beyond the patience of `eventually`."""

    def rests():
        before = cpu_s(server)
        time.sleep(0.5)
        return cpu_s(server) - before < 0.03

    eventually(rests)


def test_a_long_solve_blocks_no_health_check_and_stops_when_it_is_cancelled(
    server, client, hard_problem
):
    cancel, idle_s = threading.Event(), cpu_s(server)
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(client.solve, hard_problem, gap=0, time_limit_s=3600, cancel=cancel)
        try:
            eventually(lambda: cpu_s(server) > idle_s + 1)
            client.check()
            assert not call.done()
        finally:
            cancel.set()
    assert isinstance(call.exception(), Cancelled)
    await_rest(server)


def test_one_call_too_many_is_turned_away_and_health_still_answers(
    server, client, stub, hard_problem
):
    request = wire.request_of(hard_problem)
    request.gap, request.time_limit_s = 0, 3600
    calls = [stub.Schedule.future(request) for _ in range(MOST_CALLS + 1)]
    refused = eventually(lambda: [call for call in calls if call.done()])
    client.check()
    assert [call.code() for call in refused] == [grpc.StatusCode.RESOURCE_EXHAUSTED]
    for call in calls:
        call.cancel()
    await_rest(server)


def test_the_documented_buf_curl_calls_work_through_reflection(server, tmp_path):
    buf = Path(sys.executable).with_name("buf")
    if not buf.exists():
        pytest.skip("buf is not installed")
    page = (Path(__file__).parents[2] / "docs/api.md").read_text()
    script = re.search(r"```sh\n(buf curl .*?)```", page, re.DOTALL)[1]
    result = subprocess.run(
        ["/bin/sh", "-ec", script.replace("127.0.0.1:50051", server.address)],
        env={"PATH": str(buf.parent), "HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert result.returncode == 0, result.stderr
    health, reply = json.loads("[" + result.stdout.replace("}\n{", "},{") + "]")
    assert health == {"status": "SERVING"}
    # 40 kg at 0.05 MWh/kg, made in the two cheapest hours: 1 MWh at -5 and 1 MWh at 20.
    assert (reply["status"], reply["cost"]) == ("PLAN_STATUS_OPTIMAL", pytest.approx(15))
    assert reply["figures"]["deliveredKg"] == pytest.approx(40)


def test_a_port_in_use_is_refused_in_one_line(cli, server):
    result = cli("serve", "scheduler", "--port", Address.parse(server.address).port)
    assert result.returncode == 1
    assert re.fullmatch(r"h2twin: Cannot listen on port \d+\. .*\n", result.stderr)


def test_a_scheduler_that_has_stopped_is_named_with_the_way_to_start_one(tmp_path):
    with Processes(tmp_path) as processes:
        server = processes.serve("serve", "scheduler", "--port", 0)
        server.process.terminate()
        assert server.finish() == 0
    with pytest.raises(H2TwinError, match=r"No scheduler answers at .*h2twin serve scheduler"):
        SchedulerClient(server.facts["address"]).solve(problem_of(plant_of(UNIT), [1]))
