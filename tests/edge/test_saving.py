import json
from pathlib import Path

import pytest

from h2twin.errors import InputError
from h2twin.examples import DEPOT
from h2twin.plant import load_plant
from h2twin_edge.commands import CommandDesk
from h2twin_edge.cycle import Controller
from h2twin_edge.drivers.saving import restored, saved
from h2twin_edge.memory import SIMULATION, Memory
from h2twin_edge.rigs import rigs_of
from h2twin_edge.store import Store

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("path", [DEPOT, EXAMPLES / "stack-depot.toml", EXAMPLES / "pem-rig.toml"])
def test_simulated_equipment_goes_on_from_its_saved_state_bit_for_bit(path):
    plant = load_plant(path)
    (rig,) = rigs_of(plant)

    def drive(equipment, cycles):
        readings = []
        for cycle in cycles:
            readings.append(equipment.read(cycle * rig.period_ns))
            share = cycle // 40 % 3 / 3
            equipment.write(
                {
                    asset: {n: share * min(rig.ranges[asset, n][1], 30.0) for n in names}
                    for asset, names in rig.safe_state.items()
                }
            )
        return readings

    first, second = (rig.simulate(plant.complete_state(), seed) for seed in (1, 2))
    drive(first, range(165))
    restored(second, json.loads(json.dumps(saved(first))))
    assert drive(second, range(165, 300)) == drive(first, range(165, 300))


def test_a_simulation_saved_by_a_later_release_is_refused(tmp_path):
    plant, store = load_plant(DEPOT), Store(tmp_path)
    (rig,) = rigs_of(plant)
    controller = Controller(rig, driver := rig.simulate(plant.complete_state(), 0))
    store.put(SIMULATION, {"format": 3, "plant": "same", "time_ns": 0, "equipment": {}})
    store.commit([])
    memory = Memory(store, plant.name, "same", controller, CommandDesk(controller, "boot"))
    with pytest.raises(InputError, match="format 3, from a later h2twin"):
        memory.resume(driver)
    store.close()
