import math
from itertools import product

import numpy as np
import pytest

from h2twin.design.designer import design
from h2twin.design.reader import study_from
from h2twin.errors import Infeasible
from h2twin.models import pressure_vessel as laws
from h2twin.report.design import design_files


def sized(vessel=None, **store):
    content = {"kind": "vessel", "name": "v", "store": store, "vessel": vessel or {}}
    return design(study_from(content))


def turton(volume, diameter, barg, k=(3.5565, 0.3776, 0.0905), b=(1.49, 1.52)):
    base = 10 ** (k[0] + k[1] * math.log10(volume) + k[2] * math.log10(volume) ** 2)
    factor = ((barg + 1) * diameter / (2 * (850 - 0.6 * (barg + 1))) + 0.00315) / 0.0063
    return 1.18 * base * (b[0] + b[1] * max(factor, 1))


@pytest.mark.parametrize("barg", [40.0, 300.0, 400.0, 650.0])
def test_walls_allow_the_pressure_they_were_made_for_and_agree_with_lame(barg):
    shell, head = laws.shell_thickness_m(barg, 1.0, 850.0), laws.head_thickness_m(barg, 1.0, 850.0)
    assert laws.shell_allowable_barg(shell, 1.0, 850.0) == pytest.approx(barg, rel=0.005)
    assert laws.head_allowable_barg(head, 1.0, 850.0) == pytest.approx(barg, rel=0.005)
    if barg <= 300:
        outer = (1 + shell) ** 2
        assert barg * (outer + 1) / (outer - 1) == pytest.approx(850, rel=0.02)


def test_six_tonnes_at_62_bar_fill_the_volume_of_table_25():
    result = sized(stored_kg=6000, min_pressure_bar=62, max_pressure_bar=62)
    # The thesis takes Z = 1.05 where the gas has 1.036.
    assert result.figures["vessels"]["total_volume_m3"] == pytest.approx(1269.78, rel=0.015)


@pytest.mark.parametrize(("most", "longest_m"), [(None, 40), (3, 40), (None, 9)])
def test_no_count_or_shape_is_cheaper(most, longest_m):
    limits = {"stored_kg": 1500, "min_pressure_bar": 80, "max_pressure_bar": 80}
    result = sized({"max_length_m": longest_m}, **limits, max_vessels=most)
    bank, barg = result.figures["vessels"], (80 - 1.01325) * 1.1
    costs = []
    for count, slenderness in product(range(1, (most or 40) + 1), np.linspace(1, 10, 181)):
        volume = bank["total_volume_m3"] / count
        diameter = (volume / (math.pi / 4 * (slenderness - 1 / 3))) ** (1 / 3)
        if diameter * slenderness <= longest_m:
            costs.append(count * turton(volume, diameter, barg))
    assert 0.997 * min(costs) <= bank["total_cost"] <= min(costs) * (1 + 1e-9)
    radius, length = bank["diameter_m"] / 2, bank["length_m"]
    assert length <= longest_m + 1e-9
    assert math.pi * radius**2 * (length - 2 * radius / 3) == pytest.approx(bank["volume_m3"])
    assert bank["allowable_pressure_barg"] >= barg
    shell = math.pi * (2 * radius + bank["shell_wall_mm"] / 1e3) * (length - 2 * radius)
    heads = math.pi * (2 * radius + bank["head_wall_mm"] / 1e3) ** 2
    litres = shell * bank["shell_wall_mm"] + heads * bank["head_wall_mm"]
    assert bank["weight_kg"] == pytest.approx(1.1 * 7.85 * litres, rel=1e-3)


def test_a_cushion_makes_a_higher_pressure_pay():
    span = {"stored_kg": 6000, "min_pressure_bar": 50, "max_pressure_bar": 170}
    plain, cushioned = sized(**span), sized(**span, cushion_bar=30)
    assert 50 < plain.figures["vessels"]["pressure_bar"] < 100
    assert cushioned.figures["vessels"]["pressure_bar"] > 120
    assert 0.999 * plain.figures["objective"] < plain.figures["bound"]
    assert set(design_files(plain)) == {"pressures.csv", "report.html"}


def test_one_vessel_is_not_costed_beyond_the_correlations_range():
    with pytest.raises(Infeasible, match="max_vessels"):
        sized(stored_kg=6000, min_pressure_bar=60, max_pressure_bar=62, max_vessels=1)
