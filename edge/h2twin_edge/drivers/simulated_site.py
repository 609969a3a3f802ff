"""A simulated hydrogen site: one gas header and one busbar, with every asset of a plant file."""

import math
import random
from collections.abc import Mapping

from h2twin.models.constants import OXYGEN_KG_PER_KG
from h2twin.plant import Plant, PlantState
from h2twin_edge.clock import SECOND
from h2twin_edge.drivers.physical_stack import stack_for
from h2twin_edge.drivers.sensors import Meter
from h2twin_edge.drivers.simulated_chp import SimulatedChp
from h2twin_edge.drivers.simulated_unit import SimulatedUnit
from h2twin_edge.rig import Signals

LEVEL_NOISE = 2e-4
"""The standard deviation of a level reading, as a share of the tank's capacity."""
MOST_LEVEL_NOISE_KG = 0.25
LONGEST_STEP_NS = 10 * SECOND


class SimulatedSite:
    """Mass and energy balance exactly; only the readings are noisy.

    Gas that nothing takes leaves through the electrolyzers' relief valves. When there is too
    little, every open valve gets the same share of what it asks for.
    """

    KEPT = (
        *("_time_ns", "_noise", "_commands", "_units", "level_kg", "level_mwh"),
        *("_meters", "_charge", "_discharge", "_available_mwh", "_chp"),
    )

    def __init__(self, plant: Plant, state: PlantState, seed: int) -> None:
        state = plant.complete_state(state)
        self._plant, self._noise = plant, (noise := random.Random(f"site {seed}"))
        self._time_ns: int | None = None
        self._commands: Signals = {}
        self._units = {}
        for name, unit in plant.electrolyzer.items():
            stack = stack_for(unit, state.units[name], noise, state.rigs.get(name))
            self._units[name] = SimulatedUnit(unit, state.units[name], stack, noise)
        self.level_kg, self.level_mwh = dict(state.level_kg), dict(state.level_mwh)
        """The true levels, which a controller never sees."""
        flows = (*plant.storage, *plant.contract, *plant.sale, *plant.renewable, "grid")
        self._meters = {name: Meter(noise) for name in flows}
        self._charge = {name: Meter(noise) for name in plant.battery}
        self._discharge = {name: Meter(noise) for name in plant.battery}
        self._available_mwh = dict.fromkeys(plant.renewable, 0.0)
        self._chp = SimulatedChp(plant.chp, state, noise) if plant.chp else None

    def read(self, time_ns: int) -> Signals:
        if self._time_ns is None or not self._commands:
            self._time_ns = time_ns
        while (step_ns := min(time_ns - self._time_ns, LONGEST_STEP_NS)) > 0:
            self._advance(step_ns / SECOND)
            self._time_ns += step_ns
        return self._readings()

    def write(self, commands: Signals) -> None:
        self._commands = commands
        for name, unit in self._units.items():
            unit.command(commands[name])

    def close(self) -> None:
        self._commands = {}

    def _advance(self, seconds: float) -> None:
        hours = seconds / 3600
        outputs = {name: unit.advance(seconds) for name, unit in self._units.items()}
        made = sum(output.production_kg_per_h for output in outputs.values())
        vented = self._balance_header(made, hours)
        for name, output in outputs.items():
            share = output.production_kg_per_h / made if made else 0.0
            self._units[name].vent.record(vented * share, hours)
        self._deliver(self._asked("oxygen"), made * OXYGEN_KG_PER_KG, hours)
        load_mw = sum(output.power_mw for output in outputs.values())
        load_mw += sum(self._run_battery(name, hours) for name in self._plant.battery)
        load_mw += self._chp.advance(self._commands, hours) if self._chp else 0.0
        own_mw = sum(self._generate(name, hours) for name in self._plant.renewable)
        self._meters["grid"].record(load_mw - own_mw, hours)

    def _asked(self, product: str) -> dict[str, float]:
        plant, commands = self._plant, self._commands
        buyers = [name for name, sale in plant.sale.items() if sale.product == product]
        asked = {name: commands[name]["sold_kg_per_h"] for name in buyers}
        if product == "hydrogen":
            asked |= {name: commands[name]["delivery_kg_per_h"] for name in plant.contract}
        return asked

    def _deliver(self, asked: Mapping[str, float], supply: float, hours: float) -> float:
        wanted = sum(asked.values())
        share = min(1.0, supply / wanted) if wanted > 0 else 0.0
        for name, rate in asked.items():
            self._meters[name].record(rate * share, hours)
        return wanted * share

    def _balance_header(self, made: float, hours: float) -> float:
        """Each tank takes its commanded flow and a share of the rest. Returns the kg/h vented."""
        least, most, flows = {}, {}, {}
        for name, tank in self._plant.storage.items():
            level, command = self.level_kg[name], self._commands[name]
            draw = min(level / hours, command["most_draw_kg_per_h"], _limit(tank.max_draw_kg_per_h))
            least[name] = -draw
            most[name] = min((tank.capacity_kg - level) / hours, _limit(tank.max_fill_kg_per_h))
            flows[name] = min(max(command["fill_kg_per_h"], least[name]), most[name])
        surplus = made - self._deliver(self._asked("hydrogen"), made - sum(least.values()), hours)
        rest = surplus - sum(flows.values())
        slack = {name: (most if rest > 0 else least)[name] - flows[name] for name in flows}
        share = min(1.0, rest / all_slack) if (all_slack := sum(slack.values())) else 0.0
        for name, tank in self._plant.storage.items():
            flows[name] += share * slack[name]
            level = self.level_kg[name] + flows[name] * hours
            self.level_kg[name] = min(max(level, 0.0), tank.capacity_kg)
            self._meters[name].record(flows[name], hours)
        vented = surplus - sum(flows.values())
        return vented if vented > 1e-9 else 0.0

    def _run_battery(self, name: str, hours: float) -> float:
        """Returns the MW that it draws."""
        battery, level = self._plant.battery[name], self.level_mwh[name]
        wanted = self._commands[name]["power_mw"]
        room_mw = (battery.capacity_mwh - level) / battery.charge_efficiency / hours
        stock_mw = level * battery.discharge_efficiency / hours
        charge = max(0.0, min(wanted, battery.power_mw, room_mw))
        discharge = max(0.0, min(-wanted, battery.power_mw, stock_mw))
        stored = charge * battery.charge_efficiency - discharge / battery.discharge_efficiency
        self.level_mwh[name] = min(max(level + stored * hours, 0.0), battery.capacity_mwh)
        self._charge[name].record(charge, hours)
        self._discharge[name].record(discharge, hours)
        return charge - discharge

    def _generate(self, name: str, hours: float) -> float:
        """The simulated weather is the forecast, which comes with the commands."""
        command = self._commands[name]
        available = command.get("available_mw", 0.0)
        self._available_mwh[name] += available * hours
        power = min(command["power_mw"], available)
        self._meters[name].record(power, hours)
        return power

    def _readings(self) -> Signals:
        plant = self._plant

        def metered(name: str, rate: str, total: str) -> dict[str, float]:
            return {rate: self._meters[name].rate, total: self._meters[name].total}

        read = {name: unit.read() for name, unit in self._units.items()}
        read["grid"] = metered("grid", "power_mw", "energy_mwh")
        for name, tank in plant.storage.items():
            noise_kg = min(LEVEL_NOISE * tank.capacity_kg, MOST_LEVEL_NOISE_KG)
            read[name] = metered(name, "fill_kg_per_h", "filled_kg")
            read[name]["level_kg"] = self._noise.gauss(self.level_kg[name], noise_kg)
        for name in plant.contract:
            read[name] = metered(name, "delivery_kg_per_h", "delivered_kg")
        for name in plant.sale:
            read[name] = metered(name, "sold_kg_per_h", "sold_kg")
        for name in plant.renewable:
            read[name] = metered(name, "power_mw", "energy_mwh")
            read[name]["available_mwh"] = self._available_mwh[name]
        for name in plant.battery:
            charge, discharge = self._charge[name], self._discharge[name]
            read[name] = {
                "charge_mw": charge.rate,
                "charged_mwh": charge.total,
                "discharge_mw": discharge.rate,
                "discharged_mwh": discharge.total,
                "level_mwh": self.level_mwh[name],
            }
        return read | (self._chp.read() if self._chp else {})


def _limit(rate: float | None) -> float:
    return math.inf if rate is None else rate
