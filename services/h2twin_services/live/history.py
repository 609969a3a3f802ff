"""Where the live loop keeps its history, and whether it can begin there."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin_edge.clock import RealClock
from h2twin_edge.rigs import rigs_of
from h2twin_services.historian.location import is_url, open_store, retention_ns
from h2twin_services.historian.store import LATEST_NS, Store
from h2twin_services.live.checkpoint import Checkpoint

HISTORY = "history.sqlite"


@dataclass(frozen=True)
class Keeping:
    store: str | None = None
    """A file or a URL. None: a file in the loop's folder."""
    retention_days: float | None = None

    def location(self, folder: Path) -> str:
        if self.store and is_url(self.store):
            return self.store
        return str(Path(self.store or folder / HISTORY).absolute())

    def options(self, folder: Path) -> list[str]:
        """For the historian."""
        retention = [f"--retention={self.retention_days}"] if self.retention_days else []
        return [f"--store={self.location(folder)}", *retention]

    def check_resumed(self, plant: Plant, folder: Path) -> None:
        """A forgotten option must not put the edges' unsent samples into a second history."""
        if self.store is None and (saved := Checkpoint.load(folder, plant)) and saved.store:
            raise InputError(
                f"{folder} has its history in {saved.store}. Give that as --store again, "
                "or another --store to move on."
            )

    def check(self, plant: Plant, folder: Path, time_ns: int, *, resumed: bool) -> None:
        """Plans are made from the stored samples, so those must be this loop's, and be kept."""
        kept_ns = retention_ns(self.retention_days)
        if kept_ns and time_ns < RealClock().now() - kept_ns:
            raise InputError("The clock would begin further back than --retention keeps.")
        if self.store and not resumed:
            with closing(open_store(self.location(folder))) as store:
                if any(newest_ns >= time_ns for newest_ns in newest_times(store, plant)):
                    raise InputError(
                        f"{self.store} has later samples of {plant.name} already. To go on from "
                        "them, give the --out that they were made with; else use another --store."
                    )


def newest_times(store: Store, plant: Plant) -> list[int]:
    assets = (asset for rig in rigs_of(plant) for asset in rig.readings)
    return [r.time_ns for asset in assets if (r := store.latest(plant.name, asset, LATEST_NS))]
