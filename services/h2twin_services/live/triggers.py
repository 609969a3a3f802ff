"""What calls for a plan before the next is due."""

from collections.abc import Iterable, Mapping

from h2twin.plant import Plant, PlantState
from h2twin.v1.runtime_pb2 import MODE_AUTOMATIC, Status

ROUTINE = {"routine": "Routine."}


class Triggers:
    """Reasons gather here until a plan takes them, so that many give one plan."""

    def __init__(self) -> None:
        self.reasons: dict[str, str] = {}
        """A sentence for each trigger."""
        self.units_out: tuple[str, ...] = ()
        self._follows = True

    def add(self, trigger: str, reason: str) -> None:
        self.reasons[trigger] = reason

    def take(self) -> dict[str, str]:
        reasons, self.reasons = self.reasons, {}
        return reasons

    def watch(self, site: Status | None) -> None:
        """A site that is tripped as a whole follows no plan, so it needs one only afterwards."""
        if site is None:
            return
        out = tuple(sorted({trip.unit for trip in site.trips if trip.unit}))
        if tripped := _names(set(out) - set(self.units_out)):
            self.add("trip", f"{tripped} tripped.")
        if back := _names(set(self.units_out) - set(out)):
            self.add("acknowledged", f"The trip of {back} was acknowledged.")
        follows = site.mode == MODE_AUTOMATIC
        if follows and not self._follows:
            self.add("resumed", "The site is in automatic mode again.")
        self.units_out, self._follows = out, follows

    def compare(
        self, plant: Plant, state: PlantState, planned: Mapping[str, float], share: float
    ) -> None:
        """`planned` are the columns of the step that ends in `state`."""
        strays = [
            f"{name} is {abs(off_kg):,.0f} kg {'above' if off_kg > 0 else 'below'} plan."
            for name, asset in plant.assets.items()
            if (tank := asset.inventory())
            and (level_kg := planned.get(f"{name}.level_kg")) is not None
            and abs(off_kg := state.level_kg[name] - level_kg) > share * tank.capacity_kg
        ]
        if strays:
            self.add("stray", " ".join(strays))


def _names(units: Iterable[str]) -> str:
    return " and ".join(sorted(units))
