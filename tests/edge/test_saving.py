import json
from pathlib import Path

import pytest

from h2twin.examples import DEPOT
from h2twin.plant import load_plant
from h2twin_edge.drivers.saving import restored, saved
from h2twin_edge.rigs import rigs_of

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
