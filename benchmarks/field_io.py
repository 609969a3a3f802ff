"""A cycle's read and write through each driver, against `h2twin rig` on the loopback interface.

The yardstick is the same four Modbus requests from a bare pymodbus client.
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from itertools import count
from pathlib import Path

from h2twin.plant import load_plant
from h2twin_edge.drivers.field import field_driver
from h2twin_edge.rigs import rig_with

CYCLES = 1000
PLANT = Path(__file__).parents[1] / "examples/hydride-pod.toml"
H2TWIN = [sys.executable, "-m", "h2twin_services.cli", "rig"]


def cost_ms(cycle: Callable[[], None]) -> dict[str, float]:
    walls, began = [], time.process_time()
    for _ in range(CYCLES):
        start = time.perf_counter()
        cycle()
        walls.append(1000 * (time.perf_counter() - start))
    cpu_ms = 1000 * (time.process_time() - began) / CYCLES
    return {"cpu_ms": cpu_ms, "median_ms": statistics.median(walls)}


def bare_cost_ms(port: int) -> dict[str, float]:
    from pymodbus.client import ModbusTcpClient

    with ModbusTcpClient("127.0.0.1", port=port) as client:

        def cycle() -> None:
            client.read_input_registers(0, count=9)
            client.write_registers(0, client.read_holding_registers(0, count=4).registers)
            client.write_coil(0, True)

        return cost_ms(cycle)


def measure(protocol: str, path: Path) -> dict[str, float]:
    mapped = subprocess.check_output([*H2TWIN, PLANT, "pod", "--map", protocol], text=True)
    text = PLANT.read_text() + mapped.replace("shadow = true", "shadow = false\nwatchdog_s = 60")
    path.write_text(text)
    command = [*H2TWIN, path, "pod", "--port", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            port = int(json.loads(server.stdout.readline())["address"].rpartition(":")[2])
            path.write_text(text.replace(":5020", f":{port}").replace(":4840", f":{port}"))
            plant, toggles = load_plant(path), count()
            rig = rig_with(plant, "pod")
            with closing(field_driver(plant, rig)) as driver:

                def cycle() -> None:
                    driver.read(0)
                    driver.write({"pod": {**rig.safe_state["pod"], "watchdog": next(toggles) % 2}})

                figures = cost_ms(cycle)
            if protocol == "modbus":
                figures["cpu_over_bare_pymodbus"] = figures["cpu_ms"] / bare_cost_ms(port)["cpu_ms"]
        finally:
            server.terminate()
    return figures | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in ("modbus", "opcua"):  # in this order, so that the first peak is without asyncua
            results = measure(name, Path(folder, "plant.toml"))
            print(name, *(f"{key} {value:.2f}" for key, value in results.items()), sep="  ")
