"""Where a planner begins whose plant has been running without it."""

from contextlib import closing
from pathlib import Path

from h2twin.plant import Plant
from h2twin_edge.clock import MINUTE
from h2twin_edge.memory import fingerprint
from h2twin_edge.rigs.site.signals import PERIOD_NS
from h2twin_services.historian.location import open_store
from h2twin_services.live.beginning import Beginning
from h2twin_services.live.checkpoint import Checkpoint
from h2twin_services.live.measured import Snapshot, snapshot
from h2twin_services.live.outlook import Outlook
from h2twin_services.live.prediction import after_outage, carried_on

FRESH_NS = 3 * MINUTE
"""With no sample for longer than this, the plant is taken to have stood still."""


def joining(plant: Plant, folder: Path, outlook: Outlook, now_ns: int, history: str) -> Beginning:
    """Always now, on the real clock, and from the newest samples if there are any."""
    now_ns -= now_ns % PERIOD_NS
    saved = Checkpoint.load(folder, plant)
    known = Snapshot(now_ns - FRESH_NS, plant.complete_state())
    if saved:
        known = Snapshot(min(saved.time_ns, now_ns), saved.state)
    with closing(open_store(history, read_only=True)) as store:
        last = snapshot(store, plant, known, now_ns, (outlook.source.origin, outlook.source.step))
    if last.readings and now_ns - last.time_ns <= FRESH_NS:
        at = Snapshot(now_ns, carried_on(plant, last, now_ns))
    else:
        at = after_outage(plant, last, now_ns) if saved else Snapshot(now_ns, known.state)
    # The edges are following the saved plan, so its step is finished and not planned anew.
    dispatch = saved.dispatch if saved and saved.plant_sha256 == fingerprint(plant) else None
    step = dispatch.step_at(now_ns) if dispatch else None
    finishes = step and step.end_ns - step.start_ns == outlook.step_ns
    return Beginning(at, True, saved is not None, dispatch if finishes else None)
