"""The edge's cycle time and memory: python -m benchmarks.edge_cycle [CYCLES]

1. `h2twin edge` drives the example PEM rig with its explicit law over Modbus, on the real clock,
   with a store, a broker and a historian. Its peak memory is that of the whole process.
2. The same runtime, threads, store and bus run a million cycles in a process of their own. The
   clock skips the waits and a first-order stand-in replaces the device, so the latency is the
   cycle's own, device I/O aside. The historian is away for the middle third.
"""

import json
import random
import socket
import subprocess
import sys
import tempfile
import time
from array import array
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from h2twin.plant import load_plant
from h2twin.v1.edge_pb2 import Law
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import stamp
from h2twin_edge.laws import LoadedLaw
from h2twin_edge.lifetime import Stop
from h2twin_edge.rigs import rig_with
from h2twin_edge.runtime import Edge
from h2twin_edge.store import Store

EXAMPLE = Path(__file__).parents[1] / "examples/pem-rig.toml"
H2TWIN = [sys.executable, "-m", "h2twin_services.cli"]
SAFETY = """
[rig.stack.safety]
interlock.hot = { signal = "temperature_rise_k", above = 8, delay_s = 4 }
interlock.pressure = { signal = "cathode_pressure_barg", above = 5 }
sensor.temperature_rise_k = { low = -5, high = 50, stale_after_s = 60 }
limit.pump_duty = { low = 0.15, rate_per_s = 0.1 }
"""
TARGET_P99_S, TARGET_MB, MOST_GROWTH_MB = 1e-3, 80.0, 2.0
WATCH_S, PARTS = 20.0, 10
REST_CYCLES, REST_S = 20, 0.002
"""The other threads get some time, as they would between real cycles."""


class StandIn:
    def __init__(self) -> None:
        self._noise, self._rise_k, self._duty = random.Random(0), 2.0, 0.4

    def read(self, time_ns: int) -> dict[str, dict[str, float]]:
        current_a = 35.0 + 10 * (time_ns // 600_000_000_000 % 3)
        self._rise_k += 0.02 * (0.012 * current_a / max(self._duty - 0.13, 0.02) - self._rise_k)
        true = {"temperature_rise_k": self._rise_k, "temperature_c": 24 + self._rise_k}
        true |= {"current_a": current_a, "inlet_temperature_c": 24.0, "cell_voltage_v": 1.9}
        true |= {"cathode_pressure_barg": 0.3, "anode_pressure_barg": 0.0}
        read = {name: self._noise.gauss(value, 0.05) for name, value in true.items()}
        return {"stack": read | {"pump_duty": self._duty}}

    def write(self, commands: dict[str, dict[str, float]]) -> None:
        self._duty = commands["stack"]["pump_duty"]

    def close(self) -> None:
        pass


class Hurried:
    """A clock that waits for nobody, and on which each cycle is due when the last has ended."""

    waits = False

    def __init__(self, period_ns: int) -> None:
        self._now_ns, self._period_ns = 0, period_ns

    def now(self) -> int:
        return self._now_ns

    def wall_s_until(self, time_ns: int) -> float:
        self._now_ns = time_ns
        return REST_S * (time_ns // self._period_ns % REST_CYCLES == 0)


def megabytes(pid: int | None = None) -> float:
    return psutil.Process(pid).memory_info().rss / 1e6


def start(stack: ExitStack, folder: Path, *arguments: object) -> tuple[subprocess.Popen, dict]:
    command = [*H2TWIN, *map(str, arguments), "--json"]
    process = stack.enter_context(
        subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    )
    stack.callback(process.terminate)
    return process, json.loads(process.stdout.readline())


def endure(folder: Path, broker: str, cycles: int) -> None:
    """Prints a line for each tenth."""
    plant = load_plant(folder / "plant.toml")
    rig, stop = replace(rig_with(plant, "stack"), shadow=False), Stop()
    store, clock = Store(folder / "endurance"), Hurried(rig.period_ns)
    edge = Edge(
        plant.name, rig, StandIn(), Address.parse(broker), clock, store=store, outbox_bytes=2**24
    )
    controller, part = edge.controller, cycles // PARTS
    controller.use_law(LoadedLaw((folder / "law.json").read_text(), plant.name, rig), None)
    cycle, wall_s, cpu_s, done = controller.cycle, array("d"), array("d"), 0

    def timed(time_ns: int) -> object:
        nonlocal done
        began_s, began_cpu_s = time.perf_counter(), time.thread_time()
        telemetry = cycle(time_ns)
        cpu_s.append(time.thread_time() - began_cpu_s)
        wall_s.append(time.perf_counter() - began_s)
        assert controller.safe_state_cause is None, controller.safe_state_cause
        if len(wall_s) == part:
            done += part
            wall, cpu = (np.percentile(each, [50, 99]).tolist() for each in (wall_s, cpu_s))
            print(json.dumps({"cycles": done, "wall": wall, "cpu": cpu, "mb": megabytes()}))
            sys.stdout.flush()
            del wall_s[:], cpu_s[:]
            stop.requested = done >= part * PARTS
        return telemetry

    controller.cycle = timed
    edge.run(stop, lambda: None)


def over_modbus(stack: ExitStack, folder: Path, broker: str) -> float:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    mapping = [*H2TWIN, "rig", "plant.toml", "stack", "--map", "modbus"]
    lines = subprocess.check_output(mapping, cwd=folder, text=True).splitlines()
    lines = [line for line in lines if not line.startswith(("address", "shadow"))]
    lines.insert(lines.index("[rig.stack.device]") + 1, f'address = "127.0.0.1:{port}"')
    lines.insert(lines.index("[rig.stack.device]") + 1, "shadow = false")
    (folder / "real.toml").write_text((folder / "plant.toml").read_text() + "\n".join(lines))
    start(stack, folder, "rig", "real.toml", "stack")
    edge, _ = start(stack, folder, "edge", "real.toml", "stack", "--broker", broker)
    bus, heard = Bus(Address.parse(broker)), []
    bus.subscribe(
        topics.of_asset("PEM rig", "stack", "status"), Status, lambda _, s: heard.append(s)
    )
    law = Law(issue_time=stamp(time.time_ns()), json=(folder / "law.json").read_text())
    with bus:
        bus.poll_until(lambda: bus.online, 10)
        bus.publish(topics.of_asset("PEM rig", "stack", "law"), law)
        bus.poll_until(lambda: False, WATCH_S)
    status = heard[-1]
    assert status.law_checksum, status
    assert not status.HasField("safe_state_cause"), status
    lines = Path(f"/proc/{edge.pid}/status").read_text().splitlines()
    peak_mb = next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6
    print(
        f"h2twin edge over Modbus: peak {peak_mb:.1f} MB; {status.timing.cycles} cycles, median "
        f"{status.timing.median_latency_s * 1e3:.2f} ms with device I/O, "
        f"{status.timing.overruns} overruns"
    )
    return peak_mb


def main(cycles: int) -> None:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        (folder / "plant.toml").write_text(EXAMPLE.read_text("utf-8") + SAFETY, "utf-8")
        making = [*H2TWIN, "synthesize", "plant.toml", "--out", "."]
        subprocess.run(making, cwd=folder, check=True, capture_output=True)
        broker = start(stack, folder, "serve", "broker", "--port", 0)[1]["address"]
        historian = start(stack, folder, "serve", "historian", "--broker", broker)[0]
        with ExitStack() as real:
            peak_mb = over_modbus(real, folder, broker)

        command = [sys.executable, "-m", "benchmarks.edge_cycle", str(cycles), name, broker]
        child = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        print("   cycles   median      p99   CPU median   CPU p99   memory")
        parts = []
        for line in child.stdout:
            parts.append(part := json.loads(line))
            wall, cpu = (np.array(part[key]) * 1e3 for key in ("wall", "cpu"))
            print(
                f"{part['cycles']:>9,} {wall[0]:5.3f} ms {wall[1]:5.3f} ms     {cpu[0]:5.3f} ms  "
                f"{cpu[1]:5.3f} ms {part['mb']:5.1f} MB"
            )
            if len(parts) == PARTS // 3:
                historian.terminate()
            elif len(parts) == 2 * PARTS // 3:
                start(stack, folder, "serve", "historian", "--broker", broker)
    assert len(parts) == PARTS, "the edge ended early"
    p99_s = max(part["wall"][1] for part in parts)
    growth_mb = parts[-1]["mb"] - parts[1]["mb"]
    print(f"Worst p99 {p99_s * 1e3:.3f} ms; memory {growth_mb:+.1f} MB after the second tenth")
    if p99_s > TARGET_P99_S or peak_mb > TARGET_MB or growth_mb > MOST_GROWTH_MB:
        sys.exit(f"Missed a target: {TARGET_P99_S * 1e3:g} ms, {TARGET_MB:g} MB, flat memory.")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    if len(sys.argv) > 2:
        endure(Path(sys.argv[2]), sys.argv[3], count)
    else:
        main(count)
