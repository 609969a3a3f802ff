"""`h2twin command`: a running plant, seen and commanded through its gateway."""

import math
import os
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from h2twin.errors import H2TwinError, InputError
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, print_json, print_rows, tell
from h2twin_services.cli.price_options import FromOption, PriceOptions, ToOption
from h2twin_services.cli.service_options import GATEWAY_PORT

if TYPE_CHECKING:
    from h2twin.v1.edge_pb2 import Values
    from h2twin.v1.runtime_pb2 import CommandOutcome, Status

command = typer.Typer(name="command", no_args_is_help=True, rich_markup_mode=None)

_GATEWAY = f"127.0.0.1:{GATEWAY_PORT}"
_LONGEST_HOLD_S = 366 * 86400
Server = Annotated[str, typer.Option(metavar="HOST:PORT", help="The gateway; `up` prints it.")]
Rig = Annotated[str, typer.Argument(metavar="RIG", help="As `status` lists it.")]
Assignments = Annotated[
    list[str], typer.Argument(metavar="NAME=VALUE...", help="On `site`, NAME is ASSET.SIGNAL.")
]
Hold = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Then the safe state. Left out: until it is changed."),
]


class Mode(StrEnum):
    OFF = "off"
    MANUAL = "manual"
    AUTOMATIC = "automatic"


class Step(StrEnum):
    MODEL = "model"
    LAW = "law"


Version = Annotated[
    int, typer.Argument(metavar="VERSION", min=1, max=2**32 - 1, help="As `models` lists it.")
]
StepArgument = Annotated[Step, typer.Argument(metavar="STEP", help="model or law.")]


@command.callback()
def _command() -> None:
    """See and command the rigs of a running plant."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")


@command.command()
def status(server: Server = _GATEWAY, as_json: JsonOption = False) -> None:
    """Each rig's mode, trips and set-points, and which services are there."""
    from h2twin_services.gateway.client import GatewayClient

    reply = GatewayClient(server).status()
    if not reply.current:
        tell("Warning: the gateway has no link to the broker, so this may be old.")
    if as_json:
        facts = {key: getattr(reply, key) for key in ("plant", "current", "caller", "may_command")}
        for key in ("rigs", "services"):
            facts[key] = {name: _facts(each) for name, each in sorted(getattr(reply, key).items())}
        print_json(facts)
        return
    rows = [("Plant", reply.plant)]
    rows += [("You", f"{reply.caller}, {'operator' if reply.may_command else 'viewer'}")]
    for name, each in [*sorted(reply.rigs.items()), *sorted(reply.services.items())]:
        rows += [("" if n else name, line) for n, line in enumerate(_lines(each))]
    print_rows((_printable(label), _printable(line)) for label, line in rows)


@command.command()
def mode(
    rig: Rig,
    mode: Annotated[Mode, typer.Argument(metavar="MODE", help="off, manual or automatic.")],
    server: Server = _GATEWAY,
    as_json: JsonOption = False,
) -> None:
    """Change a rig's mode."""
    _send(server, rig, as_json, set_mode=f"MODE_{mode.name}")


@command.command()
def manual(
    rig: Rig,
    inputs: Assignments,
    hold: Hold = None,
    server: Server = _GATEWAY,
    as_json: JsonOption = False,
) -> None:
    """Give a rig's inputs, in manual mode."""
    _send(server, rig, as_json, manual_inputs=_values(inputs, hold))


@command.command()
def setpoint(
    rig: Rig,
    setpoints: Assignments,
    hold: Hold = None,
    server: Server = _GATEWAY,
    as_json: JsonOption = False,
) -> None:
    """Change set-points of a rig's control law."""
    _send(server, rig, as_json, setpoints=_values(setpoints, hold))


@command.command()
def acknowledge(
    rig: Rig,
    trip: Annotated[str, typer.Argument(metavar="[TRIP]", help="Left out: all.")] = "",
    server: Server = _GATEWAY,
    as_json: JsonOption = False,
) -> None:
    """Clear trips whose cause has gone."""
    _send(server, rig, as_json, acknowledge={"trip": trip})


@command.command()
def roll_back(rig: Rig, server: Server = _GATEWAY, as_json: JsonOption = False) -> None:
    """Return to the control law that was in force before this one."""
    _send(server, rig, as_json, roll_back_law={})


@command.command()
def replan(server: Server = _GATEWAY, as_json: JsonOption = False) -> None:
    """Plan again now. The step that is under way stays as it is."""
    from h2twin_services.gateway.client import GatewayClient

    _report("planner", GatewayClient(server).replan(), as_json)


@command.command()
@with_option_groups
def prices(
    file: Annotated[Path, typer.Argument(help="A price file; `h2twin prices` shows what it has.")],
    reading: PriceOptions,
    start: FromOption = None,
    end: ToOption = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Drop all other prices, and not only those it has.")
    ] = False,
    server: Server = _GATEWAY,
    as_json: JsonOption = False,
) -> None:
    """Give the planner new prices, and plan again."""
    from h2twin_services.gateway.client import GatewayClient
    from h2twin_services.runtime.new_prices import as_message

    message = as_message(reading.read(file).between(start, end), file.name, replace=replace)
    _report("planner", GatewayClient(server).set_prices(message), as_json)


@command.command()
def models(server: Server = _GATEWAY, as_json: JsonOption = False) -> None:
    """The model versions that were learned, and what waits for approval."""
    from h2twin.v1.runtime_pb2 import PRESENCE_ONLINE
    from h2twin_services.cli.model_versions import facts_of, lines_of
    from h2twin_services.gateway.client import GatewayClient

    reply = GatewayClient(server).status()
    planner = reply.services["planner"]
    if not reply.current or planner.presence != PRESENCE_ONLINE:
        raise H2TwinError("The planner is not online, and only it knows the model versions.")
    if as_json:
        versions = [facts_of(each) for each in planner.model_versions]
        print_json({"in_force": planner.model_version, "versions": versions})
        return
    rows = [("In force", f"version {planner.model_version or '0, the plant file'}")]
    for each in planner.model_versions:
        lines = enumerate(lines_of(each))
        rows += [("" if n else f"Version {each.number}", _printable(line)) for n, line in lines]
    print_rows(rows)


@command.command()
def approve(
    version: Version, step: StepArgument, server: Server = _GATEWAY, as_json: JsonOption = False
) -> None:
    """Adopt a proposed model, or swap in the law that was made on it."""
    _decide(server, version, f"APPROVE_{step.name}", as_json)


@command.command()
def reject(
    version: Version, step: StepArgument, server: Server = _GATEWAY, as_json: JsonOption = False
) -> None:
    """Decline a proposed model, or its law."""
    _decide(server, version, f"REJECT_{step.name}", as_json)


@command.command()
def roll_back_model(
    version: Version, server: Server = _GATEWAY, as_json: JsonOption = False
) -> None:
    """Leave the model version in force for the one before, with its curve and law."""
    _decide(server, version, "ROLL_BACK", as_json)


@command.command()
def counts(
    server: Annotated[str, typer.Option(metavar="HOST:PORT", help="Any gRPC service.")] = _GATEWAY,
    as_json: JsonOption = False,
) -> None:
    """How many calls a gRPC service has had, and how many it has refused."""
    from h2twin_edge.address import Address
    from h2twin_services.runtime.rpc import counts_of

    found = counts_of(Address.parse(server))
    if as_json:
        print_json(found)
    else:
        print_rows((name, f"{count:,}") for name, count in found.items())


def _send(server: str, rig: str, as_json: bool, **action: Any) -> None:
    from h2twin.v1.edge_pb2 import Command
    from h2twin_services.gateway.client import GatewayClient

    reply = GatewayClient(server).send(rig, Command(**action))
    _report(reply.rig, reply.outcome, as_json)


def _decide(server: str, version: int, action: str, as_json: bool) -> None:
    from h2twin.v1.learning_pb2 import ModelAction, ModelDecision
    from h2twin_services.gateway.client import GatewayClient

    decision = ModelDecision(version=version, action=ModelAction.Value(f"MODEL_ACTION_{action}"))
    _report("planner", GatewayClient(server).decide_model(decision), as_json)


def _report(rig: str, outcome: "CommandOutcome", as_json: bool) -> None:
    if as_json:
        facts = {key: getattr(outcome, key) for key in ("id", "sender", "accepted", "message")}
        print_json({"rig": rig, **facts})
    elif outcome.accepted:
        print(_printable(f"{rig}: {outcome.message}"))
    if not outcome.accepted:
        raise H2TwinError(_printable(f"{rig} refuses: {outcome.message}"))


def _values(assignments: list[str], hold_s: float | None) -> "Values":
    from h2twin.v1.edge_pb2 import Values

    values = Values()
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.rpartition("="))
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not name or not math.isfinite(number):
            raise InputError(
                f"{assignment!r} is not NAME=NUMBER, with a decimal point and no unit."
            )
        if name in values.values:
            raise InputError(f"{name} is given twice.")
        values.values[name] = number
    if hold_s is not None:
        if not 0 < hold_s <= _LONGEST_HOLD_S:
            raise InputError("--hold is in seconds: above zero, and at most a year.")
        values.hold.FromNanoseconds(round(hold_s * 1e9))
    return values


def _facts(status: "Status") -> dict[str, Any]:
    """The message's own names, with plain words for its enums and numbers for its counts."""
    from google.protobuf.json_format import MessageToDict, SerializeToJsonError

    try:
        facts = MessageToDict(status, preserving_proto_field_name=True)
    except (SerializeToJsonError, ValueError):
        return {"presence": "unreadable", "counts": {}}
    facts["presence"] = str(facts.get("presence", "unknown")).rpartition("_")[2].lower()
    if "mode" in facts:
        facts["mode"] = str(facts["mode"]).rpartition("_")[2].lower()
    facts.pop("model_versions", None)  # `models` has them
    if "timing" in facts:
        facts["timing"] |= {"cycles": status.timing.cycles, "overruns": status.timing.overruns}
    return facts | {"counts": dict(sorted(status.counts.items()))}


def _lines(status: "Status") -> Iterator[str]:
    from h2twin.v1.learning_pb2 import MODEL_ACTION_ROLL_BACK

    facts = _facts(status)
    if facts["presence"] != "online":
        yield "never heard of" if facts["presence"] == "unknown" else facts["presence"]
        return
    yield facts.get("mode", "online") + ", in shadow (it writes nothing)" * status.shadow
    if status.HasField("safe_state_cause"):
        yield f"safe state: {status.safe_state_cause}"
    yield from status.warnings
    for trip in status.trips:
        yield f"trip {trip.name}: {trip.cause} ({'lasts' if trip.active else 'has gone'})"
    for name, value in sorted(status.setpoints.items()):
        yield f"set-point {name} = {value:g}"
    if status.model_version:
        yield f"model version {status.model_version}"
    if any(set(each.actions) - {MODEL_ACTION_ROLL_BACK} for each in status.model_versions):
        yield "a step of learning waits for approval; see `h2twin command models`"
    if status.law_checksum:
        yield f"law {status.law_checksum[:12]}"
    if status.law_refusal:
        yield f"law refused: {status.law_refusal}"
    for name, count in facts["counts"].items():
        if count and (name.endswith(("_refused", "_dropped")) or name.startswith("restarts_")):
            yield f"{name.replace('_', ' ')}: {count:,}"


def _printable(text: str) -> str:
    """A rig's words must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)
