"""The example depot and the hydride pod as one plant, and what must hold of them after a fault."""

import sqlite3
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from itertools import groupby

from h2twin.examples import DEPOT
from h2twin.series.series import Prices
from h2twin_edge.clock import MINUTE, SECOND, nanoseconds
from h2twin_edge.store import EVENTS, FILE, Row
from h2twin_services.historian.location import open_store
from tests.edge.pem import EXAMPLES

NAME = "example depot"
_POD = (EXAMPLES / "hydride-pod.toml").read_text("utf-8").partition("[rig.pod]")
PLANT_FILE = DEPOT.read_text("utf-8") + "".join(_POD[1:]).replace(
    "validation.parameters", "validation.runs = 1\nvalidation.parameters"
)
START = datetime(2024, 5, 8, tzinfo=UTC)
START_NS = nanoseconds(START)
PERIODS_NS = dict.fromkeys(["el1", "tank", "pipeline", "trailers", "grid"], MINUTE)
PERIODS_NS["pod"] = SECOND


def prices(minutes, steps):
    return Prices(START, timedelta(minutes=minutes), [20.0, 20.0, 190.0, 190.0] * (steps // 4))


def stored(location, assets=PERIODS_NS, plant=NAME, channel="telemetry"):
    with closing(open_store(str(location))) as store:
        return {asset: list(store.between(plant, asset, 0, 2**62, channel)) for asset in assets}


def outbox_of(folder):
    """The samples on the disk of an edge that has ended."""
    with closing(sqlite3.connect(folder / FILE)) as db:
        rows = db.execute("SELECT * FROM outbox WHERE stream != ? ORDER BY id", [EVENTS])
        return list(map(Row._make, rows))


def peek(folder, query):
    """One value from the store of a running edge, past its lock; None in the midst of a commit."""
    address = f"{(folder / FILE).as_uri()}?immutable=1"
    with suppress(sqlite3.Error, OSError), closing(sqlite3.connect(address, uri=True)) as db:
        row = db.execute(query).fetchone()
        with (folder / f"{FILE}-journal").open("rb") as journal:
            return row[0] if row and not any(journal.read(8)) else None
    return None


def assert_numbered_without_gap(samples):
    """Each start of an edge numbers an asset's samples from 1. Returns the number of starts."""
    starts = [[s.sequence for s in same] for _, same in groupby(samples, lambda s: s.boot_id)]
    for sequences in starts:
        assert sequences == list(range(1, len(sequences) + 1))
    return len(starts)


def assert_inside_limits(samples):
    def values(asset, signal):
        return [sample.values[signal] for sample in samples[asset]]

    assert max(values("pod", "true_bed_temperature_k")) < 333
    assert max(values("pod", "supply_pressure_bar")) <= 17.23 + 1e-5
    assert values("pod", "true_state_of_charge")[-1] > 0.95
    assert 0 < min(values("tank", "level_kg")) < max(values("tank", "level_kg")) < 1000
    assert max(values("el1", "production_kg_per_h")) < 72 * 1.02  # its meter has noise
    assert max(values("el1", "vented_kg")) == 0
