"""Where `up` begins: at which time, on which clock, and in which state."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin_edge.clock import MINUTE, nanoseconds
from h2twin_edge.memory import fingerprint
from h2twin_edge.rigs.site.signals import PERIOD_NS
from h2twin_services.historian.location import open_store
from h2twin_services.live.checkpoint import CHECKPOINT, Checkpoint
from h2twin_services.live.dispatch import Dispatch
from h2twin_services.live.edge_stores import hand_over
from h2twin_services.live.history import HISTORY
from h2twin_services.live.measured import Snapshot, snapshot
from h2twin_services.live.outlook import Outlook
from h2twin_services.live.prediction import after_outage

FOR_EVER_NS = 2**63 - 1


@dataclass(frozen=True)
class Beginning:
    at: Snapshot
    real_clock: bool
    resumed: bool
    dispatch: Dispatch | None
    """The saved plan, where a step of it was under way and can be finished."""


def beginning(
    plant: Plant,
    folder: Path,
    outlook: Outlook,
    now_ns: int,
    start_ns: int | None,
    speed: float,
    history: str,
) -> Beginning:
    """The clock is the real one unless something asks for another time or pace. It never goes
    back behind the saved time, so one history never holds two pasts."""
    saved = Checkpoint.load(folder, plant)
    if saved is None and (folder / HISTORY).exists():
        raise InputError(
            f"{folder} holds a history but no {CHECKPOINT}, so it cannot be continued. "
            "Use another --out."
        )
    last = _last_known(plant, folder, saved, history, outlook) if saved else None
    now_ns -= now_ns % PERIOD_NS
    wants_now = speed == 1 and start_ns is None
    has_prices = outlook.is_fed or outlook.has_price(now_ns)
    if saved is None:
        real_clock = wants_now and has_prices
    else:
        real_clock = wants_now and saved.real_clock and saved.time_ns <= now_ns

    if real_clock:
        time_ns = now_ns
    elif start_ns is not None:
        time_ns = start_ns - start_ns % MINUTE
    elif last is not None:
        time_ns = last.time_ns
    elif has_prices:
        time_ns = outlook.step_start_ns(now_ns)
    else:
        time_ns = nanoseconds(outlook.source.origin)

    if saved is None or last is None:
        return Beginning(Snapshot(time_ns, plant.complete_state()), real_clock, False, None)
    at = after_outage(plant, last, time_ns)
    step = saved.dispatch and saved.dispatch.step_at(at.time_ns)
    unbroken = at.time_ns == last.time_ns and saved.plant_sha256 == fingerprint(plant)
    finishes = (
        step and step.start_ns < at.time_ns and step.end_ns - step.start_ns == outlook.step_ns
    )
    return Beginning(at, real_clock, True, saved.dispatch if unbroken and finishes else None)


def _last_known(
    plant: Plant, folder: Path, saved: Checkpoint, history: str, outlook: Outlook
) -> Snapshot:
    """After a kill, the history may reach a little further than the checkpoint."""
    known = Snapshot(saved.time_ns, saved.state)
    hand_over(plant, folder, history)
    with closing(open_store(history)) as store:
        later = snapshot(
            store, plant, known, FOR_EVER_NS, (outlook.source.origin, outlook.source.step)
        )
    return later if later.time_ns > known.time_ns else known
