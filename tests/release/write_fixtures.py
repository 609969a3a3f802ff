"""Writes `stored/` and `recorded/` from synthetic inputs; `write_fixtures.sh` starts it."""

import gzip
import hashlib
import json
import os
import re
import shutil
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from itertools import count
from pathlib import Path
from unittest.mock import patch

import h2twin as library
from h2twin.v1.runtime_pb2 import Status
from tests.operator.servers import LocalInflux
from tests.processes import Processes, eventually
from tests.release import resuming, surface
from tests.release.fixtures import (
    FOLDER,
    INPUTS,
    LAWS,
    PLANTS,
    RECORDED,
    SCHEDULED,
    STORED,
    STUDIES,
    SWEEP,
    first_move,
    h2twin,
    read_json,
    unpack,
)
from tests.release.resuming import EDGES, MINUTE_NS, listening, stop

START, START_NS = "2025-05-10T00:00", 1_746_835_200 * 10**9
LARGEST_PLAIN_BYTES = 8000
KEPT = """
    synthetic-*.csv own_model.py init/plant.toml ageing/plant.toml design/plant.toml
    schedules/* simulation/log.csv fit/parameters.toml surrogate/surrogate.json
    identification/model.json mpqp/law.json explicit/law.json nmpc/law.json sweep/cases/*
    run/.h2twin-run.json run/schedule.csv inbox/* upload.csv up-site/*.json up-site/*.jsonl
    up-site/laws/* up-site/history.sqlite up-site/edges/*/edge.sqlite up-rig/estimator.json
    edge-*/edge.sqlite influx.lines keys/authority/register.json keys/gateway/callers.json
    keys/gateway/monitor.json keys/person-olga/login.json
"""


def record(name, content):
    text = json.dumps(content, indent=1, ensure_ascii=False)
    (RECORDED / f"{name}.json").write_text(f"{text}\n", "utf-8")


def write_by_commands(folder, checkout):
    shutil.copy(checkout / "examples/own_model.py", folder)
    for command in (
        "init init",
        "init ageing --ageing",
        "simulate pem inputs.csv --duration 5min --step 5s --noise --set contact_ohm_cm2=0.05 "
        "--out simulation",
        "fit pem simulation/log.csv --free contact_ohm_cm2 --out fit",
        f"{surface.RUNS['surrogate']} --out surrogate",
        surface.RUNS["identify"].replace("identified", "identification"),
        "mpqp clip.json --out mpqp",
        "synthesize rig.toml --out explicit",
        "synthesize turbine.toml --out nmpc",
        SWEEP,
    ):
        h2twin(folder, command)
    for series in (folder / "init").glob("*.csv"):
        shutil.copy(series, folder)
    h2twin(folder, f"{surface.RUNS['design depot']} --out design")
    h2twin(folder, surface.RUNS["run"])
    for plant in SCHEDULED:
        out = f"--out schedules/{plant}.csv --state-out schedules/{plant}-state.json"
        h2twin(folder, f"schedule {plant}.toml {surface.PRICES} --days 1 {out}")
    tokens = (f"not-a-secret-{number}" for number in count(1))
    with patch("secrets.token_urlsafe", lambda _: next(tokens)):
        h2twin(folder, "credentials depot.toml --out keys --operator olga --viewer vera")


def write_up(folder, processes):
    """Stopped in mid-step: version 1 and its law are approved, a unit is tripped, and an upload
    has corrected the prices of a watched file."""
    (folder / "inbox").mkdir()
    for name, price, hours in (
        ("inbox/prices.csv", 11, range(24)),
        ("upload.csv", 77, range(4, 12)),
    ):
        lines = [f"2025-05-10T{hour:02}:00:00Z,{price + hour}\n" for hour in hours]
        (folder / name).write_text("".join(["start_utc,price\n", *lines]))
    up = processes.serve(*resuming.UP.split(), "--from", START, "--speed", 200)

    def command(words):
        return h2twin(folder, f"command {words} --server", up.facts["gateway"])

    def versions():
        return command("models")["versions"]

    def patiently(condition):
        return eventually(condition, lambda _: time.sleep(0.2))

    def saved():
        return read_json(folder / "up-site/up.json")

    patiently(lambda: (folder / "up-site/prices.json").exists())
    command("prices upload.csv")
    patiently(versions)
    command("approve 1 model")
    patiently(lambda: versions()[0].get("law_state") == "proposed")
    command("approve 1 law")
    command("mode site automatic")
    approved_ns = saved()["time_ns"]

    def is_early_in_a_later_step():
        time_ns = saved()["time_ns"]
        return time_ns > approved_ns + 5 * MINUTE_NS and 3 <= time_ns // MINUTE_NS % 60 <= 15

    patiently(is_early_in_a_later_step)
    stop(up)


def write_edge(folder, processes, plant):
    """It follows the first orders of a planner for ten samples, which nobody acknowledges."""
    rig, root, period_ns = EDGES[plant]
    prices = surface.PRICES.split() * (plant != "rig")
    out = f"up-{plant}" if plant == "rig" else f"first-{plant}"
    options = ("--from", START, "--horizon", 3, "--speed", 10, "--out", out)
    up = processes.serve("up", f"{plant}.toml", *prices, *options)
    with listening(up.facts["broker"], root) as bus:
        eventually(lambda: any(len(each) > 1 for each in bus.samples().values()))
        eventually(lambda: plant == "chp" or bus.samples("estimate"))
        stop(up)
    orders = {t: each[0] for t, each in bus.heard.items() if t.endswith(("/setpoint", "/law"))}
    assets, broker = list(bus.samples()), processes.serve("serve", "broker", "--port", 0)
    with listening(broker.facts["address"], root) as bus:
        for topic, payload in orders.items():
            bus.publish(topic, payload)
        edge = resuming.start_edge(processes, plant, broker.facts["address"])

        def has_orders():
            statuses = bus.messages(f"{root}/{rig}/status", Status)
            return any(
                (plant == "chp" or each.law_checksum)
                and (plant == "rig" or each.HasField("setpoints_issue_time"))
                for each in statuses
            )

        eventually(has_orders)
        for time_ns in (START_NS, START_NS + 10 * period_ns):
            bus.tick(root, time_ns)
            eventually(lambda time_ns=time_ns: bus.have_reached(assets, time_ns))
        stop(edge)
    stop(broker)


def write_influx(folder):
    """The points that the InfluxDB store sends for the tank's history, the events and the plan."""
    from h2twin_services.historian.influx.link import TOKEN, Link
    from h2twin_services.historian.location import open_store

    plant, ever, sent, write = "Werk 1/Süd", (0, 2**62), [], Link.write
    (folder / "influx").mkdir()
    with (
        closing(LocalInflux(shutil.which("influxd"), folder / "influx")) as influx,
        patch.dict(os.environ, {TOKEN: influx.token}),
        patch.object(Link, "write", lambda link, lines: sent.extend(lines) or write(link, lines)),
        closing(open_store(str(folder / "up-site/history.sqlite"), read_only=True)) as source,
        closing(open_store(influx.url("history"))) as store,
    ):
        store.add(list(source.between(plant, "tank", *ever)))
        store.add_events([(plant, event) for event in source.events(plant, *ever)])
        store.add_plan(plant, source.plan(plant, *ever))
    (folder / "influx.lines").write_text("\n".join(sent) + "\n", "utf-8")


def keep(folder):
    """Copy to `stored/`, and refuse what names a path of this computer or holds a key."""
    forbidden = [str(folder), str(Path(library.__file__).parents[1]), sys.prefix, "PRIVATE KEY"]
    for pattern in KEPT.split():
        paths = sorted(folder.glob(pattern))
        assert paths, pattern
        for path in paths:
            if path.suffix == ".sqlite":
                with closing(sqlite3.connect(path)) as database:
                    database.execute("VACUUM")  # deleted rows would stay in the file
            content, target = path.read_bytes(), STORED / path.relative_to(folder)
            assert not any(each.encode() in content for each in forbidden), path
            if len(content) > LARGEST_PLAIN_BYTES or path.suffix == ".py":
                content, target = gzip.compress(content, mtime=0), Path(f"{target}.gz")
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)


def record_plants(folder):
    from h2twin.learning.versions import Book

    plants = {name: library.load_plant(folder / f"{name}.toml") for name in PLANTS}
    versions = Book.load(folder / "up-site/models.json", plants["site"].name)
    plants["site at version 1"] = versions.plant_at(plants["site"], 1)
    dumps = {name: plant.model_dump_json() for name, plant in plants.items()}
    saved = read_json(folder / "up-site/up.json")
    for name, holder in (("site", saved), ("site at version 1", saved["dispatch"]["origin"])):
        assert hashlib.sha256(dumps[name].encode()).hexdigest() == holder["plant_sha256"]
    record("plants", {name: dump.replace(str(folder), FOLDER) for name, dump in dumps.items()})


def record_readings(folder):
    """What the release makes of its own files."""
    from h2twin.control.law import load_law
    from h2twin.design.reader import load_study
    from h2twin.design.sweep.kept import code_fingerprint

    surrogate = library.load_surrogate(folder / "surrogate/surrogate.json")
    laws = {path: load_law(folder / path) for path in LAWS}
    studies = {kind: load_study(folder / f"studies/{kind}.toml") for kind in STUDIES}
    readings = {
        "code_fingerprint": code_fingerprint(),
        "surrogate_voltage_v": float(surrogate(current_a=33)["cell_voltage_v"]),
        "history": h2twin(folder, surface.RUNS["history"]),
        "moves": {path: first_move(law, LAWS[path]) for path, law in laws.items()},
        "studies": {kind: study.model_dump(mode="json") for kind, study in studies.items()},
    }
    record("readings", json.loads(json.dumps(readings).replace(str(folder), FOLDER)))


def record_surface(folder, checkout):
    printed = {label: h2twin(folder, command) for label, command in surface.RUNS.items()}
    record(
        "objectives",
        {
            label: each.get("objective", each.get("cost"))
            for label, each in printed.items()
            if label.startswith(("schedule", "design"))
        },
    )
    printed["design --vary"] = h2twin(folder, SWEEP)
    results = surface.manual_results(folder)
    record("commands", surface.commands())
    record("file_keys", surface.file_keys(folder))
    record(
        "python",
        {
            "__all__": library.__all__,
            "imports": {
                name: surface.parameters(surface.imported(name)) for name in surface.import_names()
            },
            "results": {name: surface.members(each) for name, each in results.items()},
        },
    )
    source = (checkout / "services/h2twin_services/console/routes.py").read_text("utf-8")
    routes = [
        f"{m.upper()} {path}" for m, path in re.findall(r'web\.(get|post)\("([^"{]+)"', source)
    ]
    with Processes(folder) as processes:
        broker = processes.serve("serve", "broker", "--port", 0)
        address = broker.facts["address"]
        edges = {plant: resuming.resume_edge(processes, folder, plant, address) for plant in EDGES}
        printed |= {"serve broker": broker.facts, "edge": edges["site"].greeting}
        printed["serve estimator"] = resuming.resume_estimator(processes, address)
        up = resuming.resume_up(processes, folder, routes)
    assert up.routes == routes
    record(
        "json_keys",
        {label: surface.key_paths(each) for label, each in (printed | up.printed).items()},
    )
    record(
        "live",
        {
            "routes": routes,
            "topics": up.topics,
            "setpoints": up.setpoints,
            "estimates": {
                asset: sorted(each[min(each)]) for asset, each in sorted(up.estimates.items())
            },
            "site_signals": surface.site_signals(folder),
            "last_samples": {
                plant: json.loads(json.dumps(edge.last, sort_keys=True))
                for plant, edge in edges.items()
            },
        },
    )


def main(checkout):
    if Path(library.__file__).parents[1] != checkout:
        sys.exit("This must run on the code of the release. Use write_fixtures.sh.")
    for old in (STORED, RECORDED):
        shutil.rmtree(old, ignore_errors=True)
        old.mkdir()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve() / "writing"
        shutil.copytree(INPUTS, folder)
        write_by_commands(folder, checkout)
        with Processes(folder) as processes:
            write_up(folder, processes)
            for plant in EDGES:
                write_edge(folder, processes, plant)
        write_influx(folder)
        record_plants(folder)
        record_readings(folder)
        keep(folder)
        record_surface(unpack(folder.with_name("reading")), checkout)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
