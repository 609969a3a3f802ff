import pytest

from h2twin import InputError, schedule
from h2twin.plant import parse_plant
from tests.scheduling.cases import prices

POD = 'name = "lab"\ntimezone = "UTC"\n[rig.pod]\nmodel = "hydride-pod"\n'


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("inputs.supply_pressure = 5", "rig.pod: inputs: .* Did you mean supply_pressure_bar"),
        ("safe_inputs.supply_pressure_bar = 500", "safe_inputs: .* outside its range"),
        ("simulation.steps.alloy_kg = [[5, 1], [2, 1]]", "must rise"),
        ("simulation.steps.alloy_kg = [[5, -1]]", "outside its range"),
        ("simulation.stuck_after_s.state_of_charge = 5", "No sensor shows"),
        ('estimator.track = ["conductance"]', "Did you mean conductance_w_per_k"),
        ("[contract.pipeline]\nkg_per_h = 1", "needs an electrolyzer or a storage"),
    ],
)
def test_a_mistake_is_named(line, message):
    with pytest.raises(InputError, match=message):
        parse_plant(POD + line)


def test_a_steady_model_is_no_rig():
    with pytest.raises(InputError, match="steady"):
        parse_plant(POD.replace("hydride-pod", "hydride-isotherm"))


def test_rigs_alone_have_nothing_to_schedule():
    with pytest.raises(InputError, match="nothing to schedule"):
        schedule(parse_plant(POD), prices([1]))
