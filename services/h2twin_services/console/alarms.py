"""What is abnormal now. Each rule is one function of the plant's state, as the page gets it."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from h2twin_services.console.equipment import Json

_WAITING_SAMPLES = 1000


class Alarm(NamedTuple):
    level: Literal["alarm", "warning"]
    source: str
    text: str
    time: int | None = None
    trip: str | None = None
    """Its name, if it can be acknowledged now."""


def alarms_of(state: Json) -> list[Json]:
    """The gravest first."""
    found = [alarm for rule in _RULES for alarm in rule(state)]
    return [alarm._asdict() for alarm in sorted(found, key=lambda each: each.level != "alarm")]


def _link(state: Json) -> Iterator[Alarm]:
    if not state["online"]:
        yield Alarm("alarm", "broker", "The console has no link to it. All that is shown is old.")
    elif state["standstill"]:
        text = "The simulated clock stands still: a plan is being made, or a process lags."
        yield Alarm("warning", "clock", text)


def _trips(state: Json) -> Iterator[Alarm]:
    for rig in state["rigs"]:
        for trip in rig["trips"]:
            lasts = "The cause lasts." if trip["active"] else "The cause has gone."
            what = f"{trip['unit']} is tripped" if trip.get("unit") else "Tripped"
            text = f"{what} by {trip['name']}: {trip['cause']}. {lasts}"
            name = None if trip["active"] else trip["name"]
            yield Alarm("alarm", rig["name"], text, trip["time"], name)


def _control(state: Json) -> Iterator[Alarm]:
    for rig in state["rigs"]:
        name, cause = rig["name"], rig["safe_state_cause"]
        if rig["presence"] != "online":
            fate = {"lost": "is lost", "stopped": "has stopped"}.get(rig["presence"])
            yield Alarm("alarm", name, f"Its edge {fate or 'has not been heard of'}.")
        elif any(not trip.get("unit") for trip in rig["trips"]):
            continue
        elif cause and cause != "off":
            yield Alarm("alarm", name, f"In its safe state: {cause}.")
        elif rig["is_scheduled"] and rig["mode"] != "automatic":
            yield Alarm("warning", name, f"The mode is {rig['mode']}, so the plan is not followed.")


def _readings(state: Json) -> Iterator[Alarm]:
    for rig in state["rigs"] if state["online"] and not state["standstill"] else ():
        silent = [asset for asset in rig["assets"] if asset["stale"]]
        if silent and rig["presence"] == "online":
            names = ", ".join(asset["name"] for asset in silent)
            text = f"Stale readings of {names}: {silent[0]['stale']}."
            yield Alarm("alarm", rig["name"], text, silent[0]["time"])
        for asset in rig["assets"]:
            for row in asset["signals"]:
                if fault := row.get("fault"):
                    yield Alarm("warning", asset["name"], f"The sensor of {row['signal']} {fault}.")
                if row["signal"] == "law_fallback" and row["value"]:
                    yield Alarm("warning", asset["name"], "Its control law is on its fallback.")


def _plan(state: Json) -> Iterator[Alarm]:
    if (plan := state["plan"]) and plan["status"] == "best effort":
        yield Alarm("alarm", "plan", " ".join(["Not every contract can be met.", *plan["notes"]]))
    if plan and plan["status"] == "fallback":
        yield Alarm("alarm", "plan", " ".join(["Fallback plan.", *plan["notes"]]))
    in_control = all(
        rig["mode"] == "automatic" and not rig["safe_state_cause"]
        for rig in state["rigs"]
        if rig["is_scheduled"]
    )
    if plan and plan["astray_since"] and in_control:
        yield Alarm("warning", "plan", "The grid power is off plan.", plan["astray_since"])


def _services(state: Json) -> Iterator[Alarm]:
    for each in state["services"] if state["online"] else ():
        name = each["name"]
        if each["presence"] != "online":
            if not each["is_rig"]:
                yield Alarm("warning", name, "This service is not online.")
            continue
        yield from (Alarm("warning", name, text) for text in each["warnings"])
        if dropped := each["counts"].get("samples_dropped"):
            yield Alarm("warning", name, f"It has dropped {dropped:,} samples for lack of room.")
        if (waiting := each["counts"].get("samples_waiting", 0)) > _WAITING_SAMPLES:
            text = f"{waiting:,} samples wait for the historian."
            yield from [Alarm("warning", name, text)] * (not state["simulated_clock"])


_RULES: tuple[Callable[[Json], Iterator[Alarm]], ...] = (
    _link,
    _trips,
    _control,
    _readings,
    _plan,
    _services,
)
