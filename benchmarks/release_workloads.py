"""The workloads of `benchmarks.release`, which runs this file on the release and on today's code.

Each reads its inputs, and returns the work that is timed. It may use only what both trees have.
"""

import json
import os
import resource
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import h2twin

NL_2024, FI_2025 = "entsoe_new_NL_2024_hourly.csv", "entsoe_new_FI_2025_15min.csv"
GAP, CHP_GAP = 0.0005, 0.005
TIME_LIMIT_S = 600
"""So far off that a busy computer changes no result."""
MIXED_SITE = """
[grid]
limit_mw = 7
tariff_per_mwh = 8

[renewable.wind]
capacity_mw = 4
profile = {wind}
typical_year = true

[battery.battery]
capacity_mwh = 6
power_mw = 2
initial_mwh = 3
wear_per_mwh = 4
"""
GENERATOR_AND_RESERVE = """
[generator.engine]
curve = [[1.0, 3.0], [3.0, 7.2]]
max_hydrogen_share = 0.3
gas_price_per_mwh = 30
co2_price_per_t = 70
start_cost = 40
min_up_h = 2

[reserve.fcr]
direction = "both"
price_per_mw_h = 12
duration_h = 0.25
block_h = 4
"""
Work = Callable[[], float | None]


class Workload(NamedTuple):
    prepare: Callable[[Path], Work]
    """It is given the release's folder of examples."""
    gap: float = GAP
    """The share by which two right results may differ."""


def case(name: str) -> Path:
    return Path(os.environ["H2TWIN_REFERENCE"], "cases", f"{name}.toml")


def data(name: str) -> Path:
    return Path(os.environ["H2TWIN_REFERENCE"], "data", name)


def mixed_site(more_tables: str = "") -> Path:
    wind = json.dumps(str(data("renewables/wind_cf_ijmuiden_ver_2019.csv")))
    tables = case("depot").read_text("utf-8") + MIXED_SITE.format(wind=wind) + more_tables
    (path := Path("site.toml")).write_text(tables, "utf-8")
    return path


def planning(path: Path, prices: str, start: str | None, end: str | None, **reading: str) -> Work:
    plant, schedule = h2twin.load_plant(path), h2twin.schedule
    period = h2twin.read_prices(data(f"prices/{prices}"), **reading)
    period = period.between(start, end, plant.timezone)
    return lambda: schedule(plant, period, time_limit_s=TIME_LIMIT_S).cost


def reference_plan(name: str, prices: str, start: str | None, end: str | None, _: Path) -> Work:
    return planning(case(name), prices, start, end)


def mixed_plan(_: Path) -> Work:
    return planning(mixed_site(GENERATOR_AND_RESERVE), NL_2024, "2024-10-24", "2024-10-28")


def chp_day(examples: Path) -> Work:
    day = ("2019-07-16", "2019-07-17")
    return planning(examples / "campus-chp.toml", "ercot_dam_2019.xlsx", *day, zone="LZ_AEN")


def chp_days(examples: Path) -> Work:
    """The search of one day takes up to twice as long by chance. Twelve days even that out."""
    plant = h2twin.load_plant(examples / "campus-chp.toml")
    prices = h2twin.read_prices(data("prices/ercot_dam_2019.xlsx"), zone="LZ_AEN")
    dates = [(f"2019-{month:02}-16", f"2019-{month:02}-17") for month in range(1, 13)]
    days = [prices.between(*each, plant.timezone) for each in dates]
    return lambda: sum(h2twin.schedule(plant, day, time_limit_s=TIME_LIMIT_S).cost for day in days)


def backtest(_: Path) -> Work:
    plant, prices = h2twin.load_plant(case("depot")), h2twin.read_prices(data(f"prices/{NL_2024}"))
    run = partial(h2twin.run_backtest, plant, prices, "2024-10-17", "2024-10-31")
    return lambda: run(time_limit_s=TIME_LIMIT_S).cost


def depot_design(examples: Path) -> Work:
    from h2twin.design.designer import design, gather
    from h2twin.design.reader import load_study

    study = load_study(examples / "depot-sizing.toml")
    prices = h2twin.read_prices(data(f"prices/{NL_2024}")).between("2024-10-01", "2024-10-15")
    inputs = gather(study, prices)
    return lambda: design(study, inputs, days=4).figures["full_year_objective"]


def command(*arguments: object) -> dict[str, float]:
    words = [sys.executable, "-m", "h2twin_services.cli", *map(str, arguments), "--json"]
    return json.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True).stdout)


def live_run(_: Path) -> Work:
    options = ("--prices", data(f"prices/{NL_2024}"), "--from", "2024-10-26", "--to", "2024-10-28")
    return lambda: command("run", case("depot"), *options, "--out", "out")["actual_cost"]


def check(_: Path) -> Work:
    def start() -> None:
        command("check", case("depot"))

    return start


def edge_cycles(_: Path) -> Work:
    """Two days of the site's law and its simulation, without network or disk. Gives the kg made."""
    from h2twin.v1.edge_pb2 import Setpoints
    from h2twin_edge.cycle import Controller
    from h2twin_edge.rigs import rig_with

    plant = h2twin.load_plant(mixed_site())
    prices = h2twin.read_prices(data(f"prices/{NL_2024}"))
    prices = prices.between("2024-10-24", "2024-10-26", plant.timezone)
    columns, rig = h2twin.schedule(plant, prices).columns, rig_with(plant, "site")
    controller = Controller(rig, rig.simulate(plant.complete_state(), 0))
    for asset, names in rig.setpoints.items():
        message = Setpoints(issue_time=prices.start)
        for step in range(len(prices)):
            start = prices.start + step * prices.step
            keys = {name: f"{asset}.{name}" for name in names}
            values = {
                name: columns[key][step] if key in columns else 0 for name, key in keys.items()
            }
            message.setpoints.add(start_time=start, expire_time=start + prices.step, values=values)
        controller.setpoints.accept(asset, message)
    start_ns, end_ns = (round(each.timestamp()) * 10**9 for each in (prices.start, prices.end))

    def cycles() -> float:
        for time_ns in range(start_ns, end_ns, rig.period_ns):
            telemetry = controller.cycle(time_ns)
        if controller.safe_state_cause:
            sys.exit(f"The site is in its safe state: {controller.safe_state_cause}")
        return sum(telemetry[name]["produced_kg"] for name in plant.electrolyzer)

    return cycles


WORKLOADS = {
    "depot-may": Workload(partial(reference_plan, "depot", NL_2024, "2024-05-08", "2024-05-15")),
    "depot-october": Workload(
        partial(reference_plan, "depot", NL_2024, "2024-10-24", "2024-10-31")
    ),
    "depot-15min": Workload(partial(reference_plan, "depot", FI_2025, "2025-10-25", "2025-10-27")),
    "linear-year": Workload(partial(reference_plan, "linear", NL_2024, None, None)),
    "fleet": Workload(partial(reference_plan, "fleet", FI_2025, "2025-10-14", "2025-10-16")),
    "mixed-site": Workload(mixed_plan),
    "chp-day": Workload(chp_day, CHP_GAP),
    "chp-12-days": Workload(chp_days, CHP_GAP),
    # These follow plans, and another plan within the gap leads to a slightly different result.
    "backtest": Workload(backtest, 0.005),
    "depot-design": Workload(depot_design, 0.005),
    "run": Workload(live_run, 0.005),
    "edge-cycle": Workload(edge_cycles, 0.005),
    "check": Workload(check),
}


def cpu_s() -> float:
    """Of this process and of those that it has waited for."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def main(name: str, tree: str, examples: str) -> None:
    if Path(h2twin.__file__).resolve().parents[1] != Path(tree):
        sys.exit(f"h2twin came from {h2twin.__file__}, not from {tree}.")
    work = WORKLOADS[name].prepare(Path(examples))
    began_s = cpu_s()
    optimum = work()
    print(json.dumps([optimum, cpu_s() - began_s]))


if __name__ == "__main__":
    main(*sys.argv[1:])
