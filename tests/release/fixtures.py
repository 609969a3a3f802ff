"""The files of the release, and a working copy of them.

`inputs/` holds what a user writes. `write_fixtures.sh` has the release write `stored/` from those,
and `recorded/` with what it printed, published and offered.
"""

import csv
import gzip
import hashlib
import io
import json
import shutil
import sqlite3
import sys
from contextlib import chdir, closing, redirect_stdout
from datetime import datetime
from pathlib import Path
from unittest.mock import patch

from h2twin_services.cli.main import main

INPUTS, STORED, RECORDED = (Path(__file__).with_name(n) for n in ("inputs", "stored", "recorded"))
SCHEDULED = ("depot", "site", "generator", "reserve", "chp", "emergency")
PLANTS = (*SCHEDULED, "rig", "devices", "turbine", "init/plant", "ageing/plant", "design/plant")
STUDIES = ("depot", "vessel", "peaker", "combined-cycle", "hub", "network")
SWEEP = "design studies/hub.toml --vary site.cost=1e8,2e8 --out sweep"
_STACK = {"temperature_c": 64.2, "current_a": 1500.0}
_TURBINE = {"speed_pu": 0.999, "guide_vane_pu": 0.73, "thermocouple_c": 522.0, "power_mw": 133.0}
_TURBINE |= {"compressor_temperature_c": 368.0, "fuel_kg_per_s": 8.55, "load_pu": 0.8}
_TURBINE |= {"ambient_temperature_c": 15.0, "ambient_pressure_bar": 1.013}
LAWS = {
    # its file: readings to try it on
    "explicit/law.json": {"temperature_rise_k": 2.1},
    "nmpc/law.json": _TURBINE,
    "up-site/laws/rig-el1.law-0.json": _STACK,
    "up-site/laws/rig-el1.law-1.json": _STACK,
}
FOLDER = "{folder}"
"""Stands in a recorded plant for the folder of its file."""


def recorded(name):
    return read_json(RECORDED / f"{name}.json")


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


def unpack(folder):
    """Copy inputs and stored files there, as if the release had written them in that folder."""
    for source in (INPUTS, STORED):
        shutil.copytree(source, folder, dirs_exist_ok=True)
    for packed in list(folder.rglob("*.gz")):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
        packed.unlink()
    # A fingerprint covers the absolute path of the site's wind profile.
    checkpoint = folder / "up-site/up.json"
    old, new = read_json(checkpoint)["plant_sha256"], released_fingerprint("site", folder)
    checkpoint.write_text(checkpoint.read_text("utf-8").replace(old, new), "utf-8")
    with closing(sqlite3.connect(folder / "edge-site/edge.sqlite")) as store, store:
        store.execute("UPDATE state SET json = replace(json, ?, ?)", (old, new))
    return folder


def released_dump(plant, folder):
    """The text of which the release took that plant's SHA-256, with its file in `folder`."""
    return recorded("plants")[plant].replace(FOLDER, str(folder))


def released_fingerprint(plant, folder):
    return hashlib.sha256(released_dump(plant, folder).encode()).hexdigest()


def h2twin(folder, command, *arguments):
    """What a command prints with --json. It runs in this process, to spare the imports."""
    words, printed = [*command.split(), *map(str, arguments), "--json"], io.StringIO()
    with chdir(folder), patch.object(sys, "argv", ["h2twin", *words]), redirect_stdout(printed):
        try:
            main()
        except SystemExit as ending:
            if ending.code:
                raise AssertionError(f"h2twin {command} failed: {printed.getvalue()}") from None
    return json.loads(printed.getvalue())


def first_move(law, readings):
    """Its inputs after one period, from the middle of their ranges."""
    applied = {name: (low + high) / 2 for name, (low, high) in law.limits.items()}
    move = law.controller().step(readings, law.setpoints, applied, None)
    return {"inputs": dict(move.inputs), "is_fallback": move.is_fallback}


def rows(database, query):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(query).fetchall()


def leaves(content, path=""):
    """Each value of nested dictionaries and lists, under a path such as `steps.0.price`."""
    if not isinstance(content, dict | list | tuple):
        return {path: content}
    items = content.items() if isinstance(content, dict) else enumerate(content)
    return {
        place: value
        for key, each in items
        for place, value in leaves(each, f"{path}.{key}" if path else str(key)).items()
    }


def as_far_as(content, released):
    """The leaves of `content` that `released` has too, so that a comparison allows new keys."""
    found = leaves(content)
    return {path: found[path] for path in leaves(released) if path in found}


def assert_exported_whole(folder, history, database, table, asset="%"):
    """`h2twin history` gives each value that the release put into that table of `database`."""
    exported = export(folder, history, table)
    found = {
        (_nanoseconds(row["time_utc"]), column, float(cell))
        for row in exported
        for column, cell in row.items()
        if cell and column != "time_utc"
    }
    source = {"telemetry": "samples", "estimate": "estimates", "account": "accounts"}[table]
    query = f"SELECT asset, time_ns, signals FROM {source} WHERE asset LIKE '{asset}'"
    stored = {
        (time_ns, f"{name}.{signal}", value)
        for name, time_ns, signals in rows(database, query)
        for signal, value in json.loads(signals).items()
    }
    assert stored, f"the release stored nothing in {source}"
    assert not stored - found, sorted(stored - found)[:5]


def export(folder, history, table):
    h2twin(folder, f"history --table {table} --out export.csv", history)
    return read_csv(folder / "export.csv")


def _nanoseconds(time_utc):
    return round(datetime.fromisoformat(time_utc).timestamp()) * 10**9
