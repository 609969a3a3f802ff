"""The edges' stores under `up`, and what becomes of them between two of its starts."""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

from h2twin.errors import H2TwinError
from h2twin.plant import Plant
from h2twin.v1.historian_pb2 import Sample
from h2twin_edge import topics
from h2twin_edge.memory import SIMULATION
from h2twin_edge.outbox import BATCH
from h2twin_edge.rigs import rigs_of
from h2twin_edge.store import FILE, Store
from h2twin_services.historian.location import open_store
from h2twin_services.historian.service import record_of

EDGES = "edges"


def store_of(folder: Path, rig: str) -> Path:
    return folder / EDGES / f"rig-{quote(rig, safe='')[:200]}"


def hand_over(plant: Plant, folder: Path, history: str) -> None:
    """Before `up` decides where it left off: an edge may have got further than the history.

    Its unsent samples are stored, so that one history never holds two pasts. Its simulated
    equipment is forgotten, and begins in the state that `up` then finds.
    """
    for rig in rigs_of(plant):
        path = store_of(folder, rig.name)
        if not (path / FILE).exists():
            continue
        try:
            with closing(Store(path)) as store, closing(open_store(history)) as stored:
                for asset in rig.readings:
                    source = topics.Source(plant.name, asset)
                    while rows := store.head(asset, 10 * BATCH):
                        samples = [(row.boot_id, Sample.FromString(row.payload)) for row in rows]
                        stored.add([record_of(source, "telemetry", *each) for each in samples])
                        store.release(asset, rows[-1].id)
                store.put(SIMULATION, None)
                store.commit([])
        except sqlite3.Error as error:
            raise H2TwinError(f"Cannot use {path / FILE}: {error}.") from None
