"""A simulated site: the assets of a plant file, joined by their buses."""

import math
import random
from collections import defaultdict
from collections.abc import Mapping

from h2twin.blocks.quota import SECOND, clip
from h2twin.blocks.simulated import Room, Values
from h2twin.plant import Plant, PlantState
from h2twin_edge.rig import Signals

LONGEST_STEP_NS = 10 * SECOND
_MOST_ROUNDS = 200
_NEGLIGIBLE = 1e-9


class SimulatedSite:
    """Every bus balances exactly; only the readings are noisy.

    Stores and the grid take up the difference between what is given and what is taken. When there
    is still too little, all that take from the bus get the same share of what they ask for. What
    nothing takes is vented or spilled.
    """

    KEPT = ("_time_ns", "_noise", "_commands", "assets")

    def __init__(self, plant: Plant, state: PlantState, seed: int) -> None:
        state, self._noise = plant.complete_state(state), random.Random(f"site {seed}")
        self._time_ns: int | None = None
        self._commands: Signals = {}
        self.assets = {
            name: simulated
            for name, asset in plant.assets.items()
            if asset.signals().is_shown and (simulated := asset.simulate(name, state, self._noise))
        }

    def read(self, time_ns: int) -> Signals:
        if self._time_ns is None or not self._commands:
            self._time_ns = time_ns
        while (step_ns := min(time_ns - self._time_ns, LONGEST_STEP_NS)) > 0:
            self._advance(step_ns / SECOND)
            self._time_ns += step_ns
        readings = {}
        for name, asset in self.assets.items():
            readings[name] = asset.read()
            readings |= asset.parts()
        return readings

    def write(self, commands: Signals) -> None:
        self._commands = commands
        for asset in self.assets.values():
            asset.command(commands)

    def close(self) -> None:
        self._commands = {}

    def _advance(self, seconds: float) -> None:
        flows: dict[str, dict[str, float]] = defaultdict(dict)
        rooms: dict[str, dict[str, Room]] = defaultdict(dict)
        for name, asset in self.assets.items():
            commands = self._commands.get(name, {})
            if room := asset.room(commands, seconds):
                rooms[room.bus][name] = room
            for bus, flow in asset.request(commands, seconds).items():
                flows[bus][name] = flow
        shares, vented = self._shares(flows, rooms), {}
        for bus in {*flows, *rooms}:
            passing = [flow * shares[name] for name, flow in flows[bus].items()]
            stored = _shared_out(surplus := sum(passing), rooms[bus])
            if (lost := surplus - sum(stored.values())) > _NEGLIGIBLE:
                vented[bus] = lost / sum([flow for flow in passing if flow > 0])
            flows[bus] = stored
        for name, asset in self.assets.items():
            asset.advance(self._commands.get(name, {}), shares[name], seconds)
            asset.vent(vented, seconds)
        for bus, stores in rooms.items():
            for name in stores:
                self.assets[name].absorb(flows[bus][name], seconds)

    def _shares(
        self, flows: Mapping[str, Values], rooms: Mapping[str, Mapping[str, Room]]
    ) -> dict[str, float]:
        """Of each asset's request. A converter that gets less also gives less, so this repeats."""
        shares = dict.fromkeys(self.assets, 1.0)
        for number in range(_MOST_ROUNDS + len(shares)):
            is_settled = True
            for bus, asked in flows.items():
                lack = 0.0
                for room in rooms[bus].values():
                    lack += room.least
                for name, flow in asked.items():
                    lack -= flow * shares[name]
                if lack <= _NEGLIGIBLE:
                    continue
                takers = [
                    n for n, flow in asked.items() if flow < 0 and self.assets[n].IS_THROTTLED
                ]
                if taken := -sum(asked[name] * shares[name] for name in takers):
                    # Converters that feed only each other would run down for ever.
                    left = max(0.0, 1 - lack / taken) * (number < _MOST_ROUNDS)
                    shares |= {name: shares[name] * left for name in takers}
                    is_settled = False
            if is_settled:
                break
        return shares


def _shared_out(surplus: float, rooms: Mapping[str, Room]) -> dict[str, float]:
    """Each store takes its commanded flow, and a share of the rest by its slack."""
    if len(rooms) <= 1:
        return {name: clip(surplus, room.least, room.most) for name, room in rooms.items()}
    rest = surplus - sum(room.wanted for room in rooms.values())
    slack = {name: (r.most if rest > 0 else r.least) - r.wanted for name, r in rooms.items()}
    if unlimited := [name for name, each in slack.items() if math.isinf(each)]:
        slack = dict.fromkeys(slack, 0.0) | {unlimited[0]: rest}
    share = min(1.0, rest / all_slack) if (all_slack := sum(slack.values())) else 0.0
    return {name: room.wanted + share * slack[name] for name, room in rooms.items()}
