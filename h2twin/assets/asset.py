"""What every kind of asset offers to the planner, the rule check, the edge and the reports."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from pydantic import model_validator

from h2twin.assets.buses import HYDROGEN, MASS, STEAM, Port, Units
from h2twin.assets.context import Horizon, Measurement, Operation, Rows
from h2twin.assets.investment import COUNT, Investment
from h2twin.blocks.checks import Excess
from h2twin.blocks.flow import Flow, Role, View
from h2twin.blocks.quota import clip
from h2twin.blocks.simulated import Metered, Simulated, Values
from h2twin.blocks.storage import Levels
from h2twin.schema.table import Table, added
from h2twin.schema.varying import Span, Varying, highest, spans_of
from h2twin.series.series import Floats

if TYPE_CHECKING:
    from h2twin.plant import Plant
    from h2twin.schema.stack import Stack
    from h2twin.schema.state import PlantState


class Quantities(Protocol):
    """An asset's columns over many steps, or their values in one."""

    def __getitem__(self, quantity: str, /) -> Any: ...


class Stage(IntEnum):
    """The order in which assets state their rows."""

    EQUIPMENT = 0
    SALE = 1
    """Its rate is bounded by what the equipment can give."""
    GRID = 2
    SERVICE = 3


@dataclass(frozen=True)
class Signals:
    """What an asset exchanges with the edge, and how its columns are measured."""

    setpoints: tuple[str, ...] = ()
    """The columns of the plan that it follows."""
    commands: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """With the lowest and the highest value of each."""
    meters: Mapping[str, str] = field(default_factory=dict)
    """For each column that is a rate: the reading that totals it."""
    levels: Mapping[str, float] = field(default_factory=dict)
    """The columns that are levels, with their capacities."""
    counters: tuple[str, ...] = ()
    """Columns that count events in a step. The reading of that name is the total."""
    sampled: tuple[str, ...] = ()
    """Columns that are taken as they read at the end of a step."""
    readings: tuple[str, ...] = ()
    """Those without which it cannot be controlled."""
    safe_state: Values = field(default_factory=dict)
    """The commands that are not zero in the safe state."""
    unlisted_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Of inputs that only a law from the bus moves."""
    forecasts: tuple[str, ...] = ()
    """Written with the commands, for a simulation that has no weather of its own."""
    words: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Signals whose values count through these words."""
    can_trip: bool = False
    """An interlock may stop it alone."""

    @property
    def is_shown(self) -> bool:
        """Whether the edge knows of it at all."""
        return bool(self.setpoints or self.meters)

    @staticmethod
    def per_hour(column: str) -> float:
        """What its meter gains in an hour at a rate of one. Flows in kg/s are metered in t."""
        return STEAM.per_hour if column.endswith(STEAM.rate) else 1.0


class Input(NamedTuple):
    """A key that may vary."""

    given: float | tuple[float, ...] | Varying
    span: Span
    is_traded: bool = False
    """A price that is published day by day, so that a backtest must forecast it."""
    lapses: bool = False
    """Where a running plant has no value left, it counts as zero and not as its last."""
    called: str = "values of {path}"
    """In messages."""


class Obligation(NamedTuple):
    """What a contract must get."""

    column: str
    units: Units
    due: Floats
    """In each of the problem's days."""
    is_hydrogen: bool


class Offer(NamedTuple):
    """Hydrogen that can be had, for the value of what is left in store."""

    kg_per_h: float
    """Infinite: as much as the plant can make."""
    mwh_per_kg: float
    per_kg: float
    """Money besides that for power."""
    is_forgone_sale: bool = False


class Inventory(NamedTuple):
    """A mass of gas that the estimator follows by its gauge and its flow meter."""

    capacity_kg: float
    initial_kg: float


class Trend(NamedTuple):
    """A column that a report draws, beside the flows and levels that it draws of every asset."""

    panel: str
    """With the unit; `{currency}` is filled in."""
    label: str
    column: str


class Asset(Table):
    """Its fields are its keys in the plant file. A kind must have `KIND`, `ports`, `add_rows`,
    `flows` and `check`; one that moves anything also has `signals`. The rest has defaults."""

    KIND: ClassVar[str]
    """Its tables are `[KIND.NAME]`."""
    STAGE: ClassVar[Stage] = Stage.EQUIPMENT
    SIZES: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """Each key that is a size, with the keys that grow in proportion to it."""
    LIMITS: ClassVar[tuple[str, ...]] = ()
    """Other keys that are upper limits. An infeasible plan is explained by lifting them, and by
    lowering the keys that begin with `min_`."""
    MAY_FEED_IN: ClassVar[bool] = True
    """Whether its power goes to the grid without `grid.export_limit_mw` saying so."""
    IS_POWER_PLANT: ClassVar[bool] = False
    """A site that has one has no cost per kg."""
    FOLLOWS_LOADS: ClassVar[bool] = False
    """It cannot run at one rate, so its flat operation is a plan at one price."""
    TOLERANCE: ClassVar[float | None] = None
    """For its own rules, if they are stated as shares and not in kg or MW."""

    invest: dict[str, Investment] = added({})

    # ---- In the plant file

    @model_validator(mode="after")
    def _invests_in_its_sizes(self) -> Self:
        known = [*self.sizes(), COUNT] if self.invest and self.sizes() else []
        for key in self.invest:
            if key not in known:
                choice = f"choose from {', '.join(known)}" if known else "this asset has none"
                raise ValueError(f"invest.{key} is not a size; {choice}")
        if COUNT in self.invest and len(self.invest) > 1:
            raise ValueError("invest takes count or sizes, not both")
        return self

    def path(self, name: str) -> str:
        return f"{self.KIND}.{name}"

    @property
    def label(self) -> str:
        """Of its kind, for people."""
        return self.KIND.rpartition(".")[2].replace("_", " ")

    def parts(self) -> Mapping[str, Asset]:
        """The assets whose tables lie within its own."""
        return {}

    @property
    def sells_capacity(self) -> bool:
        """Whether the grid's operator may call on it, so that a day's plan is a promise."""
        return False

    def ports(self) -> Sequence[Port]:
        raise NotImplementedError

    def describe(self, currency: str) -> str:
        """A line for `h2twin check`."""
        return ", ".join([self.label, *(f"{key} {size:g}" for key, size in self.sizes().items())])

    def check_in(self, plant: Plant, name: str) -> None:
        """Raise ValueError if it does not fit the rest of the plant."""

    def doubts(self, plant: Plant, name: str) -> Iterator[str]:
        """What the rules allow but a real plant hardly has."""
        yield from ()

    def inputs(self) -> dict[str, Input]:
        """Each key that may vary and is not left out."""
        spans = spans_of(type(self)).items()
        return {
            k: Input(given, span) for k, span in spans if (given := getattr(self, k)) is not None
        }

    def series_key(self, name: str, key: str) -> str:
        """Under which an input stands in `profiles`, in a request and in a problem."""
        return f"{self.path(name)}.{key}"

    def varying(self, *keys: str) -> tuple[str, ...]:
        """Those of these keys, or of all, that are tables. Each is a column of the plan."""
        keys = keys or tuple(spans_of(type(self)))
        return tuple(key for key in keys if isinstance(getattr(self, key), Varying))

    def is_synthetic(self) -> bool:
        """Whether any of its inputs is made up."""
        return False

    def files(self) -> list[Path]:
        """All that it reads. No output may replace them."""
        tables = (each.given for each in self.inputs().values())
        return [Path(each.file) for each in tables if isinstance(each, Varying) and each.file]

    # ---- Sizes

    def sizes(self) -> dict[str, float]:
        stated = {key: highest(getattr(self, key)) for key in self.SIZES}
        return {key: size for key, size in stated.items() if size < math.inf}

    def resized(self, size: str, factor: float) -> Self:
        """With one of its `sizes`, and all that grows with it, so many times as large."""
        return self._times(factor, (size, *self.SIZES[size]))

    def _times(self, factor: float, keys: Sequence[str]) -> Self:
        return _times_within(self, factor, keys)  # type: ignore[no-any-return]

    # ---- In a plan

    def add_rows(self, rows: Rows) -> Any:
        """State its variables, rows, flows and costs. What it returns is kept in `site.terms`."""
        raise NotImplementedError

    def add_site_rows(self, rows: Rows) -> None:
        """Rows that need the other assets' terms."""

    def most_worth(self, horizon: Horizon, bus: str) -> Floats:
        """In each step, the most that it earns from one more unit that it takes from a bus, if it
        can always do with less. Else infinite, which is safe and only makes the search slower."""
        return np.full(horizon.steps, math.inf)

    def derive(self, decided: Operation) -> dict[str, Floats]:
        """The columns that follow from its decisions, or that replace them."""
        return {}

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        """What it gives to each bus at these values of its columns; negative where it takes."""
        raise NotImplementedError

    def bus_flows(self, operation: Operation) -> Mapping[str, Floats]:
        """`flows`, for a kind whose flows need more than one step's columns."""
        return self.flows(operation)

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        """Money in each step, by cause. Income is negative, under `…_income` or `…_sales`."""
        return {}

    def check(self, operation: Operation) -> Excess:
        """Its rules, from the columns alone. The balance of the buses is checked elsewhere."""
        raise NotImplementedError

    def totals(self, operation: Operation) -> Mapping[str, float]:
        """Its part of a plan's key figures."""
        return {}

    def obligation(self, horizon: Horizon) -> Obligation | None:
        return None

    def free_mw(self, horizon: Horizon) -> Floats | None:
        """Power that it gives for nothing and that may be curtailed, in its column `power_mw`."""
        return None

    def offers(self, plant: Plant, horizon: Horizon | None) -> Sequence[Offer] | None:
        """Its part of the merit order of hydrogen. None if it makes the worth of hydrogen depend
        on more than the price of power."""
        carriers = {plant.bus_named(port).carrier for port in self.ports()}
        return None if HYDROGEN in carriers else ()

    def mean_demand_kg_per_h(self, plant: Plant, horizon: Horizon | None) -> float:
        """The hydrogen that it must get."""
        return 0.0

    def at_rest(self, horizon: Horizon) -> dict[str, Floats]:
        """Its decisions while it does nothing."""
        signals, state = self.signals(), horizon.state or {}
        nothing = np.zeros(horizon.steps)
        levels = {column: nothing + state.get(column, 0.0) for column in signals.levels}
        return dict.fromkeys((*signals.meters, *signals.setpoints), nothing) | levels

    @classmethod
    def flat(
        cls, planned: Sequence[Operation], *, idles_plants: bool
    ) -> dict[str, dict[str, Floats]]:
        """By asset: the decisions of those of this kind that would differ if the site paid no heed
        to prices. With `idles_plants`, power plants rest too."""
        return {}

    # ---- Its state between plans

    @property
    def state_key(self) -> str:
        """The key of `PlantState` under which it stands. That of `assets` is a dict of numbers."""
        return "assets"

    def complete_state(self, given: Any) -> Any:
        """`given` once it is checked, or else the plant file's; None if it has no state. Raises
        ValueError."""
        return given

    def state_after(self, operation: Operation, steps: int) -> Any:
        return {each: float(operation[each][steps - 1]) for each in self.signals().levels} or None

    def measured_state(self, now: Measurement) -> Any:
        levels = self.signals().levels.items()
        return {each: clip(now.read[each], 0.0, most) for each, most in levels} or None

    def state_later(self, state: Any, read: Values, since: datetime, until: datetime) -> Any:
        """If it keeps its mode, and its flows the rates that were read. The times are local."""
        return state

    def state_stopped(self, state: Any) -> Any:
        """Just after the site went to its safe state."""
        return state

    def state_steadied(self, measured: Any, planned: Any, noise: Mapping[Units, float]) -> Any:
        """The measured state, with the plan's value where they differ by no more than noise."""
        return measured

    def throughput(self) -> Mapping[Units, float]:
        """The most that it makes or charges in an hour, which the noise in levels is judged by."""
        return {}

    def tolerance_scale(self) -> float:
        """Its largest flow. The solver's rounding is in proportion to that."""
        return sum(self.throughput().values())

    # ---- At the edge

    def signals(self) -> Signals:
        """With no set-points and no meters, the edge knows nothing of it."""
        return Signals()

    def follow(self, view: View) -> Flow:
        """What it asks of its buses in this cycle. By default that is its set-point, of which the
        law may let it do a share."""
        ports = {bus: float(flow) for bus, flow in self.flows(view.planned).items() if flow}
        return Flow(Role.CONVERTER, 1.0, 0.0, 1.0, ports)

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        """For the flow that the law has settled on."""
        return {name: view.planned[name] * flow.rate for name in self.signals().commands}

    @classmethod
    def hand_over(cls, assets: Mapping[str, Self], views: dict[str, View]) -> None:
        """Before `follow`: assets of one kind may exchange what they owe, by replacing views."""

    def limit(self, view: View, key: str, left_out: float = math.inf) -> float:
        """The present value of a key. One that varies comes with the set-point."""
        given = getattr(self, key)
        if given is None:
            return left_out
        return given if isinstance(given, (float, int)) else view.planned[key]

    def simulate(self, name: str, state: PlantState, noise: random.Random) -> Simulated | None:
        """By default it does at once what it is told."""
        signals = self.signals()
        totals = {column: signals.meters[column] for column in signals.commands}
        return Metered(self.flows, totals, noise)

    # ---- For the estimator and the reports

    def physical_stack(self) -> Stack | None:
        return None

    def metered_kg_per_h(self) -> float:
        """Its usual flow of gas. The flow meters of the tanks are taken to be sized for the sum."""
        return self.throughput().get(MASS, 0.0)

    def inventory(self) -> Inventory | None:
        return None

    def caveat(self, name: str) -> str | None:
        """What a run or a backtest does not show of it."""
        return None

    def level_limits(self, horizon: Horizon) -> Mapping[str, Levels]:
        """For each of its levels: where it begins, and its limits in each step."""
        nothing = np.zeros(horizon.steps)
        return {
            column: Levels((horizon.state or {}).get(column, 0.0), nothing, nothing + most, 0.0)
            for column, most in self.signals().levels.items()
        }

    def trends(self, name: str) -> Sequence[Trend]:
        return ()


def _times_within(table: Any, factor: float, keys: Sequence[str]) -> Any:
    """A key may lie in an inner table, like `hot_start.cost`."""
    for key in keys:
        outer, _, inner = key.partition(".")
        if (given := getattr(table, outer)) is not None:
            scaled = _times_within(given, factor, [inner]) if inner else _times(given, factor)
            table = table.model_copy(update={outer: scaled})
    return table


def _times(given: Any, factor: float) -> Any:
    if isinstance(given, Varying):
        return given.times(factor)
    if isinstance(given, dict):
        return {key: _times(each, factor) for key, each in given.items()}
    if isinstance(given, tuple):
        return tuple(_times(each, factor) for each in given)
    return float(f"{given * factor:.10g}")


def hours_between(since: datetime, until: datetime) -> float:
    """Python subtracts two times of one zone as the wall clock shows them."""
    return (until.timestamp() - since.timestamp()) / 3600
