import itertools
import math

import numpy as np
import pytest

from h2twin.design.hub import flowsheet
from h2twin.design.hub.recipe import Recipe
from h2twin.design.hub.sizing import Charges, block_lcoh, design_blocks
from h2twin.models.pem import MegawattPem

CHARGES = Charges(0.21683, 116_830.0)
LAST_STAGES = ("hydrogen compressor 4", "oxygen compressor 3")
TABLE_2 = {
    "alkaline 30 bar": (0.00508, 0.0087),
    "alkaline ambient": (0.00524, 0.0584),
    "pem 30 bar": (0.00556, 0.0095),
    "pem ambient": (0.00572, 0.0638),
}


@pytest.fixture(scope="module")
def designs():
    return {each.layout.name: each for each in design_blocks(Recipe(), CHARGES)}


def one(technology="pem", table=None, **keys):
    lists = {"pressures_bar": [30.0], "stack_mw": [10.0], "stacks": [10], technology: table or {}}
    found = design_blocks(Recipe.model_validate(lists | keys), CHARGES)
    return next(each for each in found if each.layout.technology == technology)


@pytest.mark.parametrize("family", TABLE_2)
def test_lines_are_near_the_published_ones(designs, family):
    block, (hydrogen, auxiliary) = designs[f"{family} 10x10 MW"].type, TABLE_2[family]
    assert block.hydrogen_kg_per_s_per_mw == pytest.approx(hydrogen, rel=0.03)
    if "ambient" in family:
        assert block.auxiliary_mw_per_mw == pytest.approx(auxiliary, rel=0.1)


def test_the_published_ranking_holds(designs):
    assert len(designs) == 36
    kinds = (("alkaline", "pem"), ("30 bar", "ambient"), (10, 5, 1), (10, 5, 1))
    blocks = [designs["{} {} {}x{} MW".format(*key)].type for key in itertools.product(*kinds)]
    per_mw = np.reshape([block.cost / block.capacity_mw for block in blocks], (2, 2, 3, 3))
    for axis in range(4):
        assert (np.diff(per_mw, axis=axis) > 0).all()


def test_current_density_is_the_highest_allowed_as_published(designs):
    found = {(d.layout.technology, d.sized.density_a_per_cm2) for d in designs.values()}
    assert found == {("alkaline", 1.0), ("pem", 2.0)}


def test_cheap_cells_are_run_gently():
    found = one(table={"cost_per_m2": 1000.0})
    grid = np.linspace(0.1, 2, 96)
    costs = [block_lcoh(found.layout, found.layout.sized(each), CHARGES) for each in grid]
    assert found.sized.density_a_per_cm2 == pytest.approx(grid[np.argmin(costs)], abs=0.02)
    assert found.sized.density_a_per_cm2 < 1.5


def test_the_stack_is_the_products_own_model_and_takes_its_parameters():
    model, barg = MegawattPem(), 30 - 1.01325
    state = {"temperature_c": 80, "cathode_pressure_barg": barg, "anode_pressure_barg": barg}
    volts = model.observe(model.values(**state, current_a=2000))["cell_voltage_v"]
    assert one().sized.voltage_v == pytest.approx(volts)
    worse = one(table={"parameters": {"contact_ohm_cm2": 0.05}})
    assert worse.sized.voltage_v == pytest.approx(volts + 0.1)


def test_stacks_cost_what_equation_11_gives(designs):
    sized = designs["alkaline 30 bar 10x10 MW"].sized
    assert sized.voltage_v == pytest.approx(1.92, abs=0.005)
    area_m2 = 10e6 / (1e4 * sized.voltage_v)
    assert sized.stacks_cost == pytest.approx(10 * 1.2 * 8300 * 97 * (area_m2 / 97) ** 0.9)
    assert sized.cost == pytest.approx(46.1e6, rel=0.03)


def test_compressors_take_the_work_of_ideal_gases_in_equal_stages(designs):
    sized = designs["pem ambient 10x10 MW"].sized
    mol_per_s = sized.hydrogen_kg_per_s / 2.016e-3
    for gas, stages, share in (("hydrogen", 4, 1.0), ("oxygen", 3, 0.5)):
        items = [item for item in sized.items if item.name.startswith(f"{gas} compressor")]
        j_per_mol = stages * 3.5 * 8.314 * 298.15 * ((30 / 1.013) ** (0.4 / 1.4 / stages) - 1)
        assert len(items) == stages
        assert sum(item.name.startswith(f"{gas} inter") for item in sized.items) == stages - 1
        assert sum(item.electric_kw for item in items) == pytest.approx(
            share * mol_per_s * j_per_mol / 0.72 / 1000, rel=0.01
        )
    assert not any(item.kind == "pump" for item in sized.items)


def test_a_pressurised_block_only_pumps_its_water(designs):
    sized = designs["pem 30 bar 10x10 MW"].sized
    m3_per_s = sized.hydrogen_kg_per_s * 18.015 / 2.016 / 1000
    assert sized.auxiliary_kw == pytest.approx(m3_per_s * 2900 / 0.72, rel=0.04)


@pytest.mark.parametrize(
    ("family", "room_w_per_m2"),
    [("pem 30 bar", 230 * 58 / 27), ("alkaline ambient", 1500 * 68 / 598)],
)
def test_energy_in_is_the_hydrogens_heating_value_and_the_cooling(designs, family, room_w_per_m2):
    sized = designs[f"{family} 10x10 MW"].sized
    room_kw = 10 * sized.area_m2 * room_w_per_m2 / 1000
    # The heat of each gas's last stage leaves with it.
    cooled = [i for i in sized.items if "compressor" in i.name and i.name not in LAST_STAGES]
    work_kw = sum(item.size for item in cooled)
    net_kw = 100_000 + work_kw + sized.heating_kw - sized.cooling_kw - room_kw
    assert net_kw == pytest.approx(141_800 * sized.hydrogen_kg_per_s, rel=0.02)


def test_equipment_beyond_its_correlation_is_doubled_or_scaled_down():
    def usd(kw):
        return flowsheet.purchased_usd(kw, flowsheet.COMPRESSOR_KW)

    assert math.log10(usd(1000)) == pytest.approx(2.2897 + 3 * 1.3604 - 9 * 0.1027)
    assert usd(5000) == pytest.approx(2 * usd(2500))
    assert usd(45) == pytest.approx(usd(450) * 0.1**0.6)
