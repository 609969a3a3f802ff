"""What went into each bus and out of it over a period."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from h2twin.assets.buses import ENERGY, MASS, POWER
from h2twin.assets.context import Columns, Horizon
from h2twin.report.page import Table, number
from h2twin.scheduling import accounts
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

MOST_ALIKE = 5
"""More assets than this, of one kind and on the same buses, are drawn as one."""
ROUNDING = 1e-6
"""A share of a bus's throughput that is the solver's rounding and not a flow."""


class Exchange(NamedTuple):
    """Between an asset and a bus, in the bus's unit."""

    given: float
    taken: float


class Balance(NamedTuple):
    """given = taken + vented + spilled + unaccounted"""

    assets: dict[str, Exchange]
    vented: float
    """Measured at the assets that gave it."""
    spilled: float
    unaccounted: float
    """The error of the meters."""

    @property
    def given(self) -> float:
        return sum(each.given for each in self.assets.values())


def shown_flows(problem: Problem, columns: Columns) -> dict[str, dict[str, Floats]]:
    """`bus_flows`, power first and then carrier by carrier. A by-product that nothing can take is
    left out, and so is an idle bus that the plant file does not name."""
    flows, buses = accounts.bus_flows(problem, columns), problem.buses
    carriers = [POWER, *(bus.carrier for bus in buses.values())]

    def is_shown(name: str) -> bool:
        bus = buses[name]
        if bus.spill:
            return any(port.takes for port in bus.ports.values())
        is_needless = bus.is_internal or len(bus.ports) < 2
        return not is_needless or any(abs(flow).max() > ROUNDING for flow in flows[name].values())

    ordered = sorted(buses, key=lambda name: (name != POWER, carriers.index(buses[name].carrier)))
    return {name: flows[name] for name in ordered if is_shown(name)}


def balances(problem: Problem, columns: Columns) -> dict[str, Balance]:
    """Of every bus."""
    found = {}
    for name, flows in accounts.bus_flows(problem, columns).items():
        bus = problem.buses[name]
        per_step = problem.step_h * bus.units.per_hour
        assets = {
            asset: Exchange(*(float(x.clip(0).sum()) * per_step for x in (flow, -flow)))
            for asset, flow in flows.items()
        }
        vents = (
            columns.get(f"{asset}.vent_{bus.units.rate}")
            for asset in flows
            if problem.assets[asset].ports()[0].bus == name
        )
        vented = sum(float(rate.sum()) for rate in vents if rate is not None) * per_step
        left = sum(given - taken for given, taken in assets.values()) - vented
        left *= abs(left) > ROUNDING * max(1.0, *(max(each) for each in assets.values()), 0.0)
        spilled = max(left, 0.0) * bus.spill
        found[name] = Balance(assets, vented, spilled, left - spilled)
    return found


def drawn_together(problem: Problem) -> dict[str, list[str]]:
    """The assets under the names by which charts show them: their own, or `40 × electrolyzer`."""
    alike = defaultdict(list)
    for name, asset in problem.assets.items():
        alike[asset.label, *(port.bus for port in asset.ports())].append(name)
    groups: dict[str, list[str]] = {}
    for (label, *_), names in alike.items():
        if len(names) <= MOST_ALIKE:
            groups |= {name: [name] for name in names}
        else:
            title = f"{len(names)} × {label}"
            is_taken = title in groups or title in problem.assets
            groups[f"{title} ({names[0]}, …)" if is_taken else title] = names
    return groups


def level_unit(column: str) -> str:
    symbols = {units.amount: units.amount_symbol for units in (MASS, ENERGY)}
    return symbols.get(ending := column.rpartition("_")[2], ending)


def digits_for(amount: float) -> int:
    """The decimals that show it to about five figures, and at most two."""
    return (abs(amount) < 10_000) + (abs(amount) < 1000)


def balance_tables(problem: Problem, operations: Mapping[str, Columns]) -> Iterator[Table]:
    """One for each bus, with these operations side by side."""
    by_operation = [balances(problem, columns) for columns in operations.values()]
    for name in shown_flows(problem, next(iter(operations.values()))):
        yield _table(problem, name, [each[name] for each in by_operation], operations)


def _table(
    problem: Problem, name: str, sides: list[Balance], operations: Mapping[str, Columns]
) -> Table:
    bus, digits = problem.buses[name], digits_for(sides[0].given)

    def cells(amounts: list[float], *, is_possible: bool = True) -> list[str]:
        is_shown = is_possible or any(round(each, digits) for each in amounts)
        return [number(each, digits) if is_shown else "" for each in amounts]

    rows = [
        [
            asset,
            *cells([side.assets[asset].given for side in sides], is_possible=port.gives),
            *cells([side.assets[asset].taken for side in sides], is_possible=port.takes),
        ]
        for asset, port in bus.ports.items()
        if asset in sides[0].assets
    ]
    for loss in ("vented", "spilled", "unaccounted"):
        amounts = [getattr(side, loss) for side in sides]
        if any(lost := cells(amounts, is_possible=loss == "spilled" and bus.spill)):
            rows.append([loss.capitalize(), *[""] * len(sides), *lost])
    header = ["In", "Out"]
    if len(sides) > 1:
        header = [f"{way}, {title.lower()}" for way in header for title in operations]
    return Table(
        f"Balance of {name}, {bus.units.amount_symbol}",
        rows,
        header=["", *header],
        total=["Total", *cells([side.given for side in sides]) * 2],
        note=" ".join(_stock_changes(problem, name, operations, digits)),
    )


def _stock_changes(
    problem: Problem, bus: str, operations: Mapping[str, Columns], digits: int
) -> Iterator[str]:
    for name in problem.buses[bus].ports:
        asset = problem.assets[name]
        for column, levels in asset.level_limits(Horizon(problem, name)).items():
            unit = level_unit(column)
            in_unit = [port.bus for port in asset.ports() if port.units.amount_symbol == unit]
            if in_unit[-1:] != [bus]:
                continue
            changes = []
            for title, columns in operations.items():
                change = round(columns[f"{name}.{column}"][-1] - levels.initial, digits) + 0.0
                which = f" {title.lower()}" * (len(operations) > 1)
                changes.append(f"{change:+,.{digits}f} {unit}{which}")
            initial = number(levels.initial, digits)
            yield f"Change of stock in {name}, from {initial} {unit}: {', '.join(changes)}."
