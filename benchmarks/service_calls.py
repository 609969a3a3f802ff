"""What worker processes and credentials cost a call, and how soon a cancelled solve rests.

Each figure stands beside the same work in this process, or without credentials, in the same run.
"""

import os
import statistics
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
from grpc_health.v1 import health_pb2, health_pb2_grpc

from h2twin.examples import DEPOT
from h2twin.plant import load_plant
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from h2twin.series.series import Prices
from h2twin.series.synthetic import synthetic_prices
from h2twin.v1 import scheduler_pb2_grpc
from h2twin_edge.credentials import VARIABLE
from h2twin_services.access.issuing import issue
from h2twin_services.runtime import rpc
from h2twin_services.scheduler import solving, wire
from h2twin_services.scheduler.client import SchedulerClient
from h2twin_services.scheduler.service import serving_scheduler

CANCEL_AFTER_S = (2.0, 4.0, 8.0)


def cpu_s() -> float:
    """Of this process and all below it, living or ended."""
    total_s, own = 0.0, psutil.Process()
    for process in [own, *own.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            total_s += sum(process.cpu_times()[:4])
    return total_s


def cpu_ms_each(work: Callable[[], object], repeats: int = 100) -> float:
    work()
    before_s = cpu_s()
    for _ in range(repeats):
        work()
    return (cpu_s() - before_s) / repeats * 1e3


def cpu_s_after_cancel(work: Callable[..., object], after_s: float) -> float:
    cancel = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(work, gap=0, time_limit_s=3600, cancel=cancel)
        time.sleep(after_s)
        assert not call.done()
        before_s = cpu_s()
        cancel.set()
    time.sleep(1.0)
    return cpu_s() - before_s


def health_ms(client: SchedulerClient, problem: Problem) -> list[float]:
    """While every core solves."""
    cancel, spans = threading.Event(), []
    with ThreadPoolExecutor(rpc.cores()) as pool, rpc.channel(client.address) as channel:
        for _ in range(rpc.cores()):
            pool.submit(client.solve, problem, gap=0, time_limit_s=3600, cancel=cancel)
        for _ in range(200):
            time.sleep(0.01)
            began = time.perf_counter()
            health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
            spans.append((time.perf_counter() - began) * 1e3)
        cancel.set()
    return spans


def main() -> None:
    plant = load_plant(DEPOT)
    day = synthetic_prices("2024-05-01", 1, timezone=plant.timezone)
    small = wire.request_of(Problem.of(plant, day))
    unit = next(iter(plant.electrolyzer.values()))
    large = plant.model_copy(update={"electrolyzer": {f"el{n}": unit for n in range(3)}})
    prices = synthetic_prices("2024-05-01", 60, timezone=plant.timezone)
    hard = Problem.of(large, Prices(prices.start, prices.step, prices.values - 90))

    here_ms = cpu_ms_each(partial(solving.answer, small, None), 30)
    print(f"One day's plan: {here_ms:.1f} ms of CPU in this process")
    with tempfile.TemporaryDirectory() as folder:
        issue(plant, Path(folder))
        for label, server_keys, client_keys in [
            ("with credentials", f"{folder}/scheduler", f"{folder}/planner"),
            ("in the clear", "", ""),
        ]:
            os.environ[VARIABLE] = server_keys
            with serving_scheduler() as address:
                os.environ[VARIABLE] = client_keys
                with rpc.channel(address) as channel:
                    stub = scheduler_pb2_grpc.SchedulerServiceStub(channel)
                    served_ms = cpu_ms_each(partial(stub.Schedule, small), 30)
            print(f"  served {label}: {served_ms:.1f} ms, {served_ms / here_ms:.2f} times as much")

    with serving_scheduler() as address:
        client = SchedulerClient(str(address))
        print(f"CPU seconds after a 60-day solve is cancelled at {CANCEL_AFTER_S} s")
        for label, work in (("in this process", solve), ("served", client.solve)):
            spent = [cpu_s_after_cancel(partial(work, hard), each) for each in CANCEL_AFTER_S]
            print(f"  {label}: {', '.join(f'{each:.2f}' for each in spent)}")
        spans = health_ms(client, hard)
    print(f"Health while solving: median {statistics.median(spans):.1f} ms, worst {max(spans):.0f}")


if __name__ == "__main__":
    main()
