"""The state in which the next plan begins: a measured one, carried forward."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from h2twin.assets.asset import Asset
from h2twin.assets.buses import Units
from h2twin.plant import Plant, PlantState
from h2twin_services.live.measured import Snapshot, local

DEAD_BAND_H = 1 / 60
"""A level within this much full flow of the plan counts as on plan. Plans run along their limits,
so sensor noise alone would make the next one miss a contract by a few grams."""


def _changed(
    plant: Plant, state: PlantState, change: Callable[[str, Asset, Any], Any]
) -> PlantState:
    """With each asset's own state changed, where it has one."""
    entries = [entry for entry in state.entries() if entry[0] == "rigs"]
    for name, asset in plant.assets.items():
        if (own := state.of(asset.state_key, name)) is not None:
            entries.append((asset.state_key, name, change(name, asset, own)))
    return PlantState.from_entries(entries)


def carried_on(plant: Plant, now: Snapshot, time_ns: int) -> PlantState:
    """The state a short while later, if every unit keeps its mode and every flow its rate."""
    since, until = local(plant, now.time_ns), local(plant, max(time_ns, now.time_ns))

    def later(name: str, asset: Asset, state: Any) -> Any:
        return asset.state_later(state, now.readings.get(name, {}), since, until)

    return _changed(plant, now.state, later)


def after_outage(plant: Plant, before: Snapshot, time_ns: int) -> Snapshot:
    """The plant has been in its safe state since `before`: units off, nothing flowing."""
    if time_ns <= before.time_ns:
        return Snapshot(before.time_ns, before.state)
    stopped = _changed(plant, before.state, lambda _, asset, state: asset.state_stopped(state))
    return Snapshot(time_ns, carried_on(plant, Snapshot(before.time_ns, stopped), time_ns))


def steadied(plant: Plant, measured: PlantState, planned: PlantState) -> PlantState:
    """The measured state, with the plan's value wherever the two differ by no more than noise."""
    noise: dict[Units, float] = defaultdict(float)
    for asset in plant.assets.values():
        for units, rate in asset.throughput().items():
            noise[units] += DEAD_BAND_H * rate

    def nearest(name: str, asset: Asset, state: Any) -> Any:
        expected = planned.of(asset.state_key, name)
        return state if expected is None else asset.state_steadied(state, expected, noise)

    return _changed(plant, measured.model_copy(update={"rigs": {}}), nearest)
