"""200 rigs of ten signals into SQLite and InfluxDB: python -m benchmarks.historian [SECONDS]

Each rig has its own connection to a real Mosquitto and the edge's own outbox; all are played by
this one process, which shares the computer with the broker, the historian and the database. The
rate rises until it no longer holds. It holds if the rigs could keep their pace, every sample is
stored once, and the lag at the end is no longer than at the beginning, within half a second.
"""

import math
import os
import random
import resource
import shutil
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import psutil

from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import SECOND
from h2twin_edge.outbox import Outbox
from h2twin_services.historian.influx.link import TOKEN
from h2twin_services.historian.location import open_store
from tests.operator.servers import LocalInflux
from tests.processes import Processes

RIGS, SIGNALS = 200, 10
RATES_HZ = (1, 10, 20, 35, 50, 70, 100, 150)
SEND_EVERY_S, DRAIN_S, GROWTH_S = 0.5, 20.0, 0.5


def play(
    broker: Address, plant: str, rate_hz: int, seconds: float
) -> tuple[int, list[float], float]:
    """Returns the samples taken, the lags in order of time, and how late the rigs ended.

    The lag is the age of a rig's oldest unacknowledged sample, looked at before each sending.
    So one that is acknowledged within half a second counts as none.
    """
    noise, lags = random.Random(1), []
    readings = [{f"signal_{n}_k": noise.gauss(300, 5) for n in range(SIGNALS)} for _ in range(997)]
    with ExitStack() as stack:
        buses = [Bus(broker) for _ in range(RIGS)]
        outboxes = [Outbox(bus, plant, [f"rig {n}"]) for n, bus in enumerate(buses)]
        for bus in buses:
            stack.enter_context(bus)
        stack.callback(lambda: [bus._client.disconnect() for bus in buses])  # all at once
        for bus in buses:
            bus.poll_until(lambda bus=bus: bus.online, 30)
        start_ns, count, late_s = time.time_ns(), round(seconds * rate_hz), math.inf
        for turn in range(round((seconds + DRAIN_S) / SEND_EVERY_S) * RIGS):
            due_s, n = turn * SEND_EVERY_S / RIGS, turn % RIGS
            time.sleep(max(0.0, due_s - (time.time_ns() - start_ns) / SECOND))
            buses[n].poll()
            outbox, now_ns = outboxes[n], time.time_ns()
            for number in range(outbox.taken, min(count, math.floor(due_s * rate_hz) + 1)):
                time_ns = start_ns + round((number / rate_hz + due_s % SEND_EVERY_S) * SECOND)
                outbox.add(f"rig {n}", min(time_ns, now_ns), readings[(number + n) % 997])
            outbox.send()
            if due_s < seconds:
                lags.append((now_ns - (outbox.oldest_ns or now_ns)) / SECOND)
                late_s = (now_ns - start_ns) / SECOND - due_s
            elif n == 0 and not any(map(len, outboxes)):
                break
        return sum(outbox.taken for outbox in outboxes), lags, late_s


def climb(name: str, location: str, processes: Processes, broker: Address, seconds: float) -> None:
    historian = processes.serve("serve", "historian", "--broker", broker, "--store", location)
    process, best = psutil.Process(historian.process.pid), 0
    for rate_hz in RATES_HZ:
        plant, cpu_s = f"at {rate_hz} Hz", sum(process.cpu_times()[:2])
        taken, lags, late_s = play(broker, plant, rate_hz, seconds * (3 if rate_hz == 1 else 1))
        cpu_s = sum(process.cpu_times()[:2]) - cpu_s
        with closing(open_store(location, read_only=True)) as store:
            stored = store.count(plant)
        third = len(lags) // 3
        first_s, last_s = statistics.fmean(lags[:third]), statistics.fmean(lags[-third:])
        verdict = "holds"
        if late_s > GROWTH_S:
            verdict = "the rigs fall behind"
        elif stored != taken or last_s > first_s + GROWTH_S:
            verdict = "does not hold"
        print(
            f"{name:8} {rate_hz:3} Hz  stored {stored:,} of {taken:,}  mean lag {first_s:.2f} s, "
            f"then {last_s:.2f} s, worst {max(lags):.2f} s  historian "
            f"{1e6 * cpu_s / taken:.0f} µs of CPU a sample, {process.memory_info().rss >> 20} MB  "
            f"{verdict}",
            flush=True,
        )
        if verdict != "holds":
            break
        best = rate_hz
    print(f"{name}: {best} Hz holds, {best * RIGS * SIGNALS:,} values a second")
    historian.kill()


def main(seconds: float) -> None:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(4096, most_files), most_files))
    search = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    with tempfile.TemporaryDirectory() as name, Processes(folder := Path(name)) as processes:
        broker = processes.broker(search)
        print(f"{RIGS} rigs of {SIGNALS} signals, {broker.facts['engine']}, {os.cpu_count()} cores")
        climb("SQLite", str(folder / "history.sqlite"), processes, broker.address, seconds)
        if not (influxd := shutil.which("influxd", path=search)):
            print("InfluxDB: influxd is not installed")
            return
        influx = processes.enter_context(closing(LocalInflux(influxd, folder)))
        os.environ[TOKEN] = influx.token
        climb("InfluxDB", influx.url("benchmark"), processes, broker.address, seconds)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 10.0)
