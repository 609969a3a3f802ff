"""A kind of asset of your own: a liquefier with a tank of liquid hydrogen, which boils off.

    h2twin run examples/own-asset.toml --prices synthetic-prices.csv --days 2 --out out

docs/own-assets.md explains each method.
"""

import numpy as np

from h2twin.assets import ENERGY, MASS, Amount, Asset, Metered, Port, Signals, outside

METERS = {"liquefied_kg_per_h": "liquefied_kg", "evaporated_kg_per_h": "evaporated_kg"}


class Cryostore(Asset):
    KIND = "cryostore"
    SIZES = {"capacity_kg": ("initial_kg", "max_kg_per_h")}

    capacity_kg: Amount
    initial_kg: Amount
    max_kg_per_h: Amount
    mwh_per_kg: Amount = 0.01
    boil_off_per_h: Amount = 0.0001

    def ports(self):
        return [Port("hydrogen", MASS, gives=True, takes=True), Port("power", ENERGY, takes=True)]

    def flows(self, own):
        liquefied, evaporated = (own[rate] for rate in METERS)
        return {"hydrogen": evaporated - liquefied, "power": -self.mwh_per_kg * liquefied}

    def level_after(self, before, own, hours):
        return before * (1 - self.boil_off_per_h) ** hours - self.flows(own)["hydrogen"] * hours

    def complete_state(self, given):
        return given or {"level_kg": self.initial_kg}

    def add_rows(self, rows):
        own = {rate: rows.variable(rate, 0, self.max_kg_per_h) for rate in METERS}
        level = rows.variable("level_kg", 0, self.capacity_kg)
        before = level.earlier(before=rows.state["level_kg"])
        rows.model.equal(level, self.level_after(before, own, rows.step_h), "balance")
        rows.model.at_most(-level[-1:], -self.initial_kg, "final_level")
        for bus, flow in self.flows(own).items():
            rows.flow(bus, flow)

    def check(self, plan):
        level = plan["level_kg"]
        before = np.append(plan.state["level_kg"], level[:-1])
        yield "balance", abs(level - self.level_after(before, plan, plan.step_h))
        yield "level", outside(0, level, self.capacity_kg)
        yield "final level", self.initial_kg - level[-1:]
        for rate in METERS:
            yield rate, outside(0, plan[rate], self.max_kg_per_h)

    def signals(self):
        return Signals(
            setpoints=tuple(METERS),
            commands=dict.fromkeys(METERS, (0, self.max_kg_per_h)),
            meters=METERS,
            levels={"level_kg": self.capacity_kg},
            readings=("level_kg",),
        )

    def simulate(self, name, state, noise):
        return SimulatedCryostore(self, state.assets[name]["level_kg"], noise)


class SimulatedCryostore(Metered):
    KEPT = ("meters", "level_kg")

    def __init__(self, store, level_kg, noise):
        super().__init__(store.flows, METERS, noise)
        self.store, self.level_kg = store, level_kg

    def possible(self, commands, seconds):
        """It stops when it is empty or full."""
        level_kg = self.store.level_after(self.level_kg, commands, seconds / 3600)
        return commands if 0 <= level_kg <= self.store.capacity_kg else dict.fromkeys(METERS, 0.0)

    def request(self, commands, seconds):
        return super().request(self.possible(commands, seconds), seconds)

    def advance(self, commands, share, seconds):
        done = {rate: share * value for rate, value in self.possible(commands, seconds).items()}
        super().advance(done, 1.0, seconds)
        self.level_kg = self.store.level_after(self.level_kg, done, seconds / 3600)

    def read(self):
        return super().read() | {"level_kg": self.level_kg}
