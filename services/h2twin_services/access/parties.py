"""Who takes part in a plant, and the least that each needs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin_edge import credentials, topics
from h2twin_edge.credentials import PLANNER, Caller, Credentials, Role, party_name
from h2twin_edge.rigs import rigs_of
from h2twin_edge.topics import AssetChannel
from h2twin_services.broker import mosquitto


@dataclass(frozen=True)
class Party:
    name: str
    """Its folder, and its MQTT user."""
    reads: Sequence[str] = ()
    writes: Sequence[str] = ()
    """MQTT topic filters."""
    callers: Mapping[str, Caller] | None = None
    """For a server: the parties that may call it."""

    @property
    def on_bus(self) -> bool:
        return bool(self.reads or self.writes)


def parties_of(plant: Plant, people: Mapping[str, Role]) -> list[Party]:
    everyone = {party_name("person", name): Caller(name, role) for name, role in people.items()}
    # A person's command goes through the gateway, so that nobody can sign with another's name.
    watched = [f"{topics.ROOT}/{topics.escape(plant.name)}/#", topics.of_service("+")]
    return [
        *_services(plant, everyone, watched),
        *_rigs(plant),
        *(Party(name, reads=watched) for name in everyone),
    ]


def _services(plant: Plant, people: Mapping[str, Caller], watched: list[str]) -> Iterator[Party]:
    def every(*channels: AssetChannel) -> list[str]:
        return [topics.of_every_asset(channel, plant.name) for channel in channels]

    def own_status(service: str) -> str:
        return topics.of_plant_service(plant.name, service)

    model = topics.of_plant(plant.name, "model")
    solvers_callers = {**people, PLANNER: Caller(PLANNER, "operator")}
    readers = {**people, "console": Caller("console", "viewer")}
    yield Party("broker", writes=[topics.of_service("broker")], callers={})
    yield Party("scheduler", callers=solvers_callers)
    yield Party("synthesizer", callers=solvers_callers)
    yield Party("clustering", callers=people)
    yield Party("design", callers=people)
    yield Party(
        "historian",
        reads=[
            *every("telemetry", "estimate", "event", "status"),
            topics.of_plant(plant.name, "schedule"),
            topics.of_plant(plant.name, "clock"),
            topics.of_service("+"),
        ],
        writes=[*every("ack"), topics.of_service("historian")],
        callers=readers,
    )
    yield Party(
        "estimator",
        reads=[*_topics(plant, plant.estimated, "telemetry", "ack"), model],
        writes=[*_topics(plant, plant.estimated, "estimate", "event"), own_status("estimator")],
        callers=readers,
    )
    yield Party(
        "gateway",
        reads=[*every("status"), topics.of_service("+")],
        writes=[*every("command"), own_status("gateway")],
        callers=readers,
    )
    yield Party("console", reads=watched, writes=[own_status("console")], callers=people)
    yield Party(
        PLANNER,
        reads=[*every("status", "ack"), topics.of_plant_service(plant.name, PLANNER, "command")],
        writes=[
            own_status(PLANNER),
            *every("setpoint", "law", "event"),
            model,
            topics.of_plant(plant.name, "schedule"),
            topics.of_plant(plant.name, "clock"),
        ],
    )


def _rigs(plant: Plant) -> Iterator[Party]:
    for rig in rigs_of(plant):
        own = list(dict.fromkeys([rig.name, *rig.readings]))
        yield Party(
            party_name("rig", rig.name),
            reads=[
                *_topics(plant, own, "setpoint", "ack"),
                *_topics(plant, [rig.name], "command"),
                *_topics(plant, [rig.law_asset], "law"),
                topics.of_plant(plant.name, "clock"),
            ],
            writes=_topics(plant, own, "telemetry", "status", "event"),
        )


def _topics(plant: Plant, assets: Sequence[str], *channels: AssetChannel) -> list[str]:
    return [topics.of_asset(plant.name, *each) for each in product(assets, channels)]


def check_rights(plant: Plant) -> None:
    """For whoever runs a whole plant from one folder of credentials: refuse one that was made
    for other assets. The broker would drop their messages without a word."""
    if (own := credentials.own()) is None:
        return
    whole = own.folder.parent
    if own.folder.name != PLANNER or not (whole / credentials.AUTHORITY).is_dir():
        return  # a part alone: each service says for itself what it lacks
    acl = Credentials(whole / "broker").read(mosquitto.ACL).decode(errors="replace")
    for party in parties_of(plant, {}):
        if party.on_bus and mosquitto.rights(party.name, party.reads, party.writes) not in acl:
            raise InputError(
                f"The credentials in {whole} do not fit this plant file. "
                "Run `h2twin credentials` again."
            )
