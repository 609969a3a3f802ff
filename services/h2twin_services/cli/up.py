"""`h2twin up`: the live loop, until Ctrl-C."""

import math
import re
import time
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin.errors import InputError
from h2twin_edge.address import LOOPBACK, Address
from h2twin_edge.lifetime import stop_requests
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, print_json, print_rows, tell
from h2twin_services.cli.price_options import FromOption, PriceOptions, ToOption
from h2twin_services.cli.service_options import PortOption, SeedOption
from h2twin_services.cli.unattended_options import UnattendedOptions

if TYPE_CHECKING:
    from h2twin.assets.asset import Signals
    from h2twin.plant import Plant
    from h2twin_services.live.beginning import Beginning
    from h2twin_services.live.dispatch import Dispatch
    from h2twin_services.live.measured import Snapshot
    from h2twin_services.live.up import Settings

LONGEST_HORIZON_H = 336
_STATUS_EVERY_S = 2.0


@with_option_groups
def up(
    unattended: UnattendedOptions,
    reading: PriceOptions,
    plant: Annotated[
        Path | None,
        typer.Argument(metavar="PLANT", help="The plant file. Left out: the example depot."),
    ] = None,
    start: FromOption = None,
    end: ToOption = None,
    speed: Annotated[float, typer.Option(help="Plant seconds in each real second.")] = 1.0,
    horizon: Annotated[float, typer.Option(metavar="HOURS", help="How far each plan looks.")] = 48,
    replan_every: Annotated[
        float, typer.Option(metavar="HOURS", help="The time between plans; at least one step.")
    ] = 1,
    gap: Annotated[
        float | None, typer.Option(help="Stop each search within this fraction of the optimum.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keeps state and history. Left out: out/up-<plant>."),
    ] = None,
    store: Annotated[
        str | None,
        typer.Option(metavar="URL", help="An InfluxDB database for the history, or another file."),
    ] = None,
    retention: Annotated[
        float | None, typer.Option(metavar="DAYS", help="Delete history that is older than this.")
    ] = None,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", help="Of gateway and console. Beyond loopback they need credentials."
        ),
    ] = LOOPBACK,
    gateway_port: PortOption = 0,
    console_port: PortOption = 0,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Keep a plant running, real or simulated, and plan again as time passes."""
    if not 0.01 <= speed <= 1e9:
        raise InputError(f"--speed must be from 0.01 to 1e9, such as 600; got {speed:g}.")
    check_planning(horizon, replan_every)

    from h2twin.examples import DEPOT
    from h2twin.plant import load_plant
    from h2twin.series.series import instant
    from h2twin_edge.clock import nanoseconds
    from h2twin_services.live.history import Keeping
    from h2twin_services.live.up import Settings, keep_up

    described = load_plant(plant or DEPOT)

    def time_ns(date: str | None) -> int | None:
        return None if date is None else nanoseconds(instant(date, described.timezone))

    settings = Settings(
        plant_path=plant or DEPOT,
        folder=out or default_folder(described.name),
        horizon=timedelta(hours=horizon),
        replan_every=timedelta(hours=replan_every),
        speed=speed,
        start_ns=time_ns(start),
        end_ns=time_ns(end),
        gap=gap,
        seed=seed,
        gateway=Address(host, gateway_port),
        console=Address(host, console_port),
        keeping=Keeping(store, retention),
    )
    settings = unattended.applied(settings, reading)
    source = unattended.source(described, reading, seed)
    terminal = _Terminal(described, settings, unattended.prices, source.synthetic, as_json)
    with stop_requests() as stop:
        last = keep_up(described, source, settings, stop, terminal)
    tell(f"Stopped at {terminal.label(last.time_ns)}. The state is saved in {settings.folder}.")


def default_folder(plant_name: str) -> Path:
    return Path("out", "up-" + re.sub(r"[^\w-]+", "-", plant_name)[:50].strip("-"))


def check_planning(horizon_h: float, replan_every_h: float) -> None:
    if not 0.01 <= horizon_h <= LONGEST_HORIZON_H:
        raise InputError(f"--horizon must be from 0.01 to {LONGEST_HORIZON_H} hours.")
    if not 0 < replan_every_h <= horizon_h:
        raise InputError("--replan-every must be above zero, and no longer than --horizon.")


def asset_status(signals: "Signals", read: Mapping[str, float]) -> str | None:
    """Its level, or else the first of its set-points that it also reads."""
    from h2twin_services.console.signals import naming

    signal = next((each for each in (*signals.levels, *signals.setpoints) if each in read), None)
    if signal is None:
        return None
    value, unit = read[signal], naming(signal, {}).unit
    if words := signals.words.get(signal):
        return words[round(value)]
    if not value and "running" in read:
        return "starting" if read["running"] else "standby" if read.get("standby") else "off"
    if not unit:
        return f"{value:.0%}" if signals.commands.get(signal) == (0, 1) else f"{value:.4g}"
    digits = {"kg": 0, "kg/h": 1}.get(unit, 2)
    return f"{round(value, digits) + 0.0:,.{digits}f} {unit}"


class _Terminal:
    def __init__(
        self,
        plant: "Plant",
        settings: "Settings",
        prices: Path | None,
        synthetic: bool,
        as_json: bool,
    ) -> None:
        self._plant, self._settings, self._as_json = plant, settings, as_json
        self._prices, self._synthetic = prices, synthetic
        self._shown_s = -math.inf

    def label(self, time_ns: int) -> str:
        from h2twin.series.series import local_label
        from h2twin_edge.clock import as_datetime

        return local_label(as_datetime(time_ns), self._plant.timezone)

    def started(self, begin: "Beginning", addresses: Mapping[str, str]) -> None:
        from h2twin_edge.clock import as_datetime
        from h2twin_services.live.up import real_rigs

        real = real_rigs(self._plant)
        for name in (name for name, device in real.items() if device.shadow):
            tell(f"{name} is in shadow mode: nothing is written to its device.")
        speed, history = (
            self._settings.speed,
            self._settings.keeping.location(self._settings.folder),
        )
        if self._as_json:
            facts = {
                "plant": self._plant.name,
                "clock": "real" if begin.real_clock else "simulated",
                "speed": speed,
                "start_utc": f"{as_datetime(begin.at.time_ns):%Y-%m-%dT%H:%M:%SZ}",
                "resumed": begin.resumed,
                "synthetic_prices": self._synthetic,
                "history": str(history),
                "real_rigs": list(real),
            }
            print_json({**facts, **addresses})
            return
        clock = "real" if begin.real_clock else f"simulated at {speed:g} × real time"
        since = f"{'resumed at' if begin.resumed else 'from'} {self.label(begin.at.time_ns)}"
        first = "synthetic, not market data" if self._synthetic else self._prices
        feeds = [feed.name for feed in self._settings.feeds]
        prices = "; ".join(map(str, filter(None, [first, *feeds])))
        print_rows(
            [
                (
                    "Plant",
                    f"{self._plant.name} ({'real: ' + ', '.join(real) if real else 'simulated'})",
                ),
                *[("Prices", prices)] * self._plant.has_site,
                ("Clock", f"{clock}, {since}"),
                *((service.capitalize(), address) for service, address in addresses.items()),
                ("History", str(history)),
            ]
        )
        tell("Ctrl-C stops it.")

    def show(self, now: "Snapshot", dispatch: "Dispatch | None") -> None:
        if time.monotonic() - self._shown_s < _STATUS_EVERY_S:
            return
        self._shown_s = time.monotonic()
        # A sample shows the seconds before its time, so they belong to the step that ends there.
        step = dispatch and (dispatch.step_at(now.time_ns - 1) or dispatch.step_at(now.time_ns))
        parts = [self.label(now.time_ns)]
        if step and step.price is not None:
            parts.append(f"{step.price:7.2f} {self._plant.currency}/MWh")
        elif step:
            parts.append("no price")
        if "power_mw" in now.readings.get("grid", {}):
            parts += [f"grid {now.readings['grid']['power_mw']:.2f} MW"]
        parts += [
            f"{name} {shown}"
            for name, asset in self._plant.assets.items()
            if (shown := asset_status(asset.signals(), now.readings.get(name, {})))
        ]
        status = dispatch.status.replace("_", " ") if dispatch and step else "none, safe state"
        for name in self._plant.rig:
            states = [*(now.state.rigs.get(name) or now.readings.get(name, {})).items()][:3]
            parts += [f"{name}.{state} {value:.4g}" for state, value in states]
        tell("  ".join(parts + [f"plan: {status}"] * self._plant.has_site))

    def progress(self, message: str) -> None:
        tell(message)

    def warn(self, message: str) -> None:
        tell(f"Warning: {message}")
