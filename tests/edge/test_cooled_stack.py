"""A scheduled stack whose cooling takes a law, and whose simulation drifts from its twin."""

import json

import numpy as np
import pytest

from h2twin.control.synthesis import synthesize
from h2twin.errors import InputError
from h2twin.examples import AGEING_DEPOT
from h2twin.plant import PlantState, UnitState, parse_plant
from h2twin.v1.edge_pb2 import Setpoint, Setpoints
from h2twin_edge.clock import HOUR, stamp
from h2twin_edge.cycle import Controller
from h2twin_edge.drivers.field_signals import SignalMap
from h2twin_edge.drivers.saving import restored, saved
from h2twin_edge.laws import LoadedLaw
from h2twin_edge.rigs import rig_with
from h2twin_edge.rigs.equipment import on_device
from h2twin_services.rig_server.first_map import first_map
from tests.edge.bench import START_NS

# The example, with its drift in the first hour and a buyer for all that it makes.
TEXT = AGEING_DEPOT.read_text().replace("[[20, ", "[[0.5, ").replace("[32, ", "[1, ")
TEXT = TEXT[: TEXT.index("[contract.")] + "[sale.buyer]\nprice_per_kg = 9.0\n"
PLANT = parse_plant(TEXT)
UNIT = PLANT.electrolyzer["el1"]
FULL, LOW = UNIT.capacity_kg_per_h, UNIT.min_load_kg_per_h


@pytest.fixture(scope="module")
def law():
    return synthesize(PLANT, "el1").law


class Site:
    """It makes one of `rates` in each hour."""

    def __init__(self, rates, law=None, plant=PLANT, state=None):
        self.rig, self.cycles = rig_with(plant, "el1"), 0
        self.equipment = self.rig.simulate(state or PlantState(), 0)
        self.controller = Controller(self.rig, self.equipment)
        for asset, names in self.rig.setpoints.items():
            steps = [
                Setpoint(
                    start_time=stamp(START_NS + hour * HOUR),
                    expire_time=stamp(START_NS + (hour + 1) * HOUR),
                    values={name: 0.0 if name == "standby" else rate for name in names},
                )
                for hour, rate in enumerate(rates)
            ]
            message = Setpoints(issue_time=stamp(START_NS), setpoints=steps)
            self.controller.setpoints.accept(asset, message)
        if law:
            self.controller.swap_in(LoadedLaw(law.to_json(), plant.name, self.rig))

    def run(self, hours):
        first, self.cycles = self.cycles, self.cycles + round(360 * hours)
        times_ns = (START_NS + cycle * self.rig.period_ns for cycle in range(first, self.cycles))
        rows = [self.controller.cycle(time_ns)["el1"] for time_ns in times_ns]
        return {name: np.array([row.get(name, np.nan) for row in rows]) for name in rows[-1]}


def test_the_law_holds_the_temperature_through_starts_load_steps_and_drift(law):
    site = Site([FULL, LOW, FULL, 0, 0, 0, 0, FULL], law, state=PlantState(units={"el1": {}}))
    read = site.run(8)
    assert read["true_temperature_c"][0] == 22
    assert read["true_temperature_c"].max() == read["true_highest_temperature_c"][-1] < 67
    for settled in (slice(300, 360), slice(900, 1080), slice(-120, None)):
        assert read["true_temperature_c"][settled] == pytest.approx(64, abs=0.25)
    assert site.controller.counts == {"cycles_limited": 0, "law_fallbacks": 0}
    # All the stack's heat leaves with the water: three quarters of 25 kg/s, warmed by 8 K.
    flow_kg_per_s = 0.75 * 25 * (read["pump_duty"][-120:].mean() - 0.1287) / (1 - 0.1287)
    heat_kw = 270 * 2 * (read["cell_voltage_v"][-120:].mean() - 1.49)
    assert flow_kg_per_s * 4.18 * 8 == pytest.approx(heat_kw, rel=0.2)


def test_without_a_law_the_schedule_is_followed_at_full_cooling_and_so_is_the_safe_state(law):
    site = Site([FULL])
    read = site.run(0.5)
    assert (read["pump_duty"] == 1).all()
    assert read["true_temperature_c"][-1] < 60
    assert read["production_kg_per_h"][10:].mean() == pytest.approx(FULL, rel=0.01)
    site.controller.swap_in(LoadedLaw(law.to_json(), PLANT.name, site.rig))
    assert site.run(0.5)["pump_duty"][-1] < 0.8
    expired = site.run(0.01)
    assert (expired["pump_duty"][-1], expired["running"][-1]) == (1, 0)


def test_a_swap_moves_the_pump_gently_and_forgets_nothing_that_is_owed(law):
    aged = UNIT.with_twin({"degradation_v": 0.155, "cooling_factor": 0.75})
    newer = synthesize(PLANT.model_copy(update={"electrolyzer": {"el1": aged}}), "el1").law
    assert newer.content != law.content
    # A cold start into full load leaves four minutes' gas owed to the second hour.
    swapped = Site([FULL, 40], law, state=PlantState(units={"el1": {}}))
    before = swapped.run(1.5)
    swapped.controller.swap_in(LoadedLaw(newer.to_json(), PLANT.name, swapped.rig))
    after = swapped.run(0.5)
    assert after["pump_duty"][:6] == pytest.approx(before["pump_duty"][-60:].mean(), abs=0.08)
    assert after["produced_kg"][-1] == pytest.approx(FULL + 40, abs=0.5)
    assert swapped.controller.previous_law.checksum == law.checksum


def test_an_interlock_stops_a_stack_that_its_cooling_can_no_longer_hold(law):
    interlock = 'interlock.hot = { signal = "el1.temperature_c", above = 70, unit = "el1" }'
    plant = parse_plant(TEXT.replace("0.75]]", "0.1]]") + f"[site.safety]\n{interlock}")
    read = Site([FULL, FULL], law, plant).run(1.2)
    assert 70 < read["true_highest_temperature_c"][-1] < 70.5
    assert (read["running"][-1], read["pump_duty"][-1]) == (0, 1)
    assert read["limit_high_temperature_c"][0] == 70


def test_a_law_that_would_move_the_production_is_refused(law):
    other = law.model_copy(update={"limits": {"production_kg_per_h": (0.0, 1.0)}})
    with pytest.raises(InputError, match="moves production_kg_per_h"):
        LoadedLaw(other.to_json(), PLANT.name, rig_with(PLANT, "el1"))


def test_the_example_ages_by_8_percent_and_its_twin_and_law_know_nothing_of_it(law):
    read = Site([FULL, FULL], law).run(2)
    new, aged = (
        read["power_mw"][rows].mean() / read["production_kg_per_h"][rows].mean()
        for rows in (slice(90, 180), slice(-180, None))
    )
    assert aged / new == pytest.approx(1.08, abs=0.005)
    assert read["true_cooling_factor"][[0, 270, -1]] == pytest.approx([1, 0.875, 0.75])
    steady = parse_plant(TEXT.replace("ramps_h.", "# "))
    assert steady.electrolyzer["el1"].curve == UNIT.curve
    assert steady.controlled == PLANT.controlled


def test_the_grid_limit_holds_although_the_stack_has_aged_beyond_its_curve(law):
    limit_mw = 1.01 * UNIT.curve[-1][1]
    plant = parse_plant(f"{TEXT}[grid]\n{limit_mw = }")
    power_mw = Site([FULL, FULL], law, plant).run(2)["power_mw"]
    minutes = power_mw.reshape(-1, 6).mean(axis=1)
    assert minutes.max() < 1.01 * limit_mw
    assert minutes[-30:].mean() == pytest.approx(limit_mw, rel=0.002)


def test_the_drift_goes_on_after_a_restart_from_the_store_or_from_the_last_sample():
    first = Site([FULL, FULL])
    last = {name: values[-1] for name, values in first.run(0.75).items()}
    stored = first.rig.simulate(PlantState(), 0)
    restored(stored, json.loads(json.dumps(saved(first.equipment))))
    true = {n.removeprefix("true_"): v for n, v in last.items() if n.startswith("true_")}
    units = {"el1": UnitState(production_kg_per_h=FULL)}
    resumed = Site([FULL], state=PlantState(units=units, rigs={"el1": true})).run(0.1 + 1 / 360)
    later = stored.read(START_NS + (first.cycles - 1 + 36) * first.rig.period_ns)["el1"]
    for name, expected in (("true_degradation_v", 0.108), ("true_cooling_factor", 0.826)):
        assert [resumed[name][-1], later[name]] == pytest.approx([expected] * 2, abs=0.001)


def test_a_device_must_map_the_cooling_and_what_the_law_reads(law):
    rig = rig_with(PLANT, "el1")
    lines = first_map(PLANT, rig, "modbus").splitlines()

    def mapped(*left_out):
        kept = [line for line in lines if not line.startswith(left_out)]
        plant = parse_plant("\n".join([TEXT, *kept]))
        return SignalMap(plant, rig, plant.site.device).device

    LoadedLaw(law.to_json(), PLANT.name, on_device(rig, mapped()))
    with pytest.raises(InputError, match=r"the controller needs el1\.temperature_c"):
        mapped('"el1.temperature_c"')
    with pytest.raises(InputError, match=r"no place is given for el1\.pump_duty"):
        mapped('"el1.pump_duty"')


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("setpoint = 64.0", "setpoint = 62.0", "needs setpoint = 64"),
        ("output.temperature_c", "output.temperature_rise_k", "not temperature_rise_k"),
        ("input.pump_duty", "input.pump", "Did you mean pump_duty"),
        ("ramps_h.cooling_factor", "ramps_h.cooling", "simulation: .*Did you mean cooling_factor"),
        ("[1, 0.75]", "[1, 7.5]", "cooling_factor is 7.5, outside"),
        ("[1, 0.75]", "[0.2, 0.75]", "times of cooling_factor must rise"),
        ("ramps_h.d", "parameters.cooling_factor = 0.9\nramps_h.d", "not in both"),
        (
            "[learning]",
            TEXT[TEXT.index("[electrolyzer") : TEXT.index("[learning]")].replace("el1", "el2")
            + "[learning]",
            "only one electrolyzer can have stack.mpc",
        ),
    ],
    ids=range(8),
)
def test_a_slip_in_the_tables_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_plant(TEXT.replace(old, new))
